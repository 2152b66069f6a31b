"""The best scheme for a problem, what is in the way if it fails, and what its margins cost."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ufls_core.records.settings import Settings
from ufls_planner.checking.check import mean_shed_mw
from ufls_planner.checking.outage_sets import OutageSet
from ufls_planner.design.averaged import averaged_settings
from ufls_planner.design.diagnosis import Obstacle, hopeless_outages, named, relaxed_obstacles, steady_state_obstacles
from ufls_planner.design.judge import Verdict, checked, judged
from ufls_planner.design.lower_bound import steady_need_mw
from ufls_planner.design.pieces import Runner
from ufls_planner.design.problem import INERTIA, Problem
from ufls_planner.design.strategy import Search

NO_MODEL_ERRORS: dict[str, Any] = dict.fromkeys(("inertia_error_pct", "response_error_pct", "damping_error_pct"), 0.0)
NO_ERRORS = NO_MODEL_ERRORS | dict.fromkeys(("threshold_error_hz", "timer_error_s", "der_error_pct"), 0.0)
WORTH_A_CHANGE = 0.1  # the share of the cost that a new scheme must save to replace the previous one


def best_scheme(
    problem: Problem, runner: Runner, solver: str, rivals: Sequence[Settings] = (), previous: Settings | None = None
) -> tuple[Verdict, list[Obstacle]]:
    """Return the verdict on the best scheme found, and what is in the way if it does not pass."""
    savable, obstacles = _without_hopeless_outages(problem, runner)
    if not savable.outages:
        return judged(problem, Settings(), runner), obstacles
    if problem.options.method == "aos":
        found = judged(savable, averaged_settings(savable, solver, runner), runner)
        evidence = "an average of Ideal settings has no guarantee; try the robust method"
        obstacles += [] if found.passed else [Obstacle("the method", evidence)]
    else:
        found, limits = _searched(savable, runner, solver, rivals, previous)
        obstacles += limits
    if tripped := [result for each in found.checks for result in each.results if result.tripped_units]:
        evidence = (
            f"in outage {named(tripped[0].outage)}, the own frequency relay of {tripped[0].tripped_units[0]} trips"
        )
        obstacles.append(Obstacle("units' trip settings", evidence))
    return found if savable is problem else judged(problem, found.settings, runner), obstacles


def shed_without_model_errors_mw(problem: Problem, found: Verdict, runner: Runner, solver: str) -> float | None:
    """Return the mean load shed of a shorter search that need not bear the model's errors, if there are any."""
    if not (found.passed and problem.outages and problem.error_sizes[INERTIA:].any()):
        return None
    if problem.options.method != "robust" or problem.options.objective != "least-shed":
        return None
    exact, verdicts = _relaxed(problem, NO_MODEL_ERRORS), [found.checks]
    if found.settings.relays:
        search = Search(exact, runner, solver)
        search.explore([found.settings], found.genes, short=True)
        search.settle()
        if not search.best.score.shortfall_hz:
            verdicts.append(checked(exact, search.best.settings, runner))
    passing = [checks for checks in verdicts if all(each.passed for each in checks)]
    return min((problem.over_points([mean_shed_mw(each) for each in checks]) for checks in passing), default=None)


def _searched(
    problem: Problem, runner: Runner, solver: str, rivals: Sequence[Settings], previous: Settings | None
) -> tuple[Verdict, list[Obstacle]]:
    bound, search = steady_state_obstacles(problem), Search(problem, runner, solver)
    needs_mw = (steady_need_mw(p, problem.outages, problem.criteria, problem.outage_model) for p in problem.points)
    if problem.options.objective == "least-shed" and not any(need_mw.any() for need_mw in needs_mw):
        search.consider([Settings()])
        if search.candidates and not search.best.score.shortfall_hz and (found := search.verdict()).passed:
            return found, []
    search.consider(rivals)
    search.consider([previous] if previous else [], WORTH_A_CHANGE)
    search.explore([*rivals, *([previous] if previous else [])], short=bool(bound))
    found = search.verdict()
    if found.passed or bound:
        return found, [] if found.passed else bound
    exact = _relaxed(problem, NO_ERRORS)
    if found.plain_margin_hz < 0 and problem.error_sizes.any():
        search = Search(exact, runner, solver)
        search.explore([found.settings], short=True)
        if (plain := search.verdict()).passed:
            found = judged(problem, plain.settings, runner)
    if found.passed:
        return found, []
    if found.plain_margin_hz < 0:
        return found, relaxed_obstacles(exact, runner, found.settings)
    errors = Obstacle("the stated errors", "the scheme passes every outage without them")
    return found, [errors, *relaxed_obstacles(problem, runner, found.settings)]


def _without_hopeless_outages(problem: Problem, runner: Runner) -> tuple[Problem, list[Obstacle]]:
    """Set aside the outages that no scheme can save, so that they do not steer the search."""
    hopeless = hopeless_outages(problem, runner)
    obstacles = list({obstacle.limit: obstacle for obstacle in hopeless.values()}.values())
    kept = tuple(outage for outage in problem.outages if outage not in hopeless)
    return problem if kept == problem.outages else replace(problem, chosen=OutageSet(kept, False)), obstacles


def _relaxed(problem: Problem, errors: dict[str, Any]) -> Problem:
    return replace(problem, options=replace(problem.options, **errors))
