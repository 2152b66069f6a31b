"""Choose whole feeders for the stages of a scheme of free amounts, with a MILP."""

from typing import NamedTuple

import numpy as np

from ufls_core.errors import InputError
from ufls_core.milp.matrices import Builder
from ufls_core.milp.solvers import Effort, solve_milp
from ufls_core.records.grid import Floats, Grid, Indices
from ufls_core.records.settings import ROUNDING_MW
from ufls_planner.design.allocation import main_axis
from ufls_planner.design.problem import Problem
from ufls_planner.design.space import SearchSpace, StagedFeeder, helpful_feeders

# Each attempt aims at this multiple of the stages' relief, since whole feeders trip less evenly than thin slices.
RELIEF_FACTORS = (1.0, 1.03, 1.0, 1.06, 1.03, 1.12)
MOST_IN_MILP = 250  # of a longer list, the cheapest are placed greedily beforehand
ZONE_BORDERS = (-0.43, 0.43)  # on the main axis: they cut an island's load into about equal thirds
# The price of a MW by which a stage, or its part in one zone, misses its target. A MW shed costs about 1.
STAGE_PRICE = 6.0
ZONE_PRICE = 0.1
EFFORT = Effort(relative_gap=0.03, nodes=30)


class _Shortlist(NamedTuple):
    """The feeders that may be chosen, from the cheapest relief to the dearest."""

    number: Indices  # among the helpful feeders
    bus: Indices
    zone: Indices
    load_mw: Floats
    relief_mw: Floats
    cost: Floats


def choose_feeders(space: SearchSpace, genes: Floats, attempt: int, solver: str) -> list[StagedFeeder]:
    """Return feeders that give each stage of `genes` its relief, in each zone, for the least load.

    Each `attempt` has another target and slightly other costs, and so makes another choice.
    """
    problem = space.problem
    feeders, bus, relief_mw = helpful_feeders(problem)
    if not feeders:
        return []
    zone = _zones(problem.grid)
    by_bus_mw = space.amounts_mw(genes[None])[0] * space.relief_per_mw * RELIEF_FACTORS[attempt]
    target_mw = np.array([np.bincount(zone[space.buses], stage_mw, zone.max() + 1) for stage_mw in by_bus_mw])

    load_mw = np.array([feeder.load_mw for feeder in feeders])
    jitter = np.random.default_rng([problem.options.seed, attempt]).uniform(1, 1.03, len(feeders))
    cost = load_mw * problem.price[bus] / max(problem.price[bus].mean(), 1e-12) * jitter
    order = np.argsort(cost / relief_mw, kind="stable")
    needed_for_relief = np.searchsorted(relief_mw[order].cumsum(), target_mw.sum())
    needed_for_arming = np.searchsorted(load_mw[order].cumsum(), problem.min_armed_mw)
    kept = order[: max(max(needed_for_relief, needed_for_arming) + MOST_IN_MILP // 2, MOST_IN_MILP)]
    shortlist = _Shortlist(kept, bus[kept], zone[bus[kept]], load_mw[kept], relief_mw[kept], cost[kept])

    placed = _place_greedily(problem, shortlist, target_mw.sum(axis=1))
    stages, places = np.nonzero(_choose_with_milp(problem, shortlist, placed, target_mw, solver))
    return [StagedFeeder(int(stage), feeders[number]) for stage, number in zip(stages, kept[places], strict=True)]


def _zones(grid: Grid) -> Indices:
    """Number each bus's zone: its island's first, middle or last third along the main axis."""
    third = np.digitize(main_axis(grid), ZONE_BORDERS)
    return np.unique_inverse(grid.island * 3 + third).inverse_indices


def _place_greedily(problem: Problem, shortlist: _Shortlist, target_mw: Floats) -> Floats:
    """Give each feeder but the last `MOST_IN_MILP` to the stage that lacks most. Return (stages, feeders)."""
    placed = np.zeros((len(target_mw), len(shortlist.bus)))
    lacking_mw = target_mw.copy()
    stage_room_mw = np.full(len(target_mw), problem.stage_cap_mw)
    bus_room_mw = problem.options.available_mw(problem.grid) + ROUNDING_MW
    for index, bus in enumerate(shortlist.bus[:-MOST_IN_MILP]):
        load_mw = shortlist.load_mw[index]
        relief_mw = shortlist.relief_mw[index]
        stage = np.argmax(lacking_mw * (stage_room_mw >= load_mw))
        if relief_mw <= lacking_mw[stage] and load_mw <= min(stage_room_mw[stage], bus_room_mw[bus]):
            placed[stage, index] = 1
            lacking_mw[stage] -= relief_mw
            stage_room_mw[stage] -= load_mw
            bus_room_mw[bus] -= load_mw
    return placed


def _choose_with_milp(
    problem: Problem, shortlist: _Shortlist, placed: Floats, target_mw: Floats, solver: str
) -> np.ndarray:
    """Return whether each stage takes each feeder. Those that are `placed` stay. `target_mw` is (stages, zones)."""
    stage_count, zone_count = target_mw.shape
    stages = range(stage_count)
    load_mw = shortlist.load_mw
    buses = np.unique(shortlist.bus)
    load_by_bus_mw = load_mw[:, None] * (shortlist.bus[:, None] == buses)
    bus_room_mw = problem.options.available_mw(problem.grid)[buses] + ROUNDING_MW

    milp = Builder()
    takes = milp.variables("takes", stages, shortlist.number, low=placed, high=1, integer=True)
    milp.add("one_stage", takes.sum(0) <= 1)
    milp.add("stage_cap", takes @ load_mw <= problem.stage_cap_mw)
    milp.add("bus_cap", takes.sum(0) @ load_by_bus_mw <= bus_room_mw)
    milp.add("least_armed", (takes @ load_mw).sum() >= problem.min_armed_mw)

    # A stage has a target for each of its parts: the first is the whole stage, and the others are its zones.
    parts = range(1 + zone_count)
    is_in_part = np.column_stack([np.ones(len(load_mw)), shortlist.zone[:, None] == np.arange(zone_count)])
    part_target_mw = np.column_stack([target_mw.sum(axis=1), target_mw])
    short_mw = milp.variables("short_mw", stages, parts)
    over_mw = milp.variables("over_mw", stages, parts)
    relief_mw = takes @ (shortlist.relief_mw[:, None] * is_in_part)
    milp.add("relief", relief_mw + short_mw - over_mw == part_target_mw)

    part_price = np.full(len(parts), ZONE_PRICE)
    part_price[0] = STAGE_PRICE * (shortlist.cost / shortlist.relief_mw).max()
    # Too much relief costs least in the last stages, so load that is armed as a reserve goes there.
    missed_mw = short_mw + over_mw * np.linspace(1, 0.5, stage_count)[:, None]
    milp.objective = (takes @ shortlist.cost).sum() + (missed_mw @ part_price).sum()

    solution = solve_milp(milp.build(), solver, EFFORT).x
    if solution is None:
        raise InputError("no choice of whole feeders arms min_armed_pct within the stage cap; lower it, or add feeders")
    return takes.at(solution) > 0.5
