"""Simulate one outage with the relays in the loop."""

from argparse import ArgumentParser, Namespace

from ufls_planner.cli.common_flags import (
    add_area,
    add_grid,
    add_out,
    add_outage_model,
    add_settings,
    grid_from,
    settings_from,
)
from ufls_planner.cli.network_flags import add_network, loads_from
from ufls_planner.cli.terminal import CommandResult, WarningLog, aligned


def configure(parser: ArgumentParser) -> None:
    add_grid(parser)
    add_area(parser)
    add_settings(parser)
    parser.add_argument("--outage", metavar="A+B", required=True, help="the units lost at t = 0, joined by +")
    parser.add_argument("--horizon", metavar="S", type=float, default=20.0, help="seconds to simulate (default: 20)")
    add_outage_model(parser)
    add_network(parser, "dc (default) has no voltages; ac runs on the AC network of a .raw with its .dyr")
    add_out(parser, ("frequency.csv", "trips.csv", "frequency.png"))


def run(options: Namespace, log: WarningLog) -> CommandResult:
    from ufls_core.front import simulate
    from ufls_planner.records.ties import tie_unit
    from ufls_planner.report.simulation_report import simulation_facts, simulation_files, simulation_summary

    grid = grid_from(options)
    settings = settings_from(options, options.settings, grid)
    result = simulate(
        grid,
        settings,
        options.outage,
        horizon_s=options.horizon,
        outage_model=options.outage_model,
        network=options.network,
        loads=loads_from(options, options.network == "ac", log),
    )
    ties = tie_unit(grid)
    if ties and ties.name not in result.outage:
        log.add(
            f"the outage leaves the ties in, at a constant {ties.p_mw:,.1f} MW; "
            f"to separate the area, give --outage {ties.name}+{options.outage}"
        )
    files = simulation_files(result) if options.out else {}
    return CommandResult(simulation_summary(result), [grid.name, *aligned(simulation_facts(result))], files)
