"""The numbers of the paper's tables beside ours. A miss has a cause only where a simulation shows one.

Only the default run is compared. If an input was made with changes, each comparison here has no rows.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ufls_core.records.outage import outage_label
from ufls_study.calibration import load_reading, with_machines
from ufls_study.case_files import ExportedCase, solve_case
from ufls_study.case_tables import conventional_row, scenario_rows, worst
from ufls_study.cases import DER_CASES, Reading, matching_seeds, paper_case
from ufls_study.further_trials import with_unseen_outages
from ufls_study.inputs import read_cases, read_table
from ufls_study.paper_numbers import TABLE_FILES, guess, implied_der_pct, is_near, our_column, paper_table
from ufls_study.table_text import KEYS
from ufls_study.workspace import Workspace

CASE_TABLES = ("II", "III", "IV", "V")
DER_TABLES = tuple(table for table in CASE_TABLES if TABLE_FILES[table] in DER_CASES)
OTHER_SEEDS = 10
UNEXPLAINED = "unexplained"
NOT_COMPARED = "This is not the default run, so its numbers are not compared with the paper's."
METRIC_WORDS = {"nadir_hz": "nadir", "tls_pct": "load shed", "df_ss_hz": "final deviation"}
# The paper prints two decimals, so two mean errors that differ by less than this are a tie.
LAST_DIGIT = 0.01


def compare_table(table: str, ours: pd.DataFrame) -> pd.DataFrame:
    """Set each number of one of Tables II-V beside ours.

    `error` is ours less the paper's. With DER it is that of `reproduced_net`, the load shed over net load.
    """
    rows = ours.set_index("method").to_dict("index")
    numbers = []
    for row, printed in paper_table(table).to_dict("index").items():
        for metric, paper in printed.items():
            compared = rows[row][our_column(str(metric))]
            numbers.append(
                {
                    "table": table,
                    "row": row,
                    "metric": metric,
                    "paper": paper,
                    "reproduced": rows[row][metric],
                    "fitted": row == "conventional",
                    "reproduced_net": compared if metric == "tls_pct" and table in DER_TABLES else np.nan,
                    "error": compared - paper,
                    "within_tolerance": is_near(str(metric), compared, paper),
                }
            )
    return pd.DataFrame(numbers)


def paper_comparison(workspace: Workspace, what_if: pd.DataFrame | None = None) -> pd.DataFrame:
    """Compare the 36 numbers of Tables II-V, and look for the cause of each miss.

    Args:
        workspace: Where the cases are read from.
        what_if: Further rows to try as causes, as `what_if_stiffness` returns them.

    Raises:
        InputError: The cases come from different interpretations of the paper.
    """
    cases = read_cases(workspace)
    if workspace.changes:
        return pd.DataFrame()
    tables = (compare_table(table, read_table(workspace, TABLE_FILES[table])) for table in CASE_TABLES)
    comparison = pd.concat(tables, ignore_index=True)

    def cause(number: "pd.Series[str]") -> str:
        if number["within_tolerance"]:
            return ""
        variants = _variants(workspace, cases, number["table"], number["row"], what_if)
        return _cause(number["metric"], float(number["paper"]), variants)

    return comparison.assign(likely_cause=[cause(number) for _, number in comparison.iterrows()])


def _cause(metric: str, paper: float, variants: Iterator[tuple[str, pd.DataFrame]]) -> str:
    """Name each unpublished input whose variants bring the number within tolerance, and say how many do."""
    found = []
    for what, rows in variants:
        values = rows[our_column(metric)]
        if near := sum(is_near(metric, value, paper) for value in values):
            nearest = str((values - paper).abs().idxmin())
            found.append(f"{what}: {near} of {len(values)} match ({values[nearest]:.2f} {nearest})")
    return "; ".join(found) or UNEXPLAINED


def _variants(
    workspace: Workspace, cases: Mapping[str, ExportedCase], table: str, row: str, what_if: pd.DataFrame | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Simulate one row again with each unpublished input changed, as far as that needs no new solve."""
    name = TABLE_FILES[table]
    if what_if is not None and table in DER_TABLES:
        rows = what_if[(what_if["table"] == table) & (what_if["method"] == row)]
        yield "Another rule for the machines", rows.set_axis(["with inertia not scaled"] * len(rows))
    by_outage = cases[name].rows(row)
    left_out = {
        f"without {outage_label(outage)}": worst(by_outage.drop(scenario))
        for scenario, outage in cases[name].case.scenarios.items()
    }
    yield "The outages, each left out in turn", pd.DataFrame(left_out).T
    if row != "conventional":
        return
    unseen = with_unseen_outages(cases[name].case)
    by_unseen = scenario_rows(unseen, cases[name].setting(row))
    added = {
        f"with {outage_label(outage)}": worst(pd.concat([by_outage, by_unseen.loc[[scenario]]]))
        for scenario, outage in unseen.scenarios.items()
    }
    yield "Other outages of this size, each added in turn", pd.DataFrame(added).T
    reading = load_reading(workspace)

    def conventional(changed: Reading) -> dict[str, float]:
        return conventional_row(paper_case(name, reading=changed).grid, list(reading.scenarios.values()))

    fits = {}
    for fit in pd.read_csv(workspace.find("tables/calibration.csv")).to_dict("records"):
        grid = with_machines(reading.grid, fit["damping_pu"], fit["gain_pu"], fit["t_gov_s"])
        fits[f"with a lag of {fit['t_gov_s']:g} s"] = conventional(replace(reading, grid=grid))
    yield "The fits of the machines", pd.DataFrame(fits).T
    if table in DER_TABLES:
        seeds = matching_seeds(reading.grid, implied_der_pct(), OTHER_SEEDS)
        placed = {f"with seed {seed}": conventional(replace(reading, beta_seed=seed)) for seed in seeds}
        yield "The seeds that give this much DER", pd.DataFrame(placed).T


def paper_agreement(comparison: pd.DataFrame) -> pd.DataFrame:
    """Return each row's mean absolute error in each metric, ours and that of `paper_numbers.GUESS`."""
    if comparison.empty:
        return pd.DataFrame()
    guessed = list(map(guess, comparison["row"], comparison["metric"]))
    errors = comparison[["row", "metric"]].assign(
        mean_error=comparison["error"].abs(), guess_mean_error=(comparison["paper"] - guessed).abs()
    )
    return errors.groupby(["row", "metric"], sort=False).mean().reset_index()


def score(comparison: pd.DataFrame) -> str:
    """Say where the optimised rows are nearer to the paper's than the guess is, and where they are not."""
    if comparison.empty:
        return NOT_COMPARED
    optimised = paper_agreement(comparison[~comparison["fitted"]])
    lead = optimised["guess_mean_error"] - optimised["mean_error"]
    outcomes = {
        "We come nearer to the paper than the guess does in": lead >= LAST_DIGIT,
        "We tie with the guess in": lead.abs() < LAST_DIGIT,
        "The guess comes nearer than we do in": lead <= -LAST_DIGIT,
    }
    names = optimised["row"].map(KEYS) + "'s " + optimised["metric"].map(METRIC_WORDS)
    sentences = [f"{opening} {in_words(names[which])}." for opening, which in outcomes.items() if which.any()]
    ends = comparison[(comparison["row"] == "aos") & (comparison["metric"] == "df_ss_hz")]
    off_hz = ends["error"].abs()
    sentences.append(
        "The paper's case rests on AOS's final deviation. Ours differs from the paper's by "
        f"{off_hz.min():.2f} to {off_hz.max():.2f} Hz, where the paper's own values are "
        f"{ends['paper'].min():.2f} to {ends['paper'].max():.2f} Hz."
    )
    return " ".join(sentences)


def in_words(items: Iterable[str]) -> str:
    """Join items as a sentence does: "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def validation_comparison(workspace: Workspace) -> pd.DataFrame:
    """Set Table I beside ours, for the refined model and for the model behind the cases."""
    ours = read_table(workspace, "validation").set_index("scenario").to_dict("index")
    if workspace.changes:
        return pd.DataFrame()
    return pd.DataFrame(
        {
            "row": row,
            "metric": metric,
            "paper": paper,
            "reproduced": ours[row][metric],
            "reproduced_case_model": ours[row].get(f"case_{metric}", np.nan),  # earlier releases wrote none
        }
        for row, numbers in paper_table("I").iterrows()
        for metric, paper in numbers.items()
    )


def what_if_stiffness(workspace: Workspace) -> pd.DataFrame:
    """Solve Tables III-V again, with damping and governor gain falling with generation while inertia stays."""

    def solve(table: str) -> pd.DataFrame:
        case = paper_case(TABLE_FILES[table], machines="inertia_kept")
        result = solve_case(workspace.aside(), replace(case, name=f"what_if/{case.name}"))
        return result.table().drop(columns="objective")

    return pd.concat({table: solve(table) for table in DER_TABLES}, names=["table"]).reset_index("table")
