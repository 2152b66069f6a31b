"""Read and write a grid as a folder of tables and grid.toml (docs/formats/grid-folder.md)."""

import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.grid import Branch, Bus, Generator, Grid
from ufls_core.records.require import require_kind, require_number
from ufls_core.records.sizes import MAX_BUSES
from ufls_planner.formats.case.balance import shortfall_warnings
from ufls_planner.formats.folder.detail_tables import (
    DETAILS,
    GOVERNORS,
    LOADS,
    TRIPS,
    detail_files,
    with_governors,
    with_loads,
    with_trips,
)
from ufls_planner.formats.folder.files import TABLE_SUFFIXES, files_named, only_file, table_file
from ufls_planner.formats.remarks import SIXTY_HZ_ASSUMED
from ufls_planner.formats.spelling import Names
from ufls_planner.formats.tables.reader import Table, csv_text, located, read_table
from ufls_planner.formats.text_file import read_text
from ufls_planner.formats.toml_file import read_toml, toml_string
from ufls_planner.output.folder_writer import write_folder

NEWEST_VERSION = 2
# The required and optional columns of version 1, in the order of each record's fields.
COLUMNS = {
    "buses": (("bus", "load_mw"), ("der_mw", "sheddable_mw")),
    "branches": (("from_bus", "to_bus", "x_pu"), ()),
    "generators": (
        ("generator", "bus", "p_mw", "mva", "h_s", "damping_pu", "droop_pu", "t_gov_s"),
        ("p_max_mw", "xd_prime_pu", "fast_fraction"),
    ),
}
# The columns of version 2, each with a record's cell. One is written only if some cell is filled.
NEWER_COLUMNS: Mapping[str, Mapping[str, Callable[[Any], object]]] = {
    "buses": {"area": lambda bus: bus.area, LOADS.marker: lambda bus: len(bus.loads) or None},
    "branches": {},
    "generators": {
        "trip_hz": lambda unit: unit.trip_hz,
        "trip_s": lambda unit: unit.trip_s or None,
        GOVERNORS.marker: lambda unit: unit.governor and unit.governor.model,
        TRIPS.marker: lambda unit: len(unit.trips) or None,
    },
}
DYNAMIC_KEYS = {"load_damping": 10.0, "legacy_der_pct": 100.0, "damper_s": 0.1}  # each from 0, its default, to this
TABLE_NAMES = (*COLUMNS, *(detail.table for detail in DETAILS))
LABELS = ("bus", "from_bus", "to_bus", "generator", "area", GOVERNORS.marker)
# Losses and rounding explain a few percent between generation and net load, and never this factor.
MISMATCH_FACTOR = 2.0


def read_grid(folder: str | Path, *, generators: str | Path | None = None) -> Grid:
    """Read a grid folder. `generators` names a table to use in place of the folder's own."""
    folder = Path(folder)
    bus_table, branch_table = (_read(_table_path(folder, name), name) for name in ("buses", "branches"))
    buses = tuple(
        Bus(
            row.label("bus"),
            row.number("load_mw"),
            row.number("der_mw", 0.0),
            row.optional_number("sheddable_mw"),
            None if row.is_empty("area") else row.label("area"),
        )
        for row in bus_table.rows
    )
    if not 0 < len(buses) <= MAX_BUSES:
        raise InputError(f"{bus_table.source}: the table has {len(buses):,} buses; give from 1 to {MAX_BUSES:,}")
    names = Names(bus.name for bus in buses)
    branches = tuple(
        Branch(row.label("from_bus", names), row.label("to_bus", names), row.number("x_pu"))
        for row in branch_table.rows
    )
    options = _options(folder)
    unit_path = Path(generators or _table_path(folder, "generators"))
    units, unit_table = read_generators(unit_path, names, options.get("nominal_hz", 60.0))
    inherited = dynamic_options(unit_path) if generators else {}
    further = [text for text in inherited.get("assumptions", ()) if text not in options["assumptions"]]
    options = inherited | options | {"assumptions": (*options["assumptions"], *further)}
    buses = with_loads(buses, bus_table, folder)
    with located(folder, buses=bus_table, branches=branch_table, generators=unit_table):
        grid = Grid(buses, branches, units, **options)
    for message in (*grid.assumptions, *_balance_warnings(grid)):
        warnings.warn(f"{folder}: {message}", UflsWarning, stacklevel=2)
    return grid


def _balance_warnings(grid: Grid) -> list[str]:
    messages = [sentence for sentence, _ in shortfall_warnings(grid)]
    output_mw = sum(unit.p_mw for unit in grid.generators)
    if not grid.net_load_mw / MISMATCH_FACTOR <= output_mw <= grid.net_load_mw * MISMATCH_FACTOR:
        messages.append(
            f"the units give {output_mw:,.1f} MW and the net load is {grid.net_load_mw:,.1f} MW; "
            "check that p_mw, load_mw and der_mw are all in MW, and that no unit is missing"
        )
    return messages


def read_generators(path: Path, buses: Names, nominal_hz: float) -> tuple[tuple[Generator, ...], Table]:
    """Return the units of a generators table, and the table, to place their errors.

    Their block diagrams and relays come from the tables beside it.
    """
    table = _read(path, "generators", nominal_hz)
    units = []
    for row in table.rows:
        inertia_s, droop_pu = row.number("h_s"), row.optional_number("droop_pu")
        units.append(
            Generator(
                row.label("generator"),
                row.label("bus", buses),
                row.number("p_mw"),
                row.number("mva"),
                inertia_s,
                # A value that would go unused may be left empty.
                row.number("damping_pu", 0.0 if inertia_s == 0 else None),
                droop_pu,
                row.number("t_gov_s", 0.0 if droop_pu is None else None),
                row.optional_number("p_max_mw"),
                row.optional_number("xd_prime_pu"),
                row.number("fast_fraction", 0.0),
                row.optional_number("trip_hz"),
                row.number("trip_s", 0.0),
            )
        )
    if not any(unit.h_s for unit in units):
        raise InputError(f"{table.source}, column h_s: no unit has inertia; give at least one an h_s above 0")
    for row, unit in zip(table.rows, units, strict=True):
        if unit.droop_pu is not None and unit.droop_pu >= 1 and row.is_empty(GOVERNORS.marker):
            problem = f"{unit.droop_pu:g} is a droop of {100 * unit.droop_pu:g} %; write 5 % as 0.05, in every row"
            warnings.warn(str(row.error("droop_pu", problem)), UflsWarning, stacklevel=2)
            break
    return with_trips(with_governors(units, table, path.parent), table, path.parent, buses, nominal_hz), table


def dynamic_options(generators: Path) -> dict[str, Any]:
    """Return what the grid.toml beside a folder's own generators table says of the dynamics, and what was assumed."""
    options = _options(generators.parent) if generators.stem.lower() == "generators" else {}
    return {key: options[key] for key in (*DYNAMIC_KEYS, "assumptions") if key in options}


def grid_files(grid: Grid) -> dict[str, str]:
    """Return the files of a grid folder, which read back to the same record, in the oldest version that holds it."""
    keys = "".join(f"{key} = {float(getattr(grid, key))!r}\n" for key in DYNAMIC_KEYS if getattr(grid, key))
    if grid.assumptions:
        keys += "assumptions = [\n" + "".join(f"    {toml_string(text)},\n" for text in grid.assumptions) + "]\n"
    tables, is_newer = {}, bool(keys)
    for name, (required, optional) in COLUMNS.items():
        records, header = getattr(grid, name), (*required, *optional)
        newer = {title: cell for title, cell in NEWER_COLUMNS[name].items() if any(map(cell, records))}
        fields = ["name" if title == required[0] and name != "branches" else title for title in header]
        rows = ((*(getattr(r, field) for field in fields), *(cell(r) for cell in newer.values())) for r in records)
        tables[f"{name}.csv"] = csv_text((*header, *newer), rows)
        is_newer |= bool(newer)
    options = (
        f"format_version = {NEWEST_VERSION if is_newer else 1}\nname = {toml_string(grid.name)}\n"
        f"nominal_hz = {float(grid.nominal_hz)!r}\nbase_mva = {float(grid.base_mva)!r}\n{keys}"
    )
    return {"grid.toml": options, **tables, **detail_files(grid)}


def write_grid(grid: Grid, folder: str | Path) -> None:
    """Write the files of a grid folder, all or none.

    Tables of an earlier grid that this one lacks are moved to a subfolder. Other files stay.
    """
    require_kind("grid", grid, Grid)
    folder, files = Path(folder), grid_files(grid)
    write_folder(folder, files, set_aside=stale_tables(folder, files))


def stale_tables(folder: Path, files: Collection[str]) -> list[str]:
    """Return the names of an earlier grid's tables in `folder` that `files` do not replace.

    A table that would stand there twice, under two suffixes, is an error.
    """
    names = ["grid.toml", *(name + suffix for name in TABLE_NAMES for suffix in TABLE_SUFFIXES)]
    others = [path for path in files_named(folder, names) if path.name not in files] if folder.is_dir() else []
    stems = {Path(name).stem for name in files}
    for path in others:
        if path.stem.lower() in stems:
            raise InputError(f"{path}: the folder would hold this table twice; move it, or write to another folder")
    with suppress(InputError):  # in a folder of version 1, a file of such a name is the user's own
        if others and f"format_version = {NEWEST_VERSION}" in read_text(folder / "grid.toml"):
            return [path.name for path in others]
    return []


def _read(path: Path, table: str, nominal_hz: float | None = None) -> Table:
    required, optional = COLUMNS[table]
    return read_table(path, required, (*optional, *NEWER_COLUMNS[table]), labels=LABELS, nominal_hz=nominal_hz)


def _table_path(folder: Path, table: str) -> Path:
    if path := table_file(folder, table):
        return path
    raise InputError(
        f"{folder}: there is no {table}.csv or {table}.xlsx; add one with the columns {', '.join(COLUMNS[table][0])}"
    )


def _options(folder: Path) -> dict[str, Any]:
    path = only_file(folder, ["grid.toml"])
    # Windows hides the .txt that Notepad adds, and without the file a 50 Hz grid would run at 60.
    if not path and (misnamed := only_file(folder, ["grid.toml.txt"])):
        raise InputError(f"{misnamed}: this file would be passed over; rename it grid.toml")
    keys = ("name", "nominal_hz", "base_mva", *DYNAMIC_KEYS, "assumptions")
    options = read_toml(path, optional=keys, newest_version=NEWEST_VERSION) if path else {}
    for key in options.keys() - {"name", "assumptions"}:
        bounds = {"at_least": 0.0, "at_most": DYNAMIC_KEYS[key]} if key in DYNAMIC_KEYS else {"above": 0.0}
        require_number(f"{path}, {key}", options[key], **bounds)
        options[key] = float(options[key])
    assumptions = options.get("assumptions", [])
    if not isinstance(assumptions, list) or not all(isinstance(text, str) for text in assumptions):
        raise InputError(f'{path}, assumptions: this is not a list of sentences; write ["One.", "Another."]')
    if options.get("nominal_hz", 60.0) != 60:  # the user has put that one right
        assumptions = [text for text in assumptions if text != SIXTY_HZ_ASSUMED]
    return options | {"name": str(options.get("name", folder.resolve().name)), "assumptions": tuple(assumptions)}
