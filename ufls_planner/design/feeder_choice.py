"""Choose whole feeders for the stages of a scheme of free amounts, with a MILP."""

import numpy as np
from scipy import sparse

from ufls_core.errors import InputError
from ufls_core.milp.matrices import Effort, Milp
from ufls_core.milp.solvers import solve_milp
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
    room_mw, least_mw = problem.options.available_mw(grid), grid.load_mw * problem.options.min_armed_pct / 100

    order = np.argsort(cost / relief_mw, kind="stable")
    needed = max(
        np.searchsorted(relief_mw[order].cumsum(), aim_mw.sum()), np.searchsorted(load_mw[order].cumsum(), least_mw)
    )
    kept = order[: max(needed + MOST_FREE // 2, MOST_FREE)]
    bus, relief_mw, load_mw, cost = bus[kept], relief_mw[kept], load_mw[kept], cost[kept]
    dealt = _dealt(bus[:-MOST_FREE], relief_mw, load_mw, aim_mw.sum(axis=1), problem.stage_cap_mw, room_mw.copy())

    stages, zones = aim_mw.shape
    each_stage, all_stages, columns = sparse.eye_array(stages), np.ones((1, stages)), np.arange(len(kept))
    by_zone = sparse.coo_array((relief_mw, (zone[bus], columns)), (zones, len(kept)))
    by_bus = sparse.coo_array((load_mw, (np.unique(bus, return_inverse=True)[1], columns)))
    relief = sparse.vstack([sparse.kron(each_stage, relief_mw[None]), sparse.kron(each_stage, by_zone)])
    aims_mw, miss = np.r_[aim_mw.sum(axis=1), aim_mw.ravel()], sparse.eye_array(relief.shape[0])
    rows = [  # the matrix on the binaries, and its limits
        (relief, aims_mw, aims_mw),
        (sparse.kron(all_stages, sparse.eye_array(len(kept))), 0, 1),  # a feeder is in one stage at most
        (sparse.kron(each_stage, load_mw[None]), 0, problem.stage_cap_mw),
        (sparse.kron(all_stages, by_bus), 0, room_mw[np.unique(bus)] + 1e-3),
        (sparse.kron(all_stages, load_mw[None]), least_mw, np.inf),
    ]
    matrix = sparse.block_array([[rows[0][0], miss, -miss], *([block, None, None] for block, _, _ in rows[1:])])
    prices = np.r_[np.full(stages, STAGE_PRICE * (cost / relief_mw).max()), np.full(stages * zones, ZONE_PRICE)]
    # Too much relief costs least in the last stages, so a reserve goes there.
    over_prices = prices * np.r_[np.linspace(1, 0.5, stages), np.ones(stages * zones)]
    binary = np.arange(matrix.shape[1]) < dealt.size
    row_low, row_high = (
        np.concatenate([np.broadcast_to(row[side], row[0].shape[0]) for row in rows]) for side in (1, 2)
    )
    low, high = np.r_[dealt.ravel(), 0 * prices, 0 * prices], np.where(binary, 1, np.inf)
    costs = np.r_[np.tile(cost, stages), prices, over_prices]
    found = solve_milp(Milp(costs, low, high, binary, sparse.csr_array(matrix), row_low, row_high), solver, EFFORT).x
    if found is None:
        raise InputError("no choice of whole feeders arms min_armed_pct within the stage cap; lower it, or add feeders")
    stage, place = np.nonzero(found[binary].reshape(dealt.shape) > 0.5)
    return [(int(each), feeders[index]) for each, index in zip(stage, kept[place], strict=True)]


def _dealt(bus: Indices, relief_mw: Floats, load_mw: Floats, aim_mw: Floats, cap_mw: float, room_mw: Floats) -> Floats:
    """Give each of the first feeders to the stage that lacks most. Return (stages, feeders) of 0 and 1."""
    dealt, lacking_mw, left_mw = np.zeros((len(aim_mw), len(load_mw))), aim_mw.copy(), np.full(len(aim_mw), cap_mw)
    for index, at in enumerate(bus):
        stage = np.argmax(lacking_mw * (left_mw >= load_mw[index]))
        if lacking_mw[stage] >= relief_mw[index] and min(left_mw[stage], room_mw[at] + 1e-3) >= load_mw[index]:
            dealt[stage, index] = 1
            lacking_mw[stage] -= relief_mw[index]
            left_mw[stage] -= load_mw[index]
            room_mw[at] -= load_mw[index]
    return dealt
