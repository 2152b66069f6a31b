"""How little load any scheme could shed. docs/planner/design.md has the argument."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ufls_core.records.grid import Floats, Generator, Grid
from ufls_core.records.outage import Outage, OutageModel, island_of
from ufls_planner.records.criteria import Criteria
from ufls_planner.simulator.turbines import has_diagram, valve_room_mw

SAMPLES = 601


def least_shed_mw(grid: Grid, outages: Sequence[Outage], criteria: Criteria, outage_model: OutageModel) -> Floats:
    """Return, for each outage, a load that every scheme which meets the criteria must shed."""
    lowest_hz = criteria.lower_hz(np.linspace(0, criteria.horizon_s, SAMPLES))
    fall_pu = 1 - np.minimum(lowest_hz[:-1], lowest_hz[1:]) / grid.nominal_hz
    # The kinetic energy that a rotor may have given up by the end, as a mean power.
    spent_pu_s = (1 - criteria.settle_low_hz / grid.nominal_hz) / criteria.horizon_s

    def most_mw(unit: Generator) -> float:
        damping_mw = unit.damping_pu * unit.mva * fall_pu.mean() + 2 * unit.h_s * unit.mva * spent_pu_s
        if has_diagram(unit):  # it may run ahead of its droop, so it is given the deepest fall throughout
            room_mw, slip_mw = valve_room_mw(unit)
            return float(damping_mw + min(_droop_mw(unit, fall_pu.max()), room_mw) + slip_mw * fall_pu.mean())
        return float(damping_mw + np.minimum(_droop_mw(unit, fall_pu), _headroom_mw(unit)).mean())

    return _short_mw(grid, outages, outage_model, [most_mw(unit) for unit in grid.machines], float(fall_pu.mean()))


def steady_need_mw(grid: Grid, outages: Sequence[Outage], criteria: Criteria, outage_model: OutageModel) -> Floats:
    """Return the net relief that would hold each outage at the bottom of the settling band for good."""
    fall_pu = 1 - criteria.settle_low_hz / grid.nominal_hz
    given_mw = [g.damping_pu * g.mva * fall_pu + min(_droop_mw(g, fall_pu), _headroom_mw(g)) for g in grid.machines]
    return _short_mw(grid, outages, outage_model, given_mw, fall_pu)


def _droop_mw(unit: Generator, fall_pu: Any) -> Any:
    return fall_pu * (unit.mva / unit.droop_pu if unit.droop_pu else 0.0)


def _headroom_mw(unit: Generator) -> float:
    return np.inf if unit.p_max_mw is None else max(unit.p_max_mw - unit.p_mw, 0.0)


def _short_mw(
    grid: Grid, outages: Sequence[Outage], outage_model: OutageModel, given_mw: Sequence[float], fall_pu: float
) -> Floats:
    """Add up, over the islands, what each outage takes less what the machines left and the load's damping give."""
    given = {unit.name: mw for unit, mw in zip(grid.machines, given_mw, strict=True)}
    spare_mw = np.bincount(grid.island, [max(bus.load_mw, 0) for bus in grid.buses]) * grid.load_damping * fall_pu
    np.add.at(spare_mw, [island_of(grid, unit) for unit in grid.machines], given_mw)
    short_mw = np.tile(-spare_mw, (len(outages), 1))
    for row, outage in zip(short_mw, outages, strict=True):
        for unit in map(grid.generator_by_name.__getitem__, outage):
            row[island_of(grid, unit)] += unit.p_mw + given.get(unit.name, 0.0) * (outage_model == "removed")
    return np.asarray(short_mw.clip(min=0).sum(axis=1))
