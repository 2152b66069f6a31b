"""The order of a search: heats that thin out the lines, then repairs until the verdict agrees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_core.records.grid import Floats
from ufls_core.records.outage import lost_mw
from ufls_core.records.settings import Settings
from ufls_planner.design.candidates import Drafts
from ufls_planner.design.evolution import PRICE_PER_HZ, Budget, Line, Score, assess, evolve
from ufls_planner.design.feeder_choice import SCALES, chosen_feeders
from ufls_planner.design.judge import Verdict, judged
from ufls_planner.design.lower_bound import steady_need_mw
from ufls_planner.design.pieces import Runner
from ufls_planner.design.problem import Problem
from ufls_planner.design.space import Space

# First standard deviations of the threshold, pickup, size and location genes.
WIDE, NARROW, REPAIR = (0.25, 0.25, 0.25, 0.3), (0.08, 0.1, 0.08, 0.2), (0.025, 0.03, 0.025, 0.08)
# How many stages wait; how far the first drops towards the settling band; extra spacing; the share of the largest loss.
STARTS = ((1, 1, 0, 1.1), (0, 0, 0.02, 1.1), (1, 0, 0, 1.1), (2, 1, 0, 1.0), (1, 1, 0.1, 0.6), (3, 1, 0, 0.5))
SMALL_BUDGET, LARGE_BUDGET = Budget(20, 16, 8, 64), Budget(16, 32, 8, 48)
# (lines, generations) of each heat.
SMALL_HEATS, LARGE_HEATS, SHORT_HEATS = ((6, 8), (3, 10), (2, 12)), ((4, 10), (2, 20), (1, 36)), ((2, 8), (1, 10))
MOST_REPAIRS, MOST_VERDICTS = 6, 4
HOPELESS_HZ = 0.3  # a shortfall that repairs will not mend
WORTH_MENDING = 0.015  # the share of the cost that a failing candidate must promise to save


@dataclass(frozen=True, eq=False)
class Candidate:
    """A scheme, its score, and the line to search on from."""

    settings: Settings
    score: Score
    line: Line | None = None
    genes: Floats | None = None  # if it has free amounts, and the search made it


class Search:
    """The candidates found so far. The result depends on the problem alone, and not on who does the work."""

    def __init__(self, problem: Problem, runner: Runner, solver: str = "auto") -> None:
        self.problem, self.runner, self.solver, self.space = problem, runner, solver, Space(problem)
        self.budget = LARGE_BUDGET if problem.is_large else SMALL_BUDGET
        self.candidates: list[Candidate] = []
        self._lines = 0

    @property
    def best(self) -> Candidate:
        return min(self.candidates, key=lambda candidate: candidate.score.rank)

    def consider(self, schemes: Sequence[Settings], discount: float = 0.0) -> None:
        """Add the schemes that respect the options, as they are. `discount` is taken off their cost."""
        schemes = [settings for settings in schemes if not self.problem.broken_option(settings)]
        scores = assess(self.problem, [Drafts.of(self.problem, settings) for settings in schemes], self.runner)
        for settings, score in zip(schemes, scores, strict=True):
            self.candidates.append(Candidate(settings, replace(score, cost=score.cost * (1 - discount))))

    def explore(self, near: Sequence[Settings] = (), genes: Floats | None = None, *, short: bool = False) -> None:
        """Run the heats, from closed-form estimates and from these schemes, or from the `genes` of one."""
        problem, effort = self.problem, 1 if short else self.problem.options.effort
        heats: Sequence[tuple[int, int]] = SHORT_HEATS if short else LARGE_HEATS if problem.is_large else SMALL_HEATS
        heats = heats[:-1] if problem.options.feeders else heats  # the feeders' own tuning takes its place
        starts = [(self.space.genes_near(settings), NARROW) for settings in near if settings.relays]
        starts = starts if genes is None else [(genes, NARROW), (genes, REPAIR)]
        starts += [(_estimate(self.space, n), WIDE) for n in range(heats[0][0] * effort - short * len(starts))]
        lines, found = [self._line(self.space, *start) for start in starts], []
        for number, (count, generations) in enumerate(heats):
            lines = lines[: count * effort] if number else lines
            found = self._advance(lines, generations, 0.6, f"searching, heat {number + 1} of {len(heats)}")
            lines = [each.line for each in found if each.line]
        if problem.options.feeders:
            self._choose_feeders(found[0], short)

    def settle(self, most_repairs: int = MOST_REPAIRS) -> None:
        """Repair the most promising candidates, until none that fails promises much less than the best that passes."""
        for _ in range(most_repairs):
            best, hope = (
                self.best,
                min((each for each in self.candidates if each.line), key=self._promise, default=None),
            )
            if not hope or not hope.line or hope.score.shortfall_hz > HOPELESS_HZ:
                return
            if not best.score.shortfall_hz and self._promise(hope) > self._promise(best) - WORTH_MENDING:
                return
            hope.line.severity *= 2
            hope.line.spread = np.maximum(hope.line.spread, _spread(hope.line.space, REPAIR))
            self.candidates[self.candidates.index(hope)] = replace(hope, line=None)
            self._advance([hope.line], 6, 0.8, "repairing")

    def verdict(self) -> Verdict:
        """Judge the best candidate in full. While it fails where the search saw a pass, repair it and judge again."""
        verdicts: list[Verdict] = []
        for _ in range(MOST_VERDICTS):
            self.settle()
            best = self.best
            if any(each.settings == best.settings for each in verdicts):
                break
            verdict = replace(judged(self.problem, best.settings, self.runner), genes=best.genes)
            verdicts.append(verdict)
            if verdict.passed or best.score.shortfall_hz:
                break
            for line in {each.line for each in self.candidates if each.line}:
                line.learn(verdict.failing)
            shortfall_hz = -min(verdict.plain_margin_hz, np.nan_to_num(verdict.with_errors.margin_hz))
            score = replace(best.score, shortfall_hz=shortfall_hz, plain_shortfall_hz=-min(verdict.plain_margin_hz, 0))
            self.candidates = [replace(c, score=score) if c.settings == best.settings else c for c in self.candidates]
        return max(verdicts, key=lambda v: (v.passed, v.plain_margin_hz >= 0, -v.with_errors.failed))

    def _line(self, space: Space, genes: Floats, spreads: Sequence[float]) -> Line:
        problem, self._lines = self.problem, self._lines + 1
        line = Line(
            space, genes, _spread(space, spreads), np.random.default_rng([problem.options.seed, self._lines]), genes
        )
        # The largest outage at each point, on the weakest model, is hard for any scheme.
        largest = len(problem.outages) * np.arange(1, len(problem.points) + 1) - 1
        line.learn(np.column_stack([largest, 0 * largest + problem.patterns.sum(axis=1).argmin()]))
        return line

    def _advance(self, lines: Sequence[Line], generations: int, shrink: float, label: str) -> list[Candidate]:
        """Evolve the lines, and add their leaders. Return those, the most promising first."""
        evolve(lines, generations, shrink, self.budget, self.runner, label)
        drafts = [line.space.decode(line.leader[None]) for line in lines]
        found = []
        for line, score in zip(lines, assess(self.problem, drafts, self.runner, "scoring"), strict=True):
            line.learn(score.hardest)
            found.append(
                Candidate(
                    line.space.settings(line.leader), score, line, line.leader if line.space is self.space else None
                )
            )
        stale = [replace(each, line=None) if each.line in lines else each for each in self.candidates]
        self.candidates = [*stale, *found]
        return sorted(found, key=self._promise)

    def _choose_feeders(self, model: Candidate, short: bool) -> None:
        """Replace the schemes of free amounts with several choices of whole feeders, and tune their relays."""
        assert model.line is not None
        lines = []
        for number in range(2 if short else len(SCALES)):
            feeders = chosen_feeders(self.space, model.line.leader, number, self.solver)
            lines.append(self._line(Space(self.problem, feeders), model.line.leader, NARROW))
            lines[-1].hard |= model.line.hard
        self.candidates = [each for each in self.candidates if not self.problem.broken_option(each.settings)]
        self.candidates = [replace(each, line=None) for each in self.candidates]
        found = self._advance(lines, 6, 0.7, "tuning the feeders' relays")
        self._advance([each.line for each in found[:2] if each.line], 10, 0.6, "tuning the feeders' relays")

    def _promise(self, candidate: Candidate) -> float:
        """Estimate a candidate's cost once it is mended, as a share of the best one's."""
        score = candidate.score
        return score.cost / max(self.best.score.cost, 1e-9) + PRICE_PER_HZ / 2 * score.shortfall_hz


def _spread(space: Space, spreads: Sequence[float]) -> Floats:
    scale = (1, 1, 1, 4 if space.problem.options.objective == "paper" else 1)  # eq. 15 turns on where the load is
    return np.asarray(np.multiply(spreads, scale)[:, None] * (space.high > space.low))


def _estimate(space: Space, number: int) -> Floats:
    """Return one of `STARTS`: equal stages that cover the largest loss, or at least the largest steady-state need."""
    problem, limits = space.problem, space.problem.limits
    waiting, lowered, spacing_hz, share = STARTS[number % len(STARTS)]
    # A slow stage just inside the settling band catches a stall, and spares load in every other outage.
    drop_hz = lowered * max(0.0, space.highest_hz[0] - problem.criteria.settle_low_hz - 0.06)
    stage = np.arange(limits.stages)
    pickup_s = np.where(stage < min(waiting, limits.stages - 1), problem.options.slowest_pickup_s / 2.0**stage, 0)
    needs_mw = (steady_need_mw(p, problem.outages, problem.criteria, problem.outage_model) for p in problem.points)
    total_mw = max(share * lost_mw(problem.grid, problem.outages[-1]), *(1.3 * need_mw.max() for need_mw in needs_mw))
    size_mw = np.full(limits.stages, total_mw / limits.stages)
    return space.encode(space.highest_hz - drop_hz - spacing_hz * stage, pickup_s, size_mw)
