"""The one table reader, for CSV and .xlsx as people save them (docs/formats/tables.md)."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ufls_core.errors import InputError, RecordError, UflsWarning
from ufls_planner.formats.spelling import is_blank, quoted
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.formats.tables.columns import find_columns, shown_heading, words_of
from ufls_planner.formats.tables.header import find_header, header_and_body
from ufls_planner.formats.tables.raw_rows import RawTable, read_raw_table
from ufls_planner.formats.tables.rows import drop_rows_without_data, warn_of_rows
from ufls_planner.formats.tables.text_rows import is_text_row
from ufls_planner.formats.tables.workbook import RawRow


def read_table(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    labels: Sequence[str] = (),
    nominal_hz: float | None = None,
    has_sections: bool = False,
    is_expected: Callable[[str], bool] = lambda title: False,
) -> Table:
    """Find the header and read the rows below it. `labels` are the columns that hold no quantities.

    An unknown column is an error if it looks like a known one that has no value, and otherwise a warning.
    One whose heading `is_expected` is left to the caller. Times in cycles need `nominal_hz`.
    With `has_sections`, a lone text in a row is the title of a section, and not a name that lacks its data.
    """
    known = (*required, *optional)
    raw = read_raw_table(Path(path), required, known)
    match = find_header(raw.rows, known)
    if not match.columns:
        what = "no header row was found" if raw.rows else "the file is empty"
        raise InputError(f"{raw.source}: {what}; start the table with the columns {', '.join(required)}")
    header, body = header_and_body(raw.rows[match.row_index :], known)
    where = f"{raw.source}, row {raw.rows[match.row_index].position}"
    text_rows = {row.position: _as_text(row) for row in body if is_text_row(row.cells, has_sections=has_sections)}
    body = [row for row in body if row.position not in text_rows]
    columns, ignored = find_columns(where, header, [row.cells for row in body], required, known, is_expected)
    _require_headings(raw, header, body)
    if ignored:
        message = f"{where}: ignored the unknown column {', '.join(ignored)}"
        warnings.warn(message, UflsWarning, stacklevel=2)
    warn_of_rows(raw.source, list(text_rows), "ignored, as it is a note or the title of a section")
    table = Table(
        source=raw.source,
        found=columns,
        labels=tuple(labels),
        delimiter=raw.delimiter,
        ignored=tuple(ignored),
        nominal_hz=nominal_hz,
        headings={place: shown_heading(title) for place, title in enumerate(header) if words_of(title)},
        title_rows={row.position: _as_text(row) for row in raw.rows[: match.row_index]},
        text_rows=text_rows,
    )
    for row in body:
        cells = {name: row.cells[column.place] for name, column in columns.items()}
        table.rows.append(Row(table, row, cells))
    drop_rows_without_data(table, required)
    return table


@contextmanager
def located(source: object, **tables: Table) -> Iterator[None]:
    """Give the errors of records their place: a file, row and column if from one of `tables`, or else `source`."""
    try:
        yield
    except InputError as error:
        if isinstance(error, RecordError) and error.table in tables:
            raise tables[error.table].rows[error.index].error(error.column, error.problem) from None
        raise InputError(f"{source}: {error}") from None


def _as_text(row: RawRow) -> str:
    return " ".join(str(cell).strip() for cell in row.cells if not is_blank(cell))


def _require_headings(raw: RawTable, header: Sequence[Any], body: Sequence[RawRow]) -> None:
    named = {place for place, title in enumerate(header) if words_of(title)}
    first = min(named)  # left of it: a margin or row numbers
    advice = "remove it"
    if raw.delimiter == ",":
        advice += ", or put quotes round a value that holds a comma"
    for row in body:
        for place in range(first, len(row.cells)):
            if place not in named and not is_blank(row.cells[place]):
                where = f"{raw.source}, row {row.position}, column {place + 1}"
                raise InputError(f"{where}: {quoted(row.cells[place])} has no heading; {advice}")
