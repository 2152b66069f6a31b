"""Schemes as arrays, and their trials in the simulator."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ufls_core.physics.relays import RelayBank
from ufls_core.records.grid import Floats, Indices
from ufls_core.records.settings import Settings
from ufls_planner.checking.check import margins_hz
from ufls_planner.design.problem import DER, INERTIA, THRESHOLD, TIMER, ZIGZAG, Problem
from ufls_planner.simulator.runs import run_trials
from ufls_planner.simulator.sparse_grid import sparse_grid

TRIP_MARGIN_HZ = -0.1  # what a unit's trip counts as, since it has no margin of its own


@dataclass(frozen=True, eq=False)
class Drafts:
    """Several schemes that share their relays' places. A relay that sheds nothing is absent from that scheme."""

    bus: Indices  # (relays,)
    stage: Indices
    breaker_s: Floats
    threshold_hz: Floats  # (schemes, relays)
    pickup_s: Floats
    shed_mw: Floats
    der_share: Floats  # of the bus's DER

    def __len__(self) -> int:
        return len(self.shed_mw)

    def __getitem__(self, schemes: Indices | list[int]) -> Self:
        """Keep some schemes, and only the relays that they use."""
        used = np.flatnonzero(self.shed_mw[schemes].any(axis=0))
        own = (self.threshold_hz, self.pickup_s, self.shed_mw, self.der_share)
        return type(self)(self.bus[used], self.stage[used], self.breaker_s[used], *(a[schemes][:, used] for a in own))

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> Self:
        """Convert one scheme. Its stages are numbered by falling threshold."""
        relays = settings.relays
        rows = [(r.threshold_hz, r.pickup_s, r.shed_mw, problem.der_share(r.bus, r.shed_mw, r.der_mw)) for r in relays]
        numbers = np.array(rows, dtype=float).reshape(1, -1, 4).transpose(2, 0, 1)
        return cls(
            np.array([problem.grid.bus_index[relay.bus] for relay in relays], dtype=np.intp),
            np.unique(-numbers[0, 0], return_inverse=True)[1],
            np.array([relay.breaker_s for relay in relays], dtype=float),
            *numbers,
        )


def try_drafts(
    problem: Problem, drafts: Drafts, scheme: Indices, trials: Indices, step_s: float, shed_only: bool
) -> list[list[float]]:
    """Return the least margin and the cost of each scheme in its trial. The trials share one operating point.

    A pattern past the problem's table is a seeded draw, with another error at every relay and bus.
    With `shed_only`, the margins cover only the first dip.
    """
    point, outages = (
        trials[0, 0] // len(problem.outages),
        [problem.outages[e % len(problem.outages)] for e in trials[:, 0]],
    )
    grid, (threshold_hz, pickup_s, der_error, factors) = problem.points[point], _errors(problem, drafts, trials)
    shed_mw = drafts.shed_mw[scheme] * problem.load_ratio[point, drafts.bus]
    der_mw = drafts.der_share[scheme] * problem.der_mw[point, drafts.bus]
    if problem.blocks_back_feed:
        shed_mw *= der_mw * (1 + problem.error_sizes[DER]) < shed_mw
    bank = RelayBank(
        drafts.bus,
        drafts.threshold_hz[scheme] + threshold_hz,
        shed_mw,
        shed_mw - der_mw * (1 + der_error),
        np.maximum(drafts.pickup_s[scheme] + pickup_s, 0),
        drafts.breaker_s,
    )
    simulate = partial(
        run_trials, sparse_grid(grid), bank, outages, step_s=step_s, outage_model=problem.outage_model, factors=factors
    )
    runs = simulate(horizon_s=problem.criteria.horizon_s, shed_only=shed_only)
    margin_hz = np.min(margins_hz(runs, problem.criteria), axis=0)
    mishap = np.isfinite(runs.collapsed_at_s) | [bool(trips) for trips in runs.unit_trips]
    margin_hz[mishap] = np.minimum(margin_hz[mishap], 0) + TRIP_MARGIN_HZ
    if problem.options.objective == "least-shed":
        cost = (np.isfinite(runs.opens_at_s) * shed_mw * problem.price[drafts.bus]).sum(axis=1)
    else:
        runs = simulate(horizon_s=problem.limits.horizon_s, deviations=True)
        assert runs.bus_deviation_hz is not None
        by_bus_mw = [np.bincount(drafts.bus, mw, len(grid.buses)) for mw in np.isfinite(runs.opens_at_s) * shed_mw]
        cost = problem.options.eq15.value(grid, runs.bus_deviation_hz, np.array(by_bus_mw), runs.bus_final_hz)
    return [margin_hz.round(7).tolist(), cost.round(7).tolist()]


def _errors(problem: Problem, drafts: Drafts, trials: Indices) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the errors (trials, relays) of threshold, timer and DER, and the factors (trials, 3) on the model."""
    sizes, table = problem.error_sizes, problem.patterns
    pattern = table[np.minimum(trials[:, 1], len(table) - 1)]
    sign = np.where(pattern[:, [ZIGZAG]], 1 - 2 * (drafts.stage % 2), 1)
    threshold_hz, pickup_s = pattern[:, [THRESHOLD]] * sign, pattern[:, [TIMER]] * sign
    der, model = pattern[:, [DER]] * abs(sign), pattern[:, INERTIA:ZIGZAG]
    for row in np.flatnonzero(trials[:, 1] >= len(table)):
        rng = np.random.default_rng([problem.options.seed, *trials[row]])
        threshold_hz[row], pickup_s[row] = rng.uniform(-1, 1, (2, len(drafts.bus))) * sizes[:DER, None]
        der[row] = rng.uniform(-1, 1, len(problem.grid.buses))[drafts.bus] * sizes[DER]
        model[row] = rng.uniform(-1, 1, 3) * sizes[INERTIA:]
    return threshold_hz, pickup_s, der, np.maximum(1 + model, [0.05, 1e-3, 0])
