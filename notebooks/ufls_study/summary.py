"""results/README.md: the comparison, the claims, and what made each file."""

import pandas as pd

from ufls_study.comparison import score

FILES = """
| Notebook | Under `results/` | Under `figures/` |
|---|---|---|
| 00 | `tables/calibration`, `tables/outage_choices` | `calibration` |
| 01 | `tables/validation` (Table I), `tables/validation_variants` | `fig1_validation` |
| 02 | | `fig2_daily_profile`, `fig3_method` |
| 03 | `tables/pareto`, `tables/gamma1`, `sweep/` (settings, named by their three weights) | `fig4_pareto` |
| 04 | `case1/`, `tables/case1` (Table II) | `fig5_case1` |
| 05 | `case2/`, `tables/case2` (Table III), `tables/beta_draws` | `fig6_case2`, `fig7_set_points`, `beta_draws` |
| 06 | `case3/`, `tables/case3` (Table IV) | `fig8_case3` |
| 07 | `case4/`, `case4_no_der/`, `tables/case4` (Table V), `tables/case4_no_der` | `fig9_case4` |
| 08 | this page, `tables/paper_comparison`, `tables/claims`, `tables/what_if_stiffness`, `what_if/` | |
| 09 | `tables/nonlinear_*`, `nonlinear_runs.csv` | `nonlinear_check` |
| 12 | `*/settings/robust.csv`, the `robust` row of `tables/case*_replay`, `tables/robust_*` | `robust_*` |
| 13 | `day_ahead/`, `tables/day_ahead*` | `day_ahead` |

Each table is a `.csv` and a booktabs `.tex`; each figure is a `.png` and a `.pdf`. A case's table is the worst over its
six outages on the paper's clock, and `_replay` is the same in continuous time. A case's folder holds its grid, its
outages, every setting, and each solve's objective and lower bound.
`solves/` lets a notebook opened by hand skip the solver.
"""


def markdown_table(frame: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return "" if value != value else f"{value:.2f}"
        return str(value).replace("|", r"\|")

    lines = [[str(name).replace("_", " ").capitalize() for name in frame.columns], ["---"] * len(frame.columns)]
    lines += [[cell(value) for value in row.values()] for row in frame.to_dict("records")]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def results_page(comparison: pd.DataFrame, claims: pd.DataFrame) -> str:
    parts = [
        "# Results",
        "`make reproduce` writes everything here, this page included. Every number comes from simulating the exported "
        "settings.\n[Notebook 08](../notebooks/08_comparison.ipynb) explains the misses and the claims that fail.",
        "## The paper's claims",
        "A claim holds if it is true on the paper's 0.1 s clock and in continuous time (replay).",
        markdown_table(claims),
        "## The paper's 40 numbers",
        f"{score(comparison)}\n`Reproduced net` is the load shed over net load. The fitted row calibrated the model.",
        markdown_table(comparison),
        "## What made each file",
        FILES.strip(),
    ]
    return "\n\n".join(parts) + "\n"
