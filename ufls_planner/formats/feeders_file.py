"""The feeders that a design may choose from, as a table (docs/formats/feeders.md)."""

from collections.abc import Collection
from pathlib import Path

from ufls_core.errors import InputError
from ufls_core.records.grid import Grid
from ufls_core.records.require import number_problem, require_kind
from ufls_planner.formats.list_table import Place, places_of, read_list
from ufls_planner.formats.tables.cells import Row
from ufls_planner.formats.tables.reader import located
from ufls_planner.formats.trip_conditions import require_free_to_trip
from ufls_planner.records.feeder import Feeder, require_feeders_fit

REQUIRED = ("feeder", "bus", "load_mw")
OPTIONAL = ("der_mw", "protected")


def read_feeders(path: str | Path, grid: Grid, *, used_columns: Collection[str] = ()) -> tuple[Feeder, ...]:
    """Read the feeders that a design may choose from.

    Args:
        path: A CSV file or a workbook, with one feeder a row.
        grid: The grid whose buses the feeders are at.
        used_columns: Further headings that the caller reads itself. They get no warning.

    Returns:
        The feeders, in the order of the file.

    Raises:
        InputError: The table is unclear, or its feeders do not fit the grid. The message names the row.
    """
    require_kind("grid", grid, Grid)
    table = read_list(path, REQUIRED, OPTIONAL, grid, used_columns)
    if not table.rows:
        raise InputError(f"{table.source}: the table has no feeders; give one row for each")
    require_free_to_trip(table)
    feeders = tuple(
        Feeder(
            name=place.feeder or row.label("feeder"),  # which refuses the empty cell
            bus=place.bus,
            load_mw=_amount_mw(row, "load_mw"),
            der_mw=None if row.is_empty("der_mw") else _amount_mw(row, "der_mw"),
            protected=row.answer("protected", False),
        )
        for row, place in zip(table.rows, places_of(table.rows, grid), strict=True)
    )
    with located(path, feeders=table):
        require_feeders_fit(feeders, grid)
    return feeders


def read_feeder_rows(path: str | Path, grid: Grid, used_columns: Collection[str]) -> dict[Row, Place]:
    """Return the rows of a list of feeders, each with its bus and feeder."""
    rows = read_list(path, REQUIRED, OPTIONAL, grid, used_columns).rows
    return dict(zip(rows, places_of(rows, grid), strict=True))


def _amount_mw(row: Row, column: str) -> float:
    amount_mw = row.number(column)
    if problem := number_problem(amount_mw, at_least=0):
        raise row.error(column, problem)
    return amount_mw
