"""Writing CSV that a spreadsheet opens safely."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

from ufls_planner.formats.spelling import label_as_cell

RESULT_DECIMALS = 6


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Return CSV in which numbers keep every digit, None and NaN are empty, and no text can run as a formula."""
    lines = []
    for row in (header, *rows):
        line = io.StringIO()
        csv.writer(line).writerow(map(_written, row))  # its own line end makes it quote both \r and \n
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def results_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Return the CSV of a table of results: numbers have six decimals at most, and a bool is true or false."""
    return csv_text(header, (map(_result_cell, row) for row in rows))


def _result_cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return round(float(value), RESULT_DECIMALS)
    return value


def _written(value: object) -> str:
    if isinstance(value, str):
        return label_as_cell(value)
    if isinstance(value, Real) and not isinstance(value, Integral):
        return "" if math.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")
    return "" if value is None else str(value)
