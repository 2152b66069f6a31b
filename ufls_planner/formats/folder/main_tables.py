"""The three tables that every grid folder has: their columns, and the record that each row stands for."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from ufls_core.records.grid import Branch, Bus, Generator
from ufls_planner.formats.folder.detail_tables import GOVERNORS, LOADS, TRIPS
from ufls_planner.formats.spelling import KnownNames
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.formats.tables.reader import read_table
from ufls_planner.formats.tables.writer import csv_text

# The columns that hold names, and not numbers.
LABELS = ("bus", "from_bus", "to_bus", "generator", "area", "label", "substation", GOVERNORS.marker)


class LaterColumn(NamedTuple):
    """An optional column that came after version 1 of the format. It is written only if some cell is filled."""

    heading: str
    version: int
    cell: Callable[[Any], object]  # of a record; None if it is empty


class MainTable(NamedTuple):
    """The layout of one table. A column of version 1 holds the record's field of the same name."""

    name: str  # of the file, and of the grid's field
    name_column: str | None  # the one that holds the record's `name`
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    later: tuple[LaterColumn, ...] = ()

    def read(self, path: Path, nominal_hz: float | None = None) -> Table:
        optional = (*self.optional, *(column.heading for column in self.later))
        return read_table(path, self.required, optional, labels=LABELS, nominal_hz=nominal_hz)

    def text(self, records: Sequence[object]) -> str:
        """Return the table as CSV."""
        cells: dict[str, Callable[[Any], object]] = {}
        for heading in (*self.required, *self.optional):
            cells[heading] = attrgetter("name" if heading == self.name_column else heading)
        for column in self._filled(records):
            cells[column.heading] = column.cell
        return csv_text(list(cells), ([cell(record) for cell in cells.values()] for record in records))

    def version(self, records: Sequence[object]) -> int:
        """Return the oldest version of the format that has every column that these records fill."""
        return max((column.version for column in self._filled(records)), default=1)

    def _filled(self, records: Sequence[object]) -> list[LaterColumn]:
        return [column for column in self.later if any(column.cell(record) is not None for record in records)]


BUSES = MainTable(
    "buses",
    name_column="bus",
    required=("bus", "load_mw"),
    optional=("der_mw", "sheddable_mw"),
    later=(
        LaterColumn("area", 2, lambda bus: bus.area or None),
        LaterColumn(LOADS.marker, 2, lambda bus: len(bus.loads) or None),
        LaterColumn("label", 3, lambda bus: bus.label or None),
        LaterColumn("substation", 3, lambda bus: bus.substation or None),
    ),
)
BRANCHES = MainTable("branches", name_column=None, required=("from_bus", "to_bus", "x_pu"))
GENERATORS = MainTable(
    "generators",
    name_column="generator",
    required=("generator", "bus", "p_mw", "mva", "h_s", "damping_pu", "droop_pu", "t_gov_s"),
    optional=("p_max_mw", "xd_prime_pu", "fast_fraction"),
    later=(
        LaterColumn("trip_hz", 2, lambda unit: unit.trip_hz),
        LaterColumn("trip_s", 2, lambda unit: unit.trip_s or None),
        LaterColumn(GOVERNORS.marker, 2, lambda unit: unit.governor and unit.governor.model),
        LaterColumn(TRIPS.marker, 2, lambda unit: len(unit.trips) or None),
        LaterColumn("damper_s", 3, lambda unit: unit.damper_s),
        LaterColumn("charge_mw", 3, lambda unit: unit.charge_mw or None),
    ),
)
MAIN_TABLES = (BUSES, BRANCHES, GENERATORS)


def bus_of(row: Row) -> Bus:
    return Bus(
        name=row.label("bus"),
        load_mw=row.number("load_mw"),
        der_mw=row.number("der_mw", 0.0),
        sheddable_mw=row.optional_number("sheddable_mw"),
        area=None if row.is_empty("area") else row.label("area"),
        label=_free_text(row, "label"),
        substation=_free_text(row, "substation"),
    )


def branch_of(row: Row, buses: KnownNames) -> Branch:
    return Branch(from_bus=row.label("from_bus", buses), to_bus=row.label("to_bus", buses), x_pu=row.number("x_pu"))


def generator_of(row: Row, buses: KnownNames) -> Generator:
    h_s = row.number("h_s")
    droop_pu = row.optional_number("droop_pu")
    if droop_pu == 0:  # people write that for both
        problem = (
            "0 is not allowed; empty the cell if there is no governor, or give an isochronous one in governors.csv"
        )
        raise row.error("droop_pu", problem)
    if h_s > 0 and row.number("charge_mw", 0.0):
        raise row.error("charge_mw", "only a battery can charge; empty the cell, or set h_s to 0")
    return Generator(
        name=row.label("generator"),
        bus=row.label("bus", buses),
        p_mw=row.number("p_mw"),
        mva=row.number("mva"),
        h_s=h_s,
        # A value that would go unused may be left empty.
        damping_pu=row.number("damping_pu", 0.0 if h_s == 0 else None),
        droop_pu=droop_pu,
        t_gov_s=row.number("t_gov_s", 0.0 if droop_pu is None else None),
        p_max_mw=row.optional_number("p_max_mw"),
        xd_prime_pu=row.optional_number("xd_prime_pu"),
        fast_fraction=row.number("fast_fraction", 0.0),
        trip_hz=row.optional_number("trip_hz"),
        trip_s=row.number("trip_s", 0.0),
        damper_s=row.optional_number("damper_s"),
        charge_mw=row.number("charge_mw", 0.0),
    )


def _free_text(row: Row, column: str) -> str:
    """Return a name that no other table refers to. One that a spreadsheet made a date is no reason to refuse a grid."""
    if row.is_empty(column) or not isinstance(row.cells[column], str | int | float):
        return ""
    return row.label(column)
