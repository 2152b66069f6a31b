"""The rows of the paper's Tables II-V, from simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

import pandas as pd

from ufls_core.ideal import simulated_objective
from ufls_core.physics.batch import Clock, simulate_batch
from ufls_core.physics.relays import RelayBank
from ufls_core.physics.simulation import Simulation, simulate
from ufls_core.records.grid import Grid
from ufls_core.records.objective import Objective
from ufls_core.records.outage import Outage
from ufls_core.records.settings import Relay, Settings
from ufls_planner.records.presets import preset_settings
from ufls_study.cases import Case

# One setting for all outages, or (Ideal) one for each scenario.
MethodSettings = Settings | Mapping[str, Settings]
CLOCKS: tuple[Clock, ...] = ("paper", "replay")


def simulate_scenario(case: Case, scheme: MethodSettings, scenario: str, clock: Clock) -> Simulation:
    """One outage as the paper treats it: only the power is lost."""
    settings = scheme if isinstance(scheme, Settings) else scheme[scenario]
    outage, horizon_s = case.scenarios[scenario], case.limits.horizon_s
    return simulate(case.grid, settings, outage, horizon_s=horizon_s, clock=clock, outage_model="paper")


def scenario_rows(case: Case, scheme: MethodSettings, clock: Clock, objective: Objective | None = None) -> pd.DataFrame:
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
    case: Case, method: str, scheme: MethodSettings, clock: Clock = "paper", objective: Objective | None = None
) -> dict[str, str | float]:
    """The worst of each metric over the outages; they need not come from the same one."""
    rows = scenario_rows(case, scheme, clock, objective)
    largest = {name: float(rows[name].max()) for name in ("tls_pct", "df_ss_hz", "tls_net_pct", "objective")}
    return {"method": method, "nadir_hz": float(rows["nadir_hz"].min()), **largest}


def stage_table(settings: Settings) -> pd.DataFrame:
    """Each stage's threshold, load and buses."""
    relays = pd.DataFrame(settings.relays, columns=[field.name for field in fields(Relay)])
    stages = relays.groupby(["stage", "threshold_hz"], sort=False, as_index=False)
    return stages.agg(shed_mw=("shed_mw", "sum"), buses=("bus", " ".join)).round(2)


def conventional_row(grid: Grid, outages: Sequence[Outage]) -> dict[str, float]:
    """The conventional scheme's `worst_row` on the paper's clock, in one batch, for scans over many grids."""
    bank = RelayBank.from_settings(grid, [preset_settings(grid)])
    batch = simulate_batch(grid, bank, outages, clock="paper", outage_model="paper")
    return {
        "nadir_hz": float(batch.lowest_hz.min()),
        "tls_pct": float(100 * batch.shed_mw.max() / grid.load_mw),
        "df_ss_hz": float(abs(batch.bus_final_hz).max()),
        "tls_net_pct": float(100 * batch.shed_mw.max() / grid.net_load_mw),
    }
