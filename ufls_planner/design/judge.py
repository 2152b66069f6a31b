"""The verdicts on a finished setting: the check, the stated errors, and a sample that the search never saw."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from itertools import chain

import numpy as np

from ufls_core.physics.batch import CLOCK_STEP_S
from ufls_core.records.grid import Floats, Indices
from ufls_core.records.outage import Outage, imbalance_pct, leaves_no_machine
from ufls_core.records.settings import Settings
from ufls_planner.checking.check import Check, OutageResult, check
from ufls_planner.checking.outage_sets import OutageSet, enumerate_outages
from ufls_planner.design.design_problem import Errors, Problem, Schemes
from ufls_planner.design.evolution import over_patterns
from ufls_planner.design.full_model import LARGE_GRID_COST, SEARCH_STEP_S, FullModel, run_cost
from ufls_planner.design.pieces import Runner

FRESH_TRIALS = 200
FRESH_STREAM = 2**31  # no round of the search has this number


@dataclass(frozen=True)
class ErrorTrials:
    """Simulations with errors in thresholds, timers and DER output."""

    trials: int
    failed: int
    failed_outages: tuple[Outage, ...]
    margin_hz: float  # the least; NaN with no trials
    step_s: float
    new_outages: int = 0  # outages that the design never saw

    @property
    def passed(self) -> bool:
        return not self.failed

    @property
    def pass_pct(self) -> float:
        return 100 * (1 - self.failed / self.trials) if self.trials else 100.0


@dataclass(frozen=True, eq=False)
class Verdict:
    """One setting, as it stands and under the stated errors."""

    scheme: Schemes
    check: Check
    stated_hz: np.ndarray  # (outages, stated patterns)
    with_errors: ErrorTrials

    @property
    def plain_margin_hz(self) -> float:
        """Over the outages that a scheme could save."""
        return min((r.margin_hz for r in self.check.results if not np.isnan(r.margin_hz)), default=0.0)

    @property
    def passed(self) -> bool:
        return self.plain_margin_hz >= 0 and self.with_errors.passed


@dataclass(frozen=True)
class Judge:
    """Replays any setting that the problem's stages can hold."""

    problem: Problem
    outages: OutageSet
    runner: Runner

    def __call__(self, settings: Settings) -> Verdict:
        scheme = self.problem.as_scheme(settings)
        assert scheme is not None
        check = checked(self.problem, settings, self.outages, self.runner)
        stated_hz = stated_margins_hz(self.problem, scheme, self.runner)
        return Verdict(scheme, check, stated_hz, summarised(self.problem, stated_hz))


def checked(problem: Problem, settings: Settings, outages: OutageSet, runner: Runner) -> Check:
    """`check`, in stored pieces."""
    size = 10 if run_cost(problem.grid) > LARGE_GRID_COST else 100
    tasks = [(settings, outages.outages[start : start + size]) for start in range(0, len(outages.outages), size)]
    rows = chain.from_iterable(runner.map("checking outages", _check, problem, tasks))
    results = tuple(OutageResult(tuple(units), *numbers) for units, *numbers in rows)
    return Check(problem.grid, settings, problem.criteria, problem.outage_model, results, outages.exhaustive)


def stated_margins_hz(problem: Problem, scheme: Schemes, runner: Runner) -> Floats:
    """The least margin (outages, stated patterns)."""
    if not len(problem.stated_patterns) or not problem.outages:
        return np.zeros((len(problem.outages), 0))
    tasks = [(scheme, outages) for outages in _shares(problem)]
    return np.vstack(runner.map("trying the stated errors", _stated, problem, tasks))


def fresh_sample(problem: Problem, scheme: Schemes, runner: Runner, *, draw_outages: bool) -> ErrorTrials:
    """Independent uniform errors at every relay and bus, within the stated sizes; on new outages if asked."""
    grid, new = problem.grid, []
    if not problem.outages:
        return summarised(problem, np.zeros((0, 0)))
    if draw_outages:
        limit_pct, seen = min(imbalance_pct(grid, problem.outages[-1]), 100), set(map(frozenset, problem.outages))
        drawn = enumerate_outages(
            grid, limit_pct, max_outages=FRESH_TRIALS, seed=(problem.options.seed + 10**6) % 10**9
        )
        new = [o for o in drawn.outages if frozenset(o) not in seen and not leaves_no_machine(grid, o)]
        problem = replace(problem, outages=tuple(new)) if new else problem
    draws = -(-FRESH_TRIALS // len(problem.outages))
    tasks = [(scheme, outages, draws) for outages in _shares(problem)]
    margin_hz = np.vstack(runner.map("trying a fresh sample", _fresh, problem, tasks))
    return replace(summarised(problem, margin_hz), new_outages=len(new))


def summarised(problem: Problem, margin_hz: Floats) -> ErrorTrials:
    """From margins (outages, trials)."""
    fails = ~(margin_hz >= 0)
    failed_outages = tuple(problem.outages[index] for index in np.flatnonzero(fails.any(axis=1)))
    least_hz = float(margin_hz.min()) if margin_hz.size else float("nan")
    return ErrorTrials(margin_hz.size, int(fails.sum()), failed_outages, least_hz, _model(problem).step_s)


def _model(problem: Problem) -> FullModel:
    """On a large grid, thousands of trials at the replay's step would take an hour."""
    return FullModel(problem, SEARCH_STEP_S if run_cost(problem.grid) > LARGE_GRID_COST else CLOCK_STEP_S["replay"])


def _shares(problem: Problem) -> list[Indices]:
    """Outage numbers in an even count of pieces, of a few seconds each."""
    count = len(problem.outages)
    pieces = 2 * max(1, round(count * min(run_cost(problem.grid), 10) / 200))
    return np.array_split(np.arange(count), min(pieces, count))


def _check(problem: Problem, settings: Settings, outages: Sequence[Outage]) -> object:
    done = check(problem.grid, settings, outages, criteria=problem.criteria, outage_model=problem.outage_model, jobs=1)
    return [astuple(result) for result in done.results]


def _stated(problem: Problem, scheme: Schemes, outages: Indices) -> object:
    return over_patterns(_model(problem), scheme, outages, problem.stated_patterns)[0].tolist()


def _fresh(problem: Problem, scheme: Schemes, outages: Indices, draws: int) -> object:
    rng = np.random.default_rng([problem.options.seed, FRESH_STREAM, outages[0]])
    _, stages, buses = scheme.shed_mw.shape
    sizes = zip(problem.error_sizes, (stages, stages, 1), strict=True)
    errors = Errors(*(rng.uniform(-size, size, (len(outages), draws, rows, buses)) for size, rows in sizes))
    return _model(problem).run(outages, scheme[[0] * draws], errors)[0].tolist()
