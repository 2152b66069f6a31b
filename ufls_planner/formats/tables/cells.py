"""A table that has been read: its rows, and their cells as names, numbers and answers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ufls_core.errors import InputError
from ufls_planner.formats.spelling import (
    KnownNames,
    cell_as_label,
    is_blank,
    number_and_unit,
    quoted,
    truth,
    values_by_decimal_mark,
)
from ufls_planner.formats.tables.columns import Column
from ufls_planner.formats.tables.workbook import RawRow, ShownAsPercent


@dataclass(frozen=True, eq=False)
class Row:
    """One row. Its `cells` are raw: text from a CSV; text, a number or a date from a workbook; "" if empty."""

    table: "Table" = field(repr=False)
    raw: RawRow = field(repr=False)
    cells: dict[str, Any]

    @property
    def position(self) -> int:
        """The row's number, as a spreadsheet or an editor shows it."""
        return self.raw.position

    def error(self, column: str, problem: str) -> InputError:
        shown = self.table.found[column].shown if column in self.table.found else column
        return InputError(f"{self.table.source}, row {self.position}, column {shown}: {problem}")

    def remark(self, column: str, text: str) -> str:
        """Return the text of a warning. It may be filed with a report, and so gives the file's own heading."""
        found = self.table.found
        shown = self.table.headings[found[column].place] if column in found else column
        return f"{self.table.source}, row {self.position}, column {shown}: {text}"

    def is_empty(self, column: str) -> bool:
        return is_blank(self.cells.get(column, ""))

    def label(self, column: str, among: KnownNames | None = None) -> str:
        """Return a name. With `among`, the name of those that it refers to."""
        if self.is_empty(column):
            raise self.error(column, "the cell is empty; give a name")
        cell = self.cells[column]
        if not isinstance(cell, str | int | float):
            raise self.error(column, f"the spreadsheet made this name a date, {cell}; format it as text and retype it")
        label = cell_as_label(str(cell))
        return among.find(label) if among else label

    def number(self, column: str, default: float | None = None) -> float:
        """Return a finite number in the unit of the column's name. `default` stands in for an empty or absent cell."""
        if self.is_empty(column):
            if default is None:
                raise self.error(column, "the cell is empty; give a number")
            return default
        unit = self.table.found[column].unit
        if unit != "cycles":
            return self._as_written(column) / (1000 if unit in ("ms", "kw") else 1)
        if self.table.nominal_hz is None:
            raise self.error(column, "cycles need the grid's nominal frequency; give the grid, or the time in seconds")
        return self._as_written(column) / self.table.nominal_hz

    def optional_number(self, column: str) -> float | None:
        return None if self.is_empty(column) else self.number(column)

    def answer(self, column: str, default: bool | None = None) -> bool:
        """Return a yes or a no. `default` stands in for an empty or absent cell."""
        if self.is_empty(column):
            if default is None:
                raise self.error(column, "the cell is empty; write yes or no")
            return default
        answer = truth(self.cells[column])
        if answer is None:
            raise self.error(column, f"{quoted(self.cells[column])} is not clear; write yes or no")
        return answer

    def possible_values(self, column: str) -> dict[str, float]:
        """Return the cell's value under each decimal mark that it allows. The column's unit may follow the number."""
        cell = self.cells[column]
        unit = self.table.found[column].unit
        if isinstance(cell, str):
            number, written_unit = number_and_unit(cell)
            return values_by_decimal_mark(number) if written_unit in ("", unit) else {}
        if isinstance(cell, ShownAsPercent) and unit == "pct":
            return {".": round(100 * cell, 12)}
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return {".": float(str(cell))}  # through text, since a huge int overflows float()
        return {}

    def _as_written(self, column: str) -> float:
        cell = self.cells[column]
        unit = self.table.found[column].unit
        values = self.possible_values(column)
        if not values and unit:
            number, written_unit = number_and_unit(cell)
            if values_by_decimal_mark(number):
                raise self.error(column, f"{quoted(cell)} is in {written_unit}, and the column in {unit}; use one unit")
        if not values or not all(map(math.isfinite, values.values())):
            raise self.error(column, f"{quoted(cell)} is not a finite number; give a number")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if mark := self.table.decimal_mark("." if "." in cell else ","):
            return values[mark]
        small, large = sorted(values.values())
        raise self.error(
            column, f"{quoted(cell)} could mean {small:g} or {large:g}; write {large:g}, or add a fourth decimal"
        )


@dataclass(eq=False)
class Table:
    """The rows under a header. `found` has the known columns of the file, and `ignored` the unknown headings."""

    source: str
    found: Mapping[str, Column]
    labels: tuple[str, ...]
    delimiter: str  # "" for a workbook
    ignored: tuple[str, ...] = ()
    nominal_hz: float | None = None  # for times in cycles
    headings: Mapping[int, str] = field(default_factory=dict)  # all of them, by place
    title_rows: Mapping[int, str] = field(default_factory=dict)  # those above the header, by position
    text_rows: Mapping[int, str] = field(default_factory=dict)  # footnotes and titles of sections, by position
    rows: list[Row] = field(default_factory=list, repr=False)

    @property
    def other_columns(self) -> dict[int, str]:
        """The headings that are no known column, by place."""
        taken = {column.place for column in self.found.values()}
        return {place: title for place, title in self.headings.items() if place not in taken}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.found)

    def decimal_mark(self, mark: str) -> str | None:
        """Return the decimal mark of a cell such as 1.234 or 1,234, which holds `mark`, or None if nothing tells."""
        if mark == "." and self.delimiter == "," and "," not in self._marks_in_use:
            return "."
        if len(self._marks_in_use) == 1:
            return next(iter(self._marks_in_use))
        usual = "," if self.delimiter == ";" else "."
        return mark if mark == usual and not self._marks_in_use else None

    @cached_property
    def _marks_in_use(self) -> set[str]:
        """Return the decimal marks of the cells that can be read in one way only."""
        marks: set[str] = set()
        for column in self.columns:
            if column in self.labels:
                continue
            row_of_each_text = {row.cells[column]: row for row in self.rows if isinstance(row.cells[column], str)}
            for row in row_of_each_text.values():
                values = row.possible_values(column)
                if len(values) == 1:
                    marks.update(values)
        return marks
