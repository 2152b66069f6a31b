"""Solving one of the paper's cases into its files, and reading those files back."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ufls_core.aos import solve_aos
from ufls_core.errors import InputError, UflsWarning
from ufls_core.physics.batch import Clock
from ufls_core.physics.simulation import Simulation
from ufls_core.records.limits import Limits
from ufls_core.records.objective import Objective
from ufls_core.records.outage import as_outage, imbalance_pct, outage_label
from ufls_core.records.require import require_choice
from ufls_core.records.settings import Settings
from ufls_planner.formats.grid_folder import write_grid
from ufls_planner.formats.settings_file import write_settings
from ufls_planner.formats.sources import load_grid, load_settings
from ufls_planner.records.presets import preset_settings
from ufls_study.case_tables import CLOCKS, MethodSettings, simulate_scenario, worst_row
from ufls_study.cases import Case
from ufls_study.workspace import Workspace

METHODS = ("ideal", "aos", "conventional")
SOLVE_COLUMNS = ("solver", "status", "objective", "simulated_objective", "lower_bound", "variables", "constraints")


@dataclass(frozen=True, eq=False)
class ExportedCase:
    """A case as its files hold it, so that tables and figures show what a reader would get from them."""

    case: Case
    schemes: Mapping[str, MethodSettings]  # METHODS, and "minimum" and "maximum"
    solves: pd.DataFrame
    objective: Objective

    def table(self, clock: Clock = "paper", methods: tuple[str, ...] = METHODS) -> pd.DataFrame:
        return pd.DataFrame(worst_row(self.case, name, self.schemes[name], clock, self.objective) for name in methods)

    def runs(self, scenario: str) -> dict[str, dict[str, Simulation]]:
        """One outage's simulations, by clock and then by method."""
        require_choice("scenario", scenario, self.case.scenarios)
        return {
            clock: {name: simulate_scenario(self.case, self.schemes[name], scenario, clock) for name in METHODS}
            for clock in CLOCKS
        }

    def setting(self, method: str) -> Settings:
        """A method's one setting for all outages."""
        scheme = self.schemes[method]
        if not isinstance(scheme, Settings):
            raise InputError(f"{method} has a setting for each scenario; use schemes[{method!r}][scenario]")
        return scheme


def solve_case(
    workspace: Workspace, case: Case, objective: Objective | None = None, *, effort: float = 1.0
) -> ExportedCase:
    """Run the paper's method, and write results/CASE/: the grid, the scenarios, the settings and the solves."""
    aos = solve_aos(
        case.grid,
        list(case.scenarios.values()),
        limits=case.limits,
        objective=objective,
        solver=workspace.solver,
        effort=effort,
        store=workspace.store,
        progress=True,
    )
    ideal, folder = dict(zip(case.scenarios, aos.ideal, strict=True)), workspace.results / case.name
    write_grid(case.grid, folder / "grid")
    files = {
        "aos": aos.mean,
        "minimum": aos.minimum,
        "maximum": aos.maximum,
        "conventional": preset_settings(case.grid),
    }
    for name, settings in (files | {f"ideal_{name}": solution.settings for name, solution in ideal.items()}).items():
        write_settings(settings, folder / "settings" / f"{name}.csv")
    workspace.csv(f"{case.name}/scenarios", scenario_table(case))
    solves = (
        {"scenario": name, **{column: getattr(s, column) for column in SOLVE_COLUMNS}, "gap_pct": round(100 * s.gap, 2)}
        for name, s in ideal.items()
    )
    workspace.csv(f"{case.name}/solves", pd.DataFrame(solves), decimals=6)
    return read_case(folder, case.limits, objective)


def scenario_table(case: Case) -> pd.DataFrame:
    return pd.DataFrame(
        {"scenario": name, "outage": outage_label(outage), "imbalance_pct": round(imbalance_pct(case.grid, outage), 2)}
        for name, outage in case.scenarios.items()
    )


def read_case(folder: Path, limits: Limits | None = None, objective: Objective | None = None) -> ExportedCase:
    """Read a folder that `solve_case` wrote."""
    grid, listed = load_grid(folder / "grid"), pd.read_csv(folder / "scenarios.csv", dtype=str)
    scenarios = {name: as_outage(grid, text) for name, text in zip(listed["scenario"], listed["outage"], strict=True)}
    combined = ("aos", "conventional", "minimum", "maximum")
    names = (*combined, *(f"ideal_{name}" for name in scenarios))
    with warnings.catch_warnings():
        # The minimum is empty when no relay is in every Ideal setting.
        warnings.filterwarnings("ignore", ".*has no rows", UflsWarning)
        settings = {name: load_settings(folder / "settings" / f"{name}.csv", grid) for name in names}
    schemes: dict[str, MethodSettings] = {name: settings[name] for name in combined}
    schemes["ideal"] = {name: settings[f"ideal_{name}"] for name in scenarios}
    case = Case(folder.name, grid, scenarios, limits or Limits())
    return ExportedCase(case, schemes, pd.read_csv(folder / "solves.csv"), objective or Objective())
