"""Check a scheme against frequency criteria, for every outage up to an imbalance."""

from argparse import ArgumentParser, Namespace

from ufls_planner.cli.common_flags import (
    add_area,
    add_checking,
    add_grid,
    add_out,
    add_settings,
    grid_from,
    settings_from,
)
from ufls_planner.cli.study_flags import add_study, scheme_name, study_inputs, study_outcome
from ufls_planner.cli.terminal import Notes, Outcome


def configure(parser: ArgumentParser) -> None:
    add_grid(parser)
    add_area(parser)
    add_settings(parser)
    add_checking(parser)
    add_out(parser, ("outages.csv", "report.html"))
    add_study(parser)


def run(options: Namespace, notes: Notes) -> Outcome:
    grid = grid_from(options)
    settings = settings_from(options, options.settings, grid)
    inputs = study_inputs(options, grid, notes)
    study, facts = inputs.checked(settings), [("Settings", scheme_name(options.settings))]
    return study_outcome(inputs, study, notes, title="check", facts=facts)
