"""The output folder: tried before the work starts, written all or nothing, and never over an input."""

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from ufls_core.errors import InputError
from ufls_planner.cli.common_flags import InputPath

GRID_FILE_STEMS = ("grid", "buses", "branches", "generators")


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


def write_files(options: Namespace, files: Mapping[str, str | bytes]) -> list[str]:
    """Write the command's files, and return a line that says so."""
    if not files or options.out is None:
        return []
    from ufls_planner.formats.folder_writer import write_folder

    _require_spares_inputs(options, files)
    write_folder(options.out, files)
    names = ", ".join(files) if len(files) <= 5 else f"{len(files)} files"
    return [f"Wrote {names} in {options.out}"]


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


def _inputs(options: Namespace) -> Iterator[Path]:
    for path in (value.path for value in vars(options).values() if isinstance(value, InputPath)):
        yield path
        if path.is_dir():  # its tables may be links to files elsewhere
            yield from (file for file in path.iterdir() if file.stem.lower() in GRID_FILE_STEMS and file.is_file())


def _same(first: Path, second: Path) -> bool:
    first = Path(os.path.realpath(first))  # also through a folder that is yet to be made, as in new/..
    return first.exists() and second.exists() and first.samefile(second)
