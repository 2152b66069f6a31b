"""Starts for the MILP, by a seeded local search over trip patterns."""

from collections.abc import Sequence

import numpy as np

from ufls_core.milp.hints.bound import Lead
from ufls_core.milp.hints.pattern import NEVER, PatternLp, first_dips
from ufls_core.milp.instance import Candidate, Instance
from ufls_core.records.grid import Floats

SMALLEST_GAIN = 2e-4
# Shares of the work: leads are followed first, then a few plans are kicked in turn, then the best alone.
LEADS_UNTIL, WALKERS_UNTIL, WALKERS = 0.3, 0.65, 3
# A kicked plan is improved if it is this near its parent, and replaces it if it ends this near.
WORTH_DESCENT, ACCEPTED = 0.05, 0.004
BAN_ODDS, FAR_ODDS = 0.15, 0.15
NEAR_MISS_HZ, FAR_MISS_HZ = 0.015, 0.06
KEPT_PLANS = 4


def search(
    instance: Instance, leads: Sequence[Lead], lp_solves: int, good_enough: float, known: Sequence[Candidate] = ()
) -> list[Candidate]:
    """The best distinct plans, found or `known`, best first. It stops early at an objective of `good_enough`."""
    state = _Search(instance)
    for earlier in known:
        state.descend(earlier)

    def busy(share: float) -> bool:
        unfinished = all(plan.objective > good_enough for plan in state.best(1))
        return unfinished and state.pattern.lp.solves < share * lp_solves

    starts = first_dips(instance, instance.free_hz, instance.highest_hz)
    for stage in reversed(range(len(starts))):
        state.descend(state.pattern.solve(instance.free_hz, starts, ()))
        starts[stage] = NEVER
    for lead in leads:
        if busy(LEADS_UNTIL if state.found else 1):
            state.descend(state.force(lead, guesses=1))

    for count, share in ((WALKERS, WALKERS_UNTIL), (1, 1.0)):
        walkers = state.best(count)
        for _ in range(lp_solves if walkers else 0):
            if not busy(share):
                break
            walker = walkers.pop(0)
            plan = state.kick(walker)
            if plan and plan.objective < walker.objective + WORTH_DESCENT:
                plan = state.descend(plan)
            walkers.append(plan if plan and plan.objective < walker.objective + ACCEPTED else walker)
    return state.best(KEPT_PLANS)


class _Search:
    def __init__(self, instance: Instance) -> None:
        self.instance, self.pattern, self.rng = instance, PatternLp(instance), np.random.default_rng(0)
        self.found: dict[float, Candidate] = {}

    def best(self, count: int) -> list[Candidate]:
        return [self.found[objective] for objective in sorted(self.found)[:count]]

    def descend(self, plan: Candidate | None) -> Candidate | None:
        """Offer every relay that trips under the plan's own frequency, until that no longer helps."""
        while plan:
            frequency_hz = self.instance.frequency_hz(plan.trips, plan.amounts)
            starts = first_dips(self.instance, frequency_hz, plan.thresholds_hz)
            better = self.pattern.solve(frequency_hz, starts, zip(plan.trips.stage, plan.trips.site, strict=True))
            if not better or better.objective > plan.objective - SMALLEST_GAIN:
                self.found.setdefault(round(plan.objective, 4), plan)
                break
            plan = better
        return plan

    def force(self, lead: Lead, guesses: int) -> Candidate | None:
        """Make one relay trip at a chosen time. Each guess first updates when the others would."""
        near_hz = lead.frequency_hz
        for left in reversed(range(guesses + 1)):
            starts = first_dips(self.instance, near_hz, self.instance.highest_hz)
            starts[lead.stage, lead.site] = lead.start
            plan = self.pattern.solve(near_hz, starts, [(lead.stage, lead.site)], timed=not left)
            if not plan:
                break
            near_hz = self.instance.frequency_hz(plan.trips, plan.amounts)
        return plan

    def kick(self, plan: Candidate) -> Candidate | None:
        """Ban one of the plan's trips, or force one that nearly happens."""
        instance, rng = self.instance, self.rng
        frequency_hz = instance.frequency_hz(plan.trips, plan.amounts)
        if len(plan.trips) and rng.random() < BAN_ODDS:
            trip, starts = self._draw(plan.amounts), first_dips(instance, frequency_hz, plan.thresholds_hz)
            starts[plan.trips.stage[trip], plan.trips.site[trip]] = NEVER
            return self.pattern.solve(frequency_hz, starts, ())

        # The deepest stage in use is the hardest to reach, so it is tried most.
        deeper_by = np.arange(len(instance.highest_hz)) - plan.trips.stage.max(initial=0)
        stage = self._draw(0.4 ** np.abs(deeper_by) * np.where(deeper_by > 0, 0.5, 1))
        count, far = instance.last_start + 1, rng.random() < FAR_ODDS
        above_hz = frequency_hz[:, instance.site_signal] - instance.highest_hz[stage]
        too_high_hz = np.max([above_hz[k : k + count] for k in range(instance.pickup_steps)], axis=0)
        too_early_hz = -np.minimum.accumulate(np.vstack([above_hz[:1], above_hz[: count - 1]]))
        miss_hz = np.maximum(too_high_hz, too_early_hz)
        reachable = instance.free_hz[:count, instance.site_signal] < instance.highest_hz[stage] + NEAR_MISS_HZ
        # Small misses, early starts and large loads are the likeliest to help.
        odds = np.exp(-miss_hz.clip(0, 1) / (FAR_MISS_HZ if far else NEAR_MISS_HZ) - np.arange(count)[:, None] / 20)
        odds *= (miss_hz > 0) * reachable * instance.site_capacity.clip(max=0.5)
        if not odds.any():
            return None
        start, site = divmod(self._draw(odds.ravel()), odds.shape[1])
        return self.force(Lead(stage, site, start, frequency_hz), guesses=int(far))

    def _draw(self, odds: Floats) -> int:
        return int(self.rng.choice(len(odds), p=odds / odds.sum()))
