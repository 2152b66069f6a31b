"""A true lower bound for eq. 22: the least of the relaxation over every choice of its one timed trip."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ufls_core.milp.hints.relaxation import Relaxation, Relaxed
from ufls_core.milp.instance import Instance
from ufls_core.milp.windows import Mask
from ufls_core.records.grid import Floats

# A choice whose bound is this far above the best one is not worth refining.
HOPELESS_ABOVE = 0.02
MOST_LEADS = 40


@dataclass(frozen=True, eq=False)
class Lead:
    """A trip that the relaxation finds promising, and the frequency that it expects with it."""

    stage: int
    site: int
    start: int
    frequency_hz: Floats


def lower_bound(instance: Instance, windows: Mask, lp_solves: int) -> tuple[float, list[Lead]]:
    """The bound, infinite if no plan can exist, and leads for the search, best first."""
    limits, buses = instance.limits, instance.signal_buses.sum()
    if not instance.has_every_site:
        # Other buses could shed too, so only the time before any load can go is certain.
        first = int((instance.free_hz.min(axis=1) <= instance.highest_hz[0]).argmax())
        early_hz = instance.deviation_before_hz(first + instance.delay_steps)
        return float(instance.deviation_price * early_hz @ instance.signal_buses[instance.costed]), []
    nothing_shed = instance.empty_plan()
    bound = nothing_shed.objective if instance.within_limits(nothing_shed, 0) else np.inf
    leads: list[Lead] = []
    if windows.any():
        relaxation = Relaxation(instance, windows)
        if relaxation.unavoidable_hz.max() <= limits.floor_drop_hz:
            shedding_bound, leads = _refine(relaxation, lp_solves)
            bound = min(bound, shedding_bound)
    # No plan within the limits costs more than this.
    ceiling = buses * (instance.deviation_price * limits.floor_drop_hz + instance.final_price * limits.settling_band_hz)
    ceiling += limits.stages * instance.site_price.max(initial=0)
    return max(bound, 0.0) if bound <= ceiling + 1e-9 else np.inf, leads


def _refine(relaxation: Relaxation, lp_solves: int) -> tuple[float, list[Lead]]:
    """Always tighten the weakest of the (stage, site, start) bounds. Their minimum is valid at every step."""
    roots = [relaxation.solve(stage, None, 0, None, np.inf).bound for stage in range(relaxation.stages)]
    bounds = np.where(relaxation.windows.swapaxes(1, 2), np.array(roots)[:, None, None], np.inf)
    solved: dict[tuple[int, int], dict[int, Relaxed]] = defaultdict(dict)
    latest: dict[int, Relaxed] = {}
    best = np.inf
    while relaxation.lp.solves < lp_solves:
        stage, site, start = map(int, np.unravel_index(bounds.argmin(), bounds.shape))
        known = solved[stage, site]
        if start in known:
            break
        near = min(known.values(), key=lambda other: abs(other.start - start), default=latest.get(stage))
        known[start] = latest[stage] = relaxation.solve(stage, site, start, near, best + HOPELESS_ABOVE)
        best = min(best, known[start].bound)
        bounds[stage, site] = np.maximum(bounds[stage, site], relaxation.shifted(known[start], stage))
    ranked = sorted((r.bound, *relay, r.start) for relay, known in solved.items() for r in known.values())
    leads = [Lead(stage, site, t, solved[stage, site][t].frequency_hz) for _, stage, site, t in ranked[:MOST_LEADS]]
    return float(bounds.min()), leads
