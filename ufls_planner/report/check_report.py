"""The JSON summary, outages.csv and report.html of a check."""

import math
from collections.abc import Iterable, Mapping

from ufls_core.records.outage import outage_label
from ufls_planner.checking.check import Check, OutageResult, mean_shed_mw
from ufls_planner.checking.study import Study, as_study, compare_checks
from ufls_planner.formats.tables.reader import csv_text
from ufls_planner.records.ties import tie_unit
from ufls_planner.report.verdict import (
    MARGINS,
    binding_limit,
    broken_limits,
    closeness,
    closest_point,
    least_margin_hz,
    pooled,
    tripped_units,
    was_simulated,
    worst_by_limit,
)
from ufls_planner.report.wording import Fact, RunRecord

NUMBER_COLUMNS = (
    *("lost_mw", "imbalance_pct", "nadir_hz", "peak_hz", "df_ss_hz", "shed_mw", "net_shed_mw", "tls_pct"),
    *MARGINS.values(),
    "margin_hz",
)
AGAINST_COLUMNS = ("passed", "margin_hz", "nadir_hz", "peak_hz", "shed_mw", "fails_on")


def check_summary(check: Check | Study) -> dict[str, object]:
    """Return the JSON keys of `ufls check`: the worst over all outages and points, or None if none was simulated."""
    study = as_study(check)
    summary, ties = _summary(pooled(study)), tie_unit(study.grid)
    summary["ties_mw"] = ties and ties.p_mw
    if study.has_points:
        summary["worst_point"] = closest_point(study)
        summary["points"] = [
            {"point": point, "load_mw": each.grid.load_mw, "der_mw": each.grid.der_mw, **_summary(each)}
            for point, each in study.checks.items()
        ]
    return summary


def _summary(check: Check) -> dict[str, object]:
    simulated, worst = list(filter(was_simulated, check.results)), worst_by_limit(check)
    closest = min(simulated, key=closeness, default=None)

    def labels(results: Iterable[OutageResult]) -> list[str]:
        return list(dict.fromkeys(outage_label(result.outage) for result in results))

    return {
        "passed": check.passed,
        "outages": len(check.results),
        "failed": len(check.failures),
        "exhaustive": check.exhaustive,
        "criteria": check.criteria.name,
        "outage_model": check.outage_model,
        "worst_outage": closest and outage_label(closest.outage),
        "binding_limit": binding_limit(check),
        "margin_hz": least_margin_hz(check) if simulated else None,
        **{margin: getattr(worst[limit], margin) if worst else None for limit, margin in MARGINS.items()},
        "nadir_hz": min((result.nadir_hz for result in simulated), default=None),
        "peak_hz": max((result.peak_hz for result in simulated), default=None),
        "df_ss_hz": max((result.df_ss_hz for result in simulated), default=None),
        "tls_pct": max((result.tls_pct for result in simulated), default=None),
        "mean_tls_pct": sum(result.tls_pct for result in simulated) / len(simulated) if simulated else None,
        "mean_shed_mw": mean_shed_mw(check) if simulated else None,
        "failed_outages": labels(check.failures),
        "collapsed_outages": labels(result for result in check.results if result.collapsed_at_s is not None),
        "tripped_units": tripped_units(check),
    }


def check_files(
    check: Check | Study,
    *,
    title: str = "Under-frequency load shedding (UFLS) check",
    notes: Iterable[str] = (),
    facts: Iterable[Fact] | Mapping[str, str] = (),
    against: Check | Study | None = None,
    record: RunRecord | None = None,
) -> dict[str, str]:
    """Return outages.csv and report.html. `facts` (label, value) stand under the verdict, and `notes` follow them."""
    # Only a report needs matplotlib, which is slow to import.
    from ufls_planner.report.check_page import check_page

    pairs = list(facts.items() if isinstance(facts, Mapping) else facts)
    page = check_page(as_study(check), title, list(notes), pairs, as_study(against) if against else None, record)
    return {"outages.csv": outages_csv(check, against), "report.html": page}


def outages_csv(check: Check | Study, against: Check | Study | None = None) -> str:
    """Return a row for each outage at each operating point. `number` is how the report refers to it."""
    study = as_study(check)
    rows = []
    for number, pair in enumerate(compare_checks(study, against or study), start=1):
        row = _cells(pair.result, number) | ({"point": pair.point} if study.has_points else {})
        if against:
            other = _cells(pair.against, number)
            row |= {f"against_{column}": other[column] for column in AGAINST_COLUMNS}
        rows.append(row)
    return csv_text(list(rows[0]), [row.values() for row in rows])


def _cells(result: OutageResult, number: int) -> dict[str, object]:
    def rounded(value: float | None) -> float | None:
        return None if value is None or math.isnan(value) else round(value, 6) + 0.0

    return {
        "outage": outage_label(result.outage),
        "passed": str(result.passed).lower(),
        **{column: rounded(getattr(result, column)) for column in NUMBER_COLUMNS},
        "fails_on": " and ".join(broken_limits(result)),
        "number": number,
        "tripped_units": outage_label(result.tripped_units),
        "collapsed_at_s": rounded(result.collapsed_at_s),
    }
