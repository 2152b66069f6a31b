"""Which outages to try: all of them up to an imbalance, or the extremes and a seeded sample."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ufls_core.errors import InputError
from ufls_core.records.grid import Generator, Grid
from ufls_core.records.outage import Outage, imbalance_pct, island_demand_mw, island_of, lost_mw
from ufls_core.records.require import require_count, require_kind, require_number
from ufls_planner.records.ties import tie_unit

EXHAUSTIVE_UP_TO = 1000
SAMPLE_SIZE = 200
MOST_OUTAGES = 100_000
SIZE_BANDS = 10
KNAPSACK_STEPS = 20_000


@dataclass(frozen=True)
class OutageSet:
    """Outages from smallest to largest loss, and whether they are all that there are."""

    outages: tuple[Outage, ...]
    exhaustive: bool


@dataclass(frozen=True)
class _Pool:
    """One island's units that may be lost together, smallest first, and the power that they may add up to."""

    units: Sequence[Generator]
    room_mw: float
    export_mw: float  # a smaller loss leaves a surplus


def enumerate_outages(
    grid: Grid, max_imbalance_pct: float = 25.0, *, max_outages: int | None = None, seed: int = 0
) -> OutageSet:
    """Return every set of one island's units whose loss is at most `max_imbalance_pct` of its net load.

    A unit named `ties` is in every set, and is also lost alone, even if that exceeds the limit.
    Past `max_outages` sets, that many are chosen: the extremes, then a sample spread over the size bands.
    By default, up to 1,000 are tried in full, and a larger number is sampled down to 200.
    """
    require_kind("grid", grid, Grid)
    require_number("max imbalance", max_imbalance_pct, above=0, at_most=100)
    require_count("seed", seed, at_least=0)
    if max_outages is not None:
        require_count("max outages", max_outages, at_most=MOST_OUTAGES)
    ties, most = tie_unit(grid), max_outages or EXHAUSTIVE_UP_TO
    pools = _pools(grid, max_imbalance_pct, ties)
    listed = [[_names(chosen) for chosen in islice(_subsets(pool.units, pool.room_mw), most + 1)] for pool in pools]
    found: list[Outage] = [()] if ties else []
    exhaustive = len(found) + sum(map(len, listed)) <= most
    count = most if exhaustive else max_outages or SAMPLE_SIZE
    # Islands share the count evenly, and what a small one cannot use goes to the larger ones.
    for done, (pool, sets) in enumerate(sorted(zip(pools, listed, strict=True), key=lambda pair: len(pair[1]))):
        share = (count - len(found)) // (len(pools) - done)
        found += sets if exhaustive or len(sets) <= share else _sample(pool, share, seed, spares=sets)
    if ties:
        found = [(ties.name, *outage) for outage in found]
    return OutageSet(tuple(sorted(found, key=lambda outage: (lost_mw(grid, outage), outage))), exhaustive)


def _pools(grid: Grid, max_imbalance_pct: float, ties: Generator | None) -> list[_Pool]:
    # Sorted, so that the order of the grid's rows changes nothing.
    units = sorted((g for g in grid.generators if g.p_mw > 0 and g is not ties), key=lambda g: (g.p_mw, g.name))
    if not (units or ties):
        raise InputError(f"no unit of {grid.name} has p_mw above 0, so there is no outage to try")
    demand_mw, pools = island_demand_mw(grid), []
    by_island: dict[int, list[Generator]] = {}
    for unit in units:
        by_island.setdefault(island_of(grid, unit), []).append(unit)
    for island, members in by_island.items():
        import_mw = ties.p_mw if ties and island_of(grid, ties) == island else 0.0
        room_mw = float(demand_mw[island]) * max_imbalance_pct / 100 * (1 + 1e-9) - import_mw
        if fitting := [unit for unit in members if unit.p_mw <= room_mw]:
            pools.append(_Pool(fitting, room_mw, max(-import_mw, 0.0)))
    if not (pools or ties):
        smallest_pct = min(imbalance_pct(grid, (members[0].name,)) for members in by_island.values())
        raise InputError(
            f"no outage is within {max_imbalance_pct:g} % imbalance: the smallest unit is "
            f"{smallest_pct:.1f} % of net load; raise the imbalance limit"
        )
    return pools


def _names(units: Iterable[Generator]) -> Outage:
    return tuple(sorted((unit.name for unit in units), key=lambda name: (len(name), name)))


def _subsets(ascending: Sequence[Generator], limit_mw: float) -> Iterator[tuple[Generator, ...]]:
    stack: list[tuple[tuple[Generator, ...], int, float]] = [((), 0, limit_mw)]
    while stack:
        chosen, start, room_mw = stack.pop()
        for index in range(start, len(ascending)):
            unit = ascending[index]
            if unit.p_mw > room_mw:
                break
            yield (*chosen, unit)
            stack.append(((*chosen, unit), index + 1, room_mw - unit.p_mw))


def _fill(preferred_first: Iterable[Generator], room_mw: float) -> Outage:
    chosen = []
    for unit in preferred_first:
        if unit.p_mw <= room_mw:
            chosen.append(unit)
            room_mw -= unit.p_mw
    return _names(chosen)


def _most(value: Callable[[Generator], float], units: Sequence[Generator], limit_mw: float) -> Outage:
    """Return the outage that loses the most of `value`: a knapsack, with outputs rounded up to whole steps."""
    sizes = [min(math.ceil(unit.p_mw / limit_mw * KNAPSACK_STEPS), KNAPSACK_STEPS) for unit in units]
    best, taken = np.zeros(KNAPSACK_STEPS + 1), np.zeros((len(units), KNAPSACK_STEPS + 1), dtype=bool)
    for row, unit, size in zip(taken, units, sizes, strict=True):
        with_unit = best[:-size] + value(unit)
        row[size:] = with_unit > best[size:]
        best[row] = with_unit[row[size:]]
    chosen, room = [], KNAPSACK_STEPS
    for row, unit, size in zip(taken[::-1], units[::-1], sizes[::-1], strict=True):
        if row[room]:
            chosen.append(unit)
            room -= size
    return _fill(dict.fromkeys((*chosen, *units[::-1])), limit_mw)


def _sample(pool: _Pool, count: int, seed: int, spares: list[Outage]) -> list[Outage]:
    rng, units, limit_mw = np.random.default_rng(seed), pool.units, pool.room_mw
    span_mw = limit_mw - pool.export_mw  # the bands cover the deficits, where relays act

    def drawn(room_mw: float) -> Outage:
        return _fill((units[index] for index in rng.permutation(len(units))), room_mw)

    def response_mw_per_pu(unit: Generator) -> float:
        return unit.mva / unit.droop_pu if unit.droop_pu and unit.h_s else 0.0

    most_inertia_per_mw = sorted(units, key=lambda unit: -unit.h_s * unit.mva / unit.p_mw)
    bands_mw = pool.export_mw + span_mw * np.arange(SIZE_BANDS, 0, -1) / SIZE_BANDS

    def candidates() -> Iterator[Outage]:
        yield _most(lambda unit: unit.p_mw, units, limit_mw)
        yield _most(lambda unit: unit.h_s * unit.mva, units, limit_mw)
        yield _most(response_mw_per_pu, units, limit_mw)
        yield _fill(units[::-1], limit_mw)  # the largest units
        yield from ((units[-1].name,), (units[0].name,))
        yield from (_fill(most_inertia_per_mw, band_mw) for band_mw in bands_mw)
        for draw in range(20 * count):
            yield drawn(bands_mw[draw % SIZE_BANDS] - rng.random() * span_mw / SIZE_BANDS)
        yield from spares  # a small grid may not give enough distinct draws

    chosen: dict[Outage, None] = {}
    for outage in filter(None, candidates()):
        if len(chosen) == count:
            break
        chosen[outage] = None
    return list(chosen)
