"""Find the outages outside a sample that are hardest for a scheme, so that the design must pass them too."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ufls_core.records.settings import Settings
from ufls_planner.checking.outage_search import COARSE_STEP_S, SearchSize, climb, limit_measures, worst_results
from ufls_planner.design.diagnosis import find_hopeless_events
from ufls_planner.design.judge import settings_at, simulator_at
from ufls_planner.design.problem import Event, Problem
from ufls_planner.design.runner import Runner
from ufls_planner.simulator.runs import STEP_S

# Longer than a check's search, so that a check with another seed finds nothing that this one missed.
SEARCH = SearchSize(runs=3000, rounds=20)
ADDED_A_LIMIT = 3
SPARE_FOR_UNSEEN_HZ = 0.03  # in a hard event, for the sake of the outages like it that no search has found
MOST_FLATTERY_HZ = 0.06  # a larger gap between the two time steps is a relay that trips in only one
WORSE_BY_HZ = 0.01  # than every event so far; a smaller step is not worth another event


def find_hard_events(problem: Problem, settings: Settings, attempt: int, runner: Runner) -> list[Event]:
    """Search at each point that has a sample. Return the worst outages for each limit, if no event is as bad."""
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


def with_events(problem: Problem, events: Sequence[Event], found_with: Settings, runner: Runner) -> Problem:
    """Add events that were found with a scheme: as hopeless if no scheme can save them, and otherwise as hard."""
    known = {*problem.events, *problem.hopeless_events}
    new = [event for event in events if event not in known]
    hopeless = find_hopeless_events(problem, new, runner)
    hard = [event for event in new if event not in hopeless]
    flattery_hz = _coarse_flattery_hz(problem, hard, found_with, runner)
    return replace(
        problem,
        hard_events=(*problem.hard_events, *hard),
        hard_spare_hz=(*problem.hard_spare_hz, *(SPARE_FOR_UNSEEN_HZ + flattery_hz[event] for event in hard)),
        hopeless_events=(*problem.hopeless_events, *hopeless),
    )


def _coarse_flattery_hz(
    problem: Problem, events: Sequence[Event], settings: Settings, runner: Runner
) -> dict[Event, float]:
    """Return how much better the search's time step makes each event's lower margin look. It smooths a first swing."""
    flattery_hz = {}
    for point in sorted({event.point for event in events}):
        simulate = simulator_at(problem, point, settings_at(problem, settings, point), runner)
        outages = [event.outage for event in events if event.point == point]
        for coarse, full in zip(simulate(outages, problem.search_step_s), simulate(outages, STEP_S), strict=True):
            gap_hz = coarse.lower_margin_hz - full.lower_margin_hz
            flattery_hz[Event(point, full.outage)] = min(max(gap_hz, 0.0), MOST_FLATTERY_HZ)
    return flattery_hz
