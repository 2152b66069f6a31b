"""One setting for a whole set of outages, with margins for error. Only the replay judges it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ufls_core.records.grid import Grid
from ufls_core.records.outage import OUTAGE_MODELS, OutageLike, OutageModel, leaves_no_machine, lost_mw, outage_label
from ufls_core.records.require import require_choice
from ufls_core.records.settings import Settings
from ufls_core.store import Store
from ufls_planner.checking.check import Check, as_outage_set, mean_shed_mw
from ufls_planner.checking.outage_sets import OutageSet
from ufls_planner.design.averaged import averaged_setting
from ufls_planner.design.design_problem import Problem
from ufls_planner.design.diagnosis import Obstacle
from ufls_planner.design.judge import (
    ErrorTrials,
    Judge,
    Verdict,
    checked,
    fresh_sample,
)
from ufls_planner.design.lumped_model import LumpedModel
from ufls_planner.design.pieces import Runner
from ufls_planner.design.strategy import best_setting, no_worse_than
from ufls_planner.records.criteria import Criteria, criteria_for
from ufls_planner.records.design_options import DesignOptions
from ufls_planner.records.presets import PRESETS, preset_settings

__all__ = ["Design", "DesignOptions", "ErrorTrials", "Obstacle", "design_robust", "mean_shed_mw"]


@dataclass(frozen=True, eq=False)
class Design:
    """A setting and the evidence for it. `obstacles` is empty if it passes, errors included."""

    options: DesignOptions = field(repr=False)
    check: Check
    with_errors: ErrorTrials
    fresh: ErrorTrials
    conventional: Check | None = field(repr=False)  # None on a grid that the table does not fit
    steady_state_need_mw: float  # mean net relief that would just hold each outage in the settling band
    obstacles: tuple[Obstacle, ...]
    notes: tuple[str, ...]

    @property
    def settings(self) -> Settings:
        return self.check.settings

    @property
    def passed(self) -> bool:
        """The verdict of `check`. That under the stated errors is `with_errors.passed`."""
        return self.check.passed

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
    solver: str = "auto",
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | Path | None = None,
    progress: bool = False,
) -> Design:
    """Choose thresholds, timers, amounts and locations for every outage (by default, `enumerate_outages(grid)`).

    `rivals` that respect the options compete with the search's own schemes. `previous` is kept, or changed
    as little as is worth it. Finished pieces are kept in the folder `store`, and reused by a later call.
    """
    require_choice("outage model", outage_model, OUTAGE_MODELS)
    options, chosen = options or DesignOptions(), as_outage_set(grid, outages)
    live = [outage for outage in chosen.outages if not leaves_no_machine(grid, outage)]
    live.sort(key=lambda outage: lost_mw(grid, outage))
    problem = Problem(grid, tuple(live), options, criteria_for(grid, criteria), outage_model)
    options.require_fits(grid)
    for settings in (*rivals, previous or Settings()):
        settings.require_fits(grid)
    runner = Runner(jobs, scheduler, None if store is None else Store(Path(store)), progress)
    judge = Judge(problem, chosen, runner)

    table = preset_settings(grid) if grid.nominal_hz == PRESETS["conventional"].nominal_hz else None
    conventional = None if table is None else checked(problem, table, chosen, runner)
    obstacles: list[Obstacle]
    if not live:
        found, obstacles = judge(Settings()), []
    elif options.method == "aos":
        found, obstacles = judge(averaged_setting(problem, solver, runner)), []
    else:
        found, obstacles = best_setting(judge, [*([table] if table else []), *rivals], previous)
        found = no_worse_than(conventional, found, judge)
    if dead := [outage for outage in chosen.outages if leaves_no_machine(grid, outage)]:
        evidence = f"outage {outage_label(dead[0])} leaves an island with no machine, which no shedding can save"
        obstacles.insert(0, Obstacle("the imbalance limit", evidence))
    elif found.passed:
        obstacles = []
    elif options.method == "aos":
        obstacles = [Obstacle("the method", "an average of Ideal settings has no guarantee; try the robust method")]

    sampled = not chosen.exhaustive and (outages is None or isinstance(outages, OutageSet))
    return Design(
        options=options,
        check=found.check,
        with_errors=found.with_errors,
        fresh=fresh_sample(problem, found.scheme, runner, draw_outages=sampled),
        conventional=conventional,
        steady_state_need_mw=float(LumpedModel(problem).needed_mw.clip(min=0).mean()) if live else 0.0,
        obstacles=tuple(obstacles),
        notes=tuple(_notes(problem, found, conventional)),
    )


def _notes(problem: Problem, found: Verdict, conventional: Check | None) -> list[str]:
    notes = []
    if not found.check.settings.relays and found.check.passed:
        notes.append("Every outage meets the criteria with no shedding, so the setting is empty.")
    if conventional is None or not conventional.passed:
        return notes
    if found.check.settings == conventional.settings:
        notes.append("The search found nothing better than the conventional scheme, so that is the setting.")
    elif not found.check.passed or mean_shed_mw(conventional) < mean_shed_mw(found.check):
        if option := problem.broken_option(conventional.settings):
            reason = f"it does not respect {option}"
        elif problem.options.method == "aos":
            reason = "the paper's method was asked for"
        elif problem.options.objective == "paper" or problem.options.bus_cost:
            reason = "the objective is not the mean load shed"
        else:
            reason = "it fails under the stated errors"
        better = "passes and sheds less" if found.check.passed else "passes"
        notes.append(f"The conventional scheme {better}, but it was not chosen: {reason}.")
    return notes
