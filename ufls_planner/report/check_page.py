"""What report.html shows of a check."""

from collections.abc import Sequence

from ufls_planner.checking.check import Check, OutageResult, mean_shed_mw
from ufls_planner.checking.study import Study, compare_checks
from ufls_planner.plots.check_plots import margins_figure, relief_figure, shed_figure, traces_figure
from ufls_planner.records.criteria import Criteria, Piece
from ufls_planner.report import scheme_tables, side_by_side
from ufls_planner.report.cautions import cautions, most_back_feeding
from ufls_planner.report.grid_facts import grid_facts
from ufls_planner.report.page import FIGURE_SIZE_IN, render_page
from ufls_planner.report.verdict import (
    binding_limit,
    closeness,
    least_margin_hz,
    point_of,
    pooled,
    result_text,
    verdict,
    verdict_facts,
    worst_by_limit,
)
from ufls_planner.report.wording import Fact, RunRecord, Table, number, shortened
from ufls_planner.report.worst_outage import trace_of, what_binds
from ufls_planner.simulator.runs import Runs

LISTED_OUTAGES = 10


def check_page(
    study: Study,
    title: str,
    notes: Sequence[str],
    facts: Sequence[Fact],
    against: Study | None = None,
    record: RunRecord | None = None,
) -> str:
    grid, settings, every = study.grid, study.settings, pooled(study)
    worst, feeding_point = worst_by_limit(every), most_back_feeding(study)
    drawn = {id(result): result for result in worst.values()}  # by identity: two points may give equal results
    traces = {key: trace_of(study, result) for key, result in drawn.items()}
    limit = binding_limit(every)
    feeding = study.checks[feeding_point]
    return render_page(
        "check.html",
        title=f"{title}: {grid.name}",
        record=record,
        check=every,
        verdict=verdict(study),
        binding=limit and what_binds(study, limit, worst[limit], traces[id(worst[limit])]),
        facts=[*verdict_facts(study), *facts],
        notes=list(dict.fromkeys([*notes, *cautions(study)])),
        points=_point_table(study) if study.has_points else None,
        figures=_figures(every, worst, traces),
        outages=_closest_outages(study),
        comparison=against and _comparison(study, against),
        stages=scheme_tables.stage_table(grid, settings),
        areas=scheme_tables.area_tables(grid, settings),
        relays=scheme_tables.relay_table(grid, settings),
        back_feeding=scheme_tables.back_feeding_table(feeding.grid, feeding.settings),
        back_feeding_point=feeding_point,
        grid_facts=grid_facts(grid),
        criteria_facts=_criteria_facts(every.criteria),
    )


def _figures(check: Check, worst: dict[str, OutageResult], traces: dict[int, Runs]) -> dict[str, object]:
    if not worst:
        return {}
    labelled = {
        f"No. {position} ({result.imbalance_pct:.1f} %): worst for "
        + ", ".join(limit.split()[0] for limit in worst if worst[limit] is result): traces[id(result)]
        for position, result in enumerate(check.results, start=1)
        if id(result) in traces
    }
    return {
        "traces": traces_figure(labelled, check.criteria, FIGURE_SIZE_IN),
        "margins": margins_figure(check, FIGURE_SIZE_IN),
        "relief": relief_figure(check, FIGURE_SIZE_IN),
    }


def _closest_outages(study: Study) -> Table:
    """Return the outages with the least margins. Those whose traces are drawn are always listed."""
    every = pooled(study)
    ranked = sorted(enumerate(every.results, start=1), key=lambda item: closeness(item[1]))
    drawn = set(map(id, worst_by_limit(every).values()))
    listed = [item for rank, item in enumerate(ranked) if rank < LISTED_OUTAGES or id(item[1]) in drawn]
    rows = [
        [
            str(position),
            shortened(result.outage) + f", {point_of(study, result)}" * study.has_points,
            result_text(result),
            number(result.margin_hz, "+.3f"),
            *map(number, (result.imbalance_pct, result.lost_mw)),
            *(number(hz, ".3f") for hz in (result.nadir_hz, result.peak_hz)),
            number(result.tls_pct),
        ]
        for position, result in listed
    ]
    header = ("No.", "Units lost", "Result", "Margin, Hz", "Imbalance, %", "Lost, MW", "Lowest, Hz", "Highest, Hz")
    failing = [row for row, (_, result) in enumerate(listed) if not result.passed]
    return Table((*header, "Load shed, %"), rows, text_columns=(1, 2), flagged_rows=failing)


def _point_table(study: Study) -> Table:
    rows = [
        [
            point,
            "pass" if each.passed else f"{len(each.failures):,} of {len(each.results):,} outages fail",
            binding_limit(each) or "-",
            number(least_margin_hz(each), "+.3f"),
            *map(number, (each.grid.load_mw, each.grid.der_mw, sum(r.shed_mw for r in each.settings.relays))),
            number(scheme_tables.net_relief_mw(each.grid, each.settings.relays)),
            number(mean_shed_mw(each)),
        ]
        for point, each in study.checks.items()
    ]
    header = ("Point", "Result", "Tightest limit", "Margin, Hz", "Load, MW", "DER, MW", "Armed, MW", "Net relief, MW")
    failing = [row for row, each in enumerate(study.checks.values()) if not each.passed]
    return Table((*header, "Mean shed, MW"), rows, text_columns=(0, 1, 2), flagged_rows=failing)


def _comparison(study: Study, against: Study) -> dict[str, object]:
    return {
        "facts": side_by_side.comparison_facts(study, against),
        "totals": side_by_side.totals_table(study, against),
        "pairs": side_by_side.pairs_table(compare_checks(study, against)),
        "stages": scheme_tables.stage_table(against.grid, against.settings),
        "figure": shed_figure({"This scheme": pooled(study), "The other": pooled(against)}, FIGURE_SIZE_IN),
    }


def _criteria_facts(criteria: Criteria) -> list[Fact]:
    return [
        ("Lower curve", _curve_text(criteria.lower, criteria.horizon_s)),
        ("Upper curve", _curve_text(criteria.upper, criteria.horizon_s)),
        ("Settling band", f"{criteria.settle_low_hz:g} to {criteria.settle_high_hz:g} Hz at {criteria.horizon_s:g} s"),
    ]


def _curve_text(pieces: Sequence[Piece], horizon_s: float) -> str:
    parts = []
    for piece in pieces:
        slope = piece.hz_per_decade
        formula = f"{piece.hz:g}" + (f" {'+' if slope > 0 else '-'} {abs(slope):g} log10(t)" if slope else "")
        parts.append(f"{formula} Hz until {min(piece.until_s, horizon_s):g} s")
        if piece.until_s >= horizon_s:
            break
    return ", then ".join(parts)
