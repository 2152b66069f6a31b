"""results/README.md: the comparison, the claims, and what made each file."""

import pandas as pd

from ufls_study.claims import claims_score
from ufls_study.comparison import score
from ufls_study.paper_numbers import USED_FOR
from ufls_study.table_text import cell_text, heading

TERMS = (
    "Ideal settings are optimised for each outage, and AOS (average of optimal set points) is their mean. "
    "TLS is the total load shed,\nover net load. DER is distributed generation."
)
FILES = """
| Made by | Under `results/` | Under `figures/` |
|---|---|---|
| Notebook 00 | `tables/reading`, `tables/calibration`, `tables/outage_choices`, `tables/beta_draws` | `calibration`, `beta_draws` |
| 01 | `tables/validation` (Table I), `tables/validation_variants` | `fig1_validation` |
| 02 | | `fig2_daily_profile`, `fig3_method` |
| 03 | `tables/pareto`, `tables/gamma1`, `sweep/` (settings, named by their three weights) | `fig4_pareto` |
| 04 | `case1/`, `tables/case1` (Table II) | `fig5_case1` |
| 05 | `case2/`, `tables/case2` (Table III) | `fig6_case2`, `fig7_set_points` |
| 06 | `case3/`, `tables/case3` (Table IV) | `fig8_case3` |
| 07 | `case4/`, `case4_no_der/`, `tables/case4` (Table V), `tables/case4_no_der` | `fig9_case4` |
| 08 | this page, `tables/paper_comparison`, `tables/validation_comparison`, `tables/claims` | |
| `make sensitivity` | `sensitivity.md`, `tables/sensitivity_*`, `steps/` (settings) | |
| `make extensions`: 09 | `tables/nonlinear_*`, `nonlinear_runs.csv` | `nonlinear_check` |
| 11 | `own_grid/` | |
| 12 | `*/settings/robust.csv`, `tables/robust_*` | `robust_*` |
| 13 | `day_ahead/`, `tables/day_ahead*` | `day_ahead` |

Each table is a `.csv`, and a `.tex` with a caption that needs only booktabs. Each figure is a `.png` and a `.pdf`.
A case's table is the worst over its six outages in time steps of 0.1 s, and `_replay` is the same in continuous time.
There `tls_pct` is over gross load, and `tls_net_pct` is the one to compare with the paper. A case's folder holds its
grid, outages, limits and weights, every setting, and each solve's objective and lower bound.
`solves/` lets a notebook opened by hand skip the solver.
"""  # noqa: E501


def markdown_table(frame: pd.DataFrame) -> str:
    """Write a data frame as a Markdown table, with the headings of the LaTeX ones."""

    def cell(value: object, column: str) -> str:
        if isinstance(value, float):
            return "" if value != value else f"{value:.{3 if column in ('step_s', 'objective') else 2}f}"
        return cell_text(value, column).replace("|", r"\|")

    lines = [[heading(str(name)) for name in frame.columns], ["---"] * len(frame.columns)]
    lines += [[cell(value, str(name)) for name, value in row.items()] for row in frame.to_dict("records")]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def numbers_shown(comparison: pd.DataFrame) -> pd.DataFrame:
    """Keep the columns that a reader needs, with our load shed over net load."""
    shown = comparison.assign(reproduced=comparison["reproduced_net"].fillna(comparison["reproduced"]))
    shown["used_for"] = comparison["table"].map(USED_FOR).where(comparison["fitted"], "")
    return shown[["table", "row", "metric", "paper", "reproduced", "within_tolerance", "used_for", "likely_cause"]]


def results_page(comparison: pd.DataFrame, claims: pd.DataFrame, validation: pd.DataFrame | None = None) -> str:
    """Write the page. `validation` is Table I beside ours."""
    parts = [
        "# Results",
        "[Notebook 08](../notebooks/08_comparison.ipynb) writes this page. Every number of ours comes from simulating "
        "the exported settings.\n[Sensitivity](sensitivity.md) shows how they move with our assumptions.",
        TERMS,
        "## The paper's claims",
        f"{claims_score(claims)} A claim holds if it is true both in the paper's sampled equations, at our assumed "
        "step of 0.1 s,\nand in continuous time.",
        markdown_table(claims),
        "## Tables II-V",
        f"{score(comparison)}\nHow DER enters was [inferred](../notebooks/00_calibration.ipynb) with the paper's "
        "tables in view, so this is no blind prediction.",
        "For each miss, the row is simulated again with one unpublished input changed. A cause is a change that brings "
        "the number\nwithin tolerance: it is enough to explain the miss, and need not be what the authors did.",
        markdown_table(numbers_shown(comparison)),
    ]
    if validation is not None:
        note = "The linear model's error against a nonlinear simulator: PSAT in the paper, and ANDES here."
        parts += ["## Table I", f"{note} These are not scored.", markdown_table(validation)]
    return "\n\n".join([*parts, "## What made each file", FILES.strip()]) + "\n"
