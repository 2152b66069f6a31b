"""The verdicts on a finished scheme: the check, the stated errors, and a sample that the search never saw."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from ufls_core.records.grid import Floats, Indices
from ufls_core.records.outage import Outage, imbalance_pct
from ufls_core.records.settings import Relay, Settings
from ufls_planner.checking.check import Check, OutageResult, check
from ufls_planner.checking.outage_sets import enumerate_outages
from ufls_planner.checking.scaling import scale_settings
from ufls_planner.design.error_patterns import NO_ERROR
from ufls_planner.design.problem import EVENT, Problem
from ufls_planner.design.runner import Runner, TrialJob
from ufls_planner.design.scheme_batch import SchemeBatch
from ufls_planner.design.trials import TRIP_MARGIN_HZ, hardest_trials
from ufls_planner.simulator.runs import STEP_S
from ufls_planner.simulator.threads import in_chunks

FRESH_TRIALS = 200
# On a large grid the trials with errors take this step first, and those this near to a limit are run again in full.
LARGE_STEP_S = 0.04
NEAR_HZ = 0.02


@dataclass(frozen=True)
class ErrorTrials:
    """Simulations with errors in the relays, in DER output and in the model.

    Attributes:
        trials: How many were run.
        failed: How many of them fail.
        failed_outages: The outages in which they fail.
        margin_hz: The least margin, or NaN with no trials.
        step_s: The longest time step that was used.
        new_outages: How many of their outages the design never saw.
    """

    trials: int
    failed: int
    failed_outages: tuple[Outage, ...]
    margin_hz: float
    step_s: float
    new_outages: int = 0

    @property
    def passed(self) -> bool:
        return not self.failed

    @property
    def pass_pct(self) -> float:
        return 100 * (1 - self.failed / self.trials) if self.trials else 100.0


@dataclass(frozen=True, eq=False)
class Verdict:
    """One scheme at every point, as it stands and under the stated errors."""

    settings: Settings
    checks: tuple[Check, ...]
    with_errors: ErrorTrials
    plain_margin_hz: float  # the least without errors, over the outages that leave a machine
    failing: Indices  # the worst trials that fail, for the search that asked
    genes: Floats | None = None  # from which a later search can go on

    @property
    def passed(self) -> bool:
        return self.plain_margin_hz >= 0 and self.with_errors.passed

    @property
    def margin_hz(self) -> float:
        """The least margin, with errors or without."""
        return float(np.fmin(self.plain_margin_hz, self.with_errors.margin_hz))

    @property
    def rank(self) -> tuple[bool, bool, int]:
        """Larger is better: passing, then passing without errors, then failing in fewer trials."""
        return self.passed, self.plain_margin_hz >= 0, -self.with_errors.failed


def judge_scheme(problem: Problem, settings: Settings, runner: Runner) -> Verdict:
    """Simulate a scheme in every event, without errors and with the stated ones."""
    checks = check_scheme(problem, settings, runner)
    plain_hz = np.concatenate([_plain_margins_hz(problem, each) for each in checks])
    trials = problem.trials(problem.patterns.stated)
    margin_hz = _simulate_margins_hz(problem, settings, trials, runner, "trying the stated errors")

    all_trials = np.vstack([problem.trials([NO_ERROR]), trials])
    return Verdict(
        settings=settings,
        checks=checks,
        with_errors=_summary(problem, trials, margin_hz),
        plain_margin_hz=float(plain_hz.min(initial=np.inf)),
        failing=hardest_trials(all_trials, np.concatenate([plain_hz, margin_hz]), below_hz=0, most=8),
    )


def extend_verdict(problem: Problem, verdict: Verdict, runner: Runner) -> Verdict:
    """Return the verdict on all of a problem's outages, given that on some. Only the others are simulated."""
    outages = problem.outage_set.outages
    done = {result.outage for result in verdict.checks[0].results}
    others = problem.with_outages(tuple(outage for outage in outages if outage not in done))
    rest = judge_scheme(others, verdict.settings, runner)

    checks = []
    for first, second in zip(verdict.checks, rest.checks, strict=True):
        result_of = {result.outage: result for result in first.results + second.results}
        results = tuple(result_of[outage] for outage in outages)
        checks.append(replace(first, results=results, exhaustive=problem.outage_set.exhaustive))

    failed_outages = {*verdict.with_errors.failed_outages, *rest.with_errors.failed_outages}
    with_errors = replace(
        verdict.with_errors,
        trials=verdict.with_errors.trials + rest.with_errors.trials,
        failed=verdict.with_errors.failed + rest.with_errors.failed,
        failed_outages=tuple(outage for outage in problem.outages if outage in failed_outages),
        margin_hz=float(np.fmin(verdict.with_errors.margin_hz, rest.with_errors.margin_hz)),
    )
    plain_margin_hz = min(verdict.plain_margin_hz, rest.plain_margin_hz)
    return replace(verdict, checks=tuple(checks), with_errors=with_errors, plain_margin_hz=plain_margin_hz)


def check_scheme(problem: Problem, settings: Settings, runner: Runner) -> tuple[Check, ...]:
    """Run `check` at each point, through the runner."""
    outage_set = problem.outage_set
    groups = in_chunks(outage_set.outages, len(problem.grid.buses) * problem.criteria.horizon_s / STEP_S)
    checks = []
    for point, grid in enumerate(problem.points):
        at_point = settings_at(problem, settings, point)
        tasks = [(point, at_point, outages) for outages in groups]
        rows = chain.from_iterable(runner.map(_check, problem, tasks, "checking outages"))
        results = tuple(map(_result_from_json, rows))
        checks.append(Check(grid, at_point, problem.criteria, problem.outage_model, results, outage_set.exhaustive))
    return tuple(checks)


def settings_at(problem: Problem, settings: Settings, point: int) -> Settings:
    """Return a scheme as it stands at one point."""
    grid = problem.points[point]
    if grid is not problem.grid:
        settings = scale_settings(settings, problem.grid, grid)
    if not problem.blocks_back_feed:
        return settings

    def is_sure_to_relieve(relay: Relay) -> bool:
        der_mw = relay.shed_mw - relay.relief_mw(grid)
        return der_mw * (1 + problem.options.der_error_pct / 100) < relay.shed_mw

    return Settings(tuple(filter(is_sure_to_relieve, settings.relays)))


def try_random_errors(problem: Problem, settings: Settings, runner: Runner, *, on_new_outages: bool) -> ErrorTrials:
    """Try independent uniform errors at every relay and bus, within the stated sizes."""
    new_outages = _unseen_outages(problem) if on_new_outages else ()
    if new_outages:
        problem = problem.with_outages(new_outages)
    trials_an_event = math.ceil(FRESH_TRIALS / max(problem.event_count, 1))
    trials = problem.trials(len(problem.patterns) + np.arange(trials_an_event))  # past the table, errors are random
    margin_hz = _simulate_margins_hz(problem, settings, trials, runner, "trying new errors")
    return replace(_summary(problem, trials, margin_hz), new_outages=len(new_outages))


def _unseen_outages(problem: Problem) -> tuple[Outage, ...]:
    """Draw another sample up to the problem's largest imbalance, and return those of it that the problem lacks."""
    limit_pct = min(imbalance_pct(problem.grid, problem.outages[-1]), 100) if problem.outages else 0
    if limit_pct <= 0:
        return ()
    seed = (problem.options.seed + 10**6) % 10**9
    drawn = enumerate_outages(problem.grid, limit_pct, max_outages=FRESH_TRIALS, seed=seed).outages
    seen = set(map(frozenset, problem.outages))
    return problem.with_outages(tuple(outage for outage in drawn if frozenset(outage) not in seen)).outages


def _plain_margins_hz(problem: Problem, done: Check) -> Floats:
    """Return a check's margins in the order of the problem's outages. Every failure is negative."""
    margin_hz = {}
    for result in done.results:
        fails_within_limits = not result.passed and not result.margin_hz < 0
        margin_hz[result.outage] = TRIP_MARGIN_HZ if fails_within_limits else result.margin_hz
    return np.array([margin_hz[outage] for outage in problem.outages])


def _simulate_margins_hz(problem: Problem, settings: Settings, trials: Indices, runner: Runner, label: str) -> Floats:
    if not len(trials):
        return np.zeros(0)
    batch = SchemeBatch.from_settings(problem, settings)

    def simulate(some_trials: Indices, step_s: float) -> Floats:
        (results,) = runner.simulate(problem, [TrialJob(batch, some_trials)], step_s, label)
        return np.asarray(results.margin_hz[0])

    if not problem.is_large:
        return simulate(trials, STEP_S)
    margin_hz = simulate(trials, LARGE_STEP_S)
    is_near = abs(margin_hz) < NEAR_HZ
    margin_hz[is_near] = simulate(trials[is_near], STEP_S)
    return margin_hz


def _summary(problem: Problem, trials: Indices, margin_hz: Floats) -> ErrorTrials:
    fails = ~(margin_hz >= 0)  # NaN fails too
    failed_outages = np.unique(problem.outage_of(trials[fails, EVENT]))
    return ErrorTrials(
        trials=len(trials),
        failed=int(fails.sum()),
        failed_outages=tuple(problem.outages[index] for index in failed_outages),
        margin_hz=float(margin_hz.min()) if len(trials) else math.nan,
        step_s=LARGE_STEP_S if problem.is_large else STEP_S,
    )


def _check(problem: Problem, point: int, settings: Settings, outages: Sequence[Outage]) -> object:
    grid = problem.points[point]
    done = check(grid, settings, outages, criteria=problem.criteria, outage_model=problem.outage_model, jobs=1)
    return [asdict(result) for result in done.results]


def _result_from_json(row: dict[str, Any]) -> OutageResult:
    fields: dict[str, Any] = {name: tuple(value) if isinstance(value, list) else value for name, value in row.items()}
    return OutageResult(**fields)
