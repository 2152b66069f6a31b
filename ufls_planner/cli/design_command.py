"""Design one setting that meets the criteria in every outage up to an imbalance."""

from argparse import ArgumentParser, Namespace

from ufls_planner.cli.common_flags import add_checking, add_grid, add_out, criteria_from, grid_from, outages_from
from ufls_planner.cli.design_flags import add_design, design_options_from, pieces_folder
from ufls_planner.cli.terminal import Notes, Outcome, aligned


def configure(parser: ArgumentParser) -> None:
    add_grid(parser)
    add_out(parser, ("settings.csv", "outages.csv", "report.html"), required=True)
    add_checking(parser)
    add_design(parser)
    parser.add_argument(
        "--method",
        choices=("robust", "aos"),
        help="robust (default): search all the outages at once; aos: the paper's mean of Ideal settings",
    )
    parser.add_argument("--solver", choices=("auto", "gurobi", "highs"), default="auto", help="for --method aos")


def run(options: Namespace, notes: Notes) -> Outcome:
    from ufls_planner.design.robust import design_robust
    from ufls_planner.report.design_report import design_facts, design_files, design_summary, error_text
    from ufls_planner.report.verdict import verdict, verdict_facts

    grid = grid_from(options)
    chosen, criteria = design_options_from(options, grid), criteria_from(options, grid)
    outages = outages_from(options, grid)
    notes.show()
    result = design_robust(
        grid,
        outages,
        options=chosen,
        criteria=criteria,
        outage_model=options.outage_model,
        solver=options.solver,
        jobs=options.jobs,
        scheduler=options.scheduler,
        store=pieces_folder(options),
        progress=True,
    )
    notes.messages += result.notes
    if result.passed and not result.with_errors.passed:
        notes.messages.append(f"The setting passes as it stands, but NOT with {error_text(chosen)}.")
    limit = [("Imbalance limit", f"{options.max_imbalance:g} % of net load")]
    files = design_files(result, notes=notes.messages, facts=limit)
    facts = [("Grid", grid.name), *design_facts(result), *limit, *verdict_facts(result.check)]
    return Outcome(design_summary(result), [verdict(result.check), *aligned(facts)], files, result.passed)
