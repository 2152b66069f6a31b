"""A lower bound for eq. 22: the least of the relaxation over every choice of its one timed trip."""

from collections import defaultdict

import numpy as np

from ufls_core.milp.hints.relaxation import Relaxation, Relaxed
from ufls_core.milp.hints.trip_lp import SettingRows
from ufls_core.milp.instance import NO_TRIPS, Instance
from ufls_core.milp.matrices import Mask
from ufls_core.records.grid import Floats

# A choice whose bound is this far above the best one is not worth refining.
HOPELESS_ABOVE = 0.02
MOST_LEADS = 40

Lead = tuple[int, int, int, Floats]  # a promising trip's stage, site and start, and the frequency expected with it


class Bound:
    """Holds a bound for each (stage, site, start) as the first trip of the deepest stage, and for shedding nothing."""

    def __init__(self, instance: Instance, setting: SettingRows, windows: Mask) -> None:
        task, limits, buses = instance.task, instance.task.limits, instance.signal_buses
        self._bounds, self._relaxation = np.full(windows.swapaxes(1, 2).shape, np.inf), None
        self._solved: dict[tuple[int, int], dict[int, Relaxed]] = defaultdict(dict)
        size_hz = np.abs(instance.free_hz[:, instance.costed])
        # No setting within the limits costs more than this.
        most_hz = instance.deviation_price * limits.floor_drop_hz + instance.final_price * limits.settling_band_hz
        self._ceiling = buses.sum() * most_hz + limits.stages * instance.site_price.max(initial=0) + 1e-9
        if not task.offers_every_bus:
            # Other buses could shed too, so only the time before any load can go is certain.
            early_hz = size_hz[: instance.first_below + task.delay_steps].max(axis=0)
            self._otherwise = instance.deviation_price * early_hz @ buses[instance.costed]
            return
        unshed = size_hz.max() <= limits.floor_drop_hz and size_hz[-1].max() <= limits.settling_band_hz
        self._otherwise = instance.candidate(instance.highest_hz, NO_TRIPS, np.zeros(0)).objective if unshed else np.inf
        if windows.any():
            self._relaxation = relaxation = Relaxation(instance, setting, windows)
            if (relaxation.low <= relaxation.high).all():
                roots = [relaxation.relax(stage, None, 0, None, np.inf).bound for stage in range(limits.stages)]
                self._bounds = np.where(windows.swapaxes(1, 2), np.array(roots)[:, None, None], np.inf)

    @property
    def value(self) -> float:
        """The bound so far; infinite if eq. 22 has no solution."""
        least = float(min(self._otherwise, self._bounds.min(initial=np.inf)))
        return max(least, 0.0) if least <= self._ceiling else np.inf

    def refine(self, lp_solves: float, enough: float = np.inf) -> list[Lead]:
        """Tighten the weakest bound until `lp_solves` are spent in all. Return leads for the search, best first."""
        relaxation, latest = self._relaxation, dict[int, Relaxed]()
        best = min((each.bound for known in self._solved.values() for each in known.values()), default=np.inf)
        while relaxation and relaxation.solves < lp_solves and self.value < enough:
            stage, site, start = map(int, np.unravel_index(self._bounds.argmin(), self._bounds.shape))
            known = self._solved[stage, site]
            if start in known or self._bounds[stage, site, start] == np.inf:
                break
            near = min(known.values(), key=lambda other: abs(other.start - start), default=latest.get(stage))
            known[start] = latest[stage] = relaxation.relax(stage, site, start, near, best + HOPELESS_ABOVE)
            best = min(best, known[start].bound)
            self._bounds[stage, site] = np.maximum(self._bounds[stage, site], relaxation.shifted(known[start], stage))
        ranked = sorted((r.bound, *relay, r.start) for relay, known in self._solved.items() for r in known.values())
        return [
            (stage, site, k, self._solved[stage, site][k].frequency_hz) for _, stage, site, k in ranked[:MOST_LEADS]
        ]
