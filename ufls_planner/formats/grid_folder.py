"""A grid as a folder of three tables and grid.toml (docs/formats/grid-folder.md)."""

import warnings
from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path
from typing import Any

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.grid import Branch, Bus, Generator, Grid
from ufls_core.records.require import require_kind, require_number
from ufls_core.records.sizes import MAX_BUSES
from ufls_planner.formats.folder_writer import write_folder
from ufls_planner.formats.spelling import Names
from ufls_planner.formats.tables import Table, csv_text, located, read_table
from ufls_planner.formats.toml_file import FORMAT_VERSION, read_toml, toml_string

# Required and optional columns, in the order of each record's fields.
COLUMNS = {
    "buses": (("bus", "load_mw"), ("der_mw", "sheddable_mw")),
    "branches": (("from_bus", "to_bus", "x_pu"), ()),
    "generators": (
        ("generator", "bus", "p_mw", "mva", "h_s", "damping_pu", "droop_pu", "t_gov_s"),
        ("p_max_mw", "xd_prime_pu", "fast_fraction"),
    ),
}
LABELS = ("bus", "from_bus", "to_bus", "generator")
TABLE_SUFFIXES = (".csv", ".xlsx", ".tsv")
# Losses and rounding explain a few percent between generation and net load, and never this factor.
MISMATCH_FACTOR = 2.0


def read_grid(folder: str | Path, *, generators: str | Path | None = None) -> Grid:
    """Read a grid folder. `generators` names a table to use in place of the folder's own."""
    folder = Path(folder)
    bus_table, branch_table = (_read(_table_path(folder, name), name) for name in ("buses", "branches"))
    buses = tuple(
        Bus(row.label("bus"), row.number("load_mw"), row.number("der_mw", 0.0), row.optional_number("sheddable_mw"))
        for row in bus_table.rows
    )
    if not 0 < len(buses) <= MAX_BUSES:
        raise InputError(f"{bus_table.source}: the table has {len(buses):,} buses; give from 1 to {MAX_BUSES:,}")
    names = Names(bus.name for bus in buses)
    branches = tuple(
        Branch(row.label("from_bus", names), row.label("to_bus", names), row.number("x_pu"))
        for row in branch_table.rows
    )
    units, unit_table = read_generators(generators or _table_path(folder, "generators"), names)
    options = _options(folder)
    with located(folder, buses=bus_table, branches=branch_table, generators=unit_table):
        grid = Grid(buses, branches, units, **options)
    output_mw = sum(unit.p_mw for unit in units)
    if not grid.net_load_mw / MISMATCH_FACTOR <= output_mw <= grid.net_load_mw * MISMATCH_FACTOR:
        message = (
            f"{folder}: the units give {output_mw:,.1f} MW and the net load is {grid.net_load_mw:,.1f} MW; "
            "check that p_mw, load_mw and der_mw are all in MW, and that no unit is missing"
        )
        warnings.warn(message, UflsWarning, stacklevel=2)
    return grid


def read_generators(path: str | Path, buses: Names) -> tuple[tuple[Generator, ...], Table]:
    """The units of a generators table, and the table, to place their errors."""
    table = _read(Path(path), "generators")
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
            )
        )
    if not any(unit.h_s for unit in units):
        raise InputError(f"{table.source}, column h_s: no unit has inertia; give at least one an h_s above 0")
    for row, unit in zip(table.rows, units, strict=True):
        if unit.droop_pu is not None and unit.droop_pu >= 1:
            problem = f"{unit.droop_pu:g} is a droop of {100 * unit.droop_pu:g} %; write 5 % as 0.05, in every row"
            warnings.warn(str(row.error("droop_pu", problem)), UflsWarning, stacklevel=2)
            break
    return tuple(units), table


def grid_files(grid: Grid) -> dict[str, str]:
    """The files of a grid folder, which read back to the same record."""
    files = {
        "grid.toml": f"format_version = {FORMAT_VERSION}\nname = {toml_string(grid.name)}\n"
        f"nominal_hz = {float(grid.nominal_hz)!r}\nbase_mva = {float(grid.base_mva)!r}\n"
    }
    for name, (required, optional) in COLUMNS.items():
        header = (*required, *optional)
        files[f"{name}.csv"] = csv_text(header, (astuple(row)[: len(header)] for row in getattr(grid, name)))
    return files


def write_grid(grid: Grid, folder: str | Path) -> None:
    """Write the four files of a grid folder, all or none. Other files in the folder stay."""
    require_kind("grid", grid, Grid)
    folder, files = Path(folder), grid_files(grid)
    rivals = ["grid.toml", *(name + suffix for name in COLUMNS for suffix in TABLE_SUFFIXES)]
    for path in _files_named(folder, rivals) if folder.is_dir() else ():
        if path.name not in files:
            raise InputError(f"{path}: the folder would hold this table twice; move it, or write to another folder")
    write_folder(folder, files)


def _read(path: Path, table: str) -> Table:
    return read_table(path, *COLUMNS[table], labels=LABELS)


def _files_named(folder: Path, names: Iterable[str]) -> list[Path]:
    wanted = set(names)
    try:
        return sorted(path for path in folder.iterdir() if path.name.lower() in wanted)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}); check the path and its permissions") from None


def _only_file(folder: Path, names: Iterable[str]) -> Path | None:
    paths = _files_named(folder, names)
    if len(paths) > 1:
        raise InputError(f"{folder}: it holds both {paths[0].name} and {paths[1].name}; keep only one")
    return paths[0] if paths else None


def _table_path(folder: Path, table: str) -> Path:
    if path := _only_file(folder, (table + suffix for suffix in TABLE_SUFFIXES)):
        return path
    raise InputError(
        f"{folder}: there is no {table}.csv or {table}.xlsx; add one with the columns {', '.join(COLUMNS[table][0])}"
    )


def _options(folder: Path) -> dict[str, Any]:
    path = _only_file(folder, ["grid.toml"])
    # Windows hides the .txt that Notepad adds, and without the file a 50 Hz grid would run at 60.
    if not path and (misnamed := _only_file(folder, ["grid.toml.txt"])):
        raise InputError(f"{misnamed}: this file would be passed over; rename it grid.toml")
    options = read_toml(path, optional=("name", "nominal_hz", "base_mva")) if path else {}
    for key in options.keys() - {"name"}:
        require_number(f"{path}, {key}", options[key], above=0)
        options[key] = float(options[key])
    return options | {"name": str(options.get("name", folder.resolve().name))}
