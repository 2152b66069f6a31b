"""The best scheme for a problem, what is in the way if it fails, and what its margins cost."""

from collections.abc import Sequence
from typing import Any

from ufls_core.records.settings import Settings
from ufls_planner.checking.check import Check, mean_shed_mw
from ufls_planner.design.averaged import solve_averaged_settings
from ufls_planner.design.diagnosis import Obstacle, find_hopeless_outages, steady_state_obstacles, unit_trip_obstacles
from ufls_planner.design.judge import Verdict, check_scheme, extend_verdict, judge_scheme
from ufls_planner.design.problem import Problem
from ufls_planner.design.relaxation import find_obstacles_by_relaxing
from ufls_planner.design.ruled.obstacles import rule_obstacles
from ufls_planner.design.runner import Runner
from ufls_planner.design.search import SchemeSearch

NO_MODEL_ERRORS: dict[str, Any] = {"inertia_error_pct": 0.0, "response_error_pct": 0.0, "damping_error_pct": 0.0}
NO_ERRORS = NO_MODEL_ERRORS | {"threshold_error_hz": 0.0, "timer_error_s": 0.0, "der_error_pct": 0.0}
WORTH_A_CHANGE = 0.1  # the share of the cost that a new scheme must save to replace the previous one


def find_best_scheme(
    problem: Problem, runner: Runner, solver: str, rivals: Sequence[Settings] = (), previous: Settings | None = None
) -> tuple[Verdict, list[Obstacle]]:
    """Return the verdict on the best scheme found, and what is in the way if it does not pass."""
    # The outages that no scheme can save are set aside, so that they do not steer the search.
    hopeless = find_hopeless_outages(problem, runner)
    obstacles = list({obstacle.limit: obstacle for obstacle in hopeless.values()}.values())
    kept = tuple(outage for outage in problem.outages if outage not in hopeless)
    if not kept:
        return judge_scheme(problem, Settings(), runner), obstacles
    savable = problem if kept == problem.outages else problem.with_outages(kept)

    if problem.options.method == "aos":
        verdict = judge_scheme(savable, solve_averaged_settings(savable, solver, runner), runner)
        if not verdict.passed:
            evidence = "an average of Ideal settings has no guarantee; try the robust method"
            obstacles.append(Obstacle("the method", evidence))
    else:
        verdict, limits_in_the_way = _search(savable, runner, solver, rivals, previous)
        obstacles += limits_in_the_way
    obstacles += unit_trip_obstacles(verdict.checks)
    obstacles = [*rule_obstacles(problem, verdict.settings), *obstacles]
    if savable is not problem:
        verdict = extend_verdict(problem, verdict, runner)
    return verdict, obstacles


def estimate_model_error_cost_mw(problem: Problem, verdict: Verdict, runner: Runner, solver: str) -> float | None:
    """Return the mean load shed that a shorter search saves if the model has no errors, or None if it has none."""
    if not (verdict.passed and problem.outages and any(problem.error_sizes.of_model)):
        return None
    if problem.options.method != "robust" or problem.minimises_eq15:
        return None

    def shed_mw(checks: Sequence[Check]) -> float:
        return problem.mean_over_points([mean_shed_mw(each) for each in checks])

    schemes = [verdict.checks]
    if verdict.settings.relays:
        exact = problem.with_options(**NO_MODEL_ERRORS)
        search = SchemeSearch(exact, runner, solver)
        search.explore([verdict.settings], verdict.genes, short=True)
        search.repair()
        if not search.best.score.shortfall_hz:
            schemes.append(check_scheme(exact, search.best.settings, runner))
    passing_mw = [shed_mw(checks) for checks in schemes if all(each.passed for each in checks)]
    return shed_mw(verdict.checks) - min(passing_mw) if passing_mw else None


def _search(
    problem: Problem, runner: Runner, solver: str, rivals: Sequence[Settings], previous: Settings | None
) -> tuple[Verdict, list[Obstacle]]:
    search = SchemeSearch(problem, runner, solver)
    if not problem.minimises_eq15 and not problem.steady_need_mw.any():  # no shedding at all may do
        search.consider([Settings()])
        if search.candidates and not search.best.score.shortfall_hz:
            verdict = search.judge_best()
            if verdict.passed:
                return verdict, []

    starts = list(rivals)
    search.consider(rivals)
    if previous:
        starts.append(previous)
        search.consider([previous], discount=WORTH_A_CHANGE)
    too_little_load = steady_state_obstacles(problem)
    search.explore(starts, short=bool(too_little_load))
    verdict = search.judge_best()
    if verdict.passed:
        return verdict, []
    if too_little_load:
        return verdict, too_little_load
    return _explain_failure(problem, verdict, runner, solver)


def _explain_failure(problem: Problem, verdict: Verdict, runner: Runner, solver: str) -> tuple[Verdict, list[Obstacle]]:
    """Settle for a scheme that passes without errors, if there is one, and name the limits that are in the way."""
    exact = problem.with_options(**NO_ERRORS)
    if verdict.plain_margin_hz < 0 and any(problem.error_sizes):
        search = SchemeSearch(exact, runner, solver)
        search.explore([verdict.settings], short=True)
        without_errors = search.judge_best()
        if without_errors.passed:
            verdict = judge_scheme(problem, without_errors.settings, runner)
    if verdict.passed:
        return verdict, []
    if verdict.plain_margin_hz < 0:
        return verdict, find_obstacles_by_relaxing(exact, runner, verdict.settings)
    errors = Obstacle("the stated errors", "the scheme passes every outage without them")
    return verdict, [errors, *find_obstacles_by_relaxing(problem, runner, verdict.settings)]
