"""Why no setting passes: a steady-state bound, or else a new search with each limit relaxed in turn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ufls_core.records.limits import MOST_STAGES
from ufls_core.records.outage import imbalance_pct, outage_label
from ufls_planner.design.design_problem import Problem
from ufls_planner.design.lumped_model import LumpedModel
from ufls_planner.design.pieces import Runner
from ufls_planner.design.rounds import Search
from ufls_planner.records.design_options import ANTI_STALL_PICKUP_S, RELAY_STEP_HZ

NO_ERRORS: dict[str, Any] = {"threshold_error_hz": 0.0, "timer_error_s": 0.0, "der_error_pct": 0.0}


@dataclass(frozen=True)
class Obstacle:
    """A limit that is in the way, and how that is known."""

    limit: str
    evidence: str


def steady_state_obstacles(problem: Problem) -> list[Obstacle]:
    """The limits under which the relief cannot balance the hardest outage at the bottom of the settling band."""
    grid, limits, needed_mw = problem.grid, problem.limits, LumpedModel(problem).needed_mw
    hardest = int(needed_mw.argmax())
    order = np.argsort(grid.beta, kind="stable")
    relief = np.maximum(1 - grid.beta[order], 0)
    unprotected_mw = problem.options.available_mw(grid)[order]
    within_caps_mw = np.diff(np.minimum(np.cumsum(unprotected_mw), limits.stages * problem.stage_cap_mw), prepend=0)
    for limit, shed_mw, what in (
        ("sheddable load", grid.sheddable_mw[order], "all the sheddable load that does not feed back gives"),
        ("protected load", unprotected_mw, "all the load that is not protected gives"),
        (
            "stage cap",
            within_caps_mw,
            f"{limits.stages} x {limits.stage_cap_pct:g} % of load (stages x cap) gives at most",
        ),
    ):
        if shed_mw @ relief < needed_mw[hardest]:
            evidence = (
                f"to settle at {problem.criteria.settle_low_hz:g} Hz, outage {outage_label(problem.outages[hardest])} "
                f"needs {needed_mw[hardest]:,.1f} MW of net relief, and {what} {shed_mw @ relief:,.1f} MW"
            )
            return [Obstacle(limit, evidence)]
    return []


def relaxed_obstacles(problem: Problem, runner: Runner) -> list[Obstacle]:
    """Each limit whose relaxation alone lets a short search find a setting that passes."""
    relaxations = _relaxations(problem)
    passes = runner.map("relaxing each limit", _passes_with, problem, [(change,) for _, _, change in relaxations])
    found = [
        Obstacle(limit, f"a setting passes with {how}")
        for (limit, how, _), passed in zip(relaxations, passes, strict=True)
        if passed
    ]
    if found:
        return found
    together = {key: value for _, _, change in relaxations for key, value in change.items()}
    if runner.map("relaxing all limits", _passes_with, problem, [(together,)])[0]:
        hows = "; ".join(how for _, how, _ in relaxations)
        return [Obstacle("several limits together", f"no single change was enough, and a setting passes with: {hows}")]
    largest_pct = imbalance_pct(problem.grid, problem.outages[-1])
    evidence = (
        f"with every other limit relaxed at once, the search still found no setting that holds {problem.criteria.name} "
        f"for all losses up to {largest_pct:.1f} %"
    )
    return [Obstacle("the criteria at this imbalance", evidence)]


def _relaxations(problem: Problem) -> list[tuple[str, str, dict[str, Any]]]:
    """(limit, the change in words, the changed options), for each limit that can give."""
    options, limits, nominal_hz = problem.options, problem.limits, problem.grid.nominal_hz
    free = limits.fixed_thresholds_hz is None
    cap_pct, stages = min(100.0, 3 * limits.stage_cap_pct), min(MOST_STAGES, limits.stages + 4)
    highest_hz, gap_hz = round(nominal_hz - 0.2, 2), 2 * RELAY_STEP_HZ
    pickup_s, breaker_s = min(limits.pickup_s, 0.1), min(limits.breaker_s, 0.05)
    room_hz = limits.highest_thresholds_hz(problem.grid)[-1] - 0.85 * nominal_hz
    table: list[tuple[bool, str, str, dict[str, Any]]] = [
        (cap_pct > limits.stage_cap_pct, "stage cap", f"a cap of {cap_pct:g} %", {"stage_cap_pct": cap_pct}),
        (
            free and stages > limits.stages and room_hz > 4 * limits.gap_hz,
            "stage count",
            f"{stages} stages",
            {"stages": stages},
        ),
        (free and limits.gap_hz > gap_hz, "gap", f"a gap of {gap_hz:g} Hz", {"gap_hz": gap_hz}),
        (
            free and limits.first_drop_hz > 0.2,
            "highest threshold",
            f"thresholds up to {highest_hz:g} Hz",
            {"highest_threshold_hz": highest_hz},
        ),
        (
            not free,
            "fixed thresholds",
            "free thresholds",
            {"fixed_thresholds_hz": None, "stages": limits.stages, "longest_pickup_s": options.slowest_pickup_s},
        ),
        (
            pickup_s + breaker_s < limits.pickup_s + limits.breaker_s,
            "relay delay",
            f"a pickup of {pickup_s:g} s and a breaker of {breaker_s:g} s",
            {"pickup_s": pickup_s, "breaker_s": breaker_s},
        ),
        (
            options.slowest_pickup_s < ANTI_STALL_PICKUP_S,
            "longest pickup",
            f"anti-stall stages that wait up to {ANTI_STALL_PICKUP_S:g} s",
            {"longest_pickup_s": ANTI_STALL_PICKUP_S},
        ),
        (
            bool(options.protected_buses or options.protected_mw),
            "protected load",
            "no load protected",
            {"protected_buses": (), "protected_mw": {}},
        ),
    ]
    return [row[1:] for row in table if row[0]]


def _passes_with(problem: Problem, change: dict[str, Any]) -> bool:
    search = Search(replace(problem, options=replace(problem.options, effort=1, **change)), Runner())
    search.propose(starts=2)
    if 0 < search.best.score.shortfall_hz < 0.3:
        search.refine()
    return search.best.score.shortfall_hz == 0
