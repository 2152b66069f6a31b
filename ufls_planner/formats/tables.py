"""The one table reader, for CSV and .xlsx as people save them, and the one CSV writer."""

import csv
import io
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, starmap
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ufls_core.errors import InputError, RecordError, UflsWarning
from ufls_planner.formats.spelling import (
    Names,
    cell_as_label,
    heading,
    label_as_cell,
    likely_meant,
    number_readings,
    trimmed,
)
from ufls_planner.formats.text_file import decode, read_bytes
from ufls_planner.formats.workbook import Lines, read_sheets

DELIMITERS = ",;\t|"
MAX_ROWS_ABOVE_HEADER = 50
MAX_ROWS = 1_000_000
ZIP_MARK, OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
TOTAL_WORDS = ("total", "totals", "grand_total", "sum")
END_MARK = "\0"  # decoded text never holds it


@dataclass(frozen=True, eq=False)
class Row:
    """`cells` are raw: text from a CSV; text, a number, a date or a time from a workbook; "" if empty."""

    table: "Table" = field(repr=False)
    position: int  # as a spreadsheet or an editor numbers it
    cells: Mapping[str, Any]

    def error(self, column: str, problem: str) -> InputError:
        return InputError(f"{self.table.source}, row {self.position}, column {column}: {problem}")

    def is_empty(self, column: str) -> bool:
        return _is_blank(self.cells.get(column, ""))

    def label(self, column: str, among: Names | None = None) -> str:
        """A name. With `among`, the name of those that it refers to."""
        if self.is_empty(column):
            raise self.error(column, "the cell is empty; give a name")
        cell = self.cells[column]
        if not isinstance(cell, str | int | float):
            raise self.error(column, f"the spreadsheet made this name a date, {cell}; format it as text and retype it")
        label = cell_as_label(str(cell))
        return among.find(label) if among else label

    def number(self, column: str, default: float | None = None) -> float:
        """A finite number. `default` stands in for an empty cell or an absent column."""
        if self.is_empty(column):
            if default is None:
                raise self.error(column, "the cell is empty; give a number")
            return default
        cell = self.cells[column]
        readings = _readings(cell, column)
        if not readings or not all(map(math.isfinite, readings.values())):
            raise self.error(column, f"{_quoted(cell)} is not a finite number; give a number")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if mark := self.table.decimal_mark("." if "." in cell else ","):
            return readings[mark]
        small, large = sorted(readings.values())
        raise self.error(
            column, f"{_quoted(cell)} could mean {small:g} or {large:g}; write {large:g}, or add a fourth decimal"
        )

    def optional_number(self, column: str) -> float | None:
        return None if self.is_empty(column) else self.number(column)


@dataclass(eq=False)
class Table:
    """The rows under a header. `columns` are the known ones that the file has."""

    source: str
    columns: tuple[str, ...]
    labels: tuple[str, ...]
    delimiter: str  # "" for a workbook
    rows: list[Row] = field(default_factory=list, repr=False)

    def decimal_mark(self, mark: str) -> str | None:
        """The decimal mark for a cell such as 1.234 or 1,234, which holds `mark`. None if nothing tells."""
        if mark == "." and self.delimiter == "," and "," not in self._marks_in_use:
            return "."
        if len(self._marks_in_use) == 1:
            return next(iter(self._marks_in_use))
        usual = "," if self.delimiter == ";" else "."
        return mark if mark == usual and not self._marks_in_use else None

    @cached_property
    def _marks_in_use(self) -> set[str]:
        numeric = [column for column in self.columns if column not in self.labels]
        texts = {(cell, name) for row in self.rows for name in numeric if isinstance(cell := row.cells[name], str)}
        return {next(iter(readings)) for readings in starmap(_readings, texts) if len(readings) == 1}


def read_table(
    path: str | Path, required: Sequence[str], optional: Sequence[str] = (), *, labels: Sequence[str] = ()
) -> Table:
    """Find the header and read the rows below it. `labels` are the columns that hold no quantities.

    An unknown column is an error if it looks like a misspelt known one, and otherwise a warning.
    """
    path, known = Path(path), (*required, *optional)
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
    lines = [line for line in lines if not all(map(_is_blank, line[1]))]
    start, found = _find_header(lines, known)
    if not found:
        what = "no header row was found" if lines else "the file is empty"
        raise InputError(f"{source}: {what}; start the table with the columns {', '.join(required)}")
    header_position, header = lines[start]
    names = [heading(cell) for cell in header]
    _check_header(f"{source}, row {header_position}", names, required, known)

    places = {name: place for place, name in enumerate(names) if name in known}
    table = Table(source, tuple(places), tuple(labels), delimiter)
    first_place = next(place for place, name in enumerate(names) if name)  # left of it: a margin or row numbers
    for position, cells in lines[start + 1 :]:
        if cells == header or _is_comment(cells):
            continue
        for place in range(first_place, len(cells)):
            if (place >= len(names) or not names[place]) and not _is_blank(cells[place]):
                raise InputError(
                    f"{source}, row {position}, column {place + 1}: {_quoted(cells[place])} has no heading; remove it"
                    + (", or put quotes round a value that holds a comma" if delimiter == "," else "")
                )
        padded = cells + [""] * (len(names) - len(cells))
        table.rows.append(Row(table, position, {name: padded[place] for name, place in places.items()}))
    if table.rows and _is_units(table.rows[0]):
        del table.rows[0]
    if len(table.rows) > 2 and _is_total(table):
        message = f"{source}, row {table.rows.pop().position}: ignored, as it is the total of the rows above"
        warnings.warn(message, UflsWarning, stacklevel=2)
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


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """CSV in which numbers keep every digit, None and NaN are empty, and no text can run as a formula."""
    lines = []
    for row in (header, *rows):
        line = io.StringIO()
        csv.writer(line).writerow(map(_written, row))  # its own line end makes it quote both \r and \n
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def _written(value: object) -> str:
    if isinstance(value, str):
        return label_as_cell(value)
    if isinstance(value, Real) and not isinstance(value, Integral):
        return "" if math.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")
    return "" if value is None else str(value)


def _is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not trimmed(cell)


def _is_comment(cells: list[Any]) -> bool:
    first = str(cells[0]).lstrip()
    return first.startswith(("#", "```")) and all(map(_is_blank, cells[1:]))


def _unit(column: str) -> str:
    return column.rpartition("_")[2]


def _readings(cell: object, column: str) -> dict[str, float]:
    """As `number_readings`, for any cell. The column's own unit may follow the number."""
    if isinstance(cell, str):
        return number_readings(trimmed(cell).lower().removesuffix(_unit(column)))
    return {".": float(str(cell))} if isinstance(cell, int | float) and not isinstance(cell, bool) else {}


def _is_units(row: Row) -> bool:
    written = {column: heading(cell).replace("_", "") for column, cell in row.cells.items()}
    return all(text in ("", _unit(column)) for column, text in written.items())


def _is_total(table: Table) -> bool:
    *rows, last = table.rows
    if not any(heading(cell) in TOTAL_WORDS for cell in last.cells.values()):
        return False
    totalled = [c for c in table.columns if c not in table.labels and _readings(last.cells[c], c)]
    return bool(totalled) and all(
        math.isclose(last.number(column), sum(row.number(column, 0.0) for row in rows), rel_tol=1e-3)
        for column in totalled
    )


def _quoted(cell: object) -> str:
    text = str(cell).strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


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
    """The index of the first line that names the most known columns, and how many it names."""
    counts = [len(set(map(heading, cells)) & set(known)) for _, cells in islice(lines, MAX_ROWS_ABOVE_HEADER + 1)]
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
    filled = {title: [line for line in lines if not all(map(_is_blank, line[1]))] for title, lines in sheets.items()}
    scores = {title: _find_header(lines, required)[1] for title, lines in filled.items()}
    if not scores:
        raise InputError(f"{path}: the workbook has no visible sheet; add one with the columns {', '.join(known)}")
    best = [title for title, score in scores.items() if score == max(scores.values())]
    best = [title for title in best if heading(title) == heading(path.stem)] or best
    if len(best) > 1 and scores[best[0]] == len(required):
        raise InputError(
            f"{path}: the sheets {' and '.join(map(repr, best))} each hold such a table; "
            f"name the one to use {path.stem!r}, or hide the others"
        )
    return best[0], filled[best[0]]


def _check_header(where: str, names: list[str], required: Sequence[str], known: Sequence[str]) -> None:
    absent = [name for name in known if name not in names]
    unknown = [name for name in names if name and name not in known]
    for name in known:
        if names.count(name) > 1:
            raise InputError(f"{where}, column {name}: the column appears twice; remove one")
    for name in unknown:
        if meant := likely_meant(name, absent):
            raise InputError(
                f"{where}, column {name}: this column is unknown and {meant} is missing; "
                f"rename it {meant} (check its unit) or remove it"
            )
    if missing := [name for name in required if name in absent]:
        raise InputError(
            f"{where}, column {', '.join(missing)}: missing; add it (the table needs {', '.join(required)})"
        )
    if unknown:
        message = f"{where}: ignored the unknown column {', '.join(unknown)}; the known ones are {', '.join(known)}"
        warnings.warn(message, UflsWarning, stacklevel=3)
