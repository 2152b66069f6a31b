"""Describe a grid, and export it as a grid folder."""

from argparse import ArgumentParser, Namespace

from ufls_core.cli.options import add_grid, add_out, grid_from
from ufls_core.cli.output import Notes, Outcome, aligned


def configure(parser: ArgumentParser) -> None:
    add_grid(parser)
    add_out(parser, ("grid.toml", "buses.csv", "branches.csv", "generators.csv"), flag="--export")


def run(options: Namespace, notes: Notes) -> Outcome:
    from ufls_core.io.grid_folder import write_grid
    from ufls_core.report.grid_facts import grid_facts, grid_summary

    grid = grid_from(options)
    outcome = Outcome(grid_summary(grid), [grid.name, *aligned(grid_facts(grid))])
    if options.out is None:
        return outcome
    write_grid(grid, options.out)
    return Outcome(outcome.summary, [*outcome.lines, f"Wrote a grid folder in {options.out}"])
