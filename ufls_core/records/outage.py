"""An outage: the set of units lost at t = 0."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from ufls_core.errors import InputError
from ufls_core.records.grid import Floats, Generator, Grid
from ufls_core.records.require import require_kind

Outage = tuple[str, ...]
OutageLike = str | Iterable[str]
# removed: the unit's power, inertia, damping and governor all go. paper: only its power goes.
OutageModel = Literal["removed", "paper"]
OUTAGE_MODELS = ("removed", "paper")


def as_outage(grid: Grid, outage: OutageLike) -> Outage:
    """Check `"A+B"` or a list of unit names against the grid."""
    require_kind("grid", grid, Grid)
    names = str(outage).split("+") if isinstance(outage, str) or not isinstance(outage, Iterable) else outage
    units = tuple(str(name).strip() for name in names)
    if not any(units):
        raise InputError("the outage names no unit; write it as A or A+B")
    for name in units:
        if name not in grid.generator_by_name:
            known = ", ".join(unit.name for unit in grid.generators[:12])
            more = ", ..." if len(grid.generators) > 12 else ""
            raise InputError(f"outage: unit {name!r} is not in {grid.name}; its units are {known}{more}")
    if len(set(units)) < len(units):
        raise InputError(f"outage {outage_label(units)} names a unit twice; name each once")
    return units


def as_outages(grid: Grid, outages: Iterable[OutageLike]) -> tuple[Outage, ...]:
    """Check a list of outages against the grid. One `"A+B"` alone is a list of one."""
    if not isinstance(outages, Iterable):
        raise InputError(f"outages: {outages!r} is not a list; give one such as ['A', 'A+B']")
    listed = tuple(as_outage(grid, outage) for outage in ([outages] if isinstance(outages, str) else outages))
    if not listed:
        raise InputError("the list of outages is empty; give at least one")
    return listed


def outage_label(outage: Outage) -> str:
    return "+".join(outage)


def lost_mw(grid: Grid, outage: Outage) -> float:
    return float(sum(grid.generator_by_name[name].p_mw for name in outage))


def island_of(grid: Grid, unit: Generator) -> int:
    return int(grid.island[grid.bus_index[unit.bus]])


def island_demand_mw(grid: Grid) -> Floats:
    """Return each island's net load. An island that only sends power away has its generation instead."""
    if grid.net_load_mw <= 0:
        raise InputError(f"DER covers all the load of {grid.name}, so an imbalance is undefined; lower der_mw")
    if not grid.island.any():
        return np.array([grid.net_load_mw])
    net_mw = np.bincount(grid.island, [bus.load_mw - bus.der_mw for bus in grid.buses])
    labels = [island_of(grid, unit) for unit in grid.generators]
    output_mw = np.bincount(labels, [max(unit.p_mw, 0.0) for unit in grid.generators], len(net_mw))
    return np.where(net_mw > 0, net_mw, np.where(output_mw > 0, output_mw, grid.net_load_mw))


def imbalance_pct(grid: Grid, outage: Outage) -> float:
    """Return lost power over net load, in the island where that is largest. A surplus is negative."""
    demand_mw = island_demand_mw(grid)
    if len(demand_mw) == 1:
        return float(100 * lost_mw(grid, outage) / demand_mw[0])
    units = [grid.generator_by_name[name] for name in outage]
    shares_pct = [
        100 * sum(unit.p_mw for unit in units if island_of(grid, unit) == island) / demand_mw[island]
        for island in sorted({island_of(grid, unit) for unit in units})
    ]
    return float(max(shares_pct, key=abs, default=0.0))


def leaves_no_machine(grid: Grid, outage: Outage) -> bool:
    """Return whether the outage takes every machine of the grid, or of one of its islands."""
    lost = set(outage)
    if not grid.island.any():  # the usual case, and a search asks thousands of times
        return all(unit.name in lost for unit in grid.machines)
    before = {island_of(grid, unit) for unit in grid.machines}
    return before != {island_of(grid, unit) for unit in grid.machines if unit.name not in lost}
