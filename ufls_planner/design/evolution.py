"""A seeded evolution strategy over a growing working set of (outage, error pattern) trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ufls_core.records.grid import Floats, Indices
from ufls_planner.design.design_problem import Errors, Problem, Schemes
from ufls_planner.design.space import Space

Trial = tuple[int, int]  # an outage and an error pattern, by number
# A scheme counts as passing in the search only with this much to spare, and is steered to keep twice as much.
SPARE_HZ = 0.004
# Penalties, as shares of a typical cost.
PRICE_PER_HZ, PRICE_OF_FAILING = 2.0, 0.05
# They rise by this factor while the checks fail: where shedding is rare, a safe scheme costs several times the typical.
PRICE_RISE = 3.0
ADDED_TRIALS = 3
GENERATIONS_BETWEEN_CHECKS = 4


class Model(Protocol):
    @property
    def problem(self) -> Problem: ...

    @property
    def assessed(self) -> tuple[Indices, Indices]:
        """As `assessed_outages`."""

    def run(self, outages: Indices, schemes: Schemes, errors: Errors) -> tuple[Floats, Floats]:
        """The least margin to the criteria, and the cost, of each (outage, scheme)."""


@dataclass(frozen=True)
class Score:
    """One scheme over every outage and training pattern. A shortfall is 0 if nothing fails."""

    cost: float
    shortfall_hz: float
    plain_shortfall_hz: float  # without errors
    hardest: Sequence[Sequence[int]]  # the trials to add to the working set

    @property
    def rank(self) -> tuple[bool, bool, float, float]:
        """Passing comes first, then passing without errors, then the lesser shortfall, then the cost."""
        return self.shortfall_hz > 0, self.plain_shortfall_hz > 0, round(self.shortfall_hz, 3), self.cost


@dataclass(frozen=True)
class Budget:
    generations: int
    population: int
    sampled_outages: int
    working_trials: int


def over_patterns(model: Model, scheme: Schemes, outages: Indices, patterns: Indices) -> tuple[Floats, Floats]:
    """Margins and costs (outages, patterns) of one scheme."""
    return model.run(outages, scheme[[0] * len(patterns)], model.problem.errors(patterns[None]))


def assess(model: Model, scheme: Schemes) -> Score:
    problem, (outages, stand_in) = model.problem, model.assessed
    margin_hz, cost = over_patterns(model, scheme, outages, problem.training_patterns)
    tight = [row for row in np.argsort(margin_hz.min(axis=1), kind="stable") if margin_hz[row].min() < 10 * SPARE_HZ]
    hardest = [[int(outages[row]), int(margin_hz[row].argmin())] for row in tight[:ADDED_TRIALS]]
    if problem.options.objective == "paper":
        hardest.append([int(outages[cost[:, 0].argmax()]), 0])
    margin_hz, cost = margin_hz[stand_in], cost[stand_in]
    return Score(
        float(overall_cost(problem, cost[:, 0])),
        float(_shortfall_hz(margin_hz.min(axis=1), SPARE_HZ) + _shortfall_hz(margin_hz[:, 0], SPARE_HZ)),
        float(_shortfall_hz(margin_hz[:, 0], 0)),
        hardest,
    )


def overall_cost(problem: Problem, cost: Floats) -> Floats:
    """Over the first axis, the outages: the worst of eq. 15, or the mean shed."""
    return np.asarray(cost.max(axis=0) if problem.options.objective == "paper" else cost.mean(axis=0))


def _shortfall_hz(margin_hz: Floats, spare_hz: float) -> Floats:
    missing_hz = np.maximum(spare_hz - margin_hz, 0)
    return np.asarray(missing_hz.max(axis=0) + 2 * missing_hz.mean(axis=0))


def evolve(
    model: Model,
    space: Space,
    start: Floats,
    spreads: Sequence[float],
    working: Sequence[Sequence[int]],
    budget: Budget,
    rng: np.random.Generator,
) -> tuple[Floats, Score]:
    """The best genes that were checked against every trial. `spreads` has a first deviation for each kind of gene.

    Each generation is ranked on the working set, and on a fresh sample of outages that estimates the cost.
    """
    mean, spread = start, np.array(spreads)[:, None] * (space.high > space.low)
    parents = max(2, budget.population // 4)
    weights = np.log(parents + 0.5) - np.log(np.arange(1, parents + 1))
    weights /= weights.sum()
    shrink = 0.25 ** (1 / budget.generations)
    trials = [(outage, pattern) for outage, pattern in working]
    checked: list[tuple[Floats, Score]] = []
    severity = 1.0
    for left in reversed(range(budget.generations)):
        genes = mean + spread * rng.standard_normal((budget.population, *mean.shape))
        genes[0] = mean
        cost, penalty = _tried(
            model, space.decode(genes), trials[-budget.working_trials :], budget.sampled_outages, rng
        )
        best = genes[np.argsort(cost + severity * penalty, kind="stable")[:parents]]
        spread = shrink * np.sqrt(0.85 * spread**2 + 0.15 * np.tensordot(weights, (best - mean) ** 2, 1))
        # A little past a bound, so that most children sit on it.
        mean = np.clip(np.tensordot(weights, best, 1), space.low - spread, space.high + spread)
        if left % GENERATIONS_BETWEEN_CHECKS == 0:
            score = assess(model, space.decode(best[:1]))
            checked.append((best[0], score))
            trials = merged(trials, score.hardest)
            severity = severity * PRICE_RISE if score.shortfall_hz else max(1.0, severity / PRICE_RISE**0.5)
    return min(checked, key=lambda entry: entry[1].rank)


def merged(trials: Sequence[Sequence[int]], added: Sequence[Sequence[int]]) -> list[Trial]:
    """The working set, with the added trials moved to its end."""
    new = list(dict.fromkeys((outage, pattern) for outage, pattern in reversed(added)))
    return [*((outage, pattern) for outage, pattern in trials if (outage, pattern) not in new), *new]


def _tried(
    model: Model, schemes: Schemes, trials: list[Trial], sampled: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each scheme's cost over the median, and its penalty."""
    problem, count = model.problem, len(model.problem.outages)
    sampled = min(sampled, count)
    sample = ((np.arange(sampled) + rng.random(sampled)) * count / sampled).astype(np.intp)
    # Errors hardly move the mean shed, so its sample doubles as a search for new failures.
    with_errors = problem.options.objective == "least-shed"
    patterns = rng.choice(problem.training_patterns, sampled) * with_errors
    outages, patterns = np.array([*zip(sample, patterns, strict=True), *trials], dtype=np.intp).T
    margin_hz, cost = model.run(outages, schemes, problem.errors(patterns[:, None]))
    total = overall_cost(problem, cost[:sampled] if with_errors else cost[patterns == 0])
    failing = (margin_hz < SPARE_HZ).any(axis=0)
    penalty = PRICE_PER_HZ * _shortfall_hz(margin_hz, 3 * SPARE_HZ) + PRICE_OF_FAILING * failing
    return total / max(float(np.median(total)), 1e-9), penalty
