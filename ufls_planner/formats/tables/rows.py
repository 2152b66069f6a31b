"""Find the rows of a table that are not its data: totals, notes, and those that are switched off."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ufls_core.errors import UflsWarning
from ufls_planner.formats.spelling import heading, truth
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.formats.tables.columns import own_unit

TOTAL = re.compile(r"(.*_)?(sub)?totals?(_(mw|kw|load|shed|armed|for|of|stage|step|bus|ufls|\d).*)?|sum")
SUM_FORMULAS = ("=SUM(", "=SUBTOTAL(")
LISTED_ROWS = 8


def drop_rows_without_data(table: Table, lines: Mapping[int, Sequence[Any]], required: Sequence[str]) -> None:
    """Take them out of `table.rows`, with a warning for each kind. `lines` has all the cells of each row."""
    notes = [row for row in table.rows if all(map(row.is_empty, row.cells))]
    leave_out(table, notes, "ignored, as the known columns are empty there")
    totals, unequal = _totals(table, lines, required)
    leave_out(table, totals, "ignored, as it is the total of other rows")
    leave_out(table, unequal, "ignored, as it is called a total, but the rows do not add up to it; are some missing?")
    switches = [table.found[name].shown for name in ("enabled", "disabled") if name in table.found]
    off = [row for row in table.rows if _is_off(row)] if switches else []
    leave_out(table, off, f"left out, as switched off in the column {' or '.join(switches)}")


def leave_out(table: Table, rows: Sequence[Row], why: str) -> None:
    """Take `rows` out of the table, and say so."""
    if not rows:
        return
    gone = set(rows)
    table.rows = [row for row in table.rows if row not in gone]
    listed = ", ".join(str(row.position) for row in rows[:LISTED_ROWS])
    more = f" and {len(rows) - LISTED_ROWS:,} more" if rows[LISTED_ROWS:] else ""
    warnings.warn(f"{table.source}, row{'s' * (len(rows) > 1)} {listed}{more}: {why}", UflsWarning, stacklevel=3)


def _is_off(row: Row) -> bool:
    return not row.answer("enabled", None if "enabled" in row.cells else True) or row.answer("disabled", False)


def _totals(table: Table, lines: Mapping[int, Sequence[Any]], required: Sequence[str]) -> tuple[list[Row], list[Row]]:
    """Return the rows that sum others, and those that only say so and lack a name that a row of data needs."""
    labels = [name for name in table.columns if name in table.labels]
    needed = [name for name in labels if name in required]
    called = {row for row in table.rows if any(map(_says_total, lines[row.position]))}
    suspects = called | {row for row in table.rows if labels and all(map(row.is_empty, labels))}
    if not suspects:
        return [], []
    quantities = [name for name in table.found if own_unit(name)]
    everything = sum((_Sums.of(row, quantities) for row in table.rows if row not in suspects), _Sums())
    totals, unequal, above, group = [], [], _Sums(), _Sums()
    for row in table.rows:
        if row in suspects:
            has_gap = any(map(row.is_empty, required))
            # A feeder may be called Total. So a row that could be data must sum every column, even the thresholds.
            could_be_data = not has_gap and not any(_says_total(row.cells[name]) for name in needed)
            summed = [name for name in quantities if could_be_data or own_unit(name) == "mw"]
            least = 1 if has_gap and row in called else 2
            if any(sums.rows >= least and sums.match(row, summed) for sums in (group, above, everything)):
                totals.append(row)
                group = _Sums()
                continue
            if row in called and any(map(row.is_empty, needed)):
                unequal.append(row)
                group = _Sums()
                continue
        own = _Sums.of(row, quantities)
        above, group = above + own, group + own
    return totals, unequal


def _says_total(cell: object) -> bool:
    if not isinstance(cell, str) or not ("total" in (text := cell.lower()) or "sum" in text):
        return False
    return bool(TOTAL.fullmatch(heading(text)))


@dataclass(frozen=True)
class _Sums:
    """Each column's sum over some rows. A key is a column, and whether only the rows that are switched on count."""

    rows: int = 0
    values: Mapping[tuple[str, bool], float] = field(default_factory=dict)

    @staticmethod
    def of(row: Row, columns: Sequence[str]) -> "_Sums":
        kinds = (False,) if truth(row.cells.get("enabled", "")) is False else (False, True)
        return _Sums(1, {(name, kind): row.number(name) for name in columns if row.readings(name) for kind in kinds})

    def __add__(self, other: "_Sums") -> "_Sums":
        keys = {*self.values, *other.values}
        return _Sums(self.rows + other.rows, {key: self.values.get(key, 0) + other.values.get(key, 0) for key in keys})

    def match(self, total: Row, columns: Sequence[str]) -> bool:
        """Say whether `total` holds these sums in all of `columns` that it fills."""

        def holds(name: str, kind: bool) -> bool:
            if str(total.cells[name]).upper().startswith(SUM_FORMULAS):  # one that was never calculated
                return True
            found = self.values.get((name, kind), 0)
            return bool(total.readings(name)) and math.isclose(total.number(name), found, rel_tol=1e-3)

        filled = [name for name in columns if not total.is_empty(name)]
        return bool(filled) and any(all(holds(name, kind) for name in filled) for kind in (False, True))
