"""What report.html shows of a day-ahead schedule."""

from collections.abc import Sequence

from ufls_core.design.check import Check
from ufls_core.design.day_ahead import Schedule, Step, least_margin_hz
from ufls_core.design.robust import mean_shed_mw
from ufls_core.plots.day_ahead import PANELS, panel_figure
from ufls_core.records.outage import outage_label
from ufls_core.report.day_ahead_report import GENERATION, file_stems, schedule_facts, schedule_verdict
from ufls_core.report.grid_facts import grid_facts
from ufls_core.report.page import FIGURE_SIZE_IN, Table, render_page
from ufls_core.report.scheme_tables import stage_table
from ufls_core.report.wording import Fact, number, shortened

PANEL_SIZE_IN = (FIGURE_SIZE_IN[0], 2.6)


def day_ahead_page(schedule: Schedule, static_name: str, notes: Sequence[str], facts: Sequence[Fact]) -> str:
    steps = schedule.steps
    intervals = [step.interval for step in steps]
    day = {"Schedule": [step.design.check for step in steps], f"Static: {static_name}": [step.static for step in steps]}
    return render_page(
        "day_ahead.html",
        title=f"UFLS day-ahead schedule: {schedule.grid.name}",
        passed=schedule.passed,
        check=steps[0].design.check,
        verdict=schedule_verdict(schedule),
        facts=[*schedule_facts(schedule, static_name), *facts],
        notes=notes,
        figures={panel: panel_figure(panel, intervals, day, PANEL_SIZE_IN) for panel in PANELS},
        intervals=_interval_table(steps),
        troubles=[(step.interval.time, _trouble(step)) for step in steps if _trouble(step)],
        settings=[
            (step.interval.time, stem, stage_table(step.grid, step.settings))
            for step, stem in zip(steps, file_stems(schedule), strict=True)
            if step.changes.relays or step is steps[0]
        ],
        generation=GENERATION[schedule.commitment],
        grid_facts=grid_facts(schedule.grid),
    )


def _interval_table(steps: Sequence[Step]) -> Table:
    def judged(check: Check) -> list[str]:
        result = "pass" if check.passed else f"{len(check.failures):,} fail"
        return [result, number(least_margin_hz(check), "+.3f"), number(mean_shed_mw(check))]

    rows = [
        [
            step.interval.time,
            *map(number, (step.grid.load_mw, step.grid.der_mw)),
            *judged(step.design.check),
            f"{step.changes.relays:,}",
            *judged(step.static),
        ]
        for step in steps
    ]
    header = ("Start", "Load, MW", "DER, MW", "Result", "Margin, Hz", "Mean shed, MW", "Relays changed")
    static_header = ("Static: result", "Static: margin, Hz", "Static: mean shed, MW")
    failing = [index for index, step in enumerate(steps) if not step.design.passed]
    return Table((*header, *static_header), rows, flagged_rows=failing)


def _trouble(step: Step) -> str:
    parts = [f"In the way is {each.limit}: {each.evidence}." for each in step.design.obstacles]
    if failures := step.design.check.failures:
        labels = [outage_label(result.outage)[:40] for result in failures]
        parts.insert(0, f"Failing outages: {shortened(labels, 6, ', ')}.")
    return " ".join(parts)
