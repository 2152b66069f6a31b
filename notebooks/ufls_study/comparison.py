"""All 40 numbers of the paper's Tables I-V beside ours, with a likely cause for each miss."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ufls_study.case_files import solve_case
from ufls_study.cases import Case, paper_case
from ufls_study.paper_numbers import CALIBRATION_ROW, TABLE_FILES, paper_table, tolerance
from ufls_study.workspace import Workspace

Row = Mapping[Hashable, float]
DER_TABLES = ("III", "IV", "V")
CAUSES = {
    "base": "TLS base: the paper seems to divide by net load",
    "stiffness": "stiffness: the paper's damping and governor gain seem to fall with generation",
    "stiffness and base": "stiffness and TLS base together",
    "averaging": "averaging: many Ideal settings cost almost the same, and their mean depends on which are found",
    "draw": "the paper's beta draw is unpublished, and with it which buses reach a late stage",
    "data": "the paper's outages and machine data are unpublished",
}


def with_stiffness_scaled(case: Case) -> Case:
    """Damping and governor gain fall with generation, as if units were shut down, but inertia stays."""
    share = case.grid.net_load_mw / case.grid.load_mw
    units = tuple(replace(unit, mva=unit.mva * share, h_s=unit.h_s / share) for unit in case.grid.generators)
    return replace(case, name=f"what_if/{case.name}", grid=replace(case.grid, generators=units))


def what_if_stiffness(workspace: Workspace) -> pd.DataFrame:
    """Tables III-V, solved again under `with_stiffness_scaled`. It explains misses, and predicts nothing."""
    tables = {
        name: solve_case(workspace, with_stiffness_scaled(paper_case(TABLE_FILES[name], machines="fixed")))
        for name in DER_TABLES
    }
    rows = pd.concat({name: exported.table() for name, exported in tables.items()}, names=["table"])
    return rows.reset_index("table").drop(columns="objective")


def paper_comparison(workspace: Workspace, what_if: pd.DataFrame) -> pd.DataFrame:
    """`reproduced_net` is TLS over net load, where there is DER."""
    other, rows = what_if.set_index(["table", "method"]).to_dict("index"), []
    for table, name in TABLE_FILES.items():
        ours = pd.read_csv(workspace.find(f"tables/{name}.csv"), index_col=0).to_dict("index")
        for row, numbers in paper_table(table).iterrows():
            for metric, paper in numbers.astype(float).items():
                cause = _cause(str(row), str(metric), paper, ours[row], other.get((table, row)))
                has_net = metric == "tls_pct" and table in DER_TABLES
                rows.append(
                    {
                        "table": table,
                        "row": row,
                        "metric": metric,
                        "paper": paper,
                        "reproduced": ours[row][metric],
                        "fitted": (table, row) == CALIBRATION_ROW,
                        "reproduced_net": ours[row]["tls_net_pct"] if has_net else np.nan,
                        "within_tolerance": not cause,
                        "likely_cause": cause,
                    }
                )
    return pd.DataFrame(rows)


def _cause(row: str, metric: str, paper: float, ours: Row, what_if: Row | None) -> str:
    """Empty for a match. Otherwise the first other reading that would match, with its value."""
    if abs(ours[metric] - paper) <= tolerance(metric):
        return ""
    if what_if is not None:
        net = "tls_net_pct" if metric == "tls_pct" else metric
        for cause, value in (("base", ours[net]), ("stiffness", what_if[metric]), ("stiffness and base", what_if[net])):
            if abs(value - paper) <= tolerance(metric):
                return f"{CAUSES[cause]} (then {value:.2f})"
    return CAUSES["averaging" if row == "aos" else "data" if what_if is None else "draw"]


def score(comparison: pd.DataFrame) -> str:
    """How many unfitted numbers are within 0.1 Hz or 3 points, as a sentence."""
    unfitted = comparison[~comparison["fitted"]]
    near, no_der = unfitted["within_tolerance"], ~unfitted["table"].isin(DER_TABLES)
    near_net = (unfitted["reproduced_net"].fillna(unfitted["reproduced"]) - unfitted["paper"]).abs()
    on_net_base = (near_net <= unfitted["metric"].map(tolerance)).sum()
    return (
        f"{near.sum()} of the {len(near)} unfitted numbers are within 0.1 Hz or 3 points of the paper's: "
        f"{near[no_der].sum()} of {no_der.sum()} without DER, and {near[~no_der].sum()} of {(~no_der).sum()} with it. "
        f"With TLS taken over net load, {on_net_base} are."
    )
