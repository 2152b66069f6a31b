"""What a list of relays and a list of feeders share: sections, conditions on a trip, and the names of their rows."""

import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from ufls_core.errors import UflsWarning
from ufls_core.records.grid import Grid
from ufls_planner.formats.bus_names import BusFinder
from ufls_planner.formats.spelling import heading
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.formats.tables.reader import read_table
from ufls_planner.formats.trip_conditions import condition_in

PLACE_COLUMNS = ("substation", "bus_name")
LABELS = ("stage", "bus", "feeder", "protected", *PLACE_COLUMNS)


class Place(NamedTuple):
    """Where the load of a row is."""

    bus: str
    feeder: str | None


def read_list(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str],
    grid: Grid | None,
    used_columns: Collection[str] = (),
) -> Table:
    """Read a list's table. `used_columns` are further headings that the caller has a use for, and get no warning."""
    used = {heading(title) for title in used_columns}
    return read_table(
        path,
        required,
        (*optional, *PLACE_COLUMNS),
        labels=LABELS,
        nominal_hz=grid.nominal_hz if grid else None,
        has_sections=True,
        is_expected=lambda title: heading(title) in used or condition_in(title) is not None,
    )


def places_of(rows: Sequence[Row], grid: Grid | None) -> list[Place]:
    """Return each row's bus and feeder. A feeder's name that occurs twice at a bus gets its substation's before it."""
    finder = BusFinder(grid)
    given = [Place(finder.bus_of(row), None if row.is_empty("feeder") else row.label("feeder")) for row in rows]
    _warn_of_renumbering(rows, given, finder)
    counts = Counter(given)
    places = []
    for row, place in zip(rows, given, strict=True):
        if place.feeder and counts[place] > 1 and not row.is_empty("substation"):
            place = Place(place.bus, f"{row.label('substation')} {place.feeder}")
        places.append(place)
    return places


def _warn_of_renumbering(rows: Sequence[Row], places: Sequence[Place], finder: BusFinder) -> None:
    for row, place in zip(rows, places, strict=True):
        if other := finder.other_bus_named(row, place.bus):
            problem = (
                f"{row.label('bus_name')!r} is bus {other} in the case, but the row's bus {place.bus} is used; "
                "if the case has been renumbered, remove the column of numbers"
            )
            warnings.warn(row.remark("bus_name", problem), UflsWarning, stacklevel=2)
            return
