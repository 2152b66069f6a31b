"""How far AOS moves when each Ideal setting is exchanged for another that is nearly as good.

Many settings have almost the best objective, and a solver returns any one of them. Finding others takes as many solves
again for each seed, so `make sensitivity` does it and keeps the settings. `aos_range` then needs no solver: it
simulates them on today's case, and so gives no figure that it has not just checked.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ufls_core import Objective, Relay, Settings, solve_aos
from ufls_core.errors import InputError
from ufls_study.case_files import ExportedCase, shut_out_tabulated
from ufls_study.case_tables import scenario_rows, worst
from ufls_study.cases import Case
from ufls_study.comparison import CASE_TABLES
from ufls_study.paper_numbers import METRICS, TABLE_FILES, our_column, paper_table
from ufls_study.workspace import Workspace

SEEDS = range(6)
COST_SPREAD_PCT = 15.0
# An Ideal setting is near-equal if the unchanged eq. 15 is at most this much above the published setting's.
MOST_EXCESS_PCT = 2.0
RELAY_COLUMNS = ("stage", "threshold_hz", "bus", "shed_mw")


def varied_costs(case: Case, seed: int) -> Objective:
    """Return eq. 15 with the cost of each bus's load moved at random, so that the solver picks other buses."""
    buses = [bus.name for bus in case.grid.buses if bus.load_mw > 0]
    spread = COST_SPREAD_PCT / 100
    costs = np.random.default_rng(seed).uniform(1 - spread, 1 + spread, len(buses)).round(4)
    return Objective(bus_cost=dict(zip(buses, costs.tolist(), strict=True)))


@shut_out_tabulated()
def solve_near_equal(workspace: Workspace, case: Case) -> None:
    """Write results/near_equal/CASE.csv: for each seed, the relays of each Ideal setting and of their mean."""
    rows = []
    for seed in SEEDS:
        aos = solve_aos(
            case.grid,
            list(case.scenarios.values()),
            limits=case.limits,
            objective=varied_costs(case, seed),
            solver=workspace.solver,
            store=workspace.store,
            progress=True,
        )
        ideal = {scenario: solution.settings for scenario, solution in zip(case.scenarios, aos.ideal, strict=True)}
        for name, settings in (ideal | {"aos": aos.mean}).items():
            for relay in settings.relays:
                rows.append({"seed": seed, "setting": name} | {key: getattr(relay, key) for key in RELAY_COLUMNS})
    workspace.csv(f"near_equal/{case.name}", pd.DataFrame(rows), decimals=7)


def simulate_near_equal(exported: ExportedCase, relays: pd.DataFrame) -> pd.DataFrame:
    """Return, for each seed of a file of `solve_near_equal`, AOS's row and the Ideal settings' largest excess."""
    case = exported.case
    published = exported.rows("ideal")["objective"]
    rows = []
    for seed, of_seed in relays.groupby("seed"):
        settings = {name: _settings(of_seed[of_seed["setting"] == name], case) for name in (*case.scenarios, "aos")}
        excess_pct = 100 * (scenario_rows(case, settings)["objective"] / published - 1)
        rows.append({"seed": seed, "excess_pct": excess_pct.max(), **worst(scenario_rows(case, settings["aos"]))})
    return pd.DataFrame(rows)


def _settings(relays: pd.DataFrame, case: Case) -> Settings:
    plain = (Relay(*row) for row in relays[list(RELAY_COLUMNS)].itertuples(index=False))
    timed = (replace(relay, pickup_s=case.limits.pickup_s, breaker_s=case.limits.breaker_s) for relay in plain)
    return Settings(tuple(timed))


def aos_range(workspace: Workspace, cases: Mapping[str, ExportedCase]) -> pd.DataFrame:
    """Give each of AOS's numbers as a range over the published Ideal settings and the near-equal sets.

    It has no rows if this is not the default run, or if `make sensitivity` has not written the sets.
    """
    if workspace.changes:
        return pd.DataFrame()
    rows = []
    for table in CASE_TABLES:
        name = TABLE_FILES[table]
        try:
            path = workspace.find(f"near_equal/{name}.csv")
        except InputError:
            return pd.DataFrame()
        sets = simulate_near_equal(cases[name], pd.read_csv(path, dtype={"stage": str, "bus": str}))
        sets = sets[sets["excess_pct"] <= MOST_EXCESS_PCT]
        published = worst(cases[name].rows("aos"))
        for metric in METRICS:
            values = [published[our_column(metric)], *sets[our_column(metric)]]
            rows.append(
                {
                    "table": table,
                    "metric": metric,
                    "paper": paper_table(table)[metric]["aos"],
                    "reproduced": values[0],
                    "lowest": min(values),
                    "highest": max(values),
                    "near_equal_sets": len(sets),
                    "largest_excess_pct": sets["excess_pct"].max(),
                }
            )
    return pd.DataFrame(rows)
