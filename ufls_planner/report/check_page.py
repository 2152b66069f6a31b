"""What report.html shows of a check."""

import math
from collections.abc import Sequence

from ufls_core.physics.batch import simulate_batch
from ufls_core.physics.relays import RelayBank
from ufls_planner.checking.check import Check
from ufls_planner.plots.check_plots import margins_figure, relief_figure, traces_figure
from ufls_planner.records.criteria import Piece
from ufls_planner.report.grid_facts import back_feeding_buses, damping_share, grid_facts, headroom_mw, islands
from ufls_planner.report.page import FIGURE_SIZE_IN, Table, render_page
from ufls_planner.report.scheme_tables import back_feeding_table, net_relief_mw, stage_table
from ufls_planner.report.verdict import broken_limits, verdict, verdict_facts, worst_by_limit
from ufls_planner.report.wording import Fact, number, shortened

LISTED_OUTAGES = 10
# Load usually falls by 1 to 2 % for each 1 % of frequency; well above that, damping does the relays' work.
HIGH_DAMPING_SHARE = 3.0
# A limit this many times a unit's rating and output is a filler, such as a valve limit of 33 pu.
FILLER_LIMIT_FACTOR = 2.0


def check_page(check: Check, title: str, notes: Sequence[str], facts: Sequence[Fact]) -> str:
    grid, criteria = check.grid, check.criteria
    return render_page(
        "check.html",
        title=f"{title}: {grid.name}",
        check=check,
        verdict=verdict(check),
        facts=[*verdict_facts(check), *facts],
        notes=[*notes, *_cautions(check)],
        figures=_figures(check),
        outages=_closest_outages(check),
        stages=stage_table(grid, check.settings),
        back_feeding=back_feeding_table(grid, check.settings),
        back_feeding_buses=len(back_feeding_buses(grid)),
        grid_facts=grid_facts(grid),
        criteria_facts=[
            ("Lower curve", _curve_text(criteria.lower, criteria.horizon_s)),
            ("Upper curve", _curve_text(criteria.upper, criteria.horizon_s)),
            (
                "Settling band",
                f"{criteria.settle_low_hz:g} to {criteria.settle_high_hz:g} Hz at {criteria.horizon_s:g} s",
            ),
        ],
    )


def _figures(check: Check) -> dict[str, object]:
    # A check keeps no traces, so the few that are drawn are simulated again.
    worst = worst_by_limit(check)
    if not worst:
        return {}
    shown = list(dict.fromkeys(worst.values()))
    batch = simulate_batch(
        check.grid,
        RelayBank.from_settings(check.grid, [check.settings]),
        [result.outage for result in shown],
        horizon_s=check.criteria.horizon_s,
        outage_model=check.outage_model,
    )
    labels = [
        f"No. {check.results.index(result) + 1} ({result.imbalance_pct:.1f} %): worst for "
        + ", ".join(limit.split()[0] for limit in worst if worst[limit] is result)
        for result in shown
    ]
    return {
        "traces": traces_figure(batch, labels, check.criteria, FIGURE_SIZE_IN),
        "margins": margins_figure(check, FIGURE_SIZE_IN),
        "relief": relief_figure(check, FIGURE_SIZE_IN),
    }


def _closest_outages(check: Check) -> Table:
    """The least margins first. The outages whose traces are drawn are always listed."""
    ranked = sorted(
        enumerate(check.results, start=1),
        key=lambda item: -math.inf if math.isnan(item[1].margin_hz) else item[1].margin_hz,
    )
    drawn = list(worst_by_limit(check).values())
    listed = [item for rank, item in enumerate(ranked) if rank < LISTED_OUTAGES or item[1] in drawn]
    rows = [
        [
            str(position),
            shortened(result.outage),
            "pass" if result.passed else "fail: " + ", ".join(broken_limits(result)),
            number(result.margin_hz, "+.3f"),
            *map(number, (result.imbalance_pct, result.lost_mw)),
            *(number(hz, ".3f") for hz in (result.nadir_hz, result.peak_hz)),
            number(result.tls_pct),
        ]
        for position, result in listed
    ]
    header = ("No.", "Units lost", "Result", "Margin, Hz", "Imbalance, %", "Lost, MW", "Nadir, Hz", "Peak, Hz")
    failing = [row for row, (_, result) in enumerate(listed) if not result.passed]
    return Table((*header, "Load shed, %"), rows, text_columns=(1, 2), flagged_rows=failing)


def _cautions(check: Check) -> list[str]:
    """What in this grid or scheme could make the verdict mislead."""
    grid, cautions = check.grid, []
    if harm_mw := sum(min(net_relief_mw(grid, [relay]), 0.0) for relay in check.settings.relays):
        cautions.append(f"Relays at back-feeding buses cost the grid {-harm_mw:,.1f} MW if they all trip.")
    if headroom_mw(grid) is None:
        cautions.append("At least one governor has no output limit (p_max_mw), which flatters the recovery.")
    if fillers := [
        unit.name
        for unit in grid.machines
        if unit.droop_pu is not None and (unit.p_max_mw or 0.0) > FILLER_LIMIT_FACTOR * max(unit.mva, unit.p_mw)
    ]:
        cautions.append(
            f"The output limit (p_max_mw) is far above the rating of {shortened(fillers, 5, ', ')}, "
            "which flatters the recovery."
        )
    if islands(grid) > 1:
        cautions.append(
            f"The grid has {islands(grid)} islands, and imbalance is taken over their joint net load. "
            "An outage may be a far larger share of its own island: check each island as a grid of its own."
        )
    if damping_share(grid) > HIGH_DAMPING_SHARE:
        cautions.append(
            f"Damping is {damping_share(grid):.1f} % of load for each 1 % of frequency, where 1 to 2 is usual. "
            "That flatters both the dip and the overshoot."
        )
    if check.outage_model == "paper":
        cautions.append("Lost units keep their inertia, damping and governors here. A real outage is more severe.")
    return cautions


def _curve_text(pieces: Sequence[Piece], horizon_s: float) -> str:
    parts = []
    for piece in pieces:
        slope = piece.hz_per_decade
        formula = f"{piece.hz:g}" + (f" {'+' if slope > 0 else '-'} {abs(slope):g} log10(t)" if slope else "")
        parts.append(f"{formula} Hz until {min(piece.until_s, horizon_s):g} s")
        if piece.until_s >= horizon_s:
            break
    return ", then ".join(parts)
