"""One scheme for a whole set of outages, with margins for error. Only the simulator's verdict counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ufls_core.errors import InputError
from ufls_core.milp.solvers import SOLVERS
from ufls_core.records.grid import Grid
from ufls_core.records.outage import OUTAGE_MODELS, OutageLike, OutageModel
from ufls_core.records.require import require_choice, require_kind
from ufls_core.records.settings import Settings
from ufls_planner.checking.check import Check, as_outage_set, mean_shed_mw
from ufls_planner.checking.outage_sets import OutageSet
from ufls_planner.checking.reserve import largest_imbalance_pct
from ufls_planner.design.best_scheme import best_scheme, shed_without_model_errors_mw
from ufls_planner.design.diagnosis import Obstacle
from ufls_planner.design.judge import ErrorTrials, Verdict, checked, fresh_sample
from ufls_planner.design.lower_bound import least_shed_mw, steady_need_mw
from ufls_planner.design.pieces import Runner
from ufls_planner.design.problem import Problem
from ufls_planner.records.criteria import Criteria, criteria_for
from ufls_planner.records.design_options import DesignOptions
from ufls_planner.records.interval import MAX_INTERVALS, Commitment, Interval
from ufls_planner.records.presets import PRESETS, preset_settings
from ufls_planner.simulator.sparse_grid import sparse_grid


@dataclass(frozen=True, eq=False)
class Design:
    """A scheme and the evidence for it. `obstacles` is empty if it passes, errors included."""

    options: DesignOptions = field(repr=False)
    check: Check
    with_errors: ErrorTrials
    fresh: ErrorTrials
    conventional: Check | None = field(repr=False)  # None on a grid that the table does not fit
    steady_state_need_mw: float  # mean net relief that would just hold each outage in the settling band
    obstacles: tuple[Obstacle, ...]
    notes: tuple[str, ...]
    least_possible_shed_mw: float = 0.0  # no scheme that passes has a smaller `mean_shed_mw`
    points: tuple[Check, ...] = field(default=(), repr=False)  # at each operating point that was given
    model_error_cost_mw: float | None = None  # the mean load shed that bearing the model's errors adds
    largest_imbalance_pct: float | None = None  # that the scheme still bears
    conventional_imbalance_pct: float | None = None

    @property
    def settings(self) -> Settings:
        return self.check.settings

    @property
    def passed(self) -> bool:
        """The verdict of `check`, at every point. That under the stated errors is `with_errors.passed`."""
        return self.check.passed and all(point.passed for point in self.points)

    @property
    def mean_shed_mw(self) -> float:
        return mean_shed_mw(self.check)


def design_robust(
    grid: Grid,
    outages: OutageSet | Sequence[OutageLike] | None = None,
    *,
    options: DesignOptions | None = None,
    criteria: Criteria | None = None,
    outage_model: OutageModel = "removed",
    rivals: Sequence[Settings] = (),
    previous: Settings | None = None,
    points: Sequence[Interval] = (),
    commitment: Commitment = "fixed",
    solver: str = "auto",
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | Path | None = None,
    progress: bool = False,
) -> Design:
    """Choose thresholds, timers, amounts and locations for every outage (by default, `enumerate_outages(grid)`).

    `rivals` that respect the options compete with the search's own schemes. `previous` is kept while it passes, unless
    another saves a tenth. The scheme must also serve each of `points`, where a relay keeps its share of its bus.
    Finished pieces are kept in the folder `store`, and reused by a later call.
    """
    require_choice("solver", solver, SOLVERS)
    problem = stated_problem(grid, outages, options, criteria, outage_model)
    for settings in (*rivals, previous or Settings()):
        settings.require_fits(grid)
    if points:
        grids = grids_at(grid, points, commitment)
        problem = replace(problem, points=(grid, *grids), weights=(0.0, *(point.duration_h for point in points)))
    table = conventional_table(grid)
    with Runner(jobs, scheduler, store, progress) as runner:
        found, obstacles = best_scheme(problem, runner, solver, [*([table] if table else []), *rivals], previous)
        design = with_evidence(problem, found, obstacles, runner, outages)
        exact_mw = shed_without_model_errors_mw(problem, found, runner, solver)
    rival, shed_mw = design.conventional, problem.over_points([mean_shed_mw(each) for each in found.checks])
    return replace(
        design,
        points=found.checks[1:],
        model_error_cost_mw=None if exact_mw is None else shed_mw - exact_mw,
        largest_imbalance_pct=min(largest_imbalance_pct(each, jobs=jobs) for each in found.checks),
        conventional_imbalance_pct=largest_imbalance_pct(rival, jobs=jobs) if rival else None,
    )


def stated_problem(
    grid: Grid,
    outages: OutageSet | Sequence[OutageLike] | None,
    options: DesignOptions | None,
    criteria: Criteria | None,
    outage_model: OutageModel,
) -> Problem:
    """Check a caller's arguments, and return their problem at the grid's own operating point."""
    require_choice("outage model", outage_model, OUTAGE_MODELS)
    options, criteria = options or DesignOptions(), criteria_for(grid, criteria)
    require_kind("options", options, DesignOptions)
    options.require_fits(grid)
    sparse_grid(grid)  # a grid that cannot be simulated is refused here, and not in a worker
    return Problem(grid, as_outage_set(grid, outages), options, criteria, outage_model, (grid,), (1.0,))


def grids_at(grid: Grid, intervals: Sequence[Interval], commitment: Commitment) -> tuple[Grid, ...]:
    """Return the grid in each interval."""
    if not 0 < len(intervals) <= MAX_INTERVALS:
        raise InputError(f"there are {len(intervals):,} intervals; give from 1 to {MAX_INTERVALS}")
    for interval in intervals:
        require_kind("intervals", interval, Interval)
    return tuple(interval.applied_to(grid, commitment) for interval in intervals)


def conventional_table(grid: Grid) -> Settings | None:
    """Return the conventional scheme, on a grid of its frequency."""
    return preset_settings(grid) if grid.nominal_hz == PRESETS["conventional"].nominal_hz else None


def with_evidence(
    problem: Problem,
    found: Verdict,
    obstacles: Sequence[Obstacle],
    runner: Runner,
    outages: OutageSet | Sequence[OutageLike] | None,
) -> Design:
    """Set a judged scheme beside the conventional one and the yardstick, at the problem's first point."""
    grid = problem.points[0]
    alone, table = (
        replace(problem, grid=grid, points=(grid,), weights=(1.0,), blocks_back_feed=False),
        conventional_table(grid),
    )
    conventional = None if table is None else checked(alone, table, runner)[0]
    sampled = not problem.chosen.exhaustive and (outages is None or isinstance(outages, OutageSet))
    least_mw, need_mw = (
        float(yardstick(grid, problem.outages, problem.criteria, problem.outage_model).mean())
        if problem.outages
        else 0.0
        for yardstick in (least_shed_mw, steady_need_mw)
    )
    return Design(
        options=problem.options,
        check=found.checks[0],
        with_errors=found.with_errors,
        fresh=fresh_sample(problem, found.settings, runner, draw_outages=sampled),
        conventional=conventional,
        steady_state_need_mw=need_mw,
        obstacles=tuple(obstacles),
        notes=tuple(_notes(problem, found.checks[0], conventional)),
        least_possible_shed_mw=least_mw,
    )


def _notes(problem: Problem, ours: Check, conventional: Check | None) -> list[str]:
    notes = []
    if not ours.settings.relays and ours.passed:
        notes.append("Every outage meets the criteria with no shedding, so the setting is empty.")
    if conventional is None or not conventional.passed or problem.blocks_back_feed:
        return notes
    if ours.settings == conventional.settings:
        notes.append("The search found nothing better than the conventional scheme, so that is the setting.")
    elif not ours.passed or mean_shed_mw(conventional) < mean_shed_mw(ours):
        if problem.options.method == "aos":
            reason = "the paper's method was asked for"
        elif option := problem.broken_option(conventional.settings):
            reason = f"it does not respect {option}"
        elif problem.options.objective == "paper" or problem.options.bus_cost or len(problem.points) > 1:
            reason = "the objective is not the mean load shed at this operating point"
        else:
            reason = "it does not bear the stated errors with room to spare"
        better = "passes and sheds less" if ours.passed else "passes"
        notes.append(f"The conventional scheme {better}, but it was not chosen: {reason}.")
    return notes
