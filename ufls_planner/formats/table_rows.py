"""Find the rows of a table that are not its data: totals, notes, and those that are switched off."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ufls_core.errors import UflsWarning
from ufls_planner.formats.spelling import heading, truth
from ufls_planner.formats.table_cells import Row, Table
from ufls_planner.formats.table_columns import own_unit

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
    totals, unequal, data, start = [], [], [], 0
    for row in table.rows:
        called = any(map(_says_total, lines[row.position]))
        if not called and not (labels and all(map(row.is_empty, labels))):
            data.append(row)
            continue
        # A feeder may be called Total. So a row that could be data must sum every column, even the thresholds.
        whole = not any(map(row.is_empty, required)) and not any(_says_total(row.cells[name]) for name in needed)
        groups = (data[start:], data) if data else ([other for other in table.rows if other is not row],)
        least = 1 if called and any(map(row.is_empty, required)) else 2
        summed = [name for name in table.found if (own_unit(name) if whole else own_unit(name) == "mw")]
        if any(len(group) >= least and _is_sum(row, group, summed) for group in groups):
            totals.append(row)
        elif called and any(map(row.is_empty, needed)):
            unequal.append(row)
        else:
            data.append(row)
            continue
        start = len(data)
    return totals, unequal


def _says_total(cell: object) -> bool:
    if not isinstance(cell, str) or not ("total" in (text := cell.lower()) or "sum" in text):
        return False
    return bool(TOTAL.fullmatch(heading(text)))


def _is_sum(total: Row, rows: Sequence[Row], columns: Sequence[str]) -> bool:
    amounts = [name for name in columns if not total.is_empty(name)]
    switched_on = [row for row in rows if truth(row.cells.get("enabled", "")) is not False]

    def adds_up(name: str, parts: Sequence[Row]) -> bool:
        if str(total.cells[name]).upper().startswith(SUM_FORMULAS):  # one that was never calculated
            return True
        if not total.readings(name):
            return False
        found = sum(row.number(name) for row in parts if row.readings(name))
        return math.isclose(total.number(name), found, rel_tol=1e-3)

    return bool(amounts) and any(all(adds_up(name, parts) for name in amounts) for parts in (rows, switched_on))
