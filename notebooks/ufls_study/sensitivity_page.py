"""results/sensitivity.md, from the tables of `make sensitivity`."""

import pandas as pd

from ufls_core.records.outage import outage_label
from ufls_study.cases import default_reading
from ufls_study.comparison import compare_table
from ufls_study.paper_numbers import METRICS
from ufls_study.summary import TERMS, markdown_table
from ufls_study.table_text import printed_columns

SCENARIO = "s3"  # the outage of Case I that is solved at several steps and weights
KEY = ["machines", "beta_seed"]
PAGE = """# Sensitivity

`make sensitivity` writes this page. It shows how the [results](README.md) move with our assumptions.
Only the rows marked as published are our reproduction of the paper.

{terms}

## One assumption at a time

| Assumption | What changes |
| --- | --- |
| Inertia kept | As DER displaces generation, damping and governor gain fall with it, and inertia does not |
| Only output falls | The machines stay as they are. The DER is placed by seed 2024, the paper's year |
| Cap of net load | A stage may shed 7.5 % of the net load. As published, it is 7.5 % of the gross load |
| Step of 0.05 s | Every setting is solved and simulated at half the published time step |

The first three leave Case I alone, since it has no DER. Each figure is the worst over the outages.
The gap is the most by which another solution of eq. 22 could improve a solve's objective.

{assumptions}

These are the verdicts on the paper's claims under each, leaving out the two that cannot fail.
[sensitivity_claims.csv](tables/sensitivity_claims.csv) has the figures behind them.

{claims}

## The machines and the DER

The paper does not say what becomes of the machines as DER displaces generation. We tried three rules. With `scaled`,
each unit's rating falls with its output. `inertia_kept` and `fixed` are the first two assumptions above.
**We kept `scaled` because it had the most matches, and that score includes the optimised rows.** The conventional rows
alone show that damping and governor gain fall, but not that inertia does.

A match is one of the 27 numbers of Tables III-V that is within 0.1 Hz or 3 points of the paper's. That is a loose test,
so the table also gives the mean errors of the optimised rows. The first row is the published one, and the next seeds
are those that the same rule picks. [sensitivity_cases.csv](tables/sensitivity_cases.csv) has every number.

{readings}

These numbers miss with at least one of the {seeds} seeds, with scaled machines:

{misses}

## The time step

The paper gives no step, and 0.1 s is our assumption. Each row is the Ideal setting for outage {outage} of Case I,
solved at that step, then replayed in continuous time. In eq. 17, the samples of a 0.3 s deadband span one step less
than 0.3 s. Eq. 22 excludes a relay whose first dip is shorter than the deadband.

{steps}
"""


def compare_readings(cases: pd.DataFrame) -> pd.DataFrame:
    """Set every number of `sensitivity.solve_readings` beside the paper's."""
    compared = []
    for (machines, seed, table), rows in cases.groupby([*KEY, "table"], sort=False):
        compared.append(compare_table(str(table), rows).assign(machines=str(machines), beta_seed=int(str(seed))))
    return pd.concat(compared, ignore_index=True)


def score_readings(cases: pd.DataFrame) -> pd.DataFrame:
    """For each rule and seed, count the numbers that are near the paper's, and give the optimised rows' mean errors."""

    def matches(numbers: pd.DataFrame) -> "pd.Series[int]":
        return numbers.groupby(KEY, sort=False)["within_tolerance"].sum()

    numbers = compare_readings(cases)
    scores = cases.groupby(KEY, sort=False)[["der_pct", "largest_gap_pct"]].max()
    scores["matches"] = matches(numbers)
    scores["matches_gross"] = matches(compare_readings(cases.assign(tls_net_pct=cases["tls_pct"])))
    scores["matches_conventional"] = matches(numbers[numbers["fitted"]])
    optimised = numbers[~numbers["fitted"]].assign(error=numbers["error"].abs())
    for metric in METRICS:
        column = "error_tls_net_pct" if metric == "tls_pct" else f"error_{metric}"
        scores[column] = optimised[optimised["metric"] == metric].groupby(KEY, sort=False)["error"].mean()
    return scores.reset_index()


def sensitivity_page(
    readings: pd.DataFrame, cases: pd.DataFrame, steps: pd.DataFrame, assumptions: pd.DataFrame, claims: pd.DataFrame
) -> str:
    """Write the page from the tables `sensitivity_readings`, `sensitivity_cases` and so on."""
    numbers = compare_readings(cases)
    scaled = numbers[numbers["machines"] == "scaled"].assign(ours=numbers["paper"] + numbers["error"])
    spread = scaled.groupby(["table", "row", "metric", "paper"], sort=False).agg(
        lowest=("ours", "min"), highest=("ours", "max"), seeds_that_match=("within_tolerance", "sum")
    )
    seeds = scaled["beta_seed"].nunique()
    return PAGE.format(
        terms=TERMS,
        assumptions=markdown_table(assumptions),
        claims=markdown_table(printed_columns("sensitivity_claims", claims)),
        readings=markdown_table(readings),
        seeds=seeds,
        misses=markdown_table(spread[spread["seeds_that_match"] < seeds].reset_index()),
        outage=outage_label(default_reading().scenarios[SCENARIO]),
        steps=markdown_table(steps),
    )
