"""The playground's numbers, as HTML."""

from collections.abc import Sequence
from html import escape

from ufls_core.physics.simulation import Simulation
from ufls_core.records.settings import Settings
from ufls_study.playground.session import Session


def results_html(playground: Session) -> str:
    """Tabulate, for each scheme, the paper's three measures, then what each stage did."""
    results = playground.results
    rows = [
        ["", *results],
        ["Nadir", *(f"{result.nadir_hz:.3f} Hz" for result in results.values())],
        ["Final deviation", *(f"{result.df_ss_hz:.3f} Hz" for result in results.values())],
        ["Load shed", *(f"{result.tls_pct:.2f} % of gross load" for result in results.values())],
    ]
    for stage in map(str, range(1, len(playground.choices.thresholds_hz) + 1)):
        cells = (_stage_text(stage, playground.schemes[label], result) for label, result in results.items())
        rows.append([f"Stage {stage}", *cells])
    return f'<table style="line-height:1.5;text-align:left">{_row("th", rows[0])}{_body(rows[1:])}</table>'


def solution_html(playground: Session) -> str:
    """Say what the last solve was for, and how good it is known to be."""
    solution = playground.solution
    choices = playground.optimised_for
    if solution is None or choices is None:
        return ""
    return escape(
        f"Optimised in steps of 0.1 s for outage {choices.outage}, inertia x {choices.inertia_factor:g} and "
        f"{choices.der_pct:g} % DER: objective {solution.objective:.3f}, lower bound {solution.lower_bound:.3f} "
        f"({solution.solver}, {solution.status}). The bound is for eq. 22, which excludes "
        f"{len(solution.shut_out)} relays whose first dip is too short."
    )


def _stage_text(stage: str, settings: Settings, result: Simulation) -> str:
    relays = [relay for relay in settings.relays if relay.stage == stage]
    if not relays:
        return "not used"
    size = f"{relays[0].threshold_hz:.2f} Hz, {100 * sum(r.shed_mw for r in relays) / result.grid.load_mw:.1f} %"
    opened_s = [trip.time_s for trip in result.trips if trip.stage == stage]
    if not opened_s:
        return f"{size}: no trip"
    return f"{size}: {len(opened_s)} of {len(relays)} trip, from {opened_s[0]:.2f} s"


def _body(rows: Sequence[Sequence[str]]) -> str:
    return "".join(_row("td", row) for row in rows)


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f'<{tag} style="padding-right:1.2em">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"
