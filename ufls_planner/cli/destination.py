"""The output folder: tried before the work starts, written all or nothing, and never at the cost of a user's file."""

import filecmp
import os
from argparse import Namespace
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from ufls_core.errors import InputError
from ufls_planner.cli.common_flags import InputPath
from ufls_planner.cli.terminal import Notes
from ufls_planner.output.folder_writer import write_folder
from ufls_planner.output.ledger import LEDGER_NAME, Ledger

GRID_FILE_STEMS = ("grid", "buses", "branches", "generators")
REPORT = "report.html"
# A reader takes these for the scheme of the report that lies beside them.
SCHEME_FILES = ("settings.csv", "settings.dyr", "schedule.csv")


def require_writable(options: Namespace) -> None:
    """Refuse a hopeless output folder now, not after a long run. Nothing is created."""
    folder: Path | None = getattr(options, "out", None)
    if folder is None:
        return
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"cannot write to {folder}: {existing} is not a folder; choose another output folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: {existing} is read-only; choose another output folder")
    _require_spares_inputs(options, getattr(options, "out_names", ()))


def write_files(
    options: Namespace, files: Mapping[str, str | bytes], notes: Notes | None = None, *, stale: Sequence[str] = ()
) -> list[str]:
    """Write the command's files, and return a line that says so. What is kept or left behind goes into `notes`.

    If any file would be lost, all that are replaced go to the backup with it, so that a grid or a design stays whole.
    The `stale` files are moved there, and so is any that this command wrote last time and does not write now.
    """
    if not files or options.out is None:
        return []
    folder, command, ledger = options.out, options.command, Ledger(options.out)
    _require_spares_inputs(options, [*files, *stale])
    unwritten = (name for name in ledger.names_of(command) if name not in files and Path(name).name == name)
    moved = sorted({*stale, *(name for name in unwritten if not _is_input(options, folder / name))})
    lost = [name for name, content in files.items() if ledger.would_lose(name, content, command)]
    schemes = [name for name in SCHEME_FILES if name not in (*files, *moved) and (folder / name).is_file()]
    copied = [name for name in files if (folder / name).is_file()] if lost else []
    if REPORT in lost:
        copied += schemes
    others = _other_schemes(options, ledger, schemes) if REPORT in files else []

    everything = {**files, LEDGER_NAME: ledger.text_after(command, files, moved)}
    backup = write_folder(folder, everything, back_up=copied, set_aside=moved)
    messages = notes.messages if notes else []
    if lost:
        messages.append(
            f"{folder}: replaced {_listed(lost)}, which had been edited or did not come from `ufls {command}`; "
            f"the old files are kept in {backup}"
        )
    if moved:
        messages.append(f"{folder}: moved {_listed(moved)}, which this run does not write, to {backup}")
    if others:
        messages.append(
            f"{folder}: {REPORT} is now this run's, and does not describe the {_listed(others)} in that folder; "
            "give each scheme a folder of its own"
        )
    return [f"Wrote {', '.join(files) if len(files) <= 5 else f'{len(files)} files'} in {folder}"]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")


def _other_schemes(options: Namespace, ledger: Ledger, names: Collection[str]) -> list[str]:
    """Return those of the folder's scheme files that are not the scheme that was checked, nor written with it."""
    given = getattr(options, "settings", None)
    if not isinstance(given, InputPath) or not given.path.is_file():
        return list(names)
    checked = [name for name in names if filecmp.cmp(given.path, options.out / name, shallow=False)]
    writers = {ledger.unedited_writer(name) for name in checked} - {None}
    return [name for name in names if name not in checked and ledger.unedited_writer(name) not in writers]


def _require_spares_inputs(options: Namespace, names: Iterable[str]) -> None:
    inputs = list(_inputs(options))
    for target in (options.out / name for name in names):
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a folder; choose another output folder")
        for source in inputs:
            if source.is_dir():
                # By stem, because buses.csv would take the place of the user's buses.xlsx.
                clash = target.stem in GRID_FILE_STEMS and _same(target.parent, source)
            else:
                clash = _same(target, source)
            if clash:
                raise InputError(f"writing {target} would replace the input {source}; choose another output folder")


def _is_input(options: Namespace, path: Path) -> bool:
    return any(_same(path, source) for source in _inputs(options))


def _inputs(options: Namespace) -> Iterator[Path]:
    for path in (value.path for value in vars(options).values() if isinstance(value, InputPath)):
        yield path
        if path.is_dir():  # its tables may be links to files elsewhere
            yield from (file for file in path.iterdir() if file.stem.lower() in GRID_FILE_STEMS and file.is_file())


def _same(first: Path, second: Path) -> bool:
    first = Path(os.path.realpath(first))  # also through a folder that is yet to be made, as in new/..
    return first.exists() and second.exists() and first.samefile(second)
