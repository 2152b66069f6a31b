"""Design one setting that meets the criteria in every outage up to an imbalance."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from ufls_planner.cli.common_flags import add_area, add_checking, add_grid, add_out, grid_from
from ufls_planner.cli.design_flags import add_design, design_options_from, pieces_folder
from ufls_planner.cli.study_flags import add_study, study_inputs, study_outcome
from ufls_planner.cli.terminal import Notes, Outcome

if TYPE_CHECKING:
    from ufls_core.records.grid import Grid
    from ufls_core.records.settings import Settings


def configure(parser: ArgumentParser) -> None:
    add_grid(parser)
    add_area(parser)
    add_out(parser, ("settings.csv", "outages.csv", "report.html"), required=True)
    add_checking(parser)
    add_study(parser)
    add_design(parser)
    parser.add_argument(
        "--method",
        choices=("robust", "aos"),
        help="robust (default): search all the outages at once; aos: the paper's mean of Ideal settings",
    )
    parser.add_argument(
        "--solver", choices=("auto", "gurobi", "highs"), default="auto", help="for --method aos and --feeders"
    )


def run(options: Namespace, notes: Notes) -> Outcome:
    from ufls_planner.checking.study import Study
    from ufls_planner.design.robust import design_robust
    from ufls_planner.records.interval import Interval
    from ufls_planner.report.design_report import design_facts, design_summary, error_text

    grid = grid_from(options)
    chosen = design_options_from(options, grid)
    inputs = study_inputs(options, grid, notes)
    notes.show()
    design = design_robust(
        grid,
        inputs.outages,
        options=chosen,
        criteria=inputs.criteria,
        outage_model=options.outage_model,
        points=inputs.points,
        commitment=options.commitment,
        solver=options.solver,
        jobs=options.jobs,
        scheduler=options.scheduler,
        store=pieces_folder(options),
        progress=True,
    )
    notes.messages += design.notes
    if design.passed and not design.with_errors.passed:
        notes.messages.append(f"The setting passes as it stands, but NOT with {error_text(chosen)}.")
    settings_files = _settings_files(design.settings, grid, notes)
    checks = {point.time: check for point, check in zip(inputs.points, design.points, strict=True)}
    study = Study(grid, design.settings, checks or {"": design.check})
    if inputs.points and not design.check.passed:  # a design answers for the grid's own load too
        inputs = replace(inputs, points=(*inputs.points, Interval("the grid's own load", 1.0, {})))
        study = inputs.checked(design.settings)
    outcome = study_outcome(inputs, study, notes, title="design", facts=design_facts(design), reserve=True)
    summary = {**design_summary(design), **outcome.summary}
    untried = ["settings.dyr holds LDS3BL records. That export has not been run in PSS/E."]
    lines = [*outcome.lines, *untried * ("settings.dyr" in settings_files)]
    return replace(outcome, summary=summary, lines=lines, files={**settings_files, **outcome.files})


def _settings_files(settings: Settings, grid: Grid, notes: Notes) -> dict[str, str]:
    """Return settings.csv, and settings.dyr if the grid has the loads of a PSS/E case."""
    from ufls_core.errors import InputError
    from ufls_planner.formats.psse.dyr_relays import settings_dyr
    from ufls_planner.formats.settings_file import settings_csv

    files = {"settings.csv": settings_csv(settings)}
    if any(bus.loads for bus in grid.buses):
        try:
            files["settings.dyr"] = settings_dyr(settings, grid)
        except InputError as error:  # the design stands without it
            notes.messages.append(f"settings.dyr is not written: {error}")
    return files
