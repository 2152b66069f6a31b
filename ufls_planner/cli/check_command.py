"""Check a scheme against frequency criteria, for every outage up to an imbalance."""

from argparse import ArgumentParser, Namespace

from ufls_planner.cli.common_flags import (
    add_checking,
    add_grid,
    add_out,
    add_settings,
    criteria_from,
    grid_from,
    outages_from,
)
from ufls_planner.cli.terminal import Notes, Outcome, aligned


def configure(parser: ArgumentParser) -> None:
    add_grid(parser)
    add_settings(parser)
    add_checking(parser)
    add_out(parser, ("outages.csv", "report.html"))


def run(options: Namespace, notes: Notes) -> Outcome:
    from ufls_planner.checking.check import check
    from ufls_planner.formats.sources import load_settings
    from ufls_planner.records.presets import PRESETS
    from ufls_planner.report.check_report import check_files, check_summary
    from ufls_planner.report.verdict import verdict, verdict_facts

    grid = grid_from(options)
    settings, criteria = load_settings(str(options.settings), grid), criteria_from(options, grid)
    outages = outages_from(options, grid)
    result = check(
        grid, settings, outages, criteria=criteria, outage_model=options.outage_model, jobs=options.jobs, progress=True
    )
    preset = PRESETS.get(options.settings.lower())
    scheme = [("Settings", f"{options.settings}: {preset.source}" if preset else options.settings.path.name)]
    sample = "" if outages.exhaustive else f"; sampled with seed {options.seed}"
    limit = [("Imbalance limit", f"{options.max_imbalance:g} % of net load{sample}")]
    files = check_files(result, notes=notes.messages, facts=scheme + limit) if options.out else {}
    lines = [verdict(result), *aligned([("Grid", grid.name), *scheme, *limit, *verdict_facts(result)])]
    return Outcome(check_summary(result), lines, files, result.passed)
