"""Starts for the MILP, by a seeded local search over patterns of trips."""

from collections.abc import Sequence

import numpy as np

from ufls_core.milp.hints.bound import Lead
from ufls_core.milp.hints.pattern import PatternLp
from ufls_core.milp.hints.trip_lp import SettingRows
from ufls_core.milp.hints.windows import NEVER, first_dips
from ufls_core.milp.instance import Candidate, Instance
from ufls_core.records.grid import Floats

SMALLEST_GAIN = 2e-4
# Shares of the work: leads are followed first, then a few settings are kicked in turn, then the best alone.
LEADS_UNTIL, WALKERS_UNTIL, WALKERS = 0.3, 0.65, 3
# A kicked setting is improved if it is this near its parent, and replaces it if it ends this near.
WORTH_DESCENT, ACCEPTED = 0.05, 0.004
# With nothing found: how far each threshold may be lowered, and how often the trips are guessed anew.
LOWER_HZ, CLEAR_GUESSES = np.arange(0, 0.4, 0.004), 6
BAN_ODDS, FAR_ODDS = 0.15, 0.15
NEAR_MISS_HZ, FAR_MISS_HZ, EARLY_S = 0.015, 0.06, 2.0


class Search:
    """Remembers each distinct setting that it reaches. All obey the rows of the setting."""

    def __init__(self, instance: Instance, setting: SettingRows) -> None:
        self.instance, self.pattern, self.rng = instance, PatternLp(instance, setting), np.random.default_rng(0)
        self._found: dict[float, Candidate] = {}
        starts = first_dips(instance, instance.free_hz, instance.highest_hz)
        for stage in reversed(range(len(starts))):
            self._descend(self.pattern.best(instance.free_hz, starts, (), np.inf))
            starts[stage] = NEVER

    def best(self, count: int) -> list[Candidate]:
        return [self._found[objective] for objective in sorted(self._found)[:count]]

    @property
    def objective(self) -> float:
        return min(self._found, default=np.inf)

    def run(self, leads: Sequence[Lead], lp_solves: float, good_enough: float) -> None:
        """Search for `lp_solves` more, or until an objective is `good_enough`."""
        before = self.pattern.solves

        def busy(share: float) -> bool:
            return self.objective > good_enough and self.pattern.solves < before + share * lp_solves

        for guesses in range(0 if self._found else CLEAR_GUESSES):
            self._descend(self._settle(self.instance.free_hz, guesses))
        for lead in leads:
            if busy(LEADS_UNTIL if self._found else 1):
                self._descend(self._settle(lead[3], 1, lead[:3]))
        for count, share in ((WALKERS, WALKERS_UNTIL), (1, 1.0)):
            walkers = self.best(count)
            for _ in range(round(lp_solves) if walkers else 0):
                if not busy(share):
                    break
                walker = walkers.pop(0)
                found = self._descend(self._kick(walker))
                walkers.append(found if found and found.objective < walker.objective + ACCEPTED else walker)

    def _descend(self, found: Candidate | None) -> Candidate | None:
        """Offer every relay that trips under the setting's own frequency, until that no longer helps."""
        while found and round(found.objective, 4) not in self._found:
            starts = first_dips(self.instance, found.frequency_hz, found.thresholds_hz)
            held = zip(*found.trips[:2].tolist(), strict=True)
            better = self.pattern.best(found.frequency_hz, starts, held, found.objective - SMALLEST_GAIN)
            if not better or better.objective > found.objective - SMALLEST_GAIN:
                self._found[round(found.objective, 4)] = found
            else:
                found = better
        return found

    def _settle(
        self, near_hz: Floats, guesses: int, forced: tuple[int, ...] = (), cutoff: float = np.inf
    ) -> Candidate | None:
        """Make the `forced` (stage, site, start) trip, or else as many as can. Each guess updates their starts."""
        held = [(forced[0], forced[1])] if forced else []
        for left in reversed(range(guesses + 1)):
            starts = first_dips(self.instance, near_hz, self.instance.highest_hz if forced else self._clear(near_hz))
            if forced:
                starts[held[0]] = forced[2]
            found = self.pattern.best(near_hz, starts, held, np.inf if left else cutoff, timed=not left)
            if not found:
                break
            near_hz = found.frequency_hz
        return found

    def _clear(self, frequency_hz: Floats) -> Floats:
        """Return the highest thresholds at which the fewest relays have a first dip that is too short."""
        thresholds_hz = self.instance.highest_hz.copy()
        for stage in range(len(thresholds_hz)):
            tripping = (first_dips(self.instance, frequency_hz, thresholds_hz[stage] - LOWER_HZ) != NEVER).sum(axis=1)
            thresholds_hz[stage:] -= LOWER_HZ[tripping.argmax()]
        return np.maximum(thresholds_hz, self.instance.lowest_hz)

    def _kick(self, walker: Candidate) -> Candidate | None:
        """Ban one of the setting's trips, or force one that nearly happens."""
        instance, frequency_hz, cutoff = self.instance, walker.frequency_hz, walker.objective + WORTH_DESCENT
        if len(walker.amounts) and self.rng.random() < BAN_ODDS:
            starts = first_dips(instance, frequency_hz, walker.thresholds_hz)
            starts[tuple(walker.trips[:2, self._draw(walker.amounts)])] = NEVER
            return self.pattern.best(frequency_hz, starts, (), cutoff)

        # The deepest stage in use is the hardest to reach, so it is tried most.
        deeper_by = np.arange(len(instance.highest_hz)) - walker.trips[0].max(initial=0)
        stage = self._draw(0.4 ** np.abs(deeper_by) * np.where(deeper_by > 0, 0.5, 1))
        count, far = instance.starts, self.rng.random() < FAR_ODDS
        above_hz = frequency_hz[:, instance.site_signal] - instance.highest_hz[stage]
        too_high_hz = np.max([above_hz[k : k + count] for k in range(instance.task.pickup_steps)], axis=0)
        too_early_hz = -np.minimum.accumulate(np.vstack([above_hz[:1], above_hz[: count - 1]]))
        miss_hz, start_s = (
            np.maximum(too_high_hz, too_early_hz),
            np.arange(count)[:, None] * instance.task.limits.step_s,
        )
        reachable = instance.free_hz[:count, instance.site_signal] < instance.highest_hz[stage] + NEAR_MISS_HZ
        # Small misses, early starts and large loads are the likeliest to help.
        odds = np.exp(-miss_hz.clip(0, 1) / (FAR_MISS_HZ if far else NEAR_MISS_HZ) - start_s / EARLY_S)
        odds *= (miss_hz > 0) * reachable * instance.site_capacity.clip(max=0.5)
        if not odds.any():
            return None
        start, site = divmod(self._draw(odds.ravel()), odds.shape[1])
        return self._settle(frequency_hz, int(far), (stage, site, start), cutoff)

    def _draw(self, odds: Floats) -> int:
        total = odds.cumsum()
        return int(total.searchsorted(self.rng.random() * total[-1], side="right"))
