"""Find a table's header among the rows of a file, and the rows that lie under it."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from ufls_planner.formats.spelling import heading, is_blank
from ufls_planner.formats.tables.columns import named_columns, words_of
from ufls_planner.formats.tables.workbook import RawRow
from ufls_planner.formats.vocabulary import UNIT_WORDS

MAX_ROWS_ABOVE_HEADER = 50


class HeaderMatch(NamedTuple):
    """Which of the rows is the header, and how many known columns it names: 0 if no row names any."""

    row_index: int
    columns: int


def find_header(rows: Iterable[RawRow], known: Sequence[str]) -> HeaderMatch:
    """Return the first row that names the most known columns."""
    counts = [len(named_columns(row.cells, known)) for row in islice(rows, MAX_ROWS_ABOVE_HEADER + 1)]
    if not counts:
        return HeaderMatch(0, 0)
    return HeaderMatch(counts.index(max(counts)), max(counts))


def header_and_body(rows: Sequence[RawRow], known: Sequence[str]) -> tuple[list[Any], list[RawRow]]:
    """Split rows that start at the header. A row of units joins the headings, and comments and repeats go."""
    header = rows[0].cells
    body = [
        row._replace(cells=row.cells + [""] * (len(header) - len(row.cells)))
        for row in rows[1:]
        if row.cells != header and not _is_comment(row.cells)
    ]
    if body and _is_units(header, body[0].cells, known):
        units = body[0].cells
        header = [_with_unit(title, unit) for title, unit in zip(header, units, strict=False)]
        body = [row for row in body if row.cells != units]
    return header, body


def _is_comment(cells: list[Any]) -> bool:
    """Say whether a row is a comment, or a rule of dashes."""
    if str(cells[0]).lstrip().startswith(("#", "```")) and all(map(is_blank, cells[1:])):
        return True
    return all(isinstance(cell, str) and not cell.strip(" -\u2013\u2014") for cell in cells)


def _is_units(header: list[Any], cells: list[Any], known: Sequence[str]) -> bool:
    """Say whether the row below the header holds only units, at least under the known columns."""
    under_known = (cell for title, cell in zip(header, cells, strict=False) if named_columns([title], known))
    written = {heading(str(cell).replace("%", "pct")).replace("_", "") for cell in under_known} - {""}
    return bool(written) and written <= {*UNIT_WORDS, *(name.rpartition("_")[2] for name in known)}


def _with_unit(title: object, unit: object) -> object:
    words = words_of(unit)
    is_new = len(words) == 1 and words[0] in UNIT_WORDS and words[0] not in words_of(title)
    return f"{title} {unit}" if is_new else title
