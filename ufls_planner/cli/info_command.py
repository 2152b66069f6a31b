"""Describe a grid, and export it as a grid folder."""

from argparse import ArgumentParser, Namespace

from ufls_core.errors import InputError
from ufls_planner.cli.common_flags import add_grid, add_out, grid_from
from ufls_planner.cli.terminal import Notes, Outcome, aligned


def configure(parser: ArgumentParser) -> None:
    add_grid(parser)
    add_out(parser, ("grid.toml", "buses.csv", "branches.csv", "generators.csv"), flag="--export")


def run(options: Namespace, notes: Notes) -> Outcome:
    from ufls_planner.formats.grid_folder import write_grid
    from ufls_planner.report.grid_facts import grid_facts, grid_summary

    grid = grid_from(options)
    if any(branch.x_pu < 0 for branch in grid.branches):
        from ufls_core.physics.network import reduce_network

        try:
            reduce_network(grid)
        except InputError as error:  # only a warning here: an export is how a case file's reactances get mended
            notes.messages.append(str(error))
    outcome = Outcome(grid_summary(grid), [grid.name, *aligned(grid_facts(grid))])
    if options.out is None:
        return outcome
    write_grid(grid, options.out)
    return Outcome(outcome.summary, [*outcome.lines, f"Wrote a grid folder in {options.out}"])
