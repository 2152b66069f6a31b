"""Why no scheme passes: outages past saving, a steady-state balance, or a new search with each limit relaxed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from ufls_core.physics.relays import RelayBank
from ufls_core.records.limits import MOST_STAGES
from ufls_core.records.outage import Outage, imbalance_pct, leaves_no_machine, lost_mw, outage_label
from ufls_core.records.settings import Settings
from ufls_planner.checking.outage_sets import OutageSet
from ufls_planner.design.judge import checked
from ufls_planner.design.lower_bound import steady_need_mw
from ufls_planner.design.pieces import Runner
from ufls_planner.design.problem import Problem
from ufls_planner.design.strategy import Search
from ufls_planner.records.design_options import ANTI_STALL_PICKUP_S, RELAY_STEP_HZ
from ufls_planner.simulator.closed_loop import simulate_outages
from ufls_planner.simulator.runs import STEP_S
from ufls_planner.simulator.threads import in_pieces

FIRST_SWING_S = 2.0


@dataclass(frozen=True)
class Obstacle:
    """A limit that is in the way, and how that is known."""

    limit: str
    evidence: str


def hopeless_outages(problem: Problem, runner: Runner) -> dict[Outage, Obstacle]:
    """Find the outages that fail under any scheme within the options, each with the reason."""
    grid, found = problem.grid, {}
    for outage in (outage for outage in problem.chosen.outages if leaves_no_machine(grid, outage)):
        evidence = f"outage {named(outage)} leaves an island with no machine, which no shedding can save"
        found[outage] = Obstacle("the imbalance limit", evidence)
    surplus = tuple(outage for outage in problem.outages if lost_mw(grid, outage) <= 0)
    for each in checked(replace(problem, chosen=OutageSet(surplus, False)), Settings(), runner) if surplus else ():
        for result in (result for result in each.failures if result.lower_margin_hz >= 0):
            evidence = f"outage {named(result.outage)} leaves {-result.imbalance_pct:.1f} % too much generation"
            found[result.outage] = Obstacle("over-frequency", f"{evidence}, which no shedding mends")
    pieces = in_pieces(problem.outages, len(grid.buses) * FIRST_SWING_S / STEP_S)
    for point in range(len(problem.points)):
        dips = chain.from_iterable(runner.map(_first_dips, problem, [(point, outages) for outages in pieces]))
        for outage, dip in zip(problem.outages, dips, strict=True):
            if dip:
                evidence = (
                    f"in outage {named(outage)}, a bus falls through the lower curve, to {dip[1]:.2f} Hz, after "
                    f"{dip[0]:.2f} s, before any breaker can open"
                )
                found[outage] = Obstacle("the first swing", evidence)
    return found


def _first_dips(problem: Problem, point: int, outages: Sequence[Outage]) -> list[tuple[float, float] | None]:
    """Return the time and frequency of each outage's worst breach of the lower curve before a breaker could open."""
    grid, limits = problem.points[point], problem.limits
    bank, horizon_s = RelayBank.from_settings(grid, [Settings()]), min(FIRST_SWING_S, problem.criteria.horizon_s)
    runs = simulate_outages(grid, bank, outages, horizon_s=horizon_s, outage_model=problem.outage_model)
    first_hz, curve_hz = limits.highest_thresholds_hz(grid)[0], problem.criteria.lower_hz(runs.time_s)
    has_picked_up = np.maximum.accumulate(runs.lowest_hz < first_hz, axis=1)
    opens_s = runs.time_s[has_picked_up.argmax(axis=1)] - STEP_S + limits.pickup_s + limits.breaker_s
    is_early = ~has_picked_up | (runs.time_s <= opens_s[:, None])
    # Where the first threshold lies under the curve, that is in the way, and not the swing.
    margin_hz = np.where(is_early & (curve_hz < first_hz), runs.lowest_hz - curve_hz, np.inf)
    return [
        (float(runs.time_s[sample]), float(runs.lowest_hz[run, sample])) if margin_hz[run, sample] < 0 else None
        for run, sample in enumerate(margin_hz.argmin(axis=1))
    ]


def steady_state_obstacles(problem: Problem) -> list[Obstacle]:
    """Name the limit under which the relief cannot balance the hardest outage at the bottom of the settling band."""
    limits, options = problem.limits, problem.options
    listed_mw = np.zeros(len(problem.grid.buses))
    np.add.at(
        listed_mw,
        [problem.grid.bus_index[f.bus] for f in options.usable_feeders],
        [f.load_mw for f in options.usable_feeders],
    )
    for grid, ratio in zip(problem.points, problem.load_ratio, strict=True):
        needed_mw = steady_need_mw(grid, problem.outages, problem.criteria, problem.outage_model)
        # A feeder may have none of its bus's DER.
        relief = np.ones(len(grid.buses)) if options.feeders else np.maximum(1 - grid.beta, 0)
        unprotected_mw = options.available_mw(problem.grid)
        usable_mw = np.minimum(unprotected_mw, listed_mw) if options.feeders else unprotected_mw
        order, caps_mw = np.argsort(-relief * ratio, kind="stable"), np.zeros(len(relief))
        caps_mw[order] = np.diff(np.minimum(usable_mw[order].cumsum(), limits.stages * problem.stage_cap_mw), prepend=0)
        for limit, shed_mw, what in (
            ("sheddable load", problem.grid.sheddable_mw, "all the sheddable load that does not feed back gives"),
            ("protected load", unprotected_mw, "all the load that is not protected gives"),
            ("the feeder list", usable_mw, "all its feeders that are not protected give at most"),
            (
                "stage cap",
                caps_mw,
                f"{limits.stages} x {limits.stage_cap_pct:g} % of load (stages x cap) gives at most",
            ),
        ):
            if (given_mw := shed_mw @ (relief * ratio)) < needed_mw.max():
                where = f" of {grid.name}" if len(problem.points) > 1 else ""
                hardest = named(problem.outages[needed_mw.argmax()])
                evidence = (
                    f"to settle at {problem.criteria.settle_low_hz:g} Hz, outage {hardest}"
                    f"{where} needs {needed_mw.max():,.1f} MW of net relief, and {what} {given_mw:,.1f} MW"
                )
                return [Obstacle(limit, evidence)]
    return []


def named(outage: Outage) -> str:
    """Return an outage's label, cut short if it has many units."""
    return outage_label(outage if len(outage) <= 6 else (*outage[:4], f"{len(outage) - 4} more"))


def relaxed_obstacles(problem: Problem, runner: Runner, near: Settings) -> list[Obstacle]:
    """Name each limit whose relaxation alone lets a short search find a scheme that passes."""

    def passes_with(change: dict[str, Any]) -> bool:
        search = Search(replace(problem, options=replace(problem.options, **change)), runner)
        search.explore([near], short=True)
        search.settle(2)
        return search.best.score.shortfall_hz == 0

    relaxations = _relaxations(problem)
    found = [
        Obstacle(limit, f"a scheme passes with {how}")
        for limit, how, change in runner.shown(relaxations, "relaxing each limit")
        if passes_with(change)
    ]
    if found:
        return found
    if passes_with({key: value for _, _, change in relaxations for key, value in change.items()}):
        hows = "; ".join(how for _, how, _ in relaxations)
        return [Obstacle("several limits together", f"no single change was enough, and a scheme passes with: {hows}")]
    largest_pct = imbalance_pct(problem.grid, problem.outages[-1])
    evidence = (
        f"with every other limit relaxed at once, the search still found no scheme that holds {problem.criteria.name} "
        f"for all losses up to {largest_pct:.1f} %"
    )
    return [Obstacle("the criteria at this imbalance", evidence)]


def _relaxations(problem: Problem) -> list[tuple[str, str, dict[str, Any]]]:
    """List (limit, the change in words, the changed options) for each limit that can give."""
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
        (bool(options.feeders), "whole feeders", "amounts that are not tied to the feeder list", {"feeders": ()}),
        (bool(options.min_block_mw), "smallest block", "no least size of a relay", {"min_block_mw": None}),
    ]
    return [row[1:] for row in table if row[0]]
