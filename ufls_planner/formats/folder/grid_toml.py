"""Read and write grid.toml, which holds what concerns a whole grid."""

import re
from pathlib import Path
from typing import Any

from ufls_core.errors import InputError
from ufls_core.records.grid import Grid
from ufls_core.records.require import require_number
from ufls_planner.formats.folder.files import only_file
from ufls_planner.formats.remarks import SIXTY_HZ_ASSUMED
from ufls_planner.formats.text_file import read_text
from ufls_planner.formats.toml_file import read_toml, toml_string

NEWEST_VERSION = 3
# The keys of version 2 that are numbers. Each runs from 0, its default, to this.
DYNAMIC_KEYS = {"load_damping": 10.0, "legacy_der_pct": 100.0, "damper_s": 0.1}
BASE_KEYS = ("nominal_hz", "base_mva")


def read_options(folder: Path) -> dict[str, Any]:
    """Return the arguments of `Grid` that a folder's grid.toml gives. The file may be absent."""
    path = only_file(folder, ["grid.toml"])
    # Windows hides the .txt that Notepad adds, and without the file a 50 Hz grid would run at 60.
    if not path and (misnamed := only_file(folder, ["grid.toml.txt"])):
        raise InputError(f"{misnamed}: this file would be passed over; rename it grid.toml")
    keys = ("name", *BASE_KEYS, *DYNAMIC_KEYS, "assumptions")
    options = read_toml(path, optional=keys, newest_version=NEWEST_VERSION) if path else {}

    for key in options.keys() - {"name", "assumptions"}:
        if key in DYNAMIC_KEYS:
            require_number(f"{path}, {key}", options[key], at_least=0, at_most=DYNAMIC_KEYS[key])
        else:
            require_number(f"{path}, {key}", options[key], above=0)
        options[key] = float(options[key])

    assumptions = options.get("assumptions", [])
    if not isinstance(assumptions, list) or not all(isinstance(text, str) for text in assumptions):
        raise InputError(f'{path}, assumptions: this is not a list of sentences; write ["One.", "Another."]')
    if options.get("nominal_hz", 60.0) != 60:  # the user has put that one right
        assumptions = [text for text in assumptions if text != SIXTY_HZ_ASSUMED]
    options["assumptions"] = tuple(assumptions)
    options["name"] = str(options.get("name", folder.resolve().name))
    return options


def stated_version(folder: Path) -> int | None:
    """Return the `format_version` of a folder, or None if it states none. The rest of the file need not be valid."""
    try:
        path = only_file(folder, ["grid.toml"])
        found = re.search(r"(?mi)^\s*format_version\s*=\s*(\d{1,9})", read_text(path)) if path else None
    except InputError:
        return None
    return int(found[1]) if found else None


def options_text(grid: Grid, tables_version: int) -> str:
    """Return the text of grid.toml. `tables_version` is the oldest version of the format that holds the tables."""
    newer_lines = [f"{key} = {float(getattr(grid, key))!r}" for key in DYNAMIC_KEYS if getattr(grid, key)]
    if grid.assumptions:
        newer_lines.append("assumptions = [")
        newer_lines += [f"    {toml_string(text)}," for text in grid.assumptions]
        newer_lines.append("]")
    lines = [
        f"format_version = {max(tables_version, 2 if newer_lines else 1)}",
        f"name = {toml_string(grid.name)}",
        f"nominal_hz = {float(grid.nominal_hz)!r}",
        f"base_mva = {float(grid.base_mva)!r}",
        *newer_lines,
    ]
    return "\n".join(lines) + "\n"
