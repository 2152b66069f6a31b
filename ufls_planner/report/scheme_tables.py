"""What a scheme takes off the grid: by stage, by area, at the feeders that send power back, and relay by relay."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ufls_core.records.grid import Grid
from ufls_core.records.settings import Relay, Settings
from ufls_planner.checking.areas import area_names
from ufls_planner.report.wording import Table, number, shortened

STAGES_ACROSS_A_PAGE = 7


def stages_of(settings: Settings) -> dict[str, list[Relay]]:
    """Group the relays by threshold and delay, highest and quickest first.

    If the scheme's own stages group the relays alike, their labels stay, and numbered ones keep their order.
    """
    groups: dict[tuple[float, float], list[Relay]] = defaultdict(list)
    for relay in settings.relays:
        if relay.shed_mw > 0:
            groups[-round(relay.threshold_hz, 4), round(_delay_s(relay), 4)].append(relay)
    ordered = [groups[key] for key in sorted(groups)]
    labels = [label for relays in ordered for label in {relay.stage for relay in relays}]
    if not len(set(labels)) == len(labels) == len(ordered):
        return {str(position): relays for position, relays in enumerate(ordered, start=1)}
    stages = dict(zip(labels, ordered, strict=True))
    return {label: stages[label] for label in sorted(labels, key=int)} if all(map(str.isdecimal, labels)) else stages


def stage_table(grid: Grid, settings: Settings) -> Table:
    """Return each stage's armed load, the DER that goes with it, and its net relief. One with none is flagged."""
    stages = stages_of(settings)
    rows = [[stage, *_tuning(relays[0]), *_amounts(grid, relays)] for stage, relays in stages.items()]
    if len(stages) > 1:
        rows.append(["All stages", "", "", *_amounts(grid, [relay for relays in stages.values() for relay in relays])])
    header = ("Stage", "Threshold, Hz", "Delay, s", "Armed load, MW", "% of load", "DER, MW", "Net relief, MW")
    flagged = [row for row, relays in enumerate(stages.values()) if net_relief_mw(grid, relays) <= 0]
    return Table((*header, "Relays"), rows, flagged_rows=flagged)


def area_tables(grid: Grid, settings: Settings) -> list[Table]:
    """Return the load that each stage arms in each area, in as many tables as fit the stages across a page."""
    stages, areas = stages_of(settings), area_names(grid.buses)
    if not (stages and areas):
        return []
    load_mw: dict[str | None, float] = defaultdict(float)
    for bus in grid.buses:
        load_mw[bus.area] += bus.load_mw
    columns = {f"Stage {stage}": _by_area(grid, relays) for stage, relays in stages.items()}
    columns["All stages"] = _by_area(grid, [relay for relays in stages.values() for relay in relays])
    listed: list[str | None] = [*areas, None] if load_mw[None] else [*areas]

    def armed(column: str, area: str | None) -> str:
        mw = columns[column][area]
        return f"{number(mw)} ({100 * mw / load_mw[area]:.1f} %)" if mw and load_mw[area] > 0 else number(mw)

    names = list(columns)
    return [
        Table(
            ("Area", "Load, MW", *shown),
            [[area or "none", number(load_mw[area]), *(armed(column, area) for column in shown)] for area in listed],
        )
        for shown in (names[k : k + STAGES_ACROSS_A_PAGE] for k in range(0, len(names), STAGES_ACROSS_A_PAGE))
    ]


def relay_table(grid: Grid, settings: Settings) -> Table:
    """Return every relay, stage by stage. A column that would be empty is left out."""
    listed = [(stage, relay) for stage, relays in stages_of(settings).items() for relay in relays]
    relays = [relay for _, relay in listed]
    renumbered = any(stage != relay.stage for stage, relay in listed)
    texts = {
        "Stage": [stage for stage, _ in listed],
        "Label in the file": [relay.stage * renumbered for relay in relays],
        "Area": [grid.buses[grid.bus_index[relay.bus]].area or "" for relay in relays],
        "Bus": [relay.bus for relay in relays],
        "Feeder": [relay.feeder or "" for relay in relays],
    }
    der_mw = [relay.shed_mw - relay.relief_mw(grid) for relay in relays]
    numbers = {
        "Threshold, Hz": [_short(relay.threshold_hz) for relay in relays],
        "Relay delay, s": [_short(relay.pickup_s) for relay in relays],
        "Breaker, s": [_short(relay.breaker_s) for relay in relays],
        "Load, MW": [number(relay.shed_mw, ",.2f") for relay in relays],
        "DER, MW": [number(mw, ",.2f") for mw in der_mw] if any(der_mw) else [],
    }
    columns = {name: cells for name, cells in (texts | numbers).items() if any(cells)}
    return Table(list(columns), list(zip(*columns.values(), strict=True)), range(len(columns.keys() & texts)))


def back_feeding_table(grid: Grid, settings: Settings) -> Table:
    """Return the buses where a trip takes more DER than load, the most harmful first."""
    harmful = defaultdict(list)
    for stage, relays in stages_of(settings).items():
        for relay in relays:
            if relay.relief_mw(grid) < 0:
                harmful[relay.bus].append((stage, relay))
    rows = []
    for bus, listed in sorted(harmful.items(), key=lambda item: sum(relay.relief_mw(grid) for _, relay in item[1])):
        armed, _, der, relief, _ = _amounts(grid, [relay for _, relay in listed])
        rows.append([bus, armed, der, relief, shortened(list(dict.fromkeys(stage for stage, _ in listed)), 10, ", ")])
    return Table(("Bus", "Armed load, MW", "DER, MW", "Net relief, MW", "Stages"), rows, text_columns=(0, 4))


def net_relief_mw(grid: Grid, relays: Iterable[Relay]) -> float:
    return sum(relay.relief_mw(grid) for relay in relays)


def _amounts(grid: Grid, relays: Sequence[Relay]) -> list[str]:
    gross_mw, net_mw = sum(relay.shed_mw for relay in relays), net_relief_mw(grid, relays)
    return [*map(number, (gross_mw, 100 * gross_mw / grid.load_mw, abs(gross_mw - net_mw), net_mw)), f"{len(relays):,}"]


def _by_area(grid: Grid, relays: Iterable[Relay]) -> dict[str | None, float]:
    armed_mw: dict[str | None, float] = defaultdict(float)
    for relay in relays:
        armed_mw[grid.buses[grid.bus_index[relay.bus]].area] += relay.shed_mw
    return armed_mw


def _delay_s(relay: Relay) -> float:
    return relay.pickup_s + relay.breaker_s


def _tuning(relay: Relay) -> list[str]:
    return [_short(relay.threshold_hz), _short(_delay_s(relay))]


def _short(value: float) -> str:
    return f"{value:.3f}".removesuffix("0")
