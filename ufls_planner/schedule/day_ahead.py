"""A day's schedule: one set of thresholds and timers, and the relays that are armed in each interval."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from ufls_core.errors import InputError
from ufls_core.records.grid import Grid
from ufls_core.records.outage import OutageLike, OutageModel
from ufls_core.records.settings import Settings
from ufls_planner.checking.check import Check, mean_shed_mw
from ufls_planner.checking.outage_sets import OutageSet
from ufls_planner.design.best_scheme import best_scheme
from ufls_planner.design.diagnosis import Obstacle, steady_state_obstacles
from ufls_planner.design.judge import Verdict, checked, judged
from ufls_planner.design.pieces import Runner
from ufls_planner.design.problem import Problem
from ufls_planner.design.robust import Design, grids_at, stated_problem, with_evidence
from ufls_planner.records.criteria import Criteria
from ufls_planner.records.design_options import DesignOptions
from ufls_planner.records.interval import Commitment, Interval
from ufls_planner.records.presets import PRESETS, preset_settings
from ufls_planner.schedule.arming import armed_next
from ufls_planner.schedule.changes import Changes, changes_over

DESIGNED_INTERVALS = 3  # at first; an interval that then fails joins them
MOST_DESIGNS = 3


@dataclass(frozen=True, eq=False)
class Step:
    """One interval of a schedule. `changes` are from the interval before; the first has none."""

    interval: Interval
    design: Design = field(repr=False)
    changes: Changes
    static: Check = field(repr=False)

    @property
    def grid(self) -> Grid:
        """The grid with this interval's load, DER and dispatch."""
        return self.design.check.grid

    @property
    def settings(self) -> Settings:
        return self.design.settings


@dataclass(frozen=True, eq=False)
class Schedule:
    """A day's settings, and how one static scheme fares in the same intervals."""

    grid: Grid
    commitment: Commitment
    steps: tuple[Step, ...] = field(repr=False)
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every outage meets the criteria in every interval."""
        return all(step.design.passed for step in self.steps)

    @property
    def mean_shed_mw(self) -> float:
        """Gross load shed, averaged over the outages and then over the day."""
        return day_mean_shed_mw([step.interval for step in self.steps], [step.design.check for step in self.steps])

    @property
    def static_mean_shed_mw(self) -> float:
        return day_mean_shed_mw([step.interval for step in self.steps], [step.static for step in self.steps])


def day_mean_shed_mw(intervals: Sequence[Interval], checks: Sequence[Check]) -> float:
    """Average the mean load shed over a day, each interval by its length."""
    hours = [interval.duration_h for interval in intervals]
    return float(np.average([mean_shed_mw(check) for check in checks], weights=hours))


def least_margin_hz(check: Check) -> float:
    """Return the least margin of the outages that could be simulated, or NaN if there are none."""
    return min((result.margin_hz for result in check.results if not np.isnan(result.margin_hz)), default=np.nan)


def default_static(grid: Grid) -> str:
    """Name the first preset for the grid's frequency: `conventional` at 60 Hz, and `gb` at 50 Hz."""
    return next((name for name, preset in PRESETS.items() if preset.nominal_hz == grid.nominal_hz), "none")


def schedule_day(
    grid: Grid,
    intervals: Sequence[Interval],
    outages: OutageSet | Sequence[OutageLike] | None = None,
    *,
    static: Settings | str | None = None,
    commitment: Commitment = "fixed",
    options: DesignOptions | None = None,
    criteria: Criteria | None = None,
    outage_model: OutageModel = "removed",
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | Path | None = None,
    progress: bool = False,
) -> Schedule:
    """Design one scheme for the whole day, then choose which of its relays to arm in each interval.

    `static` is a preset's name, or settings for the load of `grid`; its relays keep their share of each bus all day.
    Every unit keeps its share of the net load, so one set of outages serves all day. `commitment` is explained
    at `Interval.applied_to`, and the rest at `design_robust`.
    """
    problem = stated_problem(grid, outages, options, criteria, outage_model)
    if problem.options.method != "robust":
        raise InputError(f"method: {problem.options.method!r} serves one operating point only; use robust")
    grids, hours = grids_at(grid, intervals, commitment), tuple(interval.duration_h for interval in intervals)
    static = default_static(grid) if static is None else static
    fixed = (
        static if isinstance(static, Settings) else Settings() if static == "none" else preset_settings(grid, static)
    )
    fixed.require_fits(grid)
    day = replace(problem, points=grids, weights=hours, blocks_back_feed=True)
    each = [replace(day, points=(now,), weights=(1.0,)) for now in grids]
    with Runner(jobs, scheduler, store, progress) as runner:
        static_checks = checked(replace(day, blocks_back_feed=False), fixed, runner)
        verdicts, obstacles = _scheduled(day, each, fixed, runner)
        verdicts, notes = _no_worse_than(fixed, static_checks, verdicts, day, runner)
        designs = [
            with_evidence(now, verdict, _in_the_way(now, verdict, obstacles), runner, outages)
            for now, verdict in zip(runner.shown(each, "intervals"), verdicts, strict=True)
        ]
    changes = changes_over([design.check for design in designs])
    return Schedule(grid, commitment, tuple(map(Step, intervals, designs, changes, static_checks)), notes)


def _scheduled(
    day: Problem, each: Sequence[Problem], static: Settings, runner: Runner
) -> tuple[list[Verdict], list[Obstacle]]:
    """Design for a few unlike intervals, and arm through the day. If another interval fails, add it and start again."""
    shape = np.hstack([day.load_ratio * day.grid.sheddable_mw, day.der_mw])
    distance = cdist(shape, shape, "cityblock")
    chosen = [int(np.argmax([now.net_load_mw for now in day.points]))]
    while len(chosen) < DESIGNED_INTERVALS and distance[chosen].min(axis=0).max() > 0:
        chosen.append(int(distance[chosen].min(axis=0).argmax()))
    rivals = [static]
    for _ in range(MOST_DESIGNS):
        hours = np.bincount(distance[chosen].argmin(axis=0), day.weights, len(chosen))
        few = replace(day, points=tuple(day.points[index] for index in chosen), weights=tuple(hours.tolist()))
        found, obstacles = best_scheme(few, runner, "auto", rivals)
        armed, verdicts = np.ones(len(found.settings.relays), dtype=bool), []
        for now in runner.shown(each, "arming"):
            if armed.size and now.outages:
                armed, verdict = armed_next(now, found.settings, armed, runner)
            else:
                verdict = judged(now, found.settings, runner)
            verdicts.append(verdict)
        failing = [index for index, verdict in enumerate(verdicts) if not verdict.passed and index not in chosen]
        if not failing or not found.passed:
            break
        failing.sort(key=lambda index: min(verdicts[index].plain_margin_hz, verdicts[index].with_errors.margin_hz))
        chosen, rivals = [*chosen, *failing[:2]], [static, found.settings]
    return verdicts, obstacles


def _no_worse_than(
    static: Settings, checks: Sequence[Check], verdicts: list[Verdict], day: Problem, runner: Runner
) -> tuple[list[Verdict], tuple[str, ...]]:
    """Hold the static scheme all day if it is as safe and sheds less, or else say why not."""
    ours_mw, theirs_mw = (
        day.over_points(list(map(mean_shed_mw, c))) for c in ([v.checks[0] for v in verdicts], checks)
    )
    bears_errors = all(verdict.passed for verdict in verdicts)
    if not all(check.passed for check in checks) or (bears_errors and ours_mw <= theirs_mw + 1e-6):
        return verdicts, ()
    asked = replace(day, options=replace(day.options, min_block_mw=day.options.min_block_mw or 0.0))
    if option := asked.broken_option(static):
        return verdicts, (f"The static scheme passes all day, but is not the schedule: it does not respect {option}.",)
    held = [
        judged(replace(day, points=(now,), weights=(1.0,), blocks_back_feed=False), static, runner)
        for now in day.points
    ]
    ours_pass = all(verdict.plain_margin_hz >= 0 for verdict in verdicts)
    if all(verdict.passed for verdict in held) or not ours_pass or (not bears_errors and theirs_mw < ours_mw):
        return held, ("Nothing that was found beats the static scheme, so the schedule holds it all day.",)
    return verdicts, ("The static scheme sheds less, but fails under the stated errors.",) * (theirs_mw < ours_mw)


def _in_the_way(problem: Problem, verdict: Verdict, of_the_day: list[Obstacle]) -> list[Obstacle]:
    if verdict.passed and verdict.checks[0].passed:
        return []
    fixed = Obstacle("one scheme for the day", "none that was found serves this interval as well as the others")
    return (steady_state_obstacles(problem) if problem.outages else []) or of_the_day or [fixed]
