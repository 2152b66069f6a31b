"""Choose whole feeders for the stages of a scheme of free amounts, with a MILP."""

import numpy as np

from ufls_core.errors import InputError
from ufls_core.milp.matrices import Builder
from ufls_core.milp.solvers import Effort, solve_milp
from ufls_core.records.grid import Floats, Indices
from ufls_planner.design.space import Space, helpful_feeders, main_axis
from ufls_planner.records.feeder import Feeder

# Each choice aims at this multiple of the stages' relief, since whole feeders trip less evenly than thin slices.
SCALES = (1.0, 1.03, 1.0, 1.06, 1.03, 1.12)
MOST_FREE = 250  # of a longer list, the best are dealt out beforehand
ZONES = 3  # in each island, along the main axis
# The price of a MW by which a stage, or its part in one zone, misses its aim. A MW shed costs about 1.
STAGE_PRICE, ZONE_PRICE = 6.0, 0.1
EFFORT = Effort(relative_gap=0.03, nodes=30)


def chosen_feeders(space: Space, genes: Floats, number: int, solver: str) -> list[tuple[int, Feeder]]:
    """Return the (stage, feeder) pairs that give each stage its relief for the least load. Each `number` differs."""
    problem, grid = space.problem, space.problem.grid
    feeders, bus, relief_mw = helpful_feeders(problem)
    if not feeders:
        return []
    load_mw, rng = np.array([f.load_mw for f in feeders]), np.random.default_rng([problem.options.seed, number])
    cost = load_mw * problem.price[bus] / max(problem.price[bus].mean(), 1e-12) * rng.uniform(1, 1.03, len(bus))
    zone = np.unique(grid.island * ZONES + np.digitize(main_axis(grid), (-0.43, 0.43)), return_inverse=True)[1]
    wanted_mw = space.amounts_mw(genes[None])[0] * space.relief * SCALES[number % len(SCALES)]
    aim_mw = np.array([np.bincount(zone[space.buses], row, zone.max() + 1) for row in wanted_mw])
    room_mw, least_mw = problem.options.available_mw(grid) + 1e-3, grid.load_mw * problem.options.min_armed_pct / 100

    order = np.argsort(cost / relief_mw, kind="stable")
    needed = max(
        np.searchsorted(relief_mw[order].cumsum(), aim_mw.sum()), np.searchsorted(load_mw[order].cumsum(), least_mw)
    )
    kept = order[: max(needed + MOST_FREE // 2, MOST_FREE)]
    bus, relief_mw, load_mw, cost = bus[kept], relief_mw[kept], load_mw[kept], cost[kept]
    dealt = _dealt(bus[:-MOST_FREE], relief_mw, load_mw, aim_mw.sum(axis=1), problem.stage_cap_mw, room_mw.copy())

    milp, stages = Builder(), range(len(aim_mw))
    takes = milp.variables("takes", stages, kept, low=dealt, high=1, integer=True)
    milp.add("one_stage", takes.sum(0) <= 1)
    milp.add("stage_cap", takes @ load_mw <= problem.stage_cap_mw)
    milp.add("bus_cap", takes.sum(0) @ (load_mw[:, None] * (bus[:, None] == np.unique(bus))) <= room_mw[np.unique(bus)])
    milp.add("reserve", (takes @ load_mw).sum() >= least_mw)
    short_mw, over_mw = (milp.variables(name, stages, range(aim_mw.shape[1] + 1)) for name in ("short_mw", "over_mw"))
    # The first column is the whole stage, and the others are its zones.
    parts = np.column_stack([np.ones(len(bus)), zone[bus][:, None] == np.arange(aim_mw.shape[1])])
    given_mw = takes @ (relief_mw[:, None] * parts)
    milp.add("relief", given_mw + short_mw - over_mw == np.column_stack([aim_mw.sum(axis=1), aim_mw]))
    price = np.r_[STAGE_PRICE * (cost / relief_mw).max(), np.full(aim_mw.shape[1], ZONE_PRICE)]
    # Too much relief costs least in the last stages, so a reserve goes there.
    missed = short_mw + over_mw * np.linspace(1, 0.5, len(aim_mw))[:, None]
    milp.objective = (takes @ cost).sum() + (missed @ price).sum()
    found = solve_milp(milp.build(), solver, EFFORT).x
    if found is None:
        raise InputError("no choice of whole feeders arms min_armed_pct within the stage cap; lower it, or add feeders")
    stage, place = np.nonzero(takes.at(found) > 0.5)
    return [(int(each), feeders[index]) for each, index in zip(stage, kept[place], strict=True)]


def _dealt(bus: Indices, relief_mw: Floats, load_mw: Floats, aim_mw: Floats, cap_mw: float, room_mw: Floats) -> Floats:
    """Give each of the first feeders to the stage that lacks most. Return (stages, feeders) of 0 and 1."""
    dealt, lacking_mw, left_mw = np.zeros((len(aim_mw), len(load_mw))), aim_mw.copy(), np.full(len(aim_mw), cap_mw)
    for index, at in enumerate(bus):
        stage = np.argmax(lacking_mw * (left_mw >= load_mw[index]))
        if lacking_mw[stage] >= relief_mw[index] and min(left_mw[stage], room_mw[at]) >= load_mw[index]:
            dealt[stage, index] = 1
            lacking_mw[stage] -= relief_mw[index]
            left_mw[stage] -= load_mw[index]
            room_mw[at] -= load_mw[index]
    return dealt
