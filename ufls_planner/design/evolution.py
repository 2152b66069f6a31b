"""A seeded evolution strategy that steers by a few trials of the true model, at a coarse step."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ufls_core.records.grid import Floats, Indices
from ufls_planner.design.candidates import Drafts
from ufls_planner.design.pieces import Job, Runner
from ufls_planner.design.problem import Problem
from ufls_planner.design.space import Space

# A scheme counts as passing in the search only with this much to spare, and is steered to keep three times as much.
SPARE_HZ = 0.003
# Penalties, as shares of a typical cost.
PRICE_PER_HZ, PRICE_OF_FAILING = 1.5, 0.02
LARGEST_ASSESSED = 16


@dataclass(frozen=True)
class Budget:
    """The size of one generation."""

    population: int
    sampled: int  # events that estimate the cost
    working: int  # trials in which schemes have lately failed
    probed: int  # further trials of the leader alone


@dataclass(frozen=True, eq=False)
class Score:
    """One scheme over every event and training pattern. A shortfall is 0 if nothing fails."""

    cost: float
    shortfall_hz: float
    plain_shortfall_hz: float  # without errors
    hardest: Indices  # trials

    @property
    def rank(self) -> tuple[bool, bool, float, float]:
        """Passing comes first, then passing without errors, then the lesser shortfall, then the cost."""
        return self.shortfall_hz > 0, self.plain_shortfall_hz > 0, round(self.shortfall_hz, 2), self.cost


@dataclass(eq=False)
class Line:
    """One line of descent: a normal distribution over genes, and the trials that it has found hard."""

    space: Space
    mean: Floats
    spread: Floats
    rng: np.random.Generator
    leader: Floats
    severity: float = 1.0  # multiplies the penalties; it rises while the leader fails
    hard: dict[tuple[int, int], float] = field(default_factory=dict)  # each trial's claim to be in the working set

    def learn(self, trials: Indices, claim: float = 1.0) -> None:
        """Put these trials at the head of the working set, the first foremost."""
        for place, (event, pattern) in enumerate(trials.tolist()):
            self.hard[event, pattern] = max(self.hard.get((event, pattern), 0), claim - 1e-3 * place)


def evolve(
    lines: Sequence[Line], generations: int, shrink: float, budget: Budget, runner: Runner, label: str | None
) -> None:
    """Advance the lines side by side. Their spreads narrow by the factor `shrink` in all."""
    problem = lines[0].space.problem
    for _ in runner.shown(range(generations), label):
        asked = [_ask(line, budget) for line in lines]
        results = runner.simulate(problem, [job for _, *jobs in asked for job in jobs], problem.steering_step_s)
        for number, (line, (genes, sample, working, probes)) in enumerate(zip(lines, asked, strict=True)):
            (sample_hz, cost), (working_hz, working_cost), (probed_hz, _) = results[3 * number : 3 * number + 3]
            if problem.options.objective == "paper":
                total = np.hstack([cost, working_cost[:, working.trials[:, 1] == 0]]).max(axis=1)
            else:
                total = np.average(
                    cost, 1, problem.event_weights if len(problem.event_weights) <= budget.sampled else None
                )
            _tell(line, genes, total, np.vstack([sample.trials, working.trials]), np.hstack([sample_hz, working_hz]))
            line.spread *= shrink ** (1 / generations)
            line.learn(hardest(probes.trials, probed_hz[0], below_hz=SPARE_HZ))


def _ask(line: Line, budget: Budget) -> tuple[Floats, Job, Job, Job]:
    """Draw a generation. Choose the trials that estimate its cost, those that it may fail, and the leader's."""
    problem, rng = line.space.problem, line.rng
    genes = line.mean + line.spread * rng.standard_normal((budget.population, *line.mean.shape))
    genes[0], genes[1] = line.leader, line.mean
    events, patterns = len(problem.event_weights), len(problem.patterns)
    sample = np.arange(events)
    if events > budget.sampled:
        spots = (np.arange(budget.sampled) + rng.random(budget.sampled)) / budget.sampled
        sample = np.searchsorted(problem.event_weights.cumsum(), spots).clip(max=events - 1)
    ranked = sorted(line.hard, key=lambda trial: -line.hard[trial])
    drawn = rng.choice(events * patterns, min(budget.probed, events * patterns), replace=False)
    probes = [*ranked[budget.working :][: budget.probed // 2], *zip(*np.divmod(drawn, patterns), strict=True)]
    drafts = line.space.decode(genes)
    return (
        genes,
        Job(drafts, np.column_stack([sample, 0 * sample]), shed_only=problem.options.objective == "least-shed"),
        Job(drafts, np.array(ranked[: budget.working], dtype=np.intp)),
        Job(drafts[[0]], np.array(probes[: budget.probed], dtype=np.intp)),
    )


def _tell(line: Line, genes: Floats, total: Floats, trials: Indices, margin_hz: Floats) -> None:
    """Move the line towards the best quarter of its generation, by each scheme's cost and its margins in `trials`."""
    failing = margin_hz < SPARE_HZ
    penalty = PRICE_PER_HZ * _shortfall_hz(margin_hz, 3 * SPARE_HZ) + PRICE_OF_FAILING * failing.any(axis=1)
    order = np.argsort(total / max(float(np.median(total)), 1e-9) + line.severity * penalty, kind="stable")
    parents = max(2, len(genes) // 4)
    weights = np.log(parents + 0.5) - np.log(np.arange(1, parents + 1))
    weights, best = (weights / weights.sum())[:, None, None], genes[order[:parents]]
    line.spread = np.sqrt(0.85 * line.spread**2 + 0.15 * (weights * (best - line.mean) ** 2).sum(axis=0))
    # A little past a bound, so that most children sit on it.
    line.mean = np.clip((weights * best).sum(axis=0), line.space.low - line.spread, line.space.high + line.spread)
    line.leader = best[0]
    line.severity = min(line.severity * 1.5, 100) if failing[order[0]].any() else max(line.severity / 1.2, 1)
    # A trial keeps its claim while cheap schemes fail in it, and above all if it is their worst.
    line.hard = {trial: 0.8 * claim for trial, claim in line.hard.items()}
    failed = np.flatnonzero(failing.any(axis=1) & (total <= np.quantile(total, 0.75)))
    worst, counts = np.unique(margin_hz[failed].argmin(axis=1), return_counts=True)
    line.learn(trials[worst[np.argsort(-counts, kind="stable")]], 0.9)


def hardest(trials: Indices, margin_hz: Floats, below_hz: float, most: int = 4) -> Indices:
    """Return the trials of least margin, one for each event."""
    order = np.argsort(margin_hz, kind="stable")
    order = order[margin_hz[order] < below_hz]
    return np.asarray(trials[order[np.sort(np.unique(trials[order, 0], return_index=True)[1])[:most]]])


def assess(problem: Problem, schemes: Sequence[Drafts], runner: Runner, label: str | None = None) -> list[Score]:
    """Score each scheme on every event without errors, and on the patterns that are likeliest to fail.

    Those are the training patterns, and a quarter of the rest. A large grid thins out the training patterns too.
    """
    trials, scores = problem.trials(np.arange(len(problem.patterns))), []
    rank, is_training = trials[:, 0] % len(problem.outages), np.isin(trials[:, 1], problem.training_patterns)
    is_drawn, is_largest = (rank + trials[:, 1]) % 4 == 0, rank >= len(problem.outages) - LARGEST_ASSESSED
    is_kept = is_training & (is_drawn | is_largest) if problem.is_large else is_training | is_drawn
    trials = trials[(trials[:, 1] == 0) | is_kept]
    plain = np.flatnonzero(trials[:, 1] == 0)  # the first trial of each event
    for margin_hz, cost in runner.simulate(
        problem, [Job(each, trials) for each in schemes], problem.steering_step_s, label
    ):
        plain_cost = cost[0, plain]
        costliest = [[plain_cost.argmax(), 0]] * (problem.options.objective == "paper")
        scores.append(
            Score(
                float(overall_cost(problem, plain_cost)),
                float(_shortfall_hz(np.minimum.reduceat(margin_hz[0], plain), SPARE_HZ)),
                float(_shortfall_hz(margin_hz[0, plain], 0)),
                np.array([*hardest(trials, margin_hz[0], 10 * SPARE_HZ, 6), *costliest], dtype=np.intp).reshape(-1, 2),
            )
        )
    return scores


def overall_cost(problem: Problem, cost: Floats) -> Floats:
    """Reduce the last axis, the events, to the worst of eq. 15 or to the mean load shed."""
    is_paper = problem.options.objective == "paper"
    return np.asarray(cost.max(axis=-1) if is_paper else (cost * problem.event_weights).sum(axis=-1))


def _shortfall_hz(margin_hz: Floats, spare_hz: float) -> Floats:
    """Weigh what is missing over the last axis: the worst, and the mean."""
    missing_hz = np.maximum(spare_hz - margin_hz, 0)
    return np.asarray(missing_hz.max(axis=-1) + 2 * missing_hz.mean(axis=-1))
