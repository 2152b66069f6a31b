"""What a scheme takes off the grid: stage by stage, and at the buses that feed back."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ufls_core.records.grid import Grid
from ufls_core.records.settings import Relay, Settings
from ufls_planner.report.page import Table
from ufls_planner.report.wording import number, shortened


def stage_table(grid: Grid, settings: Settings) -> Table:
    """Gross load, the DER that goes with it, and net relief (eq. 21). A stage with no net relief is flagged."""
    stages = _grouped((relay for relay in settings.relays if relay.shed_mw > 0), "stage")
    rows: list[list[str]] = []
    flagged = []
    for stage, relays in stages.items():
        if net_relief_mw(grid, relays) <= 0:
            flagged.append(len(rows))
        thresholds = _span([relay.threshold_hz for relay in relays])
        delays = _span([relay.pickup_s + relay.breaker_s for relay in relays])
        rows.append([stage, thresholds, *_amounts(grid, relays), delays, f"{len(relays):,}"])
    if len(stages) > 1:
        every = [relay for relays in stages.values() for relay in relays]
        rows.append(["All stages", "", *_amounts(grid, every), "", f"{len(every):,}"])
    header = ("Stage", "Threshold, Hz", "Gross load, MW", "DER, MW", "Net relief, MW", "Gross, % of load")
    return Table((*header, "Delay, s", "Relays"), rows, flagged_rows=flagged)


def back_feeding_table(grid: Grid, settings: Settings) -> Table:
    """The buses where a trip takes more DER than load, the most harmful first."""
    harmful = (relay for relay in settings.relays if net_relief_mw(grid, [relay]) < 0)
    by_harm = sorted(_grouped(harmful, "bus").items(), key=lambda item: net_relief_mw(grid, item[1]))
    rows = [
        [
            bus,
            f"{grid.beta[grid.bus_index[bus]]:.2f}",
            *_amounts(grid, relays)[:3],
            shortened([relay.stage for relay in relays], 10, ", "),
        ]
        for bus, relays in by_harm
    ]
    header = ("Bus", "DER / load", "Gross load, MW", "DER, MW", "Net relief, MW", "Stages")
    return Table(header, rows, text_columns=(0, 5))


def net_relief_mw(grid: Grid, relays: Iterable[Relay]) -> float:
    return float(sum(relay.shed_mw * (1 - grid.beta[grid.bus_index[relay.bus]]) for relay in relays))


def _amounts(grid: Grid, relays: Sequence[Relay]) -> list[str]:
    gross_mw, net_mw = sum(relay.shed_mw for relay in relays), net_relief_mw(grid, relays)
    return [number(gross_mw), number(abs(gross_mw - net_mw)), number(net_mw), number(100 * gross_mw / grid.load_mw)]


def _span(values: Sequence[float]) -> str:
    low, high = (f"{round(value, 3):.3f}".removesuffix("0") for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def _grouped(relays: Iterable[Relay], field: str) -> dict[str, list[Relay]]:
    groups = defaultdict(list)
    for relay in relays:
        groups[getattr(relay, field)].append(relay)
    return groups
