"""Load and DER profiles as a table (docs/formats/profiles.md)."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from ufls_core.errors import InputError, RecordError, UflsWarning
from ufls_core.records.grid import Grid
from ufls_planner.formats.bus_names import BusFinder
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.formats.tables.columns import words_of
from ufls_planner.formats.tables.reader import read_table
from ufls_planner.formats.tables.time_stamps import DateOrder, Stamp, read_stamps
from ufls_planner.formats.tables.writer import csv_text
from ufls_planner.formats.vocabulary import WORDS
from ufls_planner.records.interval import MAX_INTERVALS, Interval
from ufls_planner.wording import first_few

REQUIRED = ("time", "bus", "load_mw")
OPTIONAL = ("der_mw",)
# Outside these multiples of the grid's own load, the file is more likely in kW or per unit than a forecast.
LOWEST_LOAD_RATIO = 0.1
HIGHEST_LOAD_RATIO = 3.0
LISTED_BUSES = 8

ByBus = dict[str, Row]


def read_profiles(
    path: str | Path, grid: Grid, *, date_order: DateOrder | None = None, whole_grid: Grid | None = None
) -> tuple[Interval, ...]:
    """Read the load and DER of each bus at several times, or at several named operating points.

    Args:
        path: A CSV file or a workbook with the columns time, bus, load_mw and, if there is any DER, der_mw.
        grid: The grid whose load and DER the rows replace.
        date_order: `dmy` or `mdy`: how to read 01/06/2026, if no other row settles it.
        whole_grid: The grid of which `grid` is an area. The rows of its other areas are left out.

    Returns:
        An interval for each time, earliest first, or for each name in the order of the file.

    Raises:
        InputError: The table is unclear, incomplete or does not fit the grid. The message names the row.
    """
    table = read_table(path, REQUIRED, OPTIONAL, labels=("time", "bus"))
    if not table.rows:
        raise InputError(f"{table.source}: the table has no rows; give one for each bus at each time")
    _require_all_der(table)
    by_time = _grouped(table, whole_grid or grid, date_order)
    _require_same_buses(by_time)
    by_time = _within(table, by_time, grid)
    durations_h = _durations_h(table, list(by_time))
    intervals = tuple(
        _interval(stamp, duration_h, rows, grid)
        for (stamp, rows), duration_h in zip(by_time.items(), durations_h, strict=True)
    )
    _warn_of_assumptions(table, intervals, grid)
    return intervals


def profiles_csv(intervals: Iterable[Interval]) -> str:
    """Return the text of a profiles file. It reads back if every `time` is a time stamp, or every one a name."""
    rows = (
        (interval.time, bus, load_mw, interval.der_mw.get(bus, 0.0))
        for interval in intervals
        for bus, load_mw in interval.load_mw.items()
    )
    return csv_text((*REQUIRED, *OPTIONAL), rows)


def _require_all_der(table: Table) -> None:
    """Refuse a second kind of DER beside a column that holds only solar, since it would be left out."""
    if "der_mw" not in table.found:
        return
    shown = table.found["der_mw"].shown
    if not {"pv", "solar"} & set(words_of(shown)):
        return
    for title in table.ignored:
        if set(WORDS["der_mw"].clues.split()) & set(words_of(title)):
            raise InputError(
                f"{table.source}, columns {shown} and {title}: both look like DER; give their sum in a column der_mw"
            )


def _grouped(table: Table, grid: Grid, date_order: DateOrder | None) -> dict[Stamp, ByBus]:
    """Return each time's rows, earliest first."""
    first_rows: dict[object, Row] = {}
    for row in table.rows:
        first_rows.setdefault(row.cells["time"], row)
        # One time may have a few spellings, so this only spares the work of reading a year's stamps.
        if len(first_rows) > 4 * MAX_INTERVALS:
            raise _too_long(table)
    stamps = read_stamps(first_rows, "time", date_order)
    # Two offsets may name one moment, which then takes its first label.
    by_moment = {stamp.moment: stamp for stamp in reversed(stamps.values())}
    if len(by_moment) > MAX_INTERVALS:
        raise _too_long(table)
    by_time: dict[Stamp, ByBus] = {by_moment[moment]: {} for moment in sorted(by_moment)}
    finder = BusFinder(grid)
    for row in table.rows:
        stamp = by_moment[stamps[row.cells["time"]].moment]
        bus = finder.bus_of(row)
        if bus not in grid.bus_index:
            raise row.error("bus", f"bus {bus!r} is not in {grid.name}; use one of its bus names")
        first = by_time[stamp].setdefault(bus, row)
        if first is not row:
            problem = f"bus {bus!r} at {stamp.label} is a duplicate of row {first.position}; remove one"
            if stamp.moment.tzinfo is None and not stamp.named:
                problem += ", or if the clocks go back, give every time its UTC offset (2026-10-25 02:00+02:00)"
            raise row.error("time", problem)
    return by_time


def _within(table: Table, by_time: Mapping[Stamp, ByBus], grid: Grid) -> dict[Stamp, ByBus]:
    named = next(iter(by_time.values()))
    outside = named.keys() - grid.bus_index.keys()
    if len(outside) == len(named):
        raise InputError(f"{table.source}: none of its buses is in {grid.name}; give rows for that area")
    if outside:
        message = f"{table.source}: {len(outside):,} of {len(named):,} buses are outside {grid.name} and are left out"
        warnings.warn(message, UflsWarning, stacklevel=3)
    return {stamp: {bus: row for bus, row in rows.items() if bus not in outside} for stamp, rows in by_time.items()}


def _too_long(table: Table) -> InputError:
    return InputError(
        f"{table.source}, column time: there are more than {MAX_INTERVALS} times; keep one day, or use longer intervals"
    )


def _require_same_buses(by_time: Mapping[Stamp, ByBus]) -> None:
    named = {bus: row for rows in reversed(list(by_time.values())) for bus, row in rows.items()}
    for stamp, rows in by_time.items():
        if missing := [bus for bus in named if bus not in rows]:
            others = f" (and for {len(missing) - 1:,} more)" if missing[1:] else ""
            raise next(iter(rows.values())).error(
                "bus",
                f"{stamp.label} has no row for bus {missing[0]!r}{others}, which row {named[missing[0]].position} "
                "gives at another time; add it, or correct the time",
            )


def _durations_h(table: Table, stamps: Sequence[Stamp]) -> list[float]:
    """Return the hours to each next stamp. The last interval is as long as the one before, and a lone one an hour."""
    steps_h = [(later.moment - earlier.moment).total_seconds() / 3600 for earlier, later in pairwise(stamps)]
    if len(set(steps_h)) > 1:
        longest = steps_h.index(max(steps_h))
        message = (
            f"{table.source}: the times are unevenly spaced, from {min(steps_h):g} h to the {max(steps_h):g} h after "
            f"{stamps[longest].label}. Each forecast is taken to hold until the next; add any that are missing"
        )
        if stamps[0].moment.tzinfo is None:
            message += ", and give dates if the day passes midnight, and UTC offsets if the clocks go forward"
        warnings.warn(message, UflsWarning, stacklevel=3)
    return [*steps_h, steps_h[-1]] if steps_h else [1.0]


def _interval(stamp: Stamp, duration_h: float, rows: ByBus, grid: Grid) -> Interval:
    load_mw = {bus: row.number("load_mw") for bus, row in rows.items()}
    der_mw = {bus: row.number("der_mw", 0.0) for bus, row in rows.items()}
    try:
        grid.with_demand(load_mw=load_mw, der_mw=der_mw)
    except InputError as error:
        if isinstance(error, RecordError) and error.table == "buses" and grid.buses[error.index].name in rows:
            raise rows[grid.buses[error.index].name].error(error.column, error.problem) from None
        column = "der_mw" if "DER" in str(error) else "load_mw"
        raise next(iter(rows.values())).error(column, f"at {stamp.label}, {error}") from None
    return Interval(stamp.label, duration_h, load_mw, der_mw)


def _warn_of_assumptions(table: Table, intervals: Sequence[Interval], grid: Grid) -> None:
    messages = []
    named = intervals[0].load_mw
    kept = [bus for bus in grid.buses if bus.name not in named and (bus.load_mw or bus.der_mw)]
    if kept:
        kept_mw = sum(bus.load_mw for bus in kept)
        names = first_few((bus.name for bus in kept), LISTED_BUSES)
        messages.append(f"buses with no rows keep the grid's load ({kept_mw:,.1f} MW) and DER throughout: {names}")
    if all(row.is_empty("der_mw") for row in table.rows):
        messages.append("no DER is given, so the buses in the file have none; write 0 if that is meant")
    own_mw = sum(bus.load_mw for bus in grid.buses if bus.name in named)
    peak_mw = max(sum(interval.load_mw.values()) for interval in intervals)
    if own_mw > 0 and not LOWEST_LOAD_RATIO <= peak_mw / own_mw <= HIGHEST_LOAD_RATIO:
        messages.append(
            f"the load peaks at {peak_mw:,.1f} MW where the grid has {own_mw:,.1f} MW; check that the load is in MW"
        )
    for message in messages:
        warnings.warn(f"{table.source}: {message}", UflsWarning, stacklevel=3)
