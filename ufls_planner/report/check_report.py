"""The JSON summary, outages.csv and report.html of a check."""

import math
from collections.abc import Iterable, Mapping

from ufls_core.records.outage import outage_label
from ufls_planner.checking.check import Check, OutageResult
from ufls_planner.formats.tables import csv_text
from ufls_planner.report.verdict import MARGINS, broken_limits, was_simulated, worst_by_limit
from ufls_planner.report.wording import Fact

NUMBER_COLUMNS = (
    *("lost_mw", "imbalance_pct", "nadir_hz", "peak_hz", "df_ss_hz", "shed_mw", "net_shed_mw", "tls_pct"),
    *MARGINS.values(),
    "margin_hz",
)


def check_summary(check: Check) -> dict[str, object]:
    """The JSON keys of `ufls check`. The figures are the worst over the outages, and None if none was simulated."""
    simulated, worst = list(filter(was_simulated, check.results)), worst_by_limit(check)
    closest = min(simulated, key=lambda result: result.margin_hz, default=None)
    return {
        "passed": check.passed,
        "outages": len(check.results),
        "failed": len(check.failures),
        "exhaustive": check.exhaustive,
        "criteria": check.criteria.name,
        "outage_model": check.outage_model,
        "worst_outage": closest and outage_label(closest.outage),
        "margin_hz": closest and closest.margin_hz,
        **{margin: getattr(worst[limit], margin) if worst else None for limit, margin in MARGINS.items()},
        "nadir_hz": min((result.nadir_hz for result in simulated), default=None),
        "peak_hz": max((result.peak_hz for result in simulated), default=None),
        "df_ss_hz": max((result.df_ss_hz for result in simulated), default=None),
        "tls_pct": max((result.tls_pct for result in simulated), default=None),
        "mean_tls_pct": sum(result.tls_pct for result in simulated) / len(simulated) if simulated else None,
        "failed_outages": [outage_label(result.outage) for result in check.failures],
    }


def check_files(
    check: Check,
    *,
    title: str = "UFLS check",
    notes: Iterable[str] = (),
    facts: Iterable[Fact] | Mapping[str, str] = (),
) -> dict[str, str]:
    """outages.csv and report.html. `facts` (label, value) stand under the verdict, and `notes` follow them."""
    # Only a report needs matplotlib, which is slow to import.
    from ufls_planner.report.check_page import check_page

    pairs = list(facts.items() if isinstance(facts, Mapping) else facts)
    return {"outages.csv": outages_csv(check), "report.html": check_page(check, title, list(notes), pairs)}


def outages_csv(check: Check) -> str:
    """One row an outage. `number` is how the report refers to it."""

    def cells(number: int, result: OutageResult) -> list[object]:
        values = (getattr(result, column) for column in NUMBER_COLUMNS)
        rounded = (None if math.isnan(value) else round(value, 6) + 0.0 for value in values)
        passed = str(result.passed).lower()
        return [outage_label(result.outage), passed, *rounded, " and ".join(broken_limits(result)), number]

    header = ("outage", "passed", *NUMBER_COLUMNS, "fails_on", "number")
    return csv_text(header, [cells(number, result) for number, result in enumerate(check.results, start=1)])
