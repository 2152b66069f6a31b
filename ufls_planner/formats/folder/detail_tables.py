"""The tables of a grid folder that give a unit or a bus several rows (docs/formats/grid-folder.md).

A column of the main table says which units or buses have such rows. So a table that is missing is an error, and one
that is left over from another grid is never used.
"""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import NamedTuple

from ufls_core.errors import UflsWarning
from ufls_core.records.equipment import Load, UnitTrip
from ufls_core.records.grid import Bus, Generator, Grid
from ufls_planner.formats.folder.files import table_file
from ufls_planner.formats.psse.unit_trips import trip_problem
from ufls_planner.formats.spelling import KnownNames
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.formats.tables.reader import read_table
from ufls_planner.formats.tables.writer import csv_text
from ufls_planner.wording import first_few

# The columns that hold names, and not numbers.
LABELS = ("generator", "parameter", "bus", "load", "area", "zone", "owner")


class DetailTable(NamedTuple):
    """The layout of one table."""

    name: str
    marker: str  # the column of the main table that calls for its rows
    owner: str  # its own column that names the unit or the bus
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    marker_counts_rows: bool = True

    def files(self, rows: Sequence[Sequence[object]]) -> dict[str, str]:
        """Return the table's text by its file's name, or nothing if it has no rows."""
        header = (self.owner, *self.required, *self.optional)
        return {f"{self.name}.csv": csv_text(header, rows)} if rows else {}


GOVERNORS = DetailTable("governors", "dyr_model", "generator", ("parameter", "value"), marker_counts_rows=False)
TRIPS = DetailTable("unit_trips", "dyr_trips", "generator", ("bus",), ("low_hz", "high_hz", "pickup_s", "breaker_s"))
LOADS = DetailTable("bus_loads", "raw_loads", "bus", ("load", "share"), ("area", "zone", "owner"))
DETAIL_TABLES = (GOVERNORS, TRIPS, LOADS)


def detail_files(grid: Grid) -> dict[str, str]:
    """Return the text of the units' relays and of the buses' loads, where the grid has any."""
    trips = [(unit.name, *astuple(trip)) for unit in grid.generators for trip in unit.trips]
    loads = [(bus.name, *astuple(load)) for bus in grid.buses for load in bus.loads]
    return TRIPS.files(trips) | LOADS.files(loads)


def with_loads(buses: Sequence[Bus], main: Table, folder: Path) -> tuple[Bus, ...]:
    """Give the buses their PSS/E load records."""

    def load_of(row: Row) -> Load:
        groups = {column: row.label(column) for column in LOADS.optional if not row.is_empty(column)}
        return Load(name=row.label("load"), share=row.number("share"), **groups)

    own_rows = rows_of_each(LOADS, [bus.name for bus in buses], main, folder)
    return tuple(
        replace(bus, loads=tuple(map(load_of, rows))) if rows else bus
        for bus, rows in zip(buses, own_rows, strict=True)
    )


def with_trips(
    units: Sequence[Generator], main: Table, folder: Path, buses: KnownNames, nominal_hz: float
) -> tuple[Generator, ...]:
    """Give the units their frequency relays."""

    def trip_of(row: Row) -> UnitTrip:
        trip = UnitTrip(
            bus=row.label("bus", buses),
            low_hz=row.optional_number("low_hz"),
            high_hz=row.optional_number("high_hz"),
            pickup_s=row.number("pickup_s", 0.0),
            breaker_s=row.number("breaker_s", 0.0),
        )
        if problem := trip_problem(trip, nominal_hz):
            raise row.error(*problem)
        return trip

    own_rows = rows_of_each(TRIPS, [unit.name for unit in units], main, folder, nominal_hz)
    return tuple(replace(unit, trips=tuple(map(trip_of, rows))) for unit, rows in zip(units, own_rows, strict=True))


def rows_of_each(
    detail: DetailTable, owners: Sequence[str], main: Table, folder: Path, nominal_hz: float | None = None
) -> list[list[Row]]:
    """Return the rows of each of `owners`, held against what its own row in `main` calls for."""
    path = table_file(folder, detail.name)
    calling = [row for row in main.rows if not row.is_empty(detail.marker)]
    if not calling:
        if path:
            _warn_of_unused(path, "this table is", detail, main)
        return [[] for _ in owners]
    if not path:
        problem = f"this calls for {detail.name}.csv, which is not in {folder}; put it there, or empty the column"
        raise calling[0].error(detail.marker, problem)

    table = read_table(path, (detail.owner, *detail.required), detail.optional, labels=LABELS, nominal_hz=nominal_hz)
    spellings = KnownNames(owners)
    unclaimed: dict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        unclaimed[row.label(detail.owner, spellings)].append(row)

    found: list[list[Row]] = []
    for owner, main_row in zip(owners, main.rows, strict=True):
        if main_row.is_empty(detail.marker):
            found.append([])
            continue
        rows = unclaimed.pop(owner, [])
        agrees = len(rows) == main_row.number(detail.marker) if detail.marker_counts_rows else bool(rows)
        if not agrees:
            problem = f"{path} has {len(rows)} rows for {owner}; make the two agree, or empty this cell"
            raise main_row.error(detail.marker, problem)
        found.append(rows)
    if unclaimed:
        _warn_of_unused(path, f"the rows of {first_few(unclaimed)} are", detail, main)
    return found


def _warn_of_unused(path: Path, what_is: str, detail: DetailTable, main: Table) -> None:
    message = f"{path}: {what_is} not used, as the column {detail.marker} of {main.source} does not call for it"
    warnings.warn(message, UflsWarning, stacklevel=3)
