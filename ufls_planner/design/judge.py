"""The verdicts on a finished scheme: the check, the stated errors, and a sample that the search never saw."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from itertools import chain

import numpy as np

from ufls_core.records.grid import Floats, Indices
from ufls_core.records.outage import Outage, imbalance_pct
from ufls_core.records.settings import Settings
from ufls_planner.checking.carrying import carried
from ufls_planner.checking.check import Check, OutageResult, check
from ufls_planner.checking.outage_sets import OutageSet, enumerate_outages
from ufls_planner.design.candidates import TRIP_MARGIN_HZ, Drafts
from ufls_planner.design.evolution import hardest
from ufls_planner.design.pieces import Job, Runner
from ufls_planner.design.problem import Problem
from ufls_planner.simulator.runs import STEP_S
from ufls_planner.simulator.threads import in_pieces

FRESH_TRIALS = 200
# On a large grid the trials with errors take this step first, and those this near to a limit are run again in full.
LARGE_STEP_S, NEAR_HZ = 0.04, 0.02


@dataclass(frozen=True)
class ErrorTrials:
    """Simulations with errors in the relays, in DER output and in the model."""

    trials: int
    failed: int
    failed_outages: tuple[Outage, ...]
    margin_hz: float  # the least; NaN with no trials
    step_s: float  # the longest
    new_outages: int = 0  # outages that the design never saw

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
    plain_margin_hz: float  # over the outages that leave a machine
    failing: Indices  # the worst trials that fail
    genes: Floats | None = None  # from which a later search can go on

    @property
    def passed(self) -> bool:
        return self.plain_margin_hz >= 0 and self.with_errors.passed


def judged(problem: Problem, settings: Settings, runner: Runner) -> Verdict:
    """Simulate a scheme in every event, without errors and with the stated ones."""
    checks, trials = checked(problem, settings, runner), problem.trials(problem.stated_patterns)
    results = [{result.outage: result for result in each.results} for each in checks]
    plain = [each[outage] for each in results for outage in problem.outages]
    plain_hz = np.array([r.margin_hz if r.passed or r.margin_hz < 0 else TRIP_MARGIN_HZ for r in plain])
    margin_hz = _margins_hz(problem, settings, trials, runner, "trying the stated errors")
    failing = hardest(np.vstack([problem.trials([0]), trials]), np.r_[plain_hz, margin_hz], 0, 8)
    return Verdict(settings, checks, _summary(problem, trials, margin_hz), float(plain_hz.min(initial=np.inf)), failing)


def checked(problem: Problem, settings: Settings, runner: Runner) -> tuple[Check, ...]:
    """Run `check` at each point, in stored pieces."""
    pieces = in_pieces(problem.chosen.outages, len(problem.grid.buses) * problem.criteria.horizon_s / STEP_S)
    checks = []
    for point, grid in enumerate(problem.points):
        now = settings_at(problem, settings, point)
        rows = runner.map(_check, problem, [(point, now, outages) for outages in pieces], "checking outages")
        results = tuple(
            OutageResult(tuple(units), *numbers, tuple(tripped), collapsed_at_s)  # type: ignore[call-arg]
            for units, *numbers, tripped, collapsed_at_s in chain.from_iterable(rows)
        )
        checks.append(Check(grid, now, problem.criteria, problem.outage_model, results, problem.chosen.exhaustive))
    return tuple(checks)


def settings_at(problem: Problem, settings: Settings, point: int) -> Settings:
    """Return a scheme as it stands at one point."""
    grid, share = problem.points[point], 1 + problem.options.der_error_pct / 100
    relays = (settings if grid is problem.grid else carried(settings, problem.grid, grid)).relays
    if problem.blocks_back_feed:
        relays = tuple(relay for relay in relays if (relay.shed_mw - relay.relief_mw(grid)) * share < relay.shed_mw)
    return Settings(relays)


def fresh_sample(problem: Problem, settings: Settings, runner: Runner, *, draw_outages: bool) -> ErrorTrials:
    """Try independent uniform errors at every relay and bus, within the stated sizes; on new outages if asked."""
    new: tuple[Outage, ...] = ()
    if (
        draw_outages
        and problem.outages
        and (limit_pct := min(imbalance_pct(problem.grid, problem.outages[-1]), 100)) > 0
    ):
        seed, seen = (problem.options.seed + 10**6) % 10**9, set(map(frozenset, problem.outages))
        drawn = enumerate_outages(problem.grid, limit_pct, max_outages=FRESH_TRIALS, seed=seed).outages
        other = replace(problem, chosen=OutageSet(tuple(o for o in drawn if frozenset(o) not in seen), False))
        problem, new = (other, other.outages) if other.outages else (problem, ())
    draws = -(-FRESH_TRIALS // max(len(problem.event_weights), 1))
    trials = problem.trials(len(problem.patterns) + np.arange(draws))
    margin_hz = _margins_hz(problem, settings, trials, runner, "trying new errors")
    return replace(_summary(problem, trials, margin_hz), new_outages=len(new))


def _margins_hz(problem: Problem, settings: Settings, trials: Indices, runner: Runner, label: str) -> Floats:
    if not len(trials):
        return np.zeros(0)
    drafts = Drafts.of(problem, settings)
    margin_hz = runner.simulate(problem, [Job(drafts, trials)], LARGE_STEP_S if problem.is_large else STEP_S, label)[0][
        0
    ][0]
    if problem.is_large and (near := abs(margin_hz) < NEAR_HZ).any():
        margin_hz[near] = runner.simulate(problem, [Job(drafts, trials[near])], STEP_S, label)[0][0][0]
    return np.asarray(margin_hz)


def _summary(problem: Problem, trials: Indices, margin_hz: Floats) -> ErrorTrials:
    fails = ~(margin_hz >= 0)
    outages = tuple(problem.outages[index] for index in np.unique(trials[fails, 0] % max(len(problem.outages), 1)))
    least_hz = float(margin_hz.min()) if len(trials) else float("nan")
    return ErrorTrials(len(trials), int(fails.sum()), outages, least_hz, LARGE_STEP_S if problem.is_large else STEP_S)


def _check(problem: Problem, point: int, settings: Settings, outages: Sequence[Outage]) -> object:
    grid = problem.points[point]
    done = check(grid, settings, outages, criteria=problem.criteria, outage_model=problem.outage_model, jobs=1)
    return [astuple(result) for result in done.results]
