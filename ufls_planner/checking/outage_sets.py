"""Which outages to try: all of them up to an imbalance, or the extremes and a seeded sample."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ufls_core.errors import InputError
from ufls_core.records.grid import Generator, Grid
from ufls_core.records.outage import Outage, imbalance_pct, lost_mw
from ufls_core.records.require import require_count, require_kind, require_number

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


def enumerate_outages(
    grid: Grid, max_imbalance_pct: float = 25.0, *, max_outages: int | None = None, seed: int = 0
) -> OutageSet:
    """Every set of generating units whose loss is at most `max_imbalance_pct` of net load.

    Past `max_outages` sets, that many are chosen: the extremes, then a sample spread over the size bands.
    By default, up to 1,000 are tried in full, and a larger number is sampled down to 200.
    """
    require_kind("grid", grid, Grid)
    require_number("max imbalance", max_imbalance_pct, above=0, at_most=100)
    require_count("seed", seed, at_least=0)
    if max_outages is not None:
        require_count("max outages", max_outages, at_most=MOST_OUTAGES)
    # Sorted, so that the order of the grid's rows changes nothing.
    units = sorted((unit for unit in grid.generators if unit.p_mw > 0), key=lambda g: (g.p_mw, g.name))
    if not units:
        raise InputError(f"no unit of {grid.name} has p_mw above 0, so there is no outage to try")
    smallest_pct = imbalance_pct(grid, (units[0].name,))
    limit_mw = grid.net_load_mw * max_imbalance_pct / 100 * (1 + 1e-9)
    units = [unit for unit in units if unit.p_mw <= limit_mw]
    if not units:
        raise InputError(
            f"no outage is within {max_imbalance_pct:g} % imbalance: the smallest unit is "
            f"{smallest_pct:.1f} % of net load; raise the imbalance limit"
        )
    most = max_outages or EXHAUSTIVE_UP_TO
    found = [_names(chosen) for chosen in islice(_subsets(units, limit_mw), most + 1)]
    exhaustive = len(found) <= most
    if not exhaustive:
        found = _sample(units, limit_mw, max_outages or SAMPLE_SIZE, seed, spares=found)
    return OutageSet(tuple(sorted(found, key=lambda outage: (lost_mw(grid, outage), outage))), exhaustive)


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
    """The outage that loses the most of `value`: a knapsack, with outputs rounded up to whole steps."""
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


def _sample(units: Sequence[Generator], limit_mw: float, count: int, seed: int, spares: list[Outage]) -> list[Outage]:
    rng = np.random.default_rng(seed)

    def drawn(room_mw: float) -> Outage:
        return _fill((units[index] for index in rng.permutation(len(units))), room_mw)

    def response_mw_per_pu(unit: Generator) -> float:
        return unit.mva / unit.droop_pu if unit.droop_pu and unit.h_s else 0.0

    most_inertia_per_mw = sorted(units, key=lambda unit: -unit.h_s * unit.mva / unit.p_mw)
    bands_mw = limit_mw * np.arange(SIZE_BANDS, 0, -1) / SIZE_BANDS

    def candidates() -> Iterator[Outage]:
        yield _most(lambda unit: unit.p_mw, units, limit_mw)
        yield _most(lambda unit: unit.h_s * unit.mva, units, limit_mw)
        yield _most(response_mw_per_pu, units, limit_mw)
        yield _fill(units[::-1], limit_mw)  # the largest units
        yield from ((units[-1].name,), (units[0].name,))
        yield from (_fill(most_inertia_per_mw, band_mw) for band_mw in bands_mw)
        for draw in range(20 * count):
            yield drawn(bands_mw[draw % SIZE_BANDS] - rng.random() * limit_mw / SIZE_BANDS)
        yield from spares  # a small grid may not give enough distinct draws

    chosen: dict[Outage, None] = {}
    for outage in filter(None, candidates()):
        chosen[outage] = None
        if len(chosen) == count:
            break
    return list(chosen)
