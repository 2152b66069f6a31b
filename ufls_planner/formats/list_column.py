"""One further column of a list of relays or feeders, such as the utility that owns each row."""

import warnings
from pathlib import Path

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.grid import Grid
from ufls_planner.formats.feeders_file import read_feeder_rows
from ufls_planner.formats.list_table import Place
from ufls_planner.formats.settings_table import read_relay_rows
from ufls_planner.formats.spelling import cell_as_label, heading, is_blank
from ufls_planner.formats.tables.cells import Row


def read_list_column(path: str | Path, grid: Grid, column: str) -> list[tuple[str, str | None, str]]:
    """Return the bus, the feeder and the text under the heading `column`, for each row that is in service.

    Buses and feeders are named as the list's own reader names them. Its warnings are not repeated.
    """
    places = _places(path, grid, [column])
    return [(place.bus, place.feeder, _text(row, column)) for row, place in places.items()]


def read_substations(path: str | Path, grid: Grid) -> dict[tuple[str, str | None], str]:
    """Return the substation of each bus and feeder that a list gives one for."""
    places = _places(path, grid, [])
    return {place: row.label("substation") for row, place in places.items() if not row.is_empty("substation")}


def _places(path: str | Path, grid: Grid, used_columns: list[str]) -> dict[Row, Place]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UflsWarning)
        try:
            return read_relay_rows(path, grid, used_columns)
        except InputError as as_relays:
            try:
                return read_feeder_rows(path, grid, used_columns)
            except InputError:
                raise as_relays from None


def _text(row: Row, column: str) -> str:
    titles = row.table.headings
    place = next((place for place, title in titles.items() if heading(title) == heading(column)), None)
    if place is None:
        raise InputError(f"{row.table.source}: there is no column {column!r}; it has {', '.join(titles.values())}")
    cell = row.raw.merged.get(place, row.raw.cells[place])
    if is_blank(cell):
        raise row.error(titles[place], "the cell is empty; give every row a value")
    return cell_as_label(str(cell))
