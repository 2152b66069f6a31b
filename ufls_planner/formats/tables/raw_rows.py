"""Split a CSV file or a workbook into rows of cells: choose the delimiter, or the sheet."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ufls_core.errors import InputError, UflsWarning
from ufls_planner.formats.spelling import heading, is_blank
from ufls_planner.formats.tables.header import MAX_ROWS_ABOVE_HEADER, find_header
from ufls_planner.formats.tables.workbook import RawRow, read_sheets
from ufls_planner.formats.text_file import decode, read_bytes

DELIMITERS = ",;\t|"
MAX_ROWS = 1_000_000
# The first bytes of an .xlsx and of an .xls.
ZIP_MARK = b"PK\x03\x04"
OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
END_MARK = "\0"  # decoded text never holds it


class RawTable(NamedTuple):
    """The rows of a file that are not empty."""

    source: str  # the file, and the sheet if any, as messages name them
    delimiter: str  # "" for a workbook
    rows: list[RawRow]


def read_raw_table(path: Path, required: Sequence[str], known: Sequence[str]) -> RawTable:
    """Read a file with the delimiter, or from the sheet, that gives the most of these columns."""
    content = read_bytes(path)
    if content.startswith(OLD_EXCEL_MARK):
        raise InputError(f"{path}: this is an old .xls or a password-protected workbook; save it as .xlsx or CSV")
    if content.startswith(ZIP_MARK):
        sheets = {title: _filled(rows) for title, rows in read_sheets(path, content).items()}
        title = _choose_sheet(path, sheets, required, known)
        return RawTable(f"{path}, sheet {title!r}", "", sheets[title])
    text = decode(path, content)
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise InputError(f"{path}: the table is over the limit of {MAX_ROWS:,} rows; check that it is the right one")
    delimiter = max(DELIMITERS, key=lambda each: _columns_found(path, text, each, known))
    return RawTable(str(path), delimiter, _filled(_split(path, text, delimiter)))


def _filled(rows: Iterable[RawRow]) -> list[RawRow]:
    return [row for row in rows if not all(map(is_blank, row.cells))]


def _split(path: Path, text: str, delimiter: str) -> Iterator[RawRow]:
    # An unclosed quote would swallow the rest of the file unseen. The end mark shows when it has.
    reader = csv.reader(io.StringIO(f"{text}\n{END_MARK}", newline=""), delimiter=delimiter, skipinitialspace=True)
    position = 1
    try:
        for cells in reader:
            if cells == [END_MARK]:
                return
            if cells and cells[-1].endswith(END_MARK):
                break
            yield RawRow(position, cells)
            position = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f"{path}, row {position}: a cell never ends; close its quotation mark")


def _columns_found(path: Path, text: str, delimiter: str, known: Sequence[str]) -> int:
    rows = []
    try:
        for row in islice(_split(path, text[:100_000], delimiter), 10 * MAX_ROWS_ABOVE_HEADER):
            if any(row.cells):
                rows.append(row)
    except InputError:
        pass  # reported, if this delimiter is chosen, when the whole file is split
    return find_header(rows, known).columns


def _choose_sheet(path: Path, sheets: Mapping[str, list[RawRow]], required: Sequence[str], known: Sequence[str]) -> str:
    scores = {title: find_header(rows, required).columns for title, rows in sheets.items()}
    if not scores:
        raise InputError(f"{path}: the workbook has no visible sheet; add one with the columns {', '.join(known)}")
    best = [title for title, score in scores.items() if score == max(scores.values())]
    # Of several that fit: the one named as the file is, or else the one that has the project's own headings.
    preferred = [title for title in best if heading(title) == heading(path.stem)]
    if not preferred:
        preferred = [title for title in best if _has_own_headings(sheets[title], required)]
    chosen = (preferred or best)[0]
    if scores[chosen] < len(required):
        return chosen  # whose header is then refused
    if len(best) > 1 and len(preferred) != 1:
        raise InputError(
            f"{path}: the sheets {' and '.join(map(repr, best))} each hold such a table; "
            f"name the one to use {path.stem!r} or hide the others, or put all their rows on one sheet"
        )
    alike = [title for title, score in scores.items() if title != chosen and score >= max(2, len(required) - 1)]
    if alike:
        message = f"{path}: only {chosen!r} is read, and not the similar sheet {' or '.join(map(repr, alike))}"
        warnings.warn(message, UflsWarning, stacklevel=2)
    return chosen


def _has_own_headings(rows: Sequence[RawRow], required: Sequence[str]) -> bool:
    return any(set(required) <= set(map(heading, row.cells)) for row in rows[: MAX_ROWS_ABOVE_HEADER + 1])
