"""Find the rows of a table that are not its data: totals, and those that are struck through or switched off."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ufls_core.errors import UflsWarning
from ufls_planner.formats.spelling import heading, is_blank, truth
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.formats.tables.columns import own_unit
from ufls_planner.formats.vocabulary import SWITCHES
from ufls_planner.wording import first_few

TOTAL = re.compile(r"(.*_)?(sub)?totals?(_(mw|kw|load|shed|armed|for|of|stage|step|bus|ufls|\d).*)?|sum")
SUM_FORMULAS = ("=SUM(", "=SUBTOTAL(")
LISTED_ROWS = 8


def drop_rows_without_data(table: Table, required: Sequence[str]) -> None:
    """Take them out of `table.rows`, with a warning for each kind. The others get their merged cells."""
    notes = [row for row in table.rows if all(map(row.is_empty, row.cells))]
    leave_out(table, notes, "ignored, as the known columns are empty there")
    totals, unequal = _totals(table, required)
    leave_out(table, totals, "ignored, as it is the total of other rows")
    leave_out(table, unequal, "ignored, as it is called a total, but the rows do not add up to it; are some missing?")
    leave_out(table, [row for row in table.rows if _is_retired(row)], "left out, as it is struck through")
    _fill_merged_cells(table)
    switches = [table.found[name].shown for name in SWITCHES if name in table.found]
    off = [row for row in table.rows if _is_off(row)] if switches else []
    leave_out(table, off, f"left out, as switched off in the column {' or '.join(switches)}")
    hidden = [row.position for row in table.rows if row.raw.is_hidden]
    warn_of_rows(table.source, hidden, "hidden in the workbook, and read like the others; delete any that is retired")


def leave_out(table: Table, rows: Sequence[Row], why: str) -> None:
    """Take `rows` out of the table, and say so."""
    gone = set(rows)
    table.rows = [row for row in table.rows if row not in gone]
    warn_of_rows(table.source, [row.position for row in rows], why)


def warn_of_rows(source: str, positions: Sequence[int], what: str) -> None:
    """Give one warning for all these rows, if there are any."""
    if positions:
        word = "row" if len(positions) == 1 else "rows"
        warnings.warn(f"{source}, {word} {first_few(positions, LISTED_ROWS)}: {what}", UflsWarning, stacklevel=4)


def _is_retired(row: Row) -> bool:
    """Say whether a row is struck through. If only some of its data are, it may mean either, and is refused."""
    if not row.raw.struck:
        return False
    # The status of a retired row is often left legible.
    filled = [name for name in row.cells if not row.is_empty(name) and name not in SWITCHES]
    struck = [name for name in filled if row.table.found[name].place in row.raw.struck]
    if struck and struck != filled:
        raise row.error(
            struck[0],
            "the cell is struck through, and the rest of the row is not; strike the whole row through if it is "
            "retired, or else give the value that holds",
        )
    return bool(struck)


def _fill_merged_cells(table: Table) -> None:
    """Give each row the labels and settings that are merged down into it. A load would then count twice."""
    for row in table.rows:
        for name, column in table.found.items():
            if column.place not in row.raw.merged or is_blank(row.raw.merged[column.place]):
                continue
            if own_unit(name) == "mw":
                raise row.error(name, "the cell is merged with the one above; give each row its own amount")
            row.cells[name] = row.raw.merged[column.place]


def _is_off(row: Row) -> bool:
    if "enabled" in row.cells and not row.answer("enabled"):
        return True
    return row.answer("disabled", False)


def _totals(table: Table, required: Sequence[str]) -> tuple[list[Row], list[Row]]:
    """Return the rows that sum others, and those that only say so and lack a name that a row of data needs."""
    labels = [name for name in table.columns if name in table.labels]
    required_labels = [name for name in labels if name in required]
    called_total = {row for row in table.rows if any(map(says_total, row.raw.cells))}
    nameless = {row for row in table.rows if labels and all(map(row.is_empty, labels))}
    suspects = called_total | nameless
    if not suspects:
        return [], []
    quantities = [name for name in table.found if own_unit(name)]
    everything = sum((_Sums.of(row, quantities) for row in table.rows if row not in suspects), _Sums())
    above = _Sums()
    since_last_total = _Sums()
    totals = []
    unequal = []
    for row in table.rows:
        if row in suspects:
            has_gap = any(map(row.is_empty, required))
            # A feeder may be called Total. So a row that could be data must sum every column, even the thresholds.
            could_be_data = not has_gap and not any(says_total(row.cells[name]) for name in required_labels)
            summed = [name for name in quantities if could_be_data or own_unit(name) == "mw"]
            fewest_rows = 1 if has_gap and row in called_total else 2
            if any(
                sums.rows >= fewest_rows and sums.match(row, summed) for sums in (since_last_total, above, everything)
            ):
                totals.append(row)
                since_last_total = _Sums()
                continue
            if row in called_total and any(map(row.is_empty, required_labels)):
                unequal.append(row)
                since_last_total = _Sums()
                continue
        own = _Sums.of(row, quantities)
        above += own
        since_last_total += own
    return totals, unequal


def says_total(cell: object) -> bool:
    if not isinstance(cell, str):
        return False
    text = cell.lower()
    return ("total" in text or "sum" in text) and bool(TOTAL.fullmatch(heading(text)))  # the quick test first


@dataclass(frozen=True)
class _Sums:
    """Each column's sum over some rows. A total may count them all, or only those that are switched on."""

    rows: int = 0
    of_all: Mapping[str, float] = field(default_factory=dict)
    of_enabled: Mapping[str, float] = field(default_factory=dict)

    @staticmethod
    def of(row: Row, columns: Sequence[str]) -> "_Sums":
        values = {name: row.number(name) for name in columns if row.possible_values(name)}
        is_off = bool(row.raw.struck) or truth(row.cells.get("enabled", "")) is False
        return _Sums(1, values, {} if is_off else values)

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.rows + other.rows, _added(self.of_all, other.of_all), _added(self.of_enabled, other.of_enabled)
        )

    def match(self, total: Row, columns: Sequence[str]) -> bool:
        """Say whether `total` holds these sums in all of `columns` that it fills."""
        filled = [name for name in columns if not total.is_empty(name)]
        if not filled:
            return False
        return any(
            all(_holds(total, name, sums.get(name, 0)) for name in filled) for sums in (self.of_all, self.of_enabled)
        )


def _added(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    return {name: first.get(name, 0) + second.get(name, 0) for name in {*first, *second}}


def _holds(total: Row, column: str, value: float) -> bool:
    if str(total.cells[column]).upper().startswith(SUM_FORMULAS):  # one that was never calculated
        return True
    return bool(total.possible_values(column)) and math.isclose(total.number(column), value, rel_tol=1e-3)
