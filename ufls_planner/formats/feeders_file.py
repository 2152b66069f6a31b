"""The feeders that a design may choose from, as a table (docs/formats/feeders.md)."""

from collections import Counter
from pathlib import Path

from ufls_core.errors import InputError
from ufls_core.records.grid import Grid
from ufls_core.records.require import number_problem, require_kind
from ufls_planner.formats.spelling import Names
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.formats.tables.reader import located, read_table
from ufls_planner.records.feeder import Feeder, require_feeders_fit

REQUIRED = ("feeder", "bus", "load_mw")
OPTIONAL = ("der_mw", "protected", "substation")


def read_feeders(path: str | Path, grid: Grid) -> tuple[Feeder, ...]:
    """Read the feeders that a design may choose from.

    Args:
        path: A CSV file or a workbook, with one feeder a row.
        grid: The grid whose buses the feeders are at.

    Returns:
        The feeders, in the order of the file.

    Raises:
        InputError: The table is unclear, or its feeders do not fit the grid. The message names the row.
    """
    require_kind("grid", grid, Grid)
    table = read_table(path, REQUIRED, OPTIONAL, labels=("feeder", "bus", "protected", "substation"))
    if not table.rows:
        raise InputError(f"{table.source}: the table has no feeders; give one row for each")
    buses = Names(grid.bus_index)
    feeders = tuple(
        Feeder(
            name=name or row.label("feeder"),  # which refuses the empty cell
            bus=row.label("bus", buses),
            load_mw=_amount_mw(row, "load_mw"),
            der_mw=None if row.is_empty("der_mw") else _amount_mw(row, "der_mw"),
            protected=row.answer("protected", False),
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
    names = []
    for row, (bus, name) in zip(table.rows, keys, strict=True):
        if name and counts[bus, name] > 1 and not row.is_empty("substation"):
            name = f"{row.label('substation')} {name}"
        names.append(name)
    return names


def _amount_mw(row: Row, column: str) -> float:
    amount_mw = row.number(column)
    if problem := number_problem(amount_mw, at_least=0):
        raise row.error(column, problem)
    return amount_mw
