"""How large a loss a scheme still bears, past the imbalance that it was checked for."""

import math

from ufls_core.records.outage import imbalance_pct
from ufls_planner.checking.check import Check, OutageResult, check
from ufls_planner.checking.outage_sets import enumerate_outages

LARGEST_PCT = 60.0
OUTAGES_A_STEP = 8  # the extremes: the most power, inertia and governor response, and the largest units
SMALL_GRID_BUSES, SMALL_GRID_OUTAGES = 200, 1000


def largest_imbalance_pct(done: Check, *, jobs: int | None = None) -> float:
    """Return the largest imbalance up to which every outage tried passes, raising the limit a point at a time."""
    results: list[OutageResult] = list(done.results)
    grid, limit_pct = done.grid, math.floor(max(0.0, *(result.imbalance_pct for result in results)))
    count = SMALL_GRID_OUTAGES if len(grid.buses) <= SMALL_GRID_BUSES and len(grid.generators) < 16 else OUTAGES_A_STEP
    while all(result.passed for result in results) and limit_pct < LARGEST_PCT:
        tried_pct, limit_pct = max(result.imbalance_pct for result in results), limit_pct + 1
        outages = enumerate_outages(grid, limit_pct, max_outages=count).outages
        if larger := [outage for outage in outages if imbalance_pct(grid, outage) > tried_pct]:
            results += check(
                grid, done.settings, larger, criteria=done.criteria, outage_model=done.outage_model, jobs=jobs
            ).results
    failing_pct = min((result.imbalance_pct for result in results if not result.passed), default=math.inf)
    return max([0.0, *(result.imbalance_pct for result in results if result.imbalance_pct < failing_pct)])
