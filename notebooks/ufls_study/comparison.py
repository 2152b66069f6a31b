"""The numbers of the paper's tables beside ours. A miss has a cause only where a simulation shows one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ufls_core.records.outage import outage_label
from ufls_study.calibration import load_reading, with_machines
from ufls_study.case_files import read_case, solve_case
from ufls_study.case_tables import conventional_row, worst
from ufls_study.cases import DER_CASES, Case, Reading, matching_seeds, paper_case
from ufls_study.paper_numbers import TABLE_FILES, implied_der_pct, is_near, our_column, paper_table
from ufls_study.workspace import Workspace

CASE_TABLES = ("II", "III", "IV", "V")
DER_TABLES = tuple(table for table in CASE_TABLES if TABLE_FILES[table] in DER_CASES)
OTHER_DRAWS = 10
UNEXPLAINED = "unexplained"


def compare_table(table: str, ours: pd.DataFrame) -> pd.DataFrame:
    """Set each number of one of Tables II-V beside ours. With DER, load shed is judged by `reproduced_net`."""
    rows = ours.set_index("method").to_dict("index")
    return pd.DataFrame(
        {
            "table": table,
            "row": row,
            "metric": metric,
            "paper": paper,
            "reproduced": rows[row][metric],
            "fitted": row == "conventional",
            "reproduced_net": rows[row]["tls_net_pct"] if metric == "tls_pct" and table in DER_TABLES else np.nan,
            "within_tolerance": is_near(str(metric), rows[row][our_column(str(metric))], paper),
        }
        for row, numbers in paper_table(table).iterrows()
        for metric, paper in numbers.astype(float).items()
    )


def paper_comparison(workspace: Workspace, what_if: pd.DataFrame | None = None) -> pd.DataFrame:
    """Compare the 36 numbers of Tables II-V, and look for the cause of each miss.

    `what_if` holds further rows to try as causes, as `what_if_stiffness` returns them.
    """
    tables = {table: pd.read_csv(workspace.find(f"tables/{TABLE_FILES[table]}.csv")) for table in CASE_TABLES}
    comparison = pd.concat([compare_table(*item) for item in tables.items()], ignore_index=True)
    causes = [
        ""
        if n["within_tolerance"]
        else _cause(n["metric"], n["paper"], _variants(workspace, n["table"], n["row"], what_if))
        for n in comparison.to_dict("records")
    ]
    return comparison.assign(likely_cause=causes)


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
    workspace: Workspace, table: str, row: str, what_if: pd.DataFrame | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Simulate one row again with each unpublished input changed, as far as that needs no new solve."""
    name = TABLE_FILES[table]
    if what_if is not None and table in DER_TABLES:
        rows = what_if[(what_if["table"] == table) & (what_if["method"] == row)]
        yield "Another reading", rows.set_axis(["with inertia not scaled"] * len(rows))
    result = read_case(workspace.find(f"{name}/grid").parent)
    by_outage = result.rows(row)
    left_out = {f"without {outage_label(o)}": worst(by_outage.drop(s)) for s, o in result.case.scenarios.items()}
    yield "The outages, each left out in turn", pd.DataFrame(left_out).T
    if row != "conventional":
        return
    reading = load_reading(workspace)

    def conventional(changed: Reading) -> dict[str, float]:
        return conventional_row(paper_case(name, reading=changed).grid, list(reading.scenarios.values()))

    fits = {
        f"with a lag of {fit['t_gov_s']:g} s": with_machines(
            reading.grid, fit["damping_pu"], fit["gain_pu"], fit["t_gov_s"]
        )
        for fit in pd.read_csv(workspace.find("tables/calibration.csv")).to_dict("records")
    }
    yield (
        "The fits of the machines",
        pd.DataFrame({k: conventional(replace(reading, grid=g)) for k, g in fits.items()}).T,
    )
    if table in DER_TABLES:
        seeds = matching_seeds(reading.grid, implied_der_pct(), OTHER_DRAWS)
        draws = {f"with seed {seed}": conventional(replace(reading, beta_seed=seed)) for seed in seeds}
        yield "The draws with this much DER", pd.DataFrame(draws).T


def score(comparison: pd.DataFrame) -> str:
    """Say how many numbers are within 0.1 Hz or 3 points."""
    near, used = comparison["within_tolerance"], comparison["fitted"]
    return (
        f"{near.sum()} of the {len(near)} numbers of Tables II-V are within 0.1 Hz or 3 points of the paper's: "
        f"{near[~used].sum()} of the {(~used).sum()} from optimised settings, and {near[used].sum()} of the "
        f"{used.sum()} in the conventional rows, which were used to fix the model."
    )


def validation_comparison(workspace: Workspace) -> pd.DataFrame:
    """Set Table I beside ours, unscored: most of its errors are smaller than the tolerance of the other tables."""
    ours = pd.read_csv(workspace.find("tables/validation.csv"), index_col=0).to_dict("index")
    return pd.DataFrame(
        {"row": row, "metric": metric, "paper": paper, "reproduced": ours[row][metric]}
        for row, numbers in paper_table("I").iterrows()
        for metric, paper in numbers.items()
    )


def what_if_stiffness(workspace: Workspace) -> pd.DataFrame:
    """Solve Tables III-V again, with damping and governor gain falling with generation while inertia stays."""

    def solved(table: str) -> pd.DataFrame:
        case = paper_case(TABLE_FILES[table], machines="fixed")
        share = case.grid.net_load_mw / case.grid.load_mw
        units = tuple(replace(unit, mva=unit.mva * share, h_s=unit.h_s / share) for unit in case.grid.generators)
        changed = Case(f"what_if/{case.name}", replace(case.grid, generators=units), case.scenarios, case.limits)
        return solve_case(workspace, changed).table().drop(columns="objective")

    return pd.concat({table: solved(table) for table in DER_TABLES}, names=["table"]).reset_index("table")
