"""Judge a scheme against frequency criteria, over every outage up to an imbalance."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

from ufls_core.physics.relays import RelayBank
from ufls_core.records.grid import Grid
from ufls_core.records.outage import Outage, OutageLike, OutageModel, as_outages
from ufls_core.records.settings import Settings
from ufls_planner.checking.outage_result import OutageResult as OutageResult
from ufls_planner.checking.outage_result import simulate_results
from ufls_planner.checking.outage_search import Simulate, search_worst_outages
from ufls_planner.checking.outage_sets import OutageSet, enumerate_outages
from ufls_planner.records.criteria import Criteria, criteria_for
from ufls_planner.simulator.runs import STEP_S
from ufls_planner.simulator.threads import in_chunks, on_threads

# Below this many bus samples, a progress bar would only flicker.
PROGRESS_FROM_BUS_SAMPLES = 300e6


@dataclass(frozen=True, eq=False)
class Check:
    """The verdict on one scheme, outage by outage.

    Attributes:
        grid: The grid that was simulated.
        settings: The scheme.
        criteria: The limits that it was held to.
        outage_model: What a lost unit took with it.
        results: One for each outage that was asked for, and then for each failing one that the search found.
        exhaustive: Whether those are all the outages up to the imbalance limit. If not, a pass holds for them only.
        outage_set: The outages that were asked for, with the imbalance limit if they were enumerated.
        searched_outages: How many more outages the search for the worst one ran. It runs only after a sample.
        closest_searched: The outages that the search found closest to the limits, whether they pass or not.
    """

    grid: Grid
    settings: Settings = field(repr=False)
    criteria: Criteria = field(repr=False)
    outage_model: OutageModel
    results: tuple[OutageResult, ...] = field(repr=False)
    exhaustive: bool
    outage_set: OutageSet | None = field(default=None, repr=False)
    searched_outages: int = 0
    closest_searched: tuple[OutageResult, ...] = field(default=(), repr=False)

    @property
    def failures(self) -> tuple[OutageResult, ...]:
        """The results that do not pass."""
        return tuple(result for result in self.results if not result.passed)

    @property
    def passed(self) -> bool:
        """Whether every outage passes."""
        return not self.failures


def averaged_results(check: Check) -> list[OutageResult]:
    """Return the results that a mean is taken over: those that were simulated, without the search's."""
    return [result for result in check.results if not result.searched and not math.isnan(result.shed_mw)]


def mean_shed_mw(check: Check) -> float:
    """Average the gross load shed over the outages."""
    shed_mw = [result.shed_mw for result in averaged_results(check)]
    return math.fsum(shed_mw) / len(shed_mw) if shed_mw else 0.0


def check(
    grid: Grid,
    settings: Settings,
    outages: OutageSet | Sequence[OutageLike] | None = None,
    *,
    criteria: Criteria | None = None,
    outage_model: OutageModel = "removed",
    jobs: int | None = None,
    progress: bool = False,
) -> Check:
    """Check a scheme: simulate each outage with the relays in the loop, and measure its margins to the criteria.

    If the outages are a sample, it goes on to search for worse ones, and adds each that fails to the results.

    Args:
        grid: The grid.
        settings: The scheme.
        outages: What `enumerate_outages` returns, or a list such as `["A", "B+C"]`. The default is all up to 25 %.
        criteria: The frequency limits. The default is PRC-006 at 60 Hz.
        outage_model: `removed` takes a lost unit's inertia and governor away too, and `paper` only its power.
        jobs: How many cores to use. The default is all.
        progress: Whether a long check shows a progress bar.

    Returns:
        The verdict, with a result for each outage.

    Raises:
        InputError: If the scheme, an outage or the criteria do not fit the grid.
    """
    criteria = criteria_for(grid, criteria)
    simulate = local_simulator(grid, settings, criteria, outage_model, jobs=jobs, progress=progress)
    return run_check(grid, settings, as_outage_set(grid, outages), criteria, outage_model, simulate)


def run_check(
    grid: Grid,
    settings: Settings,
    outage_set: OutageSet,
    criteria: Criteria,
    outage_model: OutageModel,
    simulate: Simulate,
) -> Check:
    """Do the work of `check`, with `simulate` running the scheme wherever it likes."""
    results = simulate(outage_set.outages, STEP_S)
    done = Check(grid, settings, criteria, outage_model, tuple(results), outage_set.exhaustive, outage_set)
    if not outage_set.is_sample:
        return done
    count, closest = search_worst_outages(grid, outage_set, results, simulate)
    done = replace(done, searched_outages=count, closest_searched=tuple(closest))
    return with_results(done, (result for result in closest if not result.passed))


def with_results(done: Check, results: Iterable[OutageResult]) -> Check:
    """Add results from outside the sample to a check, from the smallest loss to the largest. None is added twice."""
    asked = [result for result in done.results if not result.searched]
    found = {result.outage: replace(result, searched=True) for result in (*results, *done.results)}
    for result in asked:
        found.pop(result.outage, None)
    by_size = sorted(found.values(), key=lambda result: (result.lost_mw, result.outage))
    return replace(done, results=(*asked, *by_size))


def add_outages(done: Check, outages: Iterable[Outage], *, jobs: int | None = None) -> Check:
    """Simulate those of these outages that a check lacks, and add them, whether they pass or not."""
    known = {result.outage for result in done.results}
    missing = [outage for outage in outages if outage not in known]
    if not missing:
        return done
    simulate = local_simulator(done.grid, done.settings, done.criteria, done.outage_model, jobs=jobs)
    return with_results(done, simulate(missing, STEP_S))


def local_simulator(
    grid: Grid,
    settings: Settings,
    criteria: Criteria,
    outage_model: OutageModel,
    *,
    jobs: int | None = None,
    progress: bool = False,
) -> Simulate:
    """Return a function that simulates this scheme on this computer's cores."""
    bank = RelayBank.from_settings(grid, [settings])

    def simulate(outages: Sequence[Outage], step_s: float) -> list[OutageResult]:
        bus_samples = len(grid.buses) * criteria.horizon_s / step_s
        is_long = len(outages) * bus_samples > PROGRESS_FROM_BUS_SAMPLES
        chunks = on_threads(
            partial(simulate_results, grid, bank, criteria, outage_model, step_s),
            in_chunks(outages, bus_samples),
            jobs=jobs,
            progress="checking outages" if progress and is_long else None,
        )
        return list(chain.from_iterable(chunks))

    return simulate


def as_outage_set(grid: Grid, outages: OutageSet | Sequence[OutageLike] | None) -> OutageSet:
    """Return the default outages, or the caller's, checked against the grid."""
    if outages is None:
        return enumerate_outages(grid)
    if isinstance(outages, OutageSet):
        return replace(outages, outages=as_outages(grid, outages.outages))
    return OutageSet(as_outages(grid, outages), False)
