"""governors.csv, which gives units their block diagrams: a row for each field of each."""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.equipment import Governor
from ufls_core.records.grid import Generator, Grid
from ufls_planner.formats.folder.detail_tables import GOVERNORS, rows_of_each
from ufls_planner.formats.governor_doubts import governor_doubts
from ufls_planner.formats.remarks import Remarks
from ufls_planner.formats.spelling import KnownNames
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.simulator import turbines
from ufls_planner.wording import first_few

RATING = "rating_pu"
# The simple governor that was fitted to a diagram, and a checksum of the values to which it was fitted.
FITTED = ("fitted_droop_pu", "fitted_t_gov_s", "fitted_fast_fraction", "fitted_checksum")
NOT_FITTED = -1.0


def governor_files(grid: Grid) -> dict[str, str]:
    """Return the text of governors.csv by its name, or nothing if no unit has a block diagram."""
    rows = [
        (unit.name, parameter, value)
        for unit in grid.generators
        if unit.governor
        for parameter, value in _parameters(unit.governor).items()
    ]
    return GOVERNORS.files(rows)


def with_governors(units: Sequence[Generator], main: Table, folder: Path) -> tuple[Generator, ...]:
    """Give the units their block diagrams, and fit the simple governor again to those that were edited."""
    governed = []
    edited = []
    remarks = Remarks()
    own_rows = rows_of_each(GOVERNORS, [unit.name for unit in units], main, folder)
    for unit, main_row, rows in zip(units, main.rows, own_rows, strict=True):
        if not rows:
            governed.append(unit)
            continue
        governor, checksum = _read_governor(main_row, rows)
        stored = replace(unit, governor=governor)
        try:
            _require_valid(governor, unit)
            if _keeps_stored_fit(stored, governor, checksum):
                governed.append(stored)
                continue
            governed.append(_fit_again(unit, governor))
        except InputError as error:
            raise InputError(f"{rows[0].table.source}, {governor.model} of unit {unit.name}, {error}") from None
        for sentence in governor_doubts(governed[-1], governor.model, dict(governor.values)):
            remarks.assume_of(folder.absolute(), sentence, [unit])
        if unit.droop_pu:
            edited.append(unit.name)
    if edited:
        message = (
            f"{folder}: the governor of {first_few(edited)} was edited, so its droop, time constant and fast "
            "fraction are fitted again; its output limit in the generators table still holds, unless that cell is empty"
        )
        warnings.warn(message, UflsWarning, stacklevel=2)
    remarks.warn(folder)
    return tuple(governed)


def _read_governor(main_row: Row, rows: Sequence[Row]) -> tuple[Governor, float]:
    """Return a unit's governor as its rows give it, and the checksum that they store."""
    model = main_row.label(GOVERNORS.marker).upper()
    if model not in turbines.FIELDS:
        raise main_row.error(GOVERNORS.marker, f"{model!r} is unknown; choose from {', '.join(turbines.FIELDS)}")
    editable = (*turbines.FIELDS[model], *turbines.DEADBAND_FIELDS, RATING)
    known = (*editable, *FITTED)
    spellings = KnownNames(known)
    values = {}
    for row in rows:
        name = row.label("parameter", spellings)
        if name not in known or name in values:
            raise row.error("parameter", f"{name!r} is unknown or repeated; {model} has {' '.join(editable)}")
        values[name] = row.number("value")
    rating_pu = values.pop(RATING, 1.0)
    droop_pu, t_gov_s, fast_fraction, checksum = (values.pop(name, NOT_FITTED) for name in FITTED)
    return Governor(model, tuple(values.items()), rating_pu, (droop_pu, t_gov_s, fast_fraction)), checksum


def _require_valid(governor: Governor, unit: Generator) -> None:
    if governor.rating_pu <= 0 or unit.mva <= 0:
        raise InputError(f"{RATING} and mva must be above 0; correct them")
    turbines.require_valid(governor.model, dict(governor.values))


def _keeps_stored_fit(unit: Generator, governor: Governor, checksum: float) -> bool:
    """Tell whether the diagram is as it was written, or the unit's own three values were edited and so overrule it."""
    was_fitted = min(governor.linear) >= 0
    return was_fitted and (checksum == _checksum(governor) or not turbines.has_diagram(unit))


def _fit_again(unit: Generator, governor: Governor) -> Generator:
    fitted = turbines.with_governor(unit, governor.model, dict(governor.values), governor.rating_pu * unit.mva)
    return fitted if unit.p_max_mw is None else replace(fitted, p_max_mw=unit.p_max_mw)


def _parameters(governor: Governor) -> dict[str, float]:
    fitted = dict(zip(FITTED, (*governor.linear, _checksum(governor)), strict=True))
    return dict(governor.values) | {RATING: governor.rating_pu} | fitted


def _checksum(governor: Governor) -> int:
    """Return a number that changes with an edit, and not with the digits that a spreadsheet drops."""
    values = sorted((*governor.values, (RATING, governor.rating_pu)))
    return zlib.crc32(" ".join(f"{name} {value + 0.0:.6g}" for name, value in values).encode())
