"""Solving eq. 22 for one outage: the hints choose the trips on offer and a start, and the solver gives the answer."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ufls_core.errors import InfeasibleError, SolveError
from ufls_core.milp import compact, equations
from ufls_core.milp.equations import Formulation
from ufls_core.milp.hints.bound import Bound
from ufls_core.milp.hints.search import Search
from ufls_core.milp.hints.trip_lp import setting_rows
from ufls_core.milp.hints.windows import NEVER, first_dips, open_windows, shut_out, trips_of
from ufls_core.milp.instance import NO_TRIPS, Candidate, Instance, Trips, build_instance
from ufls_core.milp.matrices import Mask
from ufls_core.milp.solvers import Effort, Outcome, solve_milp
from ufls_core.milp.task import IdealTask
from ufls_core.records.grid import Floats

# Work limits at an effort of 1. Unlike time limits, they give the same setting on every run.
BOUND_LP_SOLVES, SEARCH_LP_SOLVES, MILP_NODES = 700, 700, 60
# A gap this wide earns a second pass, with so many times the work.
WIDE_GAP, MORE_WORK = 0.09, 2
CLOSE_ENOUGH, MILP_GAP = 1e-3, 1e-4
SIGNAL_GROUPS = 12
# Around the starts: how many are kept, how many trips are on offer, and how far the thresholds may fall.
KEPT_STARTS, NEIGHBOUR_TRIPS, THRESHOLD_ROOM_HZ = 10, 36, 0.02
# Where the starts are no guide: the trips on offer, and the nodes allowed.
BLIND_TRIPS, BLIND_NODES = 160, 500


@dataclass(frozen=True, eq=False)
class Optimised:
    """The MILP that gave the answer, its point `x`, and a bound for eq. 22 with every trip on offer."""

    built: Formulation
    x: Floats
    solver: str
    lower_bound: float
    instance: Instance
    trips: Trips
    watched: Mask


def optimise(task: IdealTask) -> Optimised:
    """Solve the compact form: first around the search's starts, and if that fails, over the earliest trips."""
    instance, rows = setting_rows(build_instance(task))
    grouped = instance.grouped(SIGNAL_GROUPS)
    windows = open_windows(grouped)
    bound, search = Bound(grouped, rows, windows), Search(grouped, rows)
    for work in (task.effort, task.effort * MORE_WORK):
        leads = bound.refine(BOUND_LP_SOLVES * work, search.objective * (1 - CLOSE_ENOUGH))
        if windows.any() and bound.value < search.objective * (1 - (WIDE_GAP if work > task.effort else 0)):
            search.run(leads, SEARCH_LP_SOLVES * task.effort, bound.value * (1 + CLOSE_ENOUGH))
        if bound.value >= search.objective * (1 - WIDE_GAP):
            break
    starts = [instance.candidate(each.thresholds_hz, each.trips, each.amounts) for each in search.best(KEPT_STARTS)]

    # A relay that is set below the floor never trips, so no threshold need go lower.
    depth_hz = max(0.0, task.limits.floor_drop_hz + float(instance.highest_hz[0]))
    offers = [(_earliest(windows), instance.highest_hz - depth_hz, BLIND_NODES if bound.value < np.inf else 1)]
    if starts:
        # The search takes integers for fractions, which leaves more for the solver to choose.
        count, nodes = (BLIND_TRIPS, BLIND_NODES) if rows.has_integers else (NEIGHBOUR_TRIPS, MILP_NODES)
        offers.insert(0, (_neighbours(instance, starts, count), starts[0].thresholds_hz - THRESHOLD_ROOM_HZ, nodes))
    watched = np.zeros((2, *instance.free_hz.shape), dtype=bool)
    for frequency_hz in [start.frequency_hz for start in starts] or [instance.free_hz]:
        watched |= compact.near_largest(frequency_hz, 3)
    for offered, lowest_hz, nodes in offers:
        trips = trips_of(offered | _mask(instance, starts))
        happening = _mask(instance, starts[:1])[trips[0], trips[2], trips[1]] if starts else None
        narrowed = replace(instance, lowest_hz=np.maximum(instance.lowest_hz, lowest_hz))
        effort = Effort(MILP_GAP, max(1, round(nodes * task.effort)))
        built, outcome = compact.solve_compact(narrowed, trips, watched, effort, happening)
        if outcome.x is not None:
            return Optimised(built, outcome.x, outcome.solver, bound.value, narrowed, trips, watched)
    raise _failure(instance, outcome, proved=bound.value == np.inf)


def optimise_printed(task: IdealTask) -> Optimised:
    """Solve eq. 22 as printed, to optimality, from the trips of the compact form's answer if it has one."""
    built, start = equations.eq22_printed(task), None
    with suppress(SolveError):
        hint = optimise(task)
        stage, site, first = hint.trips[:, hint.built.binaries.at(hint.x) > 0.5]
        alpha = np.full(built.binaries.shape, np.nan)
        alpha[:, stage, site] = (np.arange(task.samples)[:, None] - first) // task.pickup_steps == 0
        start = built.start(alpha)
    # HiGHS would not finish at full size, so it is never the fallback.
    outcome = solve_milp(built.milp, "gurobi" if task.solver == "auto" else task.solver, Effort(MILP_GAP / 2), start)
    instance = build_instance(task)
    if outcome.x is None:
        raise _failure(instance, outcome, proved=outcome.status == "infeasible" and task.offers_every_bus)
    fall_hz = task.grid.nominal_hz + instance.highest_hz - built.setting.threshold_hz.at(outcome.x)
    bound = outcome.bound - equations.THRESHOLD_REWARD_PER_HZ * fall_hz.sum() if task.offers_every_bus else 0.0
    return Optimised(built, outcome.x, outcome.solver, bound, instance, NO_TRIPS, np.array(True))


def shut_out_relays(instance: Instance, frequency_hz: Floats, *thresholds_hz: Floats) -> tuple[str, ...]:
    """Name the relays that the first-dip rule forbids under this frequency, at the highest or the given thresholds."""
    shut = np.any([shut_out(instance, frequency_hz, each) for each in (instance.highest_hz, *thresholds_hz)], axis=0)
    buses, sites = instance.task.grid.buses, instance.task.sites
    return tuple(f"stage {stage + 1} at bus {buses[sites[site]].name}" for stage, site in np.argwhere(shut))


def _neighbours(instance: Instance, starts: list[Candidate], count: int) -> Mask:
    """Offer the starts' own trips, then others that the best start's frequency would set off at the largest loads."""
    offered, dips = _mask(instance, starts), first_dips(instance, starts[0].frequency_hz, starts[0].thresholds_hz)
    stage, site = np.nonzero(dips != NEVER)
    for index in np.lexsort((-instance.site_capacity[site], -stage)):
        if offered.sum() < count:
            offered[stage[index], dips[stage[index], site[index]], site[index]] = True
    return offered


def _earliest(windows: Mask) -> Mask:
    return np.asarray(windows & (windows.cumsum(axis=1) <= max(1, BLIND_TRIPS // max(1, windows.any(axis=1).sum()))))


def _mask(instance: Instance, starts: list[Candidate]) -> Mask:
    used = np.zeros((len(instance.highest_hz), instance.starts, len(instance.site_signal)), dtype=bool)
    for stage, site, start in (each.trips for each in starts):
        used[stage, start, site] = True
    return used


def _failure(instance: Instance, outcome: Outcome, *, proved: bool) -> SolveError:
    task, limits = instance.task, instance.task.limits
    demand = (
        f"keep frequency within {limits.floor_drop_hz:g} Hz of nominal and end within {limits.settling_band_hz:g} Hz, "
        f"with {limits.stages} x {limits.stage_cap_pct:g} % of load to shed"
    )
    demand += " and the given constraints; loosen those, or" if task.user_rows else ";"
    demand += " allow more or larger stages, higher thresholds or wider limits"
    if shut := shut_out_relays(instance, instance.free_hz):
        demand += f". {first_dip_note(shut)}"
    if proved:
        return InfeasibleError(f"no setting of eq. 22 can {demand}")
    stopped = f"{outcome.solver} stopped with no setting, and no proof that there is none"
    return SolveError(f"{stopped}; raise the effort, or else it may be impossible to {demand}")


def first_dip_note(relays: tuple[str, ...]) -> str:
    """Say which relays the first-dip rule forbids, and what follows."""
    named = ", ".join(relays[:3]) + (f" and {len(relays) - 3} more" if len(relays) > 3 else "")
    return (
        f"Eq. 16-17 shut out {named}, whose first dip is shorter than the pickup time. A real relay would trip in a "
        "later dip, so a setting outside eq. 22 may do better"
    )
