"""The paper's cases solved for relay timers in continuous time, for notebook 15."""

from dataclasses import dataclass, replace

import pandas as pd

from ufls_core import Settings, Solution, load_settings, solve_aos, write_settings
from ufls_study.case_files import METHODS, ExportedCase, shut_out_tabulated
from ufls_study.case_tables import MethodSettings, scenario_rows, worst
from ufls_study.paper_numbers import TABLE_FILES, our_column, paper_table
from ufls_study.workspace import Workspace

METRICS = ("nadir_hz", "tls_net_pct", "df_ss_hz")


@dataclass(frozen=True, eq=False)
class TimedCase:
    """A case as notebooks 04 to 07 export it, and its solutions on the replay clock, with their exported settings."""

    stepped: ExportedCase
    solutions: dict[str, Solution]
    schemes: dict[str, MethodSettings]

    def replayed(self, method: str) -> pd.DataFrame:
        """Return one method's metrics in continuous time, with a row for each scenario."""
        return scenario_rows(self.stepped.case, self.schemes[method], "replay", self.stepped.objective)


@shut_out_tabulated()
def solve_for_real_timers(workspace: Workspace, stepped: ExportedCase, margin_hz: float) -> TimedCase:
    """Solve a case on the replay clock, write its settings to results/real_timers/, and read them back."""
    case = stepped.case
    aos = solve_aos(
        case.grid,
        list(case.scenarios.values()),
        limits=replace(case.limits, margin_hz=margin_hz),
        objective=stepped.objective,
        outage_model=case.outage_model,
        clock="replay",
        solver=workspace.solver,
        store=workspace.store,
        progress=workspace.by_hand,
    )

    def export(name: str, settings: Settings) -> Settings:
        path = workspace.results / "real_timers" / case.name / f"{name}.csv"
        write_settings(settings, path)
        return load_settings(path, case.grid)

    solutions = dict(zip(case.scenarios, aos.ideal, strict=True))
    schemes: dict[str, MethodSettings] = {
        "ideal": {scenario: export(f"ideal_{scenario}", each.settings) for scenario, each in solutions.items()},
        "aos": export("aos", aos.mean),
        "conventional": stepped.setting("conventional"),
    }
    return TimedCase(stepped, solutions, schemes)


def solves_table(cases: list[TimedCase]) -> pd.DataFrame:
    """List each Ideal setting's nadir and final deviation, as solved and as replayed."""
    rows = []
    for timed in cases:
        replayed = timed.replayed("ideal")
        for scenario, solution in timed.solutions.items():
            rows.append(
                {
                    "case": timed.stepped.case.name,
                    "scenario": scenario,
                    "margin_mhz": 1000 * solution.margin_hz,
                    "step_s": solution.step_s,
                    "gap_pct": 100 * solution.gap,
                    "relays_shut_out": len(solution.shut_out),
                    "nadir_hz": solution.nadir_hz,
                    "replay_nadir_hz": replayed["nadir_hz"][scenario],
                    "df_ss_hz": solution.df_ss_hz,
                    "replay_df_ss_hz": replayed["df_ss_hz"][scenario],
                }
            )
    return pd.DataFrame(rows)


def comparison_table(cases: list[TimedCase], *, beside_paper: bool) -> pd.DataFrame:
    """Return each method's worst metrics in continuous time, for the settings of either clock."""
    numerals = {name: numeral for numeral, name in TABLE_FILES.items()}
    rows = []
    for timed in cases:
        name = timed.stepped.case.name
        for method in METHODS:
            row: dict[str, object] = {"case": name, "method": method}
            if beside_paper and name in numerals:
                published = paper_table(numerals[name])
                row |= {f"paper_{our_column(metric)}": published[metric][method] for metric in published.columns}
            for source, runs in (("stepped", timed.stepped.rows(method, "replay")), ("timed", timed.replayed(method))):
                row |= {f"{source}_{metric}": worst(runs)[metric] for metric in METRICS}
            rows.append(row)
    return pd.DataFrame(rows)
