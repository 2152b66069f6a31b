"""`make sensitivity`: how the results move with the reading of the DER cases, the draw and the time step."""

import sys
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ufls_core.aos import IdealTask, solve_all
from ufls_core.atomic import write_atomically
from ufls_core.records.objective import Objective
from ufls_core.records.outage import outage_label
from ufls_planner.formats.settings_file import write_settings
from ufls_planner.formats.sources import load_settings
from ufls_study.case_files import shut_out_tabulated, solve_case
from ufls_study.case_tables import CLOCKS, run_metrics, simulate_scenario
from ufls_study.cases import default_reading, matching_seeds, paper_case
from ufls_study.comparison import DER_TABLES, compare_table
from ufls_study.paper_numbers import METRICS, TABLE_FILES, implied_der_pct
from ufls_study.summary import TERMS, markdown_table
from ufls_study.workspace import Workspace, repository_root

PLAIN_READING = ("fixed", 2024)
FURTHER_SEEDS = 4
STEPS_S, SCENARIO = (0.1, 0.05, 0.025), "s3"
KEY = ["machines", "beta_seed"]
PAGE = """# Sensitivity

`make sensitivity` writes this page. It shows how the [results](README.md) move with our assumptions.
{terms}

## The reading and the draw

The first row is the published one, and the next seeds are those that the same rule picks. With `scaled` machines, each
unit's rating falls with its output. The last row is the plain reading: only the output falls, and the seed is the
paper's year. A match is one of the 27 numbers of Tables III-V that is within 0.1 Hz or 3 points.
[sensitivity_cases.csv](tables/sensitivity_cases.csv) has them all.

{readings}

These numbers miss in at least one of the {draws} draws with scaled machines:

{misses}

## The time step

The paper gives no step, and 0.1 s is our assumption. Each row is the Ideal setting for outage {outage} of Case I,
solved at that step, then replayed in continuous time. In eq. 17, the samples of a 0.3 s deadband span one step less
than 0.3 s. The gap is the most by which another solution of eq. 22 could improve the objective. Eq. 22 shuts out
a relay whose first dip is shorter than the deadband.

{steps}
"""


def solve_readings(workspace: Workspace, readings: Sequence[tuple[str, int]]) -> pd.DataFrame:
    """Solve Tables III-V under each (machines, seed), and return their rows."""
    frames = []
    for machines, seed in readings:
        for table in DER_TABLES:
            print(f"Table {table}: {machines} machines, seed {seed}", file=sys.stderr)
            case = paper_case(TABLE_FILES[table], machines=machines, beta_seed=seed)
            result = solve_case(workspace, replace(case, name=f"readings/{machines}_{seed}/{case.name}"))
            labels = {"machines": machines, "beta_seed": seed, "der_pct": 100 * case.grid.der_mw / case.grid.load_mw}
            rows = result.table().drop(columns="objective").assign(largest_gap_pct=result.solves["gap_pct"].max())
            frames.append(pd.DataFrame(labels | {"table": table}, rows.index).join(rows))
    return pd.concat(frames, ignore_index=True)


def compare_readings(cases: pd.DataFrame) -> pd.DataFrame:
    """Set every number of `solve_readings` beside the paper's."""
    compared = (
        compare_table(rows["table"].iloc[0], rows).assign(**{name: rows[name].iloc[0] for name in KEY})
        for _, rows in cases.groupby([*KEY, "table"], sort=False)
    )
    return pd.concat(compared, ignore_index=True)


def count_matches(cases: pd.DataFrame) -> pd.DataFrame:
    """Count, for each reading, the numbers that are within tolerance, with TLS over net load and over gross."""
    counts = {
        name: compare_readings(rows).groupby(KEY, sort=False)["within_tolerance"].sum()
        for name, rows in (("matches", cases), ("matches_gross", cases.assign(tls_net_pct=cases["tls_pct"])))
    }
    return cases.groupby(KEY, sort=False)[["der_pct", "largest_gap_pct"]].max().assign(**counts).reset_index()


@shut_out_tabulated()
def solve_steps(workspace: Workspace, steps_s: Sequence[float], scenario: str = SCENARIO) -> pd.DataFrame:
    """Solve one outage of Case I at each time step, export the setting, and simulate it on both clocks."""
    cases, rows = [paper_case("case1", step_s=step_s) for step_s in steps_s], []
    tasks = [IdealTask(c.grid, c.scenarios[scenario], c.limits, Objective(), solver=workspace.solver) for c in cases]
    for case, solution in zip(cases, solve_all(tasks, store=workspace.store, progress=True), strict=True):
        path = workspace.results / "steps" / f"{case.limits.step_s:g}.csv"
        write_settings(solution.settings, path)
        row = {"step_s": case.limits.step_s, "gap_pct": 100 * solution.gap}
        for clock in CLOCKS:
            metrics = run_metrics(simulate_scenario(case, load_settings(path, case.grid), scenario, clock))
            row |= {("replay_" if clock == "replay" else "") + name: metrics[name] for name in (*METRICS, "objective")}
        rows.append(row | {"relays_shut_out": len(solution.shut_out)})
    return pd.DataFrame(rows)


def sensitivity_page(readings: pd.DataFrame, cases: pd.DataFrame, steps: pd.DataFrame) -> str:
    """Write results/sensitivity.md from its three tables."""
    numbers = compare_readings(cases)
    numbers = numbers[numbers["machines"] == "scaled"]
    numbers = numbers.assign(ours=numbers["reproduced_net"].fillna(numbers["reproduced"]))
    spread = numbers.groupby(["table", "row", "metric", "paper"], sort=False).agg(
        lowest=("ours", "min"), highest=("ours", "max"), draws_that_match=("within_tolerance", "sum")
    )
    draws, outage = numbers["beta_seed"].nunique(), outage_label(default_reading().scenarios[SCENARIO])
    return PAGE.format(
        terms=TERMS,
        readings=markdown_table(readings),
        draws=draws,
        misses=markdown_table(spread[spread["draws_that_match"] < draws].reset_index()),
        outage=outage,
        steps=markdown_table(steps),
    )


def main() -> None:
    """Work under scratch/, where a second run finds the solves, and then publish the tables."""
    workspace = Workspace()
    seeds = matching_seeds(default_reading().grid, implied_der_pct(), 1 + FURTHER_SEEDS)
    solved = solve_readings(workspace, [*(("scaled", seed) for seed in seeds), PLAIN_READING])
    cases = workspace.table("sensitivity_cases", solved)
    readings = workspace.table("sensitivity_readings", count_matches(cases))
    steps = workspace.table("sensitivity_steps", solve_steps(workspace, STEPS_S))
    workspace.page("sensitivity", sensitivity_page(readings, cases, steps))
    for pattern in ("sensitivity.md", "tables/sensitivity_*", *(f"steps/{step_s:g}.csv" for step_s in STEPS_S)):
        for path in workspace.results.glob(pattern):
            write_atomically(repository_root() / "results" / path.relative_to(workspace.results), path.read_bytes())
    print("Wrote results/sensitivity.md and its tables.")


if __name__ == "__main__":
    main()
