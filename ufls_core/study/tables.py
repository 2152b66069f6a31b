"""The rows of the paper's Tables II-V, from simulation."""

from collections.abc import Mapping

import pandas as pd

from ufls_core.design.ideal import simulated_objective
from ufls_core.physics.batch import Clock
from ufls_core.physics.simulation import Simulation, simulate
from ufls_core.records.problem import Objective
from ufls_core.records.settings import Settings
from ufls_core.study.cases import Case

# One setting for all outages, or (Ideal) one for each scenario.
Scheme = Settings | Mapping[str, Settings]


def simulate_scenario(case: Case, scheme: Scheme, scenario: str, clock: Clock) -> Simulation:
    """One outage as the paper treats it: only the power is lost."""
    settings = scheme if isinstance(scheme, Settings) else scheme[scenario]
    outage, horizon_s = case.scenarios[scenario], case.limits.horizon_s
    return simulate(case.grid, settings, outage, horizon_s=horizon_s, clock=clock, outage_model="paper")


def scenario_rows(case: Case, scheme: Scheme, clock: Clock, objective: Objective | None = None) -> pd.DataFrame:
    """The metrics of each outage. `tls_net_pct` is the gross load shed over the net load."""
    runs = {scenario: simulate_scenario(case, scheme, scenario, clock) for scenario in case.scenarios}
    return pd.DataFrame(
        {
            "scenario": scenario,
            **run.metrics(),
            "tls_net_pct": 100 * run.shed_mw / case.grid.net_load_mw,
            "objective": simulated_objective(run, objective or Objective()),
        }
        for scenario, run in runs.items()
    )


def worst_row(
    case: Case, method: str, scheme: Scheme, clock: Clock = "paper", objective: Objective | None = None
) -> dict[str, str | float]:
    """The worst of each metric over the outages; they need not come from the same one."""
    rows = scenario_rows(case, scheme, clock, objective)
    largest = {name: float(rows[name].max()) for name in ("tls_pct", "df_ss_hz", "tls_net_pct", "objective")}
    return {"method": method, "nadir_hz": float(rows["nadir_hz"].min()), **largest}
