"""Find the outages outside a sample that are hardest for a scheme, so that the design must pass them too."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ufls_core.records.grid import Indices
from ufls_core.records.settings import Settings
from ufls_planner.checking.outage_search import COARSE_STEP_S, SearchSize, climb, limit_measures, worst_results
from ufls_planner.design.diagnosis import find_hopeless_events, find_too_fast_events
from ufls_planner.design.judge import settings_at, simulator_at
from ufls_planner.design.problem import EVENT, Event, Problem
from ufls_planner.design.runner import Runner, TrialJob
from ufls_planner.design.scheme_batch import SchemeBatch

# Longer than a check's search, so that a check with another seed finds nothing that this one missed.
SEARCH = SearchSize(runs=2400, rounds=16)
ADDED_A_LIMIT = 3
FLATTERY_HZ = 0.05
NEAR_LIMIT_HZ = 0.3
WORSE_BY_HZ = 0.01  # than every event so far; a smaller step is not worth another event


def find_hard_events(problem: Problem, settings: Settings, attempt: int, runner: Runner) -> list[Event]:
    """Search at each point that has a sample. Return the worst outages for each limit, if no event is as bad."""
    if problem.has_hopeless_deficit:
        return []
    events: dict[Event, None] = {}
    for point, (grid, sample) in enumerate(zip(problem.points, problem.outage_sets, strict=True)):
        if not (sample.is_sample and sample.max_imbalance_pct and problem.outages[point]):
            continue
        simulate = simulator_at(problem, point, settings_at(problem, settings, point), runner)
        known = simulate([event.outage for event in problem.events if event.point == point], COARSE_STEP_S)
        rng = np.random.default_rng([problem.options.seed, 2, attempt, point])
        found = climb(grid, sample.max_imbalance_pct, known, simulate, SEARCH, rng)
        for measure in limit_measures(grid):
            worst_known = min(map(measure, known))
            for result in worst_results(found, measure, ADDED_A_LIMIT):
                if measure(result) < worst_known - WORSE_BY_HZ:
                    events[Event(point, result.outage)] = None
        # A failure that is barely worse than a pass, or has no margin to show it.
        failures = [result for result in found if not result.passed]
        if failures and all(result.passed for result in known):
            events[Event(point, failures[-1].outage)] = None
    return list(events)


def with_events(problem: Problem, events: Sequence[Event], runner: Runner) -> Problem:
    """Add events to a problem: as hopeless if no scheme can save them, and otherwise as hard."""
    known = {*problem.events, *problem.hopeless_events}
    new = [event for event in events if event not in known]
    hopeless = find_hopeless_events(problem, new, runner)
    hopeless |= find_too_fast_events(problem, [event for event in new if event not in hopeless], runner)
    return replace(
        problem,
        hard_events=(*problem.hard_events, *(event for event in new if event not in hopeless)),
        hopeless_events=(*problem.hopeless_events, *hopeless),
    )


def with_fine_events(problem: Problem, trials: Indices) -> Problem:
    """Give the events of these trials a finer time step from now on."""
    events = (problem.events[number] for number in trials[:, EVENT])
    return replace(problem, fine_events=tuple(dict.fromkeys([*problem.fine_events, *events])))


def find_flattered_trials(problem: Problem, settings: Settings, runner: Runner) -> Indices:
    """Return the trials in which a scheme is near a limit, and the search's time step makes it look further away."""
    trials = problem.trials([problem.patterns.weakest])
    job = TrialJob(SchemeBatch.from_settings(problem, settings), trials)
    seen_hz, finer_hz = (
        runner.simulate(problem, [job], step_s)[0].margin_hz[0] for step_s in (problem.search_step_s, COARSE_STEP_S)
    )
    return np.asarray(trials[(seen_hz - finer_hz > FLATTERY_HZ) & (finer_hz < NEAR_LIMIT_HZ)])
