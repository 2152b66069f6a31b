"""One setting for a whole set of outages, with margins for error. Only the replay judges it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ufls_core.design.check import Check, as_outage_set
from ufls_core.design.options import DesignOptions
from ufls_core.design.outages import OutageSet
from ufls_core.design.search.diagnosis import NO_ERRORS, Obstacle, relaxed_obstacles, steady_state_obstacles
from ufls_core.design.search.evolution import overall_cost
from ufls_core.design.search.full_model import FullModel
from ufls_core.design.search.lumped_model import LumpedModel
from ufls_core.design.search.pieces import Runner
from ufls_core.design.search.problem import Problem, Schemes
from ufls_core.design.search.rounds import Candidate, Search
from ufls_core.design.search.verdict import ErrorTrials, checked, fresh_sample, stated_margins_hz, summarised
from ufls_core.io.store import Store
from ufls_core.records.criteria import Criteria, criteria_for
from ufls_core.records.grid import Grid
from ufls_core.records.outage import OUTAGE_MODELS, OutageLike, OutageModel, leaves_no_machine, lost_mw, outage_label
from ufls_core.records.presets import PRESETS, preset_settings
from ufls_core.records.settings import Settings
from ufls_core.records.validation import require_choice

__all__ = ["Design", "DesignOptions", "ErrorTrials", "Obstacle", "design_robust", "mean_shed_mw"]

MOST_ROUNDS = 5
HOPELESS_HZ = 0.3  # a shortfall that more rounds will not mend
AOS_OUTAGES = 6


@dataclass(frozen=True, eq=False)
class Design:
    """A setting and the evidence for it. `obstacles` is empty if it passes, errors included."""

    options: DesignOptions = field(repr=False)
    check: Check
    with_errors: ErrorTrials
    fresh: ErrorTrials
    conventional: Check | None = field(repr=False)  # None on a grid that the table does not fit
    steady_state_need_mw: float  # mean net relief that would just hold each outage in the settling band
    obstacles: tuple[Obstacle, ...]
    notes: tuple[str, ...]

    @property
    def settings(self) -> Settings:
        return self.check.settings

    @property
    def passed(self) -> bool:
        """The verdict of `check`. That under the stated errors is `with_errors.passed`."""
        return self.check.passed

    @property
    def mean_shed_mw(self) -> float:
        return mean_shed_mw(self.check)


def mean_shed_mw(check: Check) -> float:
    """Gross load shed, averaged over the outages that could be simulated."""
    shed_mw = [result.shed_mw for result in check.results if not np.isnan(result.shed_mw)]
    return float(np.mean(shed_mw)) if shed_mw else 0.0


def design_robust(
    grid: Grid,
    outages: OutageSet | Sequence[OutageLike] | None = None,
    *,
    options: DesignOptions | None = None,
    criteria: Criteria | None = None,
    outage_model: OutageModel = "removed",
    rivals: Sequence[Settings] = (),
    previous: Settings | None = None,
    solver: str = "auto",
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | Path | None = None,
    progress: bool = False,
) -> Design:
    """Choose thresholds, timers, amounts and locations for every outage (by default, `enumerate_outages(grid)`).

    `rivals` that respect the options compete with the search's own schemes. `previous` is kept, or changed
    as little as is worth it. Finished pieces are kept in the folder `store`, and reused by a later call.
    """
    require_choice("outage model", outage_model, OUTAGE_MODELS)
    options, chosen = options or DesignOptions(), as_outage_set(grid, outages)
    live = [outage for outage in chosen.outages if not leaves_no_machine(grid, outage)]
    live.sort(key=lambda outage: lost_mw(grid, outage))
    problem = Problem(grid, tuple(live), options, criteria_for(grid, criteria), outage_model)
    options.require_fits(grid)
    for settings in (*rivals, previous or Settings()):
        settings.require_fits(grid)
    runner = Runner(jobs, scheduler, None if store is None else Store(Path(store)), progress)
    judge = _Judge(problem, chosen, runner)

    table = preset_settings(grid) if grid.nominal_hz == PRESETS["conventional"].nominal_hz else None
    conventional = None if table is None else checked(problem, table, chosen, runner)
    if not live:
        found, obstacles = judge(Settings()), []
    elif options.method == "aos":
        found, obstacles = judge(_averaged(problem, solver, runner)), []
    else:
        found, obstacles = _searched(judge, [*([table] if table else []), *rivals], previous)
        found = _no_worse_than(conventional, found, judge)
    if dead := [outage for outage in chosen.outages if leaves_no_machine(grid, outage)]:
        evidence = f"outage {outage_label(dead[0])} leaves an island with no machine, which no shedding can save"
        obstacles.insert(0, Obstacle("the imbalance limit", evidence))
    elif found.passed:
        obstacles = []
    elif options.method == "aos":
        obstacles = [Obstacle("the method", "an average of Ideal settings has no guarantee; try the robust method")]

    sampled = not chosen.exhaustive and (outages is None or isinstance(outages, OutageSet))
    return Design(
        options=options,
        check=found.check,
        with_errors=found.with_errors,
        fresh=fresh_sample(problem, found.scheme, runner, draw_outages=sampled),
        conventional=conventional,
        steady_state_need_mw=float(LumpedModel(problem).needed_mw.clip(min=0).mean()) if live else 0.0,
        obstacles=tuple(obstacles),
        notes=tuple(_notes(problem, found, conventional)),
    )


@dataclass(frozen=True, eq=False)
class _Verdict:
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
class _Judge:
    problem: Problem
    outages: OutageSet
    runner: Runner

    def __call__(self, settings: Settings) -> _Verdict:
        scheme = self.problem.as_scheme(settings)
        assert scheme is not None
        check = checked(self.problem, settings, self.outages, self.runner)
        stated_hz = stated_margins_hz(self.problem, scheme, self.runner)
        return _Verdict(scheme, check, stated_hz, summarised(self.problem, stated_hz))


def _searched(judge: _Judge, rivals: Sequence[Settings], previous: Settings | None) -> tuple[_Verdict, list[Obstacle]]:
    """The best setting, and what is in the way if it does not pass."""
    problem, runner = judge.problem, judge.runner
    bound = steady_state_obstacles(problem)
    found = _search(problem, judge, rivals, previous, 1 if bound else MOST_ROUNDS)
    if found.passed or bound:
        return found, bound
    exact = replace(problem, options=replace(problem.options, **NO_ERRORS))
    if found.plain_margin_hz < 0 and problem.error_sizes.any():
        settings = _search(exact, replace(judge, problem=exact), [found.check.settings], None, 2).check.settings
        found = max(found, judge(settings), key=lambda verdict: verdict.plain_margin_hz >= 0)
    if found.passed:
        return found, []
    if found.plain_margin_hz < 0:
        return found, relaxed_obstacles(exact, runner)
    errors = Obstacle("the stated errors", "the setting passes every outage without them")
    return found, [errors, *relaxed_obstacles(problem, runner)]


def _search(
    problem: Problem, judge: _Judge, rivals: Sequence[Settings], previous: Settings | None, rounds: int
) -> _Verdict:
    search = Search(problem, judge.runner)
    verdicts: dict[Settings, _Verdict] = {}

    def permitted(schemes: Sequence[Settings]) -> list[Schemes]:
        rounded = (problem.as_scheme(settings) for settings in schemes)
        return [scheme for scheme in rounded if scheme and not problem.broken_option(problem.as_settings(scheme))]

    def verdict_on(candidate: Candidate) -> _Verdict:
        settings = problem.as_settings(candidate.scheme)
        if settings not in verdicts:
            verdicts[settings] = judge(settings)
        return verdicts[settings]

    def confirmed() -> bool:
        """Whether the best candidate passes the replay. One that does not is demoted, and its failures kept."""
        for _ in range(2):
            if (best := search.best).score.shortfall_hz:
                break
            if (verdict := verdict_on(best)).passed:
                return True
            search.demote(best, *_failures(problem, verdict))
        return False

    if problem.options.objective == "least-shed" and (LumpedModel(problem).needed_mw <= 0).all():
        search.consider(permitted([Settings()]))
        if confirmed():
            return verdict_on(search.best)
    if previous and previous.relays and (start := problem.as_scheme(previous)):
        search.consider(permitted([previous]))
        search.propose_near(start)
        if search.best.score.shortfall_hz:
            search.refine()
        if confirmed():
            return verdict_on(search.best)
    search.consider(permitted(rivals))
    search.propose()
    for done in range(1, rounds + 1):
        search.refine()
        if done >= (2 if problem.options.objective == "paper" else 1) and (search.settled or done == rounds) and confirmed():
            break
        if done >= 2 and search.best.score.shortfall_hz > HOPELESS_HZ:
            break
    return verdict_on(search.best)


def _failures(problem: Problem, verdict: _Verdict) -> tuple[float, bool, list[tuple[int, int]]]:
    """The shortfall, whether it needs no error, and the worst trials."""
    plain_hz = {result.outage: result.margin_hz for result in verdict.check.results}
    margin_hz = np.column_stack([[plain_hz[outage] for outage in problem.outages], verdict.stated_hz])
    patterns = np.r_[0, problem.stated_patterns][margin_hz.argmin(axis=1)]
    worst = [index for index in np.argsort(margin_hz.min(axis=1), kind="stable")[:4] if margin_hz[index].min() < 0]
    return -float(margin_hz.min()), verdict.plain_margin_hz < 0, [(int(i), int(patterns[i])) for i in worst]


def _no_worse_than(conventional: Check | None, found: _Verdict, judge: _Judge) -> _Verdict:
    """The conventional scheme, if it is permitted, passes, and is no less safe for a lower cost."""
    problem = judge.problem
    if conventional is None or not conventional.passed or problem.broken_option(conventional.settings):
        return found
    scheme = problem.as_scheme(conventional.settings)
    assert scheme is not None
    if found.check.passed and _cost(problem, found.scheme) <= _cost(problem, scheme):
        return found
    other = judge(conventional.settings)
    return other if other.passed or not found.passed else found


def _cost(problem: Problem, scheme: Schemes) -> float:
    no_errors = problem.errors(np.zeros((1, 1), dtype=np.intp))
    return float(
        overall_cost(problem, FullModel(problem).run(np.arange(len(problem.outages)), scheme, no_errors)[1])[0]
    )


def _averaged(problem: Problem, solver: str, runner: Runner) -> Settings:
    """The paper's method on the largest outages, rounded to what a relay accepts."""
    from ufls_core.design.aos import solve_aos

    solved = solve_aos(
        problem.options.protected(problem.grid),
        problem.outages[-AOS_OUTAGES:],
        limits=problem.limits,
        objective=problem.options.eq15,
        outage_model=problem.outage_model,
        solver=solver,
        jobs=runner.jobs,
        store=runner.store,
        progress=runner.progress,
    )
    # Rounding every threshold down keeps both the gaps and the highest threshold.
    return Settings(
        tuple(
            replace(relay, threshold_hz=float(np.floor(relay.threshold_hz * 100 + 1e-4) / 100))
            for relay in solved.mean.relays
        )
    )


def _notes(problem: Problem, found: _Verdict, conventional: Check | None) -> list[str]:
    notes = []
    if not found.check.settings.relays and found.check.passed:
        notes.append("Every outage meets the criteria with no shedding, so the setting is empty.")
    if conventional is None or not conventional.passed:
        return notes
    if found.check.settings == conventional.settings:
        notes.append("The search found nothing better than the conventional scheme, so that is the setting.")
    elif not found.check.passed or mean_shed_mw(conventional) < mean_shed_mw(found.check):
        if option := problem.broken_option(conventional.settings):
            reason = f"it does not respect {option}"
        elif problem.options.method == "aos":
            reason = "the paper's method was asked for"
        elif problem.options.objective == "paper" or problem.options.bus_cost:
            reason = "the objective is not the mean load shed"
        else:
            reason = "it fails under the stated errors"
        better = "passes and sheds less" if found.check.passed else "passes"
        notes.append(f"The conventional scheme {better}, but it was not chosen: {reason}.")
    return notes
