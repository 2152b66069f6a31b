"""A robust setting for each interval of a forecast, each warm-started from the one before."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ufls_core.errors import InputError
from ufls_core.records.grid import Grid
from ufls_core.records.outage import OutageLike, OutageModel
from ufls_core.records.require import require_kind
from ufls_core.records.settings import Settings
from ufls_core.store import Store
from ufls_planner.checking.carrying import carried
from ufls_planner.checking.check import Check, as_outage_set
from ufls_planner.checking.outage_sets import OutageSet
from ufls_planner.design.design_problem import Problem
from ufls_planner.design.judge import checked
from ufls_planner.design.pieces import Runner
from ufls_planner.design.robust import Design, design_robust, mean_shed_mw
from ufls_planner.records.criteria import Criteria
from ufls_planner.records.design_options import DesignOptions
from ufls_planner.records.interval import MAX_INTERVALS, Commitment, Interval
from ufls_planner.records.presets import PRESETS, preset_settings
from ufls_planner.schedule.changes import Changes, changes_over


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
    """Each interval weighs as much as it is long."""
    hours = [interval.duration_h for interval in intervals]
    return float(np.average([mean_shed_mw(check) for check in checks], weights=hours))


def least_margin_hz(check: Check) -> float:
    """Over the outages that could be simulated; NaN if there are none."""
    return min((result.margin_hz for result in check.results if not np.isnan(result.margin_hz)), default=np.nan)


def default_static(grid: Grid) -> str:
    """The first preset for the grid's frequency: `conventional` at 60 Hz, and `gb` at 50 Hz."""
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
    """Design the intervals in order. A setting stays until it fails, or another sheds enough less to be worth it.

    `static` is a preset's name, or settings for the load of `grid`; its relays keep their share of each bus all day.
    Every unit keeps its share of the net load, so one set of outages serves all day. `commitment` is explained
    at `Interval.applied_to`, and the rest at `design_robust`.
    """
    options = options or DesignOptions()
    require_kind("grid", grid, Grid)
    require_kind("options", options, DesignOptions)
    if not 0 < len(intervals) <= MAX_INTERVALS:
        raise InputError(f"there are {len(intervals):,} intervals; give from 1 to {MAX_INTERVALS}")
    if options.method != "robust":
        raise InputError(f"method: {options.method!r} cannot start from the interval before; use robust")
    for interval in intervals:
        require_kind("intervals", interval, Interval)
    # All of the input is tried first, so that a fault in the last hour is not found after an hour's work.
    grids = [interval.applied_to(grid, commitment) for interval in intervals]
    static = default_static(grid) if static is None else static
    statics = [_static_at(static, grid, now) for now in grids]
    chosen = as_outage_set(grid, outages)
    # A bar under a bar moves the cursor, which would litter a log or a notebook.
    inner_progress = progress and sys.stderr is not None and sys.stderr.isatty()
    runner = Runner(jobs, scheduler, None if store is None else Store(Path(store)), inner_progress)

    designs: list[Design] = []
    static_checks: list[Check] = []
    with tqdm(grids, desc="intervals", unit="interval", disable=not progress, file=sys.stderr, leave=False) as bar:
        for now, static_now in zip(bar, statics, strict=True):
            # An empty setting is no start, so the morning resumes from the last one that had relays.
            last = next((design.check for design in reversed(designs) if design.settings.relays), None)
            design = design_robust(
                now,
                chosen if outages is None else outages,
                options=options,
                criteria=criteria,
                outage_model=outage_model,
                previous=carried(last.settings, last.grid, now) if last else None,
                jobs=jobs,
                scheduler=scheduler,
                store=store,
                progress=inner_progress,
            )
            designs.append(design)
            static_checks.append(_static_check(design, static_now, chosen, runner))
    changes = changes_over([design.check for design in designs])
    return Schedule(grid, commitment, tuple(map(Step, intervals, designs, changes, static_checks)))


def _static_at(static: Settings | str, grid: Grid, now: Grid) -> Settings:
    if isinstance(static, Settings):
        return carried(static, grid, now)
    if static == "none":
        return Settings()
    preset_settings(grid, static)  # so that an error names the user's grid
    return preset_settings(now, static)


def _static_check(design: Design, settings: Settings, outages: OutageSet, runner: Runner) -> Check:
    if design.conventional and design.conventional.settings == settings:
        return design.conventional
    check = design.check
    return checked(
        Problem(check.grid, (), design.options, check.criteria, check.outage_model), settings, outages, runner
    )
