"""Solving eq. 22 for one outage: the heuristic chooses the trips on offer and a start, and the solver answers."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ufls_core.errors import SolveError
from ufls_core.milp import compact
from ufls_core.milp.equations import Formulation
from ufls_core.milp.failures import no_setting_error
from ufls_core.milp.heuristic.bound import Bound
from ufls_core.milp.heuristic.mean_bound import mean_frequency_bound
from ufls_core.milp.heuristic.problem import GroupedProblem, TrialSetting, group_buses
from ufls_core.milp.heuristic.search import LocalSearch
from ufls_core.milp.heuristic.windows import NEVER, first_dips, open_windows
from ufls_core.milp.instance import NO_TRIPS, Instance, Trips, build_instance
from ufls_core.milp.matrices import Mask
from ufls_core.milp.printed import build_printed
from ufls_core.milp.printed_check import check_against_printed
from ufls_core.milp.shared_model import Costs, SettingRows, SharedModel
from ufls_core.milp.solvers import Effort, solve_milp
from ufls_core.milp.task import IdealTask
from ufls_core.records.grid import Floats

# Work limits at an effort of 1. Unlike time limits, they give the same setting on every run.
BOUND_LP_SOLVES = 700
SEARCH_LP_SOLVES = 700
MILP_NODES = 60
# The heuristic stops within this share of the bound. A gap that is wide earns it as much work again.
CLOSE_ENOUGH = 1e-3
WIDE_GAP = 0.09
MILP_GAP = 1e-4
BUS_GROUPS = 12
# The MILP starts with rows for this many of each bus's largest deviations, and gains others as it breaks them.
FIRST_WATCHED_SAMPLES = 3
# Around the heuristic's best settings: how many are kept, how many trips are on offer, and how far thresholds may fall.
KEPT_SETTINGS = 10
NEIGHBOUR_TRIPS = 36
THRESHOLD_ROOM_HZ = 0.02
# Where those settings are no guide: the trips on offer, and the nodes allowed.
UNGUIDED_TRIPS = 160
UNGUIDED_NODES = 500


@dataclass(frozen=True, eq=False)
class Optimised:
    """The MILP that gave the answer, its point `x`, and a bound for eq. 22 with every trip on offer."""

    built: Formulation
    x: Floats
    solver: str
    lower_bound: float
    instance: Instance
    # The compact form's trips on offer, and its rows of the largest deviation. The printed form has them all.
    trips: Trips
    watched: Mask


class Offer(NamedTuple):
    """One try of the MILP."""

    trips: Mask  # (stages, starts, sites)
    lowest_hz: Floats  # of each threshold
    nodes: int


def read_problem(task: IdealTask) -> tuple[Instance, SettingRows, Costs]:
    """Return the responses, and the limits and the objective that the equations build."""
    shared = SharedModel(task)
    rows = shared.read_rows()
    thresholds = slice(task.limits.stages)
    instance = build_instance(task, rows.low[thresholds], rows.high[thresholds], shared.most_in_a_stage())
    return instance, rows, shared.read_costs()


def optimise(task: IdealTask) -> Optimised:
    """Solve the compact form: first around the heuristic's settings, and if that fails, over the earliest trips."""
    instance, rows, costs = read_problem(task)
    problem = group_buses(instance, rows, costs, BUS_GROUPS)
    windows = open_windows(problem.instance)
    found, bound = run_heuristic(problem, windows)
    if not task.offers_every_bus:
        bound = mean_frequency_bound(instance)
    # From here on, each setting has the frequency of every bus.
    found = [replace(each, frequency_hz=instance.frequency_hz(each.trips, each.amounts)) for each in found]

    watched = np.zeros((2, *instance.free_hz.shape), dtype=bool)
    for frequency_hz in [each.frequency_hz for each in found] or [instance.free_hz]:
        watched |= compact.near_largest(frequency_hz, FIRST_WATCHED_SAMPLES)
    offers = [_offer_near(instance, found, rows.has_integers)] if found else []
    offers.append(_offer_earliest(instance, windows, found, is_infeasible=bound == np.inf))
    for offer in offers:
        trips = Trips.where(offer.trips)
        happening = _trips_in_use(instance, found[:1])[trips.in_mask] if found else None
        narrowed = replace(instance, lowest_hz=np.maximum(instance.lowest_hz, offer.lowest_hz))
        effort = Effort(MILP_GAP, max(1, round(offer.nodes * task.effort)))
        built, result = compact.solve_compact(narrowed, trips, watched, effort, happening)
        if result.x is not None:
            check_against_printed(narrowed, built, trips, result.x)
            if not costs.can_be_bounded or not _counts_whole_deviations(built, result.x):
                bound = -np.inf
            return Optimised(built, result.x, result.solver, bound, narrowed, trips, watched)
    raise no_setting_error(instance, result, proved=bound == np.inf and costs.can_be_bounded)


def run_heuristic(problem: GroupedProblem, windows: Mask) -> tuple[list[TrialSetting], float]:
    """Refine the bound and search from its promising trips, twice if the gap is wide. Return the best and the bound."""
    effort = problem.instance.task.effort
    bound = Bound(problem, windows)
    search = LocalSearch(problem)
    # The first search runs at any gap, and the second only if the refined bound leaves a wide one.
    for turn, gap_worth_a_search in enumerate((0.0, WIDE_GAP), start=1):
        promising = bound.refine(turn * BOUND_LP_SOLVES * effort, _lowered(search.objective, CLOSE_ENOUGH))
        if windows.any() and bound.value < _lowered(search.objective, gap_worth_a_search):
            search.run(promising, SEARCH_LP_SOLVES * effort, _lowered(bound.value, -CLOSE_ENOUGH))
        if bound.value >= _lowered(search.objective, WIDE_GAP):
            break
    return search.best(KEPT_SETTINGS), bound.value


def optimise_printed(task: IdealTask) -> Optimised:
    """Solve eq. 22 as printed, to optimality, from the trips of the compact form's answer if it has one."""
    built = build_printed(task)
    start = None
    with suppress(SolveError):
        answer = optimise(task)
        trips = answer.trips[answer.built.binaries.at(answer.x) > 0.5]
        since_start = np.arange(task.samples)[:, None] - trips.start
        alpha = np.full(built.binaries.shape, np.nan)
        alpha[:, trips.stage, trips.site] = (since_start >= 0) & (since_start < task.pickup_steps)
        start = built.start(alpha)
    # HiGHS would not finish at full size, so it is never the fallback.
    solver = "gurobi" if task.solver == "auto" else task.solver
    effort = Effort(MILP_GAP / 2)
    result = solve_milp(built.milp, solver, effort, start)
    instance, _, _ = read_problem(task)
    if result.x is None:
        raise no_setting_error(instance, result, proved=result.status == "infeasible" and task.offers_every_bus)
    if task.offers_every_bus:
        # The tie-break may have hidden a slightly better setting with lower thresholds, so the bound leaves it out.
        bound = solve_milp(built.milp.with_objective(built.objective), solver, effort, result.x).bound
    else:
        bound = mean_frequency_bound(instance)
    return Optimised(built, result.x, result.solver, bound, instance, NO_TRIPS, np.array(True))


def _lowered(objective: float, share: float) -> float:
    """Lower an objective by a share of its size. With the user's term it may be negative."""
    return objective * (1 - share if objective > 0 else 1 + share)


def _offer_near(instance: Instance, found: list[TrialSetting], has_integers: bool) -> Offer:
    """Offer the settings' own trips, then others that the best one's frequency would set off at the largest loads."""
    # The heuristic takes integers for fractions, which leaves more for the solver to choose.
    most_trips = UNGUIDED_TRIPS if has_integers else NEIGHBOUR_TRIPS
    nodes = UNGUIDED_NODES if has_integers else MILP_NODES
    offered = _trips_in_use(instance, found)
    dips = first_dips(instance, found[0].frequency_hz, found[0].thresholds_hz)
    stages, sites = np.nonzero(dips != NEVER)
    deepest_and_largest_first = np.lexsort((-instance.site_capacity[sites], -stages))
    for stage, site in zip(stages[deepest_and_largest_first], sites[deepest_and_largest_first], strict=True):
        if offered.sum() < most_trips:
            offered[stage, dips[stage, site], site] = True
    return Offer(offered, found[0].thresholds_hz - THRESHOLD_ROOM_HZ, nodes)


def _offer_earliest(instance: Instance, windows: Mask, found: list[TrialSetting], *, is_infeasible: bool) -> Offer:
    """Offer the settings' own trips, and each relay's earliest."""
    starts_a_relay = max(1, UNGUIDED_TRIPS // max(1, windows.any(axis=1).sum()))
    offered = windows & (windows.cumsum(axis=1) <= starts_a_relay) | _trips_in_use(instance, found)
    # A relay that is set below the floor never trips, so no threshold need go lower.
    depth_hz = max(0.0, instance.task.limits.floor_drop_hz + float(instance.highest_hz[0]))
    return Offer(offered, instance.highest_hz - depth_hz, 1 if is_infeasible else UNGUIDED_NODES)


def _trips_in_use(instance: Instance, settings: list[TrialSetting]) -> Mask:
    used = np.zeros((len(instance.highest_hz), instance.starts, len(instance.site_signal)), dtype=bool)
    for setting in settings:
        used[setting.trips.in_mask] = True
    return used


def _counts_whole_deviations(built: Formulation, x: Floats) -> bool:
    """The bound takes the deviations of eq. 15 as the paper defines them. An edit may have made them smaller."""
    size_hz = np.abs(built.omega_at(x)) - 2 * compact.BROKEN_HZ
    frequency = built.frequency
    return bool((frequency.largest_hz.at(x) >= size_hz).all() and (frequency.final_hz.at(x) >= size_hz[-1]).all())
