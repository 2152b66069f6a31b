"""Search for the worst outage, where there are too many to try them all.

For each limit, the search takes the worst outages known, swaps a few of their units for others, and goes on from the
worst of the results. It steers by runs at a coarse time step, and then repeats in full those that matter.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ufls_core.physics.network import laplacian
from ufls_core.records.grid import Floats, Generator, Grid
from ufls_core.records.outage import Outage
from ufls_planner.checking.outage_result import OutageResult
from ufls_planner.checking.outage_sets import (
    OutageSet,
    UnitPool,
    fill_outage,
    inertia_mws,
    unit_pools,
)
from ufls_planner.records.ties import tie_unit
from ufls_planner.records.units import gain_mw
from ufls_planner.simulator.runs import STEP_S

Simulate = Callable[[Sequence[Outage], float], list[OutageResult]]  # outages and a time step, for one scheme
Measure = Callable[[OutageResult], float]  # less is worse

COARSE_STEP_S = 0.05  # at twice this, a fast local swing can look half a hertz shallower than it is
PARENTS = 8  # for each limit, in each round
# A check's search: its rounds; its runs for each outage of the sample; and the least and the most runs in all.
ROUNDS = 10
RUNS_AN_OUTAGE = 5
LEAST_RUNS = 480
MOST_RUNS = 4000
ENOUGH_FAILURES = 40  # it stops after the round in which it has found this many
REPEATED = 8  # of the worst for each limit, besides all that fail
LIGHT_MACHINES = 32  # the first round also tries the loss of each one's neighbours
TRAIT_WEIGHTS = (0, 1, 3)  # how much a unit's traits count beside chance
SIZE_SPREADS = (0.02, 0.1)  # of a child's size about its parent's, as a share of the largest
ATTEMPTS = 5  # at an outage that has not been tried yet


class SearchSize(NamedTuple):
    """The bounds on one search."""

    runs: int
    rounds: int
    enough_failures: float = math.inf


class SearchedOutages(NamedTuple):
    """How many outages a search ran, and the results at the full time step of those that came closest."""

    tried: int
    closest: list[OutageResult]


def search_worst_outages(
    grid: Grid, sample: OutageSet, known: Sequence[OutageResult], simulate: Simulate
) -> SearchedOutages:
    """Go on from a sample's results towards worse outages within its imbalance limit."""
    assert sample.max_imbalance_pct is not None
    runs = min(max(RUNS_AN_OUTAGE * len(sample.outages), LEAST_RUNS), MOST_RUNS)
    rng = np.random.default_rng([sample.seed, 1])
    found = climb(grid, sample.max_imbalance_pct, known, simulate, SearchSize(runs, ROUNDS, ENOUGH_FAILURES), rng)

    repeated = {result.outage: None for result in found if not result.passed}
    for measure in limit_measures(grid):
        repeated |= {result.outage: None for result in worst_results(found, measure, REPEATED)}
    return SearchedOutages(len(found), simulate(list(repeated), STEP_S))


def climb(
    grid: Grid,
    max_imbalance_pct: float,
    known: Sequence[OutageResult],
    simulate: Simulate,
    size: SearchSize,
    rng: np.random.Generator,
) -> list[OutageResult]:
    """Return the results, at the coarse step, of new outages that were bred from the worst so far."""
    breeder = _Breeder(grid, max_imbalance_pct, rng, tried=(result.outage for result in known))
    measures = limit_measures(grid)
    children_a_limit = size.runs // (size.rounds * len(measures))
    parents = [worst_results(known, measure, PARENTS) for measure in measures]
    found: list[OutageResult] = []
    failures = 0
    for number in range(size.rounds):
        children = [breeder.breed([each.outage for each in worst], children_a_limit) for worst in parents]
        if number == 0:
            children.append(breeder.around_light_machines(grid))
        results = simulate(list(chain.from_iterable(children)), COARSE_STEP_S)
        found += results
        failures += sum(not result.passed for result in results)
        if failures >= size.enough_failures:
            break
        parents = [worst_results([*old, *results], by, PARENTS) for old, by in zip(parents, measures, strict=True)]
    return found


def limit_measures(grid: Grid) -> list[Measure]:
    """Return the figures of a result that the search drives down, one for each way to fail."""
    names = ["lower_margin_hz", "upper_margin_hz", "settling_margin_hz"]
    if any(unit.trip_hz or unit.trips for unit in grid.generators):
        names.append("nadir_hz")  # a unit's trip has no margin, but a deeper dip comes nearer to it
    return [attrgetter(name) for name in names]


def worst_results(results: Iterable[OutageResult], measure: Measure, count: int) -> list[OutageResult]:
    """Return the `count` worst of the results that could be simulated, the worst first."""
    return sorted((result for result in results if not math.isnan(measure(result))), key=measure)[:count]


class _Breeder:
    """Makes outages that resemble given ones, lie within the imbalance limit, and have not been tried."""

    def __init__(self, grid: Grid, max_imbalance_pct: float, rng: np.random.Generator, tried: Iterable[Outage]) -> None:
        ties = tie_unit(grid)
        self._always_lost: Outage = (ties.name,) if ties else ()
        self._pools = unit_pools(grid, max_imbalance_pct)
        self._pool_of = {unit.name: pool for pool in self._pools for unit in pool.units}
        self._place_of = {unit.name: place for pool in self._pools for place, unit in enumerate(pool.units)}
        self._traits = {pool: _traits(pool.units) for pool in self._pools}
        self._rng = rng
        self._tried = set(tried)

    def breed(self, parents: Sequence[Outage], count: int) -> list[Outage]:
        """Return up to `count` new outages, from each parent in turn."""
        children: list[Outage] = []
        for attempt in range(ATTEMPTS * count if parents and self._pools else 0):
            mate = parents[int(self._rng.integers(len(parents)))]
            child = (*self._always_lost, *self._vary(parents[attempt % len(parents)], mate))
            if child and child not in self._tried:
                self._tried.add(child)
                children.append(child)
            if len(children) == count:
                break
        return children

    def around_light_machines(self, grid: Grid) -> list[Outage]:
        """Return new outages that lose the units nearest to a machine of little inertia, and leave that machine on.

        It takes up their power at first, and swings far. Swapping units at random seldom comes upon such an outage.
        """
        lightest = sorted(grid.machines, key=lambda unit: (inertia_mws(unit), unit.name))[:LIGHT_MACHINES]
        outages = []
        for machine, distance_pu in zip(lightest, _distances_pu(grid, lightest), strict=True):
            for pool in self._pools:
                others = [(distance_pu[grid.bus_index[unit.bus]], unit) for unit in pool.units if unit is not machine]
                nearest_first = [unit for pu, unit in sorted(others, key=itemgetter(0)) if math.isfinite(pu)]
                outage = (*self._always_lost, *fill_outage(nearest_first, pool.room_mw))
                if outage and outage not in self._tried:
                    self._tried.add(outage)
                    outages.append(outage)
        return outages

    def _vary(self, parent: Outage, mate: Outage) -> Outage:
        """Drop a few of the parent's units, and fill up with others."""
        rng = self._rng
        own_pools = [self._pool_of[name] for name in parent if name in self._pool_of]
        pool = own_pools[0] if own_pools else self._pools[rng.integers(len(self._pools))]
        members = self._places(parent, pool)

        # Each child has its own taste in units: by chance, by their traits, and perhaps for those of the mate.
        traits = self._traits[pool]
        liking = (
            rng.gumbel(size=len(pool.units))
            + traits @ rng.normal(size=traits.shape[1]) * TRAIT_WEIGHTS[rng.integers(len(TRAIT_WEIGHTS))]
        )
        if rng.random() < 0.25:
            liking[self._places(mate, pool)] += 10
        most_dropped = 2 if rng.random() < 0.5 else max(3, len(members) // 3)
        least_liked_first = sorted(members, key=lambda place: liking[place])
        dropped = rng.integers(0, most_dropped + 1)
        liking[least_liked_first[:dropped]] -= 1000
        liking[least_liked_first[dropped:]] += 1000

        # The deepest dips are at the imbalance limit, but a stall or an overshoot may be at any size.
        room_mw = pool.room_mw
        if rng.random() < 0.5:
            parent_mw = sum(pool.units[place].p_mw for place in members)
            room_mw = min(
                room_mw, parent_mw + rng.normal() * pool.room_mw * SIZE_SPREADS[rng.integers(len(SIZE_SPREADS))]
            )
        return fill_outage((pool.units[place] for place in np.argsort(-liking).tolist()), room_mw)

    def _places(self, outage: Outage, pool: UnitPool) -> list[int]:
        return [self._place_of[name] for name in outage if self._pool_of.get(name) is pool]


def _distances_pu(grid: Grid, machines: Sequence[Generator]) -> Floats:
    """Return (machines, buses): the reactance of the shortest path from each machine's bus to each bus."""
    count = len(grid.buses)
    reactance_pu = abs(laplacian(grid)[0][:count][:, :count])
    reactance_pu.eliminate_zeros()
    reactance_pu.data = 1 / reactance_pu.data
    return np.asarray(dijkstra(reactance_pu, indices=[grid.bus_index[unit.bus] for unit in machines]))


def _traits(units: Sequence[Generator]) -> Floats:
    """Return (units, traits): how each ranks, from -1 to 1, in size, and in what the grid loses with each of its MW."""

    def headroom_mw(unit: Generator) -> float:
        if not gain_mw(unit):
            return 0.0
        return math.inf if unit.p_max_mw is None else unit.p_max_mw - unit.p_mw

    columns = [[unit.p_mw for unit in units]]
    for support in (inertia_mws, gain_mw, headroom_mw):
        columns.append([support(unit) / unit.p_mw for unit in units])
    ranks = [np.searchsorted(np.sort(column), column) for column in columns]
    return np.asarray(2 * np.transpose(ranks) / len(units) - 1)
