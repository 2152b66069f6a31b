"""The day-ahead study: a synthetic day for a whole grid, and a schedule that is stored and then judged afresh."""

import numpy as np

from ufls_core.records.grid import Grid
from ufls_core.records.profiles import MAX_INTERVALS, Interval
from ufls_core.records.validation import require_count, require_number
from ufls_core.study.profiles import synthetic_day

# The year of the paper, as for Case II.
SOLAR_SEED = 2024


def synthetic_intervals(
    grid: Grid, count: int = 24, *, solar: float = 0.35, seed: int = SOLAR_SEED
) -> tuple[Interval, ...]:
    """A made-up day in equal intervals, whose load peaks at the grid's own.

    Every bus has the load shape of `synthetic_day`. Its solar is that day's, times a seeded factor with a
    load-weighted mean of `solar`. The factors are skewed: most buses have little, and a few feed back at noon.
    """
    require_count("count of intervals", count, at_most=MAX_INTERVALS)
    require_number("solar", solar, at_least=0)
    buses = [bus for bus in grid.buses if bus.load_mw > 0]
    peak_mw = np.array([bus.load_mw for bus in buses])
    factor = np.random.default_rng(seed).random(len(buses)) ** 2
    solar_mw = peak_mw * factor * solar / np.average(factor, weights=peak_mw)
    minutes = np.arange(count) * 1440 // count
    return tuple(
        Interval(
            f"{start // 60:02d}:{start % 60:02d}",
            float(length) / 60,
            {bus.name: round(float(mw * load), 2) for bus, mw in zip(buses, peak_mw, strict=True)},
            {bus.name: round(float(mw * der), 2) for bus, mw in zip(buses, solar_mw, strict=True)},
        )
        for start, length, load, der in zip(
            minutes, np.diff(minutes, append=1440), *synthetic_day(minutes / 60), strict=True
        )
    )
