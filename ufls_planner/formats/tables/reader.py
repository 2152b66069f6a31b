"""The one table reader, for CSV and .xlsx as people save them, and the one CSV writer."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from ufls_core.errors import InputError, RecordError, UflsWarning
from ufls_planner.formats.spelling import heading, is_blank, quoted
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.formats.tables.columns import find_columns, named_columns, words_of
from ufls_planner.formats.tables.rows import drop_rows_without_data
from ufls_planner.formats.tables.workbook import Lines, read_sheets
from ufls_planner.formats.tables.writer import csv_text as csv_text
from ufls_planner.formats.text_file import decode, read_bytes
from ufls_planner.formats.vocabulary import UNIT_WORDS

__all__ = ["Row", "Table", "csv_text", "located", "read_table"]

DELIMITERS = ",;\t|"
MAX_ROWS_ABOVE_HEADER = 50
MAX_ROWS = 1_000_000
ZIP_MARK, OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
END_MARK = "\0"  # decoded text never holds it


def read_table(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    labels: Sequence[str] = (),
    nominal_hz: float | None = None,
) -> Table:
    """Find the header and read the rows below it. `labels` are the columns that hold no quantities.

    An unknown column is an error if it looks like a known one that has no value, and otherwise a warning.
    Times in cycles need `nominal_hz`.
    """
    known = (*required, *optional)
    source, delimiter, lines = _read_lines(Path(path), required, known)
    start, found = _find_header(lines, known)
    if not found:
        what = "no header row was found" if lines else "the file is empty"
        raise InputError(f"{source}: {what}; start the table with the columns {', '.join(required)}")
    position, header = lines[start]
    body = [
        (number, cells + [""] * (len(header) - len(cells)))
        for number, cells in lines[start + 1 :]
        if cells != header and not _is_comment(cells)
    ]
    if body and _is_units(header, body[0][1], known):
        units = body[0][1]
        header = [_with_unit(title, unit) for title, unit in zip(header, units, strict=False)]
        body = [line for line in body if line[1] != units]
    where = f"{source}, row {position}"
    columns, ignored = find_columns(where, header, [cells for _, cells in body], required, known)
    _require_headings(source, header, body, delimiter)
    if ignored:
        message = f"{where}: ignored the unknown column {', '.join(ignored)}; the known ones are {', '.join(known)}"
        warnings.warn(message, UflsWarning, stacklevel=2)
    table = Table(source, columns, tuple(labels), delimiter, tuple(ignored), nominal_hz)
    places = [(name, column.place) for name, column in columns.items()]
    table.rows = [Row(table, number, {name: cells[place] for name, place in places}) for number, cells in body]
    drop_rows_without_data(table, dict(body), required)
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


def _read_lines(path: Path, required: Sequence[str], known: Sequence[str]) -> tuple[str, str, Lines]:
    """Return the table's place for messages, its delimiter ("" in a workbook), and its lines that are not empty."""
    content = read_bytes(path)
    if content.startswith(OLD_EXCEL_MARK):
        raise InputError(f"{path}: this is an old .xls or a password-protected workbook; save it as .xlsx or CSV")
    if content.startswith(ZIP_MARK):
        title, lines = _choose_sheet(path, read_sheets(path, content), required, known)
        source, delimiter = f"{path}, sheet {title!r}", ""
    else:
        source, text = str(path), decode(path, content)
        if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
            raise InputError(
                f"{path}: the table is over the limit of {MAX_ROWS:,} rows; check that it is the right one"
            )
        delimiter = max(DELIMITERS, key=lambda each: _header_score(path, text, each, known))
        lines = list(_split(path, text, delimiter))
    return source, delimiter, [line for line in lines if not all(map(is_blank, line[1]))]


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


def _require_headings(source: str, header: list[Any], body: Lines, delimiter: str) -> None:
    named = {place for place, title in enumerate(header) if words_of(title)}
    first = min(named)  # left of it: a margin or row numbers
    for position, cells in body:
        for place in range(first, len(cells)):
            if place not in named and not is_blank(cells[place]):
                raise InputError(
                    f"{source}, row {position}, column {place + 1}: {quoted(cells[place])} has no heading; remove it"
                    + (", or put quotes round a value that holds a comma" if delimiter == "," else "")
                )


def _split(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[Any]]]:
    # An unclosed quote would swallow the rest of the file unseen. The end mark shows when it has.
    reader = csv.reader(io.StringIO(f"{text}\n{END_MARK}", newline=""), delimiter=delimiter, skipinitialspace=True)
    position = 1
    try:
        for cells in reader:
            if cells == [END_MARK]:
                return
            if cells and cells[-1].endswith(END_MARK):
                break
            yield position, cells
            position = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f"{path}, row {position}: a cell never ends; close its quotation mark")


def _find_header(lines: Iterable[tuple[int, list[Any]]], known: Sequence[str]) -> tuple[int, int]:
    """Return the index of the first line that names the most known columns, and how many it names."""
    counts = [len(named_columns(cells, known)) for _, cells in islice(lines, MAX_ROWS_ABOVE_HEADER + 1)]
    return (counts.index(max(counts)), max(counts)) if counts else (0, 0)


def _header_score(path: Path, text: str, delimiter: str, known: Sequence[str]) -> int:
    lines = []
    try:
        for line in islice(_split(path, text[:100_000], delimiter), 10 * MAX_ROWS_ABOVE_HEADER):
            if any(line[1]):
                lines.append(line)
    except InputError:
        pass  # reported, if this delimiter is chosen, when the whole file is split
    return _find_header(lines, known)[1]


def _choose_sheet(
    path: Path, sheets: Mapping[str, Lines], required: Sequence[str], known: Sequence[str]
) -> tuple[str, Lines]:
    filled = {title: [line for line in lines if not all(map(is_blank, line[1]))] for title, lines in sheets.items()}
    scores = {title: _find_header(lines, required)[1] for title, lines in filled.items()}
    if not scores:
        raise InputError(f"{path}: the workbook has no visible sheet; add one with the columns {', '.join(known)}")
    best = [title for title, score in scores.items() if score == max(scores.values())]
    # Of several that fit: the one named as the file is, or the one that has the project's own headings.
    preferred = [title for title in best if heading(title) == heading(path.stem)] or [
        title for title in best if _has_own_headings(filled[title], required)
    ]
    chosen = (preferred or best)[0]
    if scores[chosen] < len(required):
        return chosen, filled[chosen]  # whose header is then refused
    if len(best) > 1 and len(preferred) != 1:
        raise InputError(
            f"{path}: the sheets {' and '.join(map(repr, best))} each hold such a table; "
            f"name the one to use {path.stem!r} or hide the others, or put all their rows on one sheet"
        )
    if alike := [title for title, score in scores.items() if title != chosen and score >= max(2, len(required) - 1)]:
        message = f"{path}: only {chosen!r} is read, and not the similar sheet {' or '.join(map(repr, alike))}"
        warnings.warn(message, UflsWarning, stacklevel=2)
    return chosen, filled[chosen]


def _has_own_headings(lines: Lines, required: Sequence[str]) -> bool:
    return any(set(required) <= set(map(heading, cells)) for _, cells in lines[: MAX_ROWS_ABOVE_HEADER + 1])
