"""The order of a search: when to stop, when to ask the replay, and what to return if nothing passes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ufls_core.records.settings import Settings
from ufls_planner.checking.check import Check
from ufls_planner.design.design_problem import Problem, Schemes
from ufls_planner.design.diagnosis import NO_ERRORS, Obstacle, relaxed_obstacles, steady_state_obstacles
from ufls_planner.design.evolution import overall_cost
from ufls_planner.design.full_model import FullModel
from ufls_planner.design.judge import (
    Judge,
    Verdict,
)
from ufls_planner.design.lumped_model import LumpedModel
from ufls_planner.design.rounds import Candidate, Search

MOST_ROUNDS = 5
HOPELESS_HZ = 0.3  # a shortfall that more rounds will not mend


def best_setting(judge: Judge, rivals: Sequence[Settings], previous: Settings | None) -> tuple[Verdict, list[Obstacle]]:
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
    problem: Problem, judge: Judge, rivals: Sequence[Settings], previous: Settings | None, rounds: int
) -> Verdict:
    search = Search(problem, judge.runner)
    verdicts: dict[Settings, Verdict] = {}

    def permitted(schemes: Sequence[Settings]) -> list[Schemes]:
        rounded = (problem.as_scheme(settings) for settings in schemes)
        return [scheme for scheme in rounded if scheme and not problem.broken_option(problem.as_settings(scheme))]

    def verdict_on(candidate: Candidate) -> Verdict:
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
    # The paper's objective turns on where the load is, which the lumped model cannot see.
    fewest_rounds = 2 if problem.options.objective == "paper" else 1
    for done in range(1, rounds + 1):
        search.refine()
        if done >= fewest_rounds and (search.settled or done == rounds) and confirmed():
            break
        if done >= 2 and search.best.score.shortfall_hz > HOPELESS_HZ:
            break
    return verdict_on(search.best)


def _failures(problem: Problem, verdict: Verdict) -> tuple[float, bool, list[tuple[int, int]]]:
    """The shortfall, whether it needs no error, and the worst trials."""
    plain_hz = {result.outage: result.margin_hz for result in verdict.check.results}
    margin_hz = np.column_stack([[plain_hz[outage] for outage in problem.outages], verdict.stated_hz])
    patterns = np.r_[0, problem.stated_patterns][margin_hz.argmin(axis=1)]
    worst = [index for index in np.argsort(margin_hz.min(axis=1), kind="stable")[:4] if margin_hz[index].min() < 0]
    return -float(margin_hz.min()), verdict.plain_margin_hz < 0, [(int(i), int(patterns[i])) for i in worst]


def no_worse_than(conventional: Check | None, found: Verdict, judge: Judge) -> Verdict:
    """The conventional scheme, if it is permitted, passes, and is no less safe for a lower cost."""
    problem = judge.problem
    if conventional is None or not conventional.passed or problem.broken_option(conventional.settings):
        return found
    scheme = problem.as_scheme(conventional.settings)
    assert scheme is not None
    if found.passed and _cost(problem, found.scheme) <= _cost(problem, scheme):
        return found
    verdicts = (found, judge(conventional.settings))
    return min(verdicts, key=lambda each: (not each.passed, not each.check.passed, _cost(problem, each.scheme)))


def _cost(problem: Problem, scheme: Schemes) -> float:
    no_errors = problem.errors(np.zeros((1, 1), dtype=np.intp))
    return float(
        overall_cost(problem, FullModel(problem).run(np.arange(len(problem.outages)), scheme, no_errors)[1])[0]
    )
