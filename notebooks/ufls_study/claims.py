"""The paper's claims, each as a test on the exported results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ufls_core.physics.batch import Clock
from ufls_study.case_files import METHODS, ExportedCase
from ufls_study.case_tables import CLOCKS
from ufls_study.cases import DER_CASES
from ufls_study.paper_numbers import METRICS, tolerance

NUMERALS = {"case1": "I", "case2": "II", "case3": "III", "case4": "IV"}
LINEAR_R2 = 0.99
# Whether the claim is true on one clock, and the figures that say so.
Finding = tuple[bool, str]


@dataclass(frozen=True, eq=False)
class Evidence:
    """The exported cases by name, and the two sweeps of the weights."""

    cases: Mapping[str, ExportedCase]
    pareto: pd.DataFrame
    gamma1: pd.DataFrame

    @cached_property
    def tables(self) -> dict[tuple[str, Clock], pd.DataFrame]:
        return {(name, c): case.table(c).set_index("method") for name, case in self.cases.items() for c in CLOCKS}

    def aos_and_conventional(self, name: str, clock: Clock, metric: str) -> tuple[float, float]:
        column = self.tables[name, clock][metric]
        return float(column["aos"]), float(column["conventional"])


def _swept(sweep: pd.DataFrame, clock: Clock, metric: str) -> "pd.Series[float]":
    return sweep[f"replay_{metric}" if clock == "replay" else metric]


def _by_case(values: Mapping[str, tuple[float, ...]], digits: int) -> str:
    return "; ".join(f"{NUMERALS[name]}: {' / '.join(f'{v:.{digits}f}' for v in row)}" for name, row in values.items())


def settles_closer(evidence: Evidence, clock: Clock) -> Finding:
    pairs = {name: evidence.aos_and_conventional(name, clock, "df_ss_hz") for name in NUMERALS}
    return all(aos < other for aos, other in pairs.values()), f"AOS / conventional, Hz. {_by_case(pairs, 2)}"


def sheds_no_more(evidence: Evidence, clock: Clock) -> Finding:
    pairs = {name: evidence.aos_and_conventional(name, clock, "tls_net_pct") for name in DER_CASES}
    return all(
        aos <= other for aos, other in pairs.values()
    ), f"AOS / conventional, % of net load. {_by_case(pairs, 1)}"


def spares_back_feeding(evidence: Evidence, clock: Clock) -> Finding:
    """Add up what AOS arms at the back-feeding buses. It has a relay wherever any Ideal setting has."""
    armed_mw = {}
    for name in DER_CASES:
        grid, aos = evidence.cases[name].case.grid, evidence.cases[name].setting("aos")
        armed_mw[name] = (sum(relay.shed_mw for relay in aos.relays if grid.beta[grid.bus_index[relay.bus]] > 1),)
    return not any(mw for (mw,) in armed_mw.values()), f"AOS at back-feeding buses, MW. {_by_case(armed_mw, 1)}"


def nadir_ignores_gamma1(evidence: Evidence, clock: Clock) -> Finding:
    range_hz = float(np.ptp(_swept(evidence.gamma1, clock, "nadir_hz")))
    return range_hz < 0.05, f"The nadir spans {1000 * range_hz:.0f} mHz over {len(evidence.gamma1)} values"


def trades_linearly(evidence: Evidence, clock: Clock) -> Finding:
    tls_pct, df_hz = (_swept(evidence.pareto, clock, metric) for metric in ("tls_pct", "df_ss_hz"))
    points = tls_pct.round(1).nunique()
    if points < 3:
        return False, f"Only {points} distinct points, which cannot show a line"
    slope, r2 = np.polyfit(tls_pct, df_hz, 1)[0], tls_pct.corr(df_hz) ** 2
    return slope < 0 and r2 >= LINEAR_R2, f"Slope {slope:.3f} Hz a point; R squared {r2:.4f} over {points} points"


def extremes_miss(evidence: Evidence, clock: Clock) -> Finding:
    def mean_tls_pct(exported: ExportedCase, method: str) -> float:
        return float(exported.rows(method, clock)["tls_net_pct"].mean())

    methods = ("minimum", "ideal", "maximum")
    rows = {name: tuple(mean_tls_pct(evidence.cases[name], method) for method in methods) for name in NUMERALS}
    ordered = all(least < ideal < most for least, ideal, most in rows.values())
    return ordered, f"Mean TLS of minimum / Ideal / maximum, % of net load. {_by_case(rows, 1)}"


def alike_without_der(evidence: Evidence, clock: Clock) -> Finding:
    table = evidence.tables["case4_no_der", clock].loc[list(METHODS)]
    spans = {metric: float(np.ptp(table[metric])) for metric in METRICS}
    text = "The three span {nadir_hz:.2f} Hz in nadir, {tls_pct:.1f} points in TLS and {df_ss_hz:.2f} Hz at the end"
    return all(span <= tolerance(metric) for metric, span in spans.items()), text.format(**spans)


CLAIMS: dict[str, Callable[[Evidence, Clock], Finding]] = {
    "AOS settles closer to 60 Hz than the conventional scheme": settles_closer,
    "With DER, AOS sheds no more than the conventional scheme": sheds_no_more,
    "Back-feeding buses are never shed": spares_back_feeding,
    "Gamma 1 moves the nadir by under 50 mHz": nadir_ignores_gamma1,
    "TLS and final deviation trade linearly": trades_linearly,
    "Minimum and maximum set points under- and over-shed": extremes_miss,
    "With fixed thresholds and no DER, the three are alike": alike_without_der,
}


def verdicts(evidence: Evidence) -> pd.DataFrame:
    """Judge each claim. It holds if it is true in time steps and in continuous time, and fails if false in steps."""
    rows = []
    for claim, test in CLAIMS.items():
        (on_paper, paper_text), (on_replay, replay_text) = (test(evidence, clock) for clock in CLOCKS)
        verdict = "fails" if not on_paper else "holds" if on_replay else "holds only in time steps"
        replay_text = "The same" if replay_text == paper_text else replay_text
        rows.append({"claim": claim, "verdict": verdict, "paper_clock": paper_text, "replay_clock": replay_text})
    return pd.DataFrame(rows)


def claims_score(claims: pd.DataFrame) -> str:
    """Say how many claims hold."""
    count = claims["verdict"].value_counts()
    in_steps = count.get("holds only in time steps", 0)
    return f"{count.get('holds', 0)} of the {len(claims)} claims that were tested hold" + (
        f", and {in_steps} more only in time steps." if in_steps else "."
    )
