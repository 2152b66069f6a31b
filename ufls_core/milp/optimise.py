"""Solving one instance: a lower bound, a search for starts, then the compact MILP around them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ufls_core.errors import InfeasibleError, SolveError
from ufls_core.milp.compact import solve_compact
from ufls_core.milp.hints.bound import lower_bound
from ufls_core.milp.hints.pattern import NEVER, first_dips
from ufls_core.milp.hints.search import search
from ufls_core.milp.instance import Candidate, Instance
from ufls_core.milp.matrices import Effort
from ufls_core.milp.windows import Mask, open_windows, trips_of

# Work limits at an effort of 1. Unlike time limits, they give the same plan on every run.
BOUND_LP_SOLVES, SEARCH_LP_SOLVES, MILP_NODES = 1200, 1200, 60
# A gap this wide earns a second pass, with so many times the work.
WIDE_GAP, MORE_WORK = 0.1, 3
SIGNAL_GROUPS = 12
CLOSE_ENOUGH = 1e-3
# Around a start: how many trips the MILP may choose from, and how far its thresholds may fall.
NEIGHBOUR_TRIPS, THRESHOLD_ROOM_HZ = 36, 0.02
# With no start: the earliest trips on offer, and the nodes allowed.
BLIND_TRIPS, BLIND_NODES = 160, 500


@dataclass(frozen=True, eq=False)
class Optimised:
    """The plan, a bound for the unrestricted eq. 22, and the solver and size of the MILP."""

    plan: Candidate
    lower_bound: float
    solver: str
    variables: int
    constraints: int


def optimise(instance: Instance, solver: str, effort: float = 1.0) -> Optimised:
    grouped = instance.grouped(SIGNAL_GROUPS)
    windows = open_windows(grouped)
    found: list[Candidate] = []
    for work in (effort, effort * MORE_WORK):
        bound, leads = lower_bound(grouped, windows, round(BOUND_LP_SOLVES * work))
        if bound == np.inf:
            raise InfeasibleError(f"no setting can {_demand(instance)}")
        if windows.any() and not _within(found, bound, WIDE_GAP):
            found = search(grouped, leads, round(SEARCH_LP_SOLVES * work), bound * (1 + CLOSE_ENOUGH), found)
        if _within(found, bound, WIDE_GAP) or not leads:
            break
    starts = sorted(
        (instance.plan(plan.thresholds_hz, plan.trips, plan.amounts) for plan in (*found, instance.empty_plan())),
        key=lambda plan: plan.objective,
    )
    valid = [plan for plan in starts if instance.within_limits(plan)]
    if valid:
        offered, nodes = _neighbours(instance, windows, valid), MILP_NODES
        lowest_hz = np.maximum(instance.lowest_hz, valid[0].thresholds_hz - THRESHOLD_ROOM_HZ)
    else:
        offered, nodes, lowest_hz = _earliest(windows, found), BLIND_NODES, instance.lowest_hz
    limit = Effort(relative_gap=1e-4, nodes=max(1, round(nodes * effort)))
    plan, outcome, milp = solve_compact(instance, trips_of(offered), lowest_hz, valid, solver, limit)
    plans = [candidate for candidate in (plan, *valid[:1]) if candidate]
    if not plans:
        raise SolveError(
            f"{outcome.solver} stopped with no plan, and no proof that there is none; raise the effort, or else "
            f"it may be impossible to {_demand(instance)}"
        )
    best = min(plans, key=lambda candidate: round(candidate.objective, 5))
    return Optimised(best, bound, outcome.solver, milp.variables, milp.constraints)


def _within(plans: Sequence[Candidate], bound: float, gap: float) -> bool:
    return any(plan.objective * (1 - gap) <= bound for plan in plans)


def _neighbours(instance: Instance, windows: Mask, plans: Sequence[Candidate]) -> Mask:
    """The plans' own trips, then others that the best plan's frequency would set off at the largest loads."""
    offered = _trips_in(windows, plans)
    frequency_hz = instance.frequency_hz(plans[0].trips, plans[0].amounts)
    starts = first_dips(instance, frequency_hz, plans[0].thresholds_hz)
    stage, site = np.nonzero(starts != NEVER)
    for index in np.lexsort((-instance.site_capacity[site], -stage)):
        if offered.sum() < NEIGHBOUR_TRIPS:
            offered[stage[index], starts[stage[index], site[index]], site[index]] = True
    return offered


def _earliest(windows: Mask, plans: Sequence[Candidate]) -> Mask:
    width = max(1, BLIND_TRIPS // max(1, windows.any(axis=1).sum()))
    return np.asarray(windows & (windows.cumsum(axis=1) <= width) | _trips_in(windows, plans))


def _trips_in(windows: Mask, plans: Sequence[Candidate]) -> Mask:
    used = np.zeros_like(windows)
    for plan in plans:
        used[plan.trips.stage, plan.trips.start, plan.trips.site] = True
    return used


def _demand(instance: Instance) -> str:
    limits = instance.limits
    return (
        f"keep frequency within {limits.floor_drop_hz:g} Hz of nominal and end within {limits.settling_band_hz:g} Hz, "
        f"with {limits.stages} x {limits.stage_cap_pct:g} % of load to shed; allow more or larger stages, "
        "higher thresholds or wider limits"
    )
