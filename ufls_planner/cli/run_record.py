"""What a report needs for someone to repeat its run: the command, and each input with its checksum."""

import hashlib
from argparse import Namespace
from pathlib import Path

from ufls_planner.cli.common_flags import InputPath
from ufls_planner.formats.folder.files import TABLE_SUFFIXES
from ufls_planner.formats.folder.grid_folder import TABLE_NAMES
from ufls_planner.formats.sources import BUILT_IN_FOLDERS
from ufls_planner.records.presets import PRESETS
from ufls_planner.report.wording import RunRecord, Table

ROLES = {"against": "Other scheme", "profiles": "Operating points"}


def run_record(options: Namespace) -> RunRecord:
    """Return the record of this run. Call it as soon as the inputs are read, since a run may take long."""
    rows = []
    for name, source in vars(options).items():
        if not isinstance(source, InputPath):
            continue
        role = ROLES.get(name, name.removesuffix("_file").capitalize())
        if name in ("settings", "against") and source.lower() in ("none", *PRESETS):
            rows.append([role, source, "built into this version"])
            continue
        built_in = name == "grid" and source.lower() in BUILT_IN_FOLDERS
        path = BUILT_IN_FOLDERS[source.lower()] if built_in else source.path
        if path.is_dir():
            shown = [(f"{source}: {f.name}" if built_in else str(Path(source, f.name)), f) for f in _tables(path)]
        else:
            shown = [(source, path)]
        rows += [[role, label, _checksum(file)] for label, file in shown]
    return RunRecord(options.command_line, Table(("Input", "Name", "Checksum (SHA-256)"), rows, (0, 1, 2)))


def _tables(folder: Path) -> list[Path]:
    names = {"grid.toml", *(stem + suffix for stem in TABLE_NAMES for suffix in TABLE_SUFFIXES)}
    return sorted(file for file in folder.iterdir() if file.name.lower() in names)


def _checksum(path: Path) -> str:
    if not path.is_file():
        return "none: a pipe can be read only once"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
