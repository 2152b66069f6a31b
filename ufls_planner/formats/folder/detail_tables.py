"""The tables of a grid folder that give a unit or a bus several rows (docs/formats/grid-folder.md).

A column of the main table says which units or buses have such rows. So a table that is missing is an error, and one
that is left over from another grid is never used.
"""

import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import NamedTuple

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.equipment import Governor, Load, UnitTrip
from ufls_core.records.grid import Bus, Generator, Grid
from ufls_planner.formats.folder.files import table_file
from ufls_planner.formats.psse.unit_trips import trip_problem
from ufls_planner.formats.spelling import Names
from ufls_planner.formats.tables.reader import Row, Table, csv_text, read_table
from ufls_planner.wording import first_few


class Detail(NamedTuple):
    table: str
    marker: str  # the column of the main table that calls for its rows
    required: tuple[str, ...]  # the first names the unit or the bus
    optional: tuple[str, ...] = ()


GOVERNORS = Detail("governors", "dyr_model", ("generator", "parameter", "value"))
TRIPS = Detail("unit_trips", "dyr_trips", ("generator", "bus"), ("low_hz", "high_hz", "pickup_s", "breaker_s"))
LOADS = Detail("bus_loads", "raw_loads", ("bus", "load", "share"), ("area", "zone", "owner"))
DETAILS = (GOVERNORS, TRIPS, LOADS)
LABELS = ("generator", "parameter", "bus", "load", "area", "zone", "owner")
RATING = "rating_pu"
# The simple governor that was fitted to a diagram, and a checksum of the values to which it was fitted.
FITTED = ("fitted_droop_pu", "fitted_t_gov_s", "fitted_fast_fraction", "fitted_checksum")


def detail_files(grid: Grid) -> dict[str, str]:
    """Return the text of each table that has rows."""
    rows = {
        GOVERNORS: [(u.name, *pair) for u in grid.generators if u.governor for pair in _parameters(u.governor)],
        TRIPS: [(unit.name, *astuple(trip)) for unit in grid.generators for trip in unit.trips],
        LOADS: [(bus.name, *astuple(load)) for bus in grid.buses for load in bus.loads],
    }
    return {f"{d.table}.csv": csv_text((*d.required, *d.optional), rows[d]) for d in DETAILS if rows[d]}


def with_loads(buses: Sequence[Bus], main: Table, folder: Path) -> tuple[Bus, ...]:
    """Give the buses their PSS/E load records."""

    def load(row: Row) -> Load:
        groups = ("1" if row.is_empty(column) else row.label(column) for column in LOADS.optional)
        return Load(row.label("load"), row.number("share"), *groups)

    own_rows = _rows_of(LOADS, [bus.name for bus in buses], main, folder)
    return tuple(
        replace(bus, loads=tuple(map(load, rows))) if rows else bus for bus, rows in zip(buses, own_rows, strict=True)
    )


def with_trips(
    units: Sequence[Generator], main: Table, folder: Path, buses: Names, nominal_hz: float
) -> tuple[Generator, ...]:
    """Give the units their frequency relays."""

    def trip(row: Row) -> UnitTrip:
        limits_hz = (row.optional_number("low_hz"), row.optional_number("high_hz"))
        found = UnitTrip(row.label("bus", buses), *limits_hz, row.number("pickup_s", 0.0), row.number("breaker_s", 0.0))
        if problem := trip_problem(found, nominal_hz):
            raise row.error(*problem)
        return found

    own_rows = _rows_of(TRIPS, [unit.name for unit in units], main, folder, nominal_hz)
    return tuple(replace(unit, trips=tuple(map(trip, rows))) for unit, rows in zip(units, own_rows, strict=True))


def with_governors(units: Sequence[Generator], main: Table, folder: Path) -> tuple[Generator, ...]:
    """Give the units their block diagrams, and fit the simple governor again to those that were edited."""
    governed, refitted = [], []
    own_rows = _rows_of(GOVERNORS, [unit.name for unit in units], main, folder)
    for unit, main_row, rows in zip(units, main.rows, own_rows, strict=True):
        new, was_edited = _governed(unit, main_row, rows) if rows else (unit, False)
        governed.append(new)
        refitted += [unit.name] * was_edited
    if refitted:
        message = (
            f"{folder}: the governor of {first_few(refitted)} was edited, so its droop_pu, t_gov_s and "
            "fast_fraction are fitted again; p_max_mw still limits it, unless that cell is empty"
        )
        warnings.warn(message, UflsWarning, stacklevel=2)
    return tuple(governed)


def _governed(unit: Generator, main_row: Row, rows: Sequence[Row]) -> tuple[Generator, bool]:
    from ufls_planner.simulator import turbines  # slow to import, and most folders do not need it

    model = main_row.label(GOVERNORS.marker).upper()
    if model not in turbines.FIELDS:
        raise main_row.error(GOVERNORS.marker, f"{model!r} is unknown; choose from {', '.join(turbines.FIELDS)}")
    known = (*turbines.FIELDS[model], "dbH", "dbL", RATING, *FITTED)
    names, values = Names(known), {}
    for row in rows:
        name = row.label("parameter", names)
        if name not in known or name in values:
            raise row.error("parameter", f"{name!r} is unknown or repeated; {model} has {' '.join(known[:-4])}")
        values[name] = row.number("value")
    rating_pu = values.pop(RATING, 1.0)
    droop_pu, t_gov_s, fast_fraction, checksum = (values.pop(name, -1.0) for name in FITTED)
    governor = Governor(model, tuple(values.items()), rating_pu, (droop_pu, t_gov_s, fast_fraction))
    try:
        if rating_pu <= 0 or unit.mva <= 0:
            raise InputError(f"{RATING} and mva must be above 0; correct them")
        turbines.require_valid(model, values)
        stored = replace(unit, governor=governor)
        is_fitted = min(droop_pu, t_gov_s, fast_fraction) >= 0
        if is_fitted and (checksum == _checksum(governor) or not turbines.has_diagram(stored)):
            return stored, False
        fitted = turbines.with_governor(unit, model, values, rating_pu * unit.mva)
    except InputError as error:
        raise InputError(f"{rows[0].table.source}, {model} of unit {unit.name}, {error}") from None
    return replace(fitted, p_max_mw=fitted.p_max_mw if unit.p_max_mw is None else unit.p_max_mw), bool(unit.droop_pu)


def _parameters(governor: Governor) -> Iterable[tuple[str, float]]:
    fitted = zip(FITTED, (*governor.linear, _checksum(governor)), strict=True)
    return (*governor.values, (RATING, governor.rating_pu), *fitted)


def _checksum(governor: Governor) -> int:
    """Return a number that changes with an edit, and not with the digits that a spreadsheet drops."""
    values = sorted((*governor.values, (RATING, governor.rating_pu)))
    return zlib.crc32(" ".join(f"{name} {value + 0.0:.6g}" for name, value in values).encode())


def _rows_of(
    detail: Detail, owners: Sequence[str], main: Table, folder: Path, nominal_hz: float | None = None
) -> list[list[Row]]:
    """Return the rows of each of `owners`, held against what its own row in `main` calls for."""
    path, marker = table_file(folder, detail.table), detail.marker
    marked = [row for row in main.rows if not row.is_empty(marker)]
    if marked and not path:
        problem = f"this calls for {detail.table}.csv, which is not in {folder}; put it there, or empty the column"
        raise marked[0].error(marker, problem)
    grouped: dict[str, list[Row]] = defaultdict(list)
    if path and marked:
        names = Names(owners)
        for row in read_table(path, detail.required, detail.optional, labels=LABELS, nominal_hz=nominal_hz).rows:
            grouped[row.label(detail.required[0], names)].append(row)
    found = []
    for owner, row in zip(owners, main.rows, strict=True):
        rows = [] if row.is_empty(marker) else grouped.pop(owner, [])
        if not (row.is_empty(marker) or (bool(rows) if detail is GOVERNORS else len(rows) == row.number(marker))):
            raise row.error(marker, f"{path} has {len(rows)} rows for {owner}; make the two agree, or empty this cell")
        found.append(rows)
    if path and (grouped or not marked):
        unused = f"the rows of {first_few(grouped)} are" if marked else "this table is"
        message = f"{path}: {unused} not used, as the column {marker} of {main.source} does not call for it"
        warnings.warn(message, UflsWarning, stacklevel=2)
    return found
