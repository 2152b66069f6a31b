"""The paper's method (its Fig. 3): an Ideal setting for each outage, then their mean, minimum and maximum."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ufls_core.ideal import Solution, as_paper_problem, solve_ideal
from ufls_core.parallel import parallel_map
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.limits import Limits
from ufls_core.records.objective import Objective
from ufls_core.records.outage import Outage, OutageLike, OutageModel, as_outages
from ufls_core.records.settings import Relay, Settings, staged_settings
from ufls_core.store import Store, store_key


@dataclass(frozen=True)
class Aos:
    """`mean` is the Average of Optimal Setpoints. `ideal` follows the order of the outages."""

    ideal: tuple[Solution, ...]
    mean: Settings
    minimum: Settings
    maximum: Settings


@dataclass(frozen=True)
class IdealTask:
    """The arguments of one `solve_ideal`."""

    grid: Grid
    outage: Outage
    limits: Limits
    objective: Objective
    outage_model: OutageModel = "paper"
    solver: str = "auto"
    effort: float = 1.0


def solve_aos(
    grid: Grid,
    outages: Sequence[OutageLike],
    *,
    limits: Limits | None = None,
    objective: Objective | None = None,
    outage_model: OutageModel = "paper",
    solver: str = "auto",
    effort: float = 1.0,
    jobs: int | None = None,
    store: Store | None = None,
    progress: bool = False,
) -> Aos:
    """Solve eq. 22 for each outage in parallel, and combine the settings stage by stage and bus by bus."""
    grid, limits, objective = as_paper_problem(grid, limits, objective)
    tasks = [
        IdealTask(grid, outage, limits, objective, outage_model, solver, effort) for outage in as_outages(grid, outages)
    ]
    return combine(grid, limits, solve_all(tasks, jobs=jobs, store=store, progress=progress))


def combine(grid: Grid, limits: Limits, ideal: Sequence[Solution]) -> Aos:
    """A bus that an Ideal setting leaves alone counts as zero."""
    thresholds_hz = np.array([solution.thresholds_hz for solution in ideal])
    shed_mw = np.zeros((len(ideal), limits.stages, len(grid.buses)))
    for index, solution in enumerate(ideal):
        for relay in solution.settings.relays:
            shed_mw[index, int(relay.stage) - 1, grid.bus_index[relay.bus]] = relay.shed_mw

    def over_outages(statistic: Callable[..., Floats]) -> Settings:
        amounts_mw = statistic(shed_mw, axis=0)
        # The maxima of several stages can add up to more than a bus has.
        amounts_mw *= np.minimum(1, grid.sheddable_mw / amounts_mw.sum(axis=0).clip(1e-12))
        return staged_settings(
            grid,
            statistic(thresholds_hz, axis=0).round(7),
            amounts_mw.round(6),
            pickup_s=limits.pickup_s,
            breaker_s=limits.breaker_s,
        )

    return Aos(tuple(ideal), over_outages(np.mean), over_outages(np.min), over_outages(np.max))


def solve_all(
    tasks: Sequence[IdealTask], *, jobs: int | None = None, store: Store | None = None, progress: bool = False
) -> list[Solution]:
    """Solve in parallel whatever the store lacks, and store each solve as it finishes."""
    code = solve_ideal.__module__
    keys = [store_key("ideal", task, code=code) for task in tasks]
    values = {key: store.load(key) if store else None for key in keys}
    missing = {key: task for key, task in zip(keys, tasks, strict=True) if values[key] is None}
    label = "solving" if progress and missing else None
    for key, value in zip(
        missing, parallel_map(_solve, list(missing.values()), jobs=jobs, progress=label), strict=True
    ):
        values[key] = value
        if store:
            store.save(key, value, code=code)
    return [_solution(values[key]) for key in keys]


def _solve(task: IdealTask) -> dict[str, Any]:
    return asdict(solve_ideal(**vars(task)))


def _solution(value: Any) -> Solution:
    settings = Settings(tuple(Relay(**relay) for relay in value["settings"]["relays"]))
    rebuilt = {"settings": settings, "outage": tuple(value["outage"]), "thresholds_hz": tuple(value["thresholds_hz"])}
    return Solution(**value | rebuilt)
