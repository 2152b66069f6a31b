"""How little load any scheme could shed. docs/planner/design.md has the argument."""

from collections.abc import Sequence

import numpy as np

from ufls_core.records.grid import Floats, Generator, Grid
from ufls_core.records.outage import Outage, OutageModel, island_of
from ufls_planner.records.criteria import Criteria
from ufls_planner.simulator.turbines import power_along

STEPS = 240


def least_shed_mw(grid: Grid, outages: Sequence[Outage], criteria: Criteria, outage_model: OutageModel) -> Floats:
    """Return, for each outage, a load that every scheme which meets the criteria must shed."""
    time_s = np.linspace(0, criteria.horizon_s, STEPS + 1)
    curve_pu = 1 - criteria.lower_hz(time_s) / grid.nominal_hz
    fall_pu, counts = np.maximum(curve_pu[:-1], curve_pu[1:]), np.arange(1, STEPS + 1)
    curve_pu[-1] = min(curve_pu[-1], 1 - criteria.settle_low_hz / grid.nominal_hz)
    mean_fall_pu = fall_pu.cumsum() / counts

    def most_mw(unit: Generator) -> Floats:
        """Return the most that a machine can have given, as a mean from t = 0 to each time."""
        governor_mw = np.clip(power_along(unit, fall_pu.tolist(), float(time_s[1])), 0, None).cumsum() / counts
        rotor_pu = unit.damping_pu * mean_fall_pu + 2 * unit.h_s * curve_pu[1:] / time_s[1:]
        return np.asarray(governor_mw + unit.mva * rotor_pu)

    return _short_mw(grid, outages, outage_model, np.array([most_mw(unit) for unit in grid.machines]), mean_fall_pu)


def steady_need_mw(grid: Grid, outages: Sequence[Outage], criteria: Criteria, outage_model: OutageModel) -> Floats:
    """Return the net relief that would hold each outage at the bottom of the settling band for good."""
    fall_pu = 1 - criteria.settle_low_hz / grid.nominal_hz

    def given_mw(unit: Generator) -> list[float]:
        headroom_mw = np.inf if unit.p_max_mw is None else max(unit.p_max_mw - unit.p_mw, 0.0)
        return [unit.damping_pu * unit.mva * fall_pu + min(fall_pu * unit.mva / (unit.droop_pu or np.inf), headroom_mw)]

    return _short_mw(
        grid, outages, outage_model, np.array([given_mw(unit) for unit in grid.machines]), np.array([fall_pu])
    )


def _short_mw(
    grid: Grid, outages: Sequence[Outage], outage_model: OutageModel, given_mw: Floats, fall_pu: Floats
) -> Floats:
    """Add up, over the islands, the most by which a loss exceeds what machines (machines, times) and load give."""
    given = dict(zip((unit.name for unit in grid.machines), given_mw, strict=True))
    load_mw = np.bincount(grid.island, [max(bus.load_mw, 0) for bus in grid.buses])
    spare_mw = load_mw[:, None] * grid.load_damping * fall_pu
    np.add.at(spare_mw, [island_of(grid, unit) for unit in grid.machines], given_mw)
    totals_mw = []
    for outage in outages:
        short_mw = -spare_mw
        for unit in map(grid.generator_by_name.__getitem__, outage):
            short_mw[island_of(grid, unit)] += unit.p_mw + given.get(unit.name, 0.0) * (outage_model == "removed")
        totals_mw.append(short_mw.max(axis=1).clip(min=0).sum())
    return np.array(totals_mw)
