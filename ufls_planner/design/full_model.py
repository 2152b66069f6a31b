"""Trials of schemes with errors on the real simulator."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ufls_core.physics.batch import Batch
from ufls_core.physics.relays import RelayBank
from ufls_core.records.grid import Floats, Grid, Indices
from ufls_planner.checking.check import margins_hz
from ufls_planner.design.design_problem import Errors, Problem, Schemes
from ufls_planner.simulator.runs import run_trials
from ufls_planner.simulator.sparse_grid import sparse_grid

# Crossings are interpolated, so this step is within a few mHz of the replay at a seventh of its cost.
SEARCH_STEP_S = 0.1
BATCH_MATRIX_VALUES = 100_000
BATCH_BUS_RUNS = 30_000
LARGE_GRID_COST = 20  # about 1,000 buses
LARGEST_ASSESSED, SPREAD_ASSESSED = 8, 16


def flat(batch: Batch) -> Any:
    return replace(batch, **{k: getattr(batch, k).reshape(-1, len(batch.time_s)) for k in ("lowest_hz", "highest_hz")})


def simulate_batch(grid: Grid, bank: RelayBank, outages: Any, **options: Any) -> Batch:
    shape = (len(outages), len(bank.shed_mw), len(bank.bus))
    columns = (bank.threshold_hz, bank.shed_mw, bank.relief_mw, bank.pickup_s, bank.breaker_s)
    each = RelayBank(bank.bus, *(np.broadcast_to(c, shape).reshape(shape[0] * shape[1], -1) for c in columns))
    r = run_trials(sparse_grid(grid), each, [o for o in outages for _ in bank.shed_mw], deviations=True, **options)
    parts: Any = (r.lowest_hz, r.highest_hz, r.coi_hz, r.bus_deviation_hz, r.bus_final_hz, r.opens_at_s, r.shed_mw)
    parts = [part.reshape(*shape[:2], *part.shape[1:]) for part in (*parts, r.relief_mw.sum(axis=1))]
    return Batch(r.time_s, *parts, bus_hz=None)  # type: ignore[misc]


def run_cost(grid: Grid) -> float:
    """The rough cost of one simulation, as a multiple of the 39-bus system's."""
    buses, machines = len(grid.buses), len(grid.machines)
    return 0.15 + buses / 100 + machines / 25 + machines * (machines + buses) / 25_000


def assessed_outages(problem: Problem) -> tuple[Indices, Indices]:
    """The outages on which the search scores a scheme, and for every outage the place of its stand-in among them.

    On a large grid they are the largest few and a spread of the rest. The final verdict still tries them all.
    """
    every = np.arange(len(problem.outages))
    if run_cost(problem.grid) <= LARGE_GRID_COST:
        return every, every
    chosen = np.union1d(np.linspace(0, every[-1], SPREAD_ASSESSED).astype(np.intp), every[-LARGEST_ASSESSED:])
    return chosen, np.abs(every[:, None] - chosen).argmin(axis=1)


@dataclass(frozen=True)
class FullModel:
    """Every bus and machine."""

    problem: Problem
    step_s: float = SEARCH_STEP_S

    @property
    def assessed(self) -> tuple[Indices, Indices]:
        return assessed_outages(self.problem)

    def run(self, outages: Indices, schemes: Schemes, errors: Errors) -> tuple[Floats, Floats]:
        """The least margin to the criteria, and the cost, of each (outage, scheme)."""
        problem, grid = self.problem, self.problem.grid
        count, stages, buses = schemes.shed_mw.shape
        stage, bus = np.nonzero(schemes.shed_mw.any(axis=0))
        shed_mw = schemes.shed_mw[:, stage, bus]
        size = max(1, min(BATCH_MATRIX_VALUES // len(grid.machines) ** 2, BATCH_BUS_RUNS // (count * max(buses, 30))))
        margin_hz, cost = np.empty((2, len(outages), count))
        for start in range(0, len(outages), size):
            rows = slice(start, start + size)
            threshold_hz, pickup_s, der_share = (
                np.broadcast_to(error, (len(outages), error.shape[1], stages, buses))[rows][..., stage, bus]
                for error in (errors.threshold_hz, errors.pickup_s, errors.der_share)
            )
            bank = RelayBank(
                bus,
                schemes.threshold_hz[:, stage] + threshold_hz,
                shed_mw,
                shed_mw * (1 - grid.beta[bus] * (1 + der_share)),
                np.maximum(schemes.pickup_s[:, stage] + pickup_s, 0),
                np.array(problem.limits.breaker_s),
            )
            batch = self._simulate(bank, outages[rows], problem.criteria.horizon_s)
            margin_hz[rows] = np.min(margins_hz(flat(batch), problem.criteria), axis=0).reshape(-1, count)
            if problem.options.objective == "paper" and problem.limits.horizon_s != problem.criteria.horizon_s:
                batch = self._simulate(bank, outages[rows], problem.limits.horizon_s)
            cost[rows] = self._cost(bank, batch)
        return margin_hz, cost

    def _simulate(self, bank: RelayBank, outages: Indices, horizon_s: float) -> Batch:
        problem = self.problem
        units = [problem.outages[index] for index in outages]
        return simulate_batch(
            problem.grid, bank, units, horizon_s=horizon_s, outage_model=problem.outage_model, step_s=self.step_s
        )

    def _cost(self, bank: RelayBank, batch: Batch) -> Floats:
        problem, grid = self.problem, self.problem.grid
        opened_mw = np.isfinite(batch.opens_at_s) * bank.shed_mw
        if problem.options.objective == "least-shed":
            return np.asarray(opened_mw @ problem.price[bank.bus])
        by_bus_mw = opened_mw @ (bank.bus[:, None] == np.arange(len(grid.buses)))
        return problem.options.eq15.value(grid, batch.bus_deviation_hz, by_bus_mw, batch.bus_final_hz)
