"""The rounds of a search: propose on the lumped model, then refine on the full one with a growing working set."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ufls_core.records.grid import Floats
from ufls_planner.design.design_problem import Problem, Schemes
from ufls_planner.design.evolution import PRICE_PER_HZ, Budget, Score, Trial, assess, evolve, merged
from ufls_planner.design.full_model import LARGE_GRID_COST, FullModel, run_cost
from ufls_planner.design.lumped_model import LumpedModel
from ufls_planner.design.pieces import Runner
from ufls_planner.design.space import Space
from ufls_planner.design.swings import measure_swings

# First standard deviations of the threshold, pickup, size and location genes.
WIDE, NARROW, SIZES_ONLY = (0.3, 0.3, 0.3, 0.0), (0.08, 0.1, 0.08, 0.0), (0.0, 0.0, 0.15, 0.0)
REPAIR, RELOCATE = (0.03, 0.04, 0.04, 0.15), (0.15, 0.1, 0.1, 0.8)
LUMPED_BUDGET, WARM_BUDGET = Budget(32, 48, 24, 16), Budget(16, 40, 24, 16)
STARTS, LINES = 4, 2
WORTH_MENDING = 0.05  # the share of the cost that a failing candidate must promise to save
# A changed setting must save this share of the cost: for new amounts, and for new thresholds or timers too.
WORTH_NEW_AMOUNTS, WORTH_NEW_RELAY_SETTINGS = 0.04, 0.10


@dataclass(frozen=True, eq=False)
class Candidate:
    """A scheme, its score on the full model, and the genes to search on from."""

    scheme: Schemes
    score: Score
    genes: Floats
    handicap: float = 0.0

    @property
    def cost(self) -> float:
        return self.score.cost * (1 + self.handicap)

    @property
    def rank(self) -> tuple[bool, bool, float, float]:
        return (*self.score.rank[:3], self.cost)


class Search:
    """The candidates found so far. The number of pieces, and so the result, depends on the options alone."""

    def __init__(self, problem: Problem, runner: Runner) -> None:
        self.problem, self.runner, self.space = problem, runner, Space(problem)
        self.candidates: list[Candidate] = []
        self.working: list[Trial] = []
        self._rounds = 0

    @property
    def best(self) -> Candidate:
        return min(self.candidates, key=lambda candidate: candidate.rank)

    def consider(self, schemes: Sequence[Schemes]) -> None:
        """Add schemes as they are."""
        scores = self.runner.map("trying given schemes", _assess, self.problem, [(scheme,) for scheme in schemes])
        for scheme, score in zip(schemes, scores, strict=True):
            self._add(Candidate(scheme, Score(*score), self._genes_near(scheme)))

    def propose(self, starts: int = STARTS) -> None:
        """Search the lumped model from closed-form estimates."""
        tasks = [(self._swing_hz, number) for number in range(starts * self.problem.options.effort)]
        for genes, score in self.runner.map("proposing schemes", _propose, self.problem, tasks):
            self._add(self._decoded(genes, score))

    def propose_near(self, scheme: Schemes) -> None:
        """Search the lumped model close to a scheme, at a handicap that grows with what may change."""
        tasks = [(self._swing_hz, self._genes_near(scheme), spreads) for spreads in (SIZES_ONLY, NARROW)]
        found = self.runner.map("adapting the scheme", _adapt, self.problem, tasks)
        for (genes, score), handicap in zip(found, (WORTH_NEW_AMOUNTS, WORTH_NEW_RELAY_SETTINGS), strict=True):
            self._add(self._decoded(genes, score, handicap))

    def refine(self) -> None:
        """One round on the full model, from the candidates that promise most."""
        self._rounds += 1
        promising = sorted(self.candidates, key=self._promise)
        lines = [self.best, *(candidate for candidate in promising if candidate is not self.best)]
        lines = (lines * LINES)[:LINES] * self.problem.options.effort
        tasks = [
            (line.genes, line.handicap == WORTH_NEW_AMOUNTS, merged(self.working, line.score.hardest), self._rounds, n)
            for n, line in enumerate(lines)
        ]
        found = self.runner.map(f"refining, round {self._rounds}", _refine, self.problem, tasks)
        for line, (genes, score) in zip(lines, found, strict=True):
            self._add(self._decoded(genes, score, line.handicap))

    @property
    def settled(self) -> bool:
        """Whether the best candidate passes, and no failing one promises to be much cheaper once mended."""
        lead = self._promise(self.best) - min(map(self._promise, self.candidates))
        return not self.best.score.shortfall_hz and lead < WORTH_MENDING

    def demote(self, candidate: Candidate, shortfall_hz: float, plain: bool, failing: Sequence[Trial]) -> None:
        """Record failures that the finer replay found. `plain`: some need no error."""
        self.candidates.remove(candidate)
        score = replace(
            candidate.score, shortfall_hz=shortfall_hz, plain_shortfall_hz=shortfall_hz * plain, hardest=failing
        )
        self._add(replace(candidate, score=score))

    @cached_property
    def _swing_hz(self) -> Floats:
        return np.array(self.runner.map("measuring swings", measure_swings, self.problem, [()])[0])

    def _promise(self, candidate: Candidate) -> float:
        return candidate.cost / max(self.best.cost, 1e-9) + PRICE_PER_HZ * candidate.score.shortfall_hz

    def _add(self, candidate: Candidate) -> None:
        self.candidates.append(candidate)
        self.working = merged(self.working, candidate.score.hardest)

    def _decoded(self, genes: list[list[float]], score: list[Any], handicap: float = 0.0) -> Candidate:
        return Candidate(self.space.decode(np.array([genes])), Score(*score), np.array(genes), handicap)

    def _genes_near(self, scheme: Schemes) -> Floats:
        return self.space.encode(scheme.threshold_hz[0], scheme.pickup_s[0], scheme.shed_mw[0].sum(axis=1))


def _assess(problem: Problem, scheme: Schemes) -> object:
    return astuple(assess(FullModel(problem), scheme))


def _propose(problem: Problem, swing_hz: Floats, number: int) -> object:
    space, model = Space(problem), LumpedModel(problem, swing_hz)
    rng = np.random.default_rng([problem.options.seed, 0, number])
    wide = evolve(model, space, _estimate(model, space, number), WIDE, [], LUMPED_BUDGET, rng)
    narrow = evolve(model, space, wide[0], NARROW, wide[1].hardest, LUMPED_BUDGET, rng)
    genes = np.clip(min(wide, narrow, key=lambda entry: entry[1].rank)[0], space.low, space.high)
    return genes.tolist(), _assess(problem, space.decode(genes[None]))


def _adapt(problem: Problem, swing_hz: Floats, start: Floats, spreads: Sequence[float]) -> object:
    space, model, rng = Space(problem), LumpedModel(problem, swing_hz), np.random.default_rng(problem.options.seed)
    working = assess(model, space.decode(start[None])).hardest
    genes = evolve(model, space, start, spreads, working, WARM_BUDGET, rng)[0]
    return genes.tolist(), _assess(problem, space.decode(genes[None]))


def _estimate(model: LumpedModel, space: Space, number: int) -> Floats:
    """Equal stages that cover the largest steady-state need. The starts differ in how many of them wait."""
    problem, limits = model.problem, model.problem.limits
    slowest_s, waiting = problem.options.slowest_pickup_s, (1, 2, 0, 3)[number % 4]
    pickup_s, threshold_hz = np.full(limits.stages, limits.pickup_s), space.highest_hz
    if slowest_s > limits.pickup_s and 0 < waiting < limits.stages:
        # A slow stage just inside the settling band catches a stall, and spares load in every other outage.
        pickup_s[:waiting] = slowest_s / 2.0 ** np.arange(waiting)
        threshold_hz = threshold_hz - max(0.0, threshold_hz[0] - problem.criteria.settle_low_hz - 0.03)
    elif number:
        threshold_hz = threshold_hz - 0.05 * (number % 4) * np.arange(limits.stages)
    needed_mw = model.lost_mw if problem.options.objective == "paper" else 1.3 * model.needed_mw
    size_mw = max(float(needed_mw.max()), 0.2 * float(model.lost_mw.max())) / limits.stages
    return space.encode(threshold_hz, pickup_s, np.full(limits.stages, size_mw))


def _refine(
    problem: Problem, start: Floats, sizes_only: bool, working: list[Trial], round_number: int, number: int
) -> object:
    rng = np.random.default_rng([problem.options.seed, round_number, number])
    spread = np.array(RELOCATE if problem.options.objective == "paper" else REPAIR)
    if problem.options.objective == "least-shed":
        spread *= 1 + 0.5 * (round_number - 1)  # what a small step has not mended needs a larger one
    spread[:2] *= not sizes_only
    if run_cost(problem.grid) > LARGE_GRID_COST:
        budget = Budget(4, 12, 4, 5)
    else:
        budget = Budget(16, 24, 10, 8) if len(problem.outages) <= 12 else Budget(8, 16, 10, 8)
    genes, score = evolve(FullModel(problem), Space(problem), start, spread.tolist(), working, budget, rng)
    return genes.tolist(), astuple(score)
