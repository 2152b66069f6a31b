"""The feeders that a design may choose from, as a table (docs/formats/feeders.md)."""

from collections import Counter
from pathlib import Path

from ufls_core.errors import InputError
from ufls_core.records.grid import Grid
from ufls_core.records.require import number_problem, require_kind
from ufls_planner.formats.spelling import Names
from ufls_planner.formats.tables.reader import Row, Table, located, read_table
from ufls_planner.records.feeder import Feeder, require_feeders_fit

REQUIRED, OPTIONAL = ("feeder", "bus", "load_mw"), ("der_mw", "protected", "substation")


def read_feeders(path: str | Path, grid: Grid) -> tuple[Feeder, ...]:
    """Read one feeder a row, and check that they fit `grid`."""
    require_kind("grid", grid, Grid)
    table = read_table(path, REQUIRED, OPTIONAL, labels=("feeder", "bus", "protected", "substation"))
    if not table.rows:
        raise InputError(f"{table.source}: the table has no feeders; give one row for each")
    buses = Names(grid.bus_index)
    feeders = tuple(
        Feeder(
            name or row.label("feeder"),
            row.label("bus", buses),
            _amount_mw(row, "load_mw"),
            None if row.is_empty("der_mw") else _amount_mw(row, "der_mw"),
            row.answer("protected", False),
        )
        for row, name in zip(table.rows, feeder_names(table, buses), strict=True)
    )
    with located(path, feeders=table):
        require_feeders_fit(feeders, grid)
    return feeders


def feeder_names(table: Table, buses: Names | None) -> list[str | None]:
    """Return each row's feeder, or None. A name that occurs twice at a bus gets its substation's before it."""
    keys = [(row.label("bus", buses), None if row.is_empty("feeder") else row.label("feeder")) for row in table.rows]
    counts = Counter(keys)
    return [
        f"{row.label('substation')} {name}"
        if name and counts[bus, name] > 1 and not row.is_empty("substation")
        else name
        for row, (bus, name) in zip(table.rows, keys, strict=True)
    ]


def _amount_mw(row: Row, column: str) -> float:
    if problem := number_problem(amount_mw := row.number(column), at_least=0):
        raise row.error(column, problem)
    return amount_mw
