"""The damping and governor data that the paper omits, fitted to Table II's conventional row alone."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ufls_core.records.grid import Grid
from ufls_core.records.outage import Outage, imbalance_pct, lost_mw, outage_label
from ufls_planner.checking.outage_sets import enumerate_outages
from ufls_study.case_tables import conventional_row
from ufls_study.paper_numbers import CALIBRATION_ROW, METRICS, paper_table

# A miss of this size in each metric counts as 1.
MISFIT_UNITS = pd.Series({"nadir_hz": 0.01, "tls_pct": 0.1, "df_ss_hz": 0.01})


def calibration_target() -> "pd.Series[float]":
    table, row = CALIBRATION_ROW
    return paper_table(table).T[row]


def with_machines(grid: Grid, damping_pu: float, gain_pu: float, t_gov_s: float) -> Grid:
    """The same damping and governor on every machine."""
    droop_pu = 1 / gain_pu if gain_pu else None
    units = (replace(unit, damping_pu=damping_pu, droop_pu=droop_pu, t_gov_s=t_gov_s) for unit in grid.generators)
    return replace(grid, generators=tuple(units))


def stiffness_pu(grid: Grid, outages: Sequence[Outage]) -> float:
    """K + D of each machine, from the steady state of eq. 5-7 after the largest outage."""
    target = calibration_target()
    short_mw = max(lost_mw(grid, outage) for outage in outages) - grid.load_mw * target["tls_pct"] / 100
    return float(short_mw / (target["df_ss_hz"] / grid.nominal_hz) / sum(unit.mva for unit in grid.machines))


def scan_splits(grid: Grid, outages: Sequence[Outage], lags_s: Sequence[float]) -> pd.DataFrame:
    """The conventional row for every whole-number split of the stiffness, at each governor lag."""
    total_pu = round(stiffness_pu(grid, outages))
    scan = pd.DataFrame(
        {
            "t_gov_s": lag_s,
            "gain_pu": gain_pu,
            "damping_pu": total_pu - gain_pu,
            **conventional_row(with_machines(grid, total_pu - gain_pu, gain_pu, lag_s), outages),
        }
        for lag_s in lags_s
        for gain_pu in range(total_pu + 1)
    )
    misses = (scan[list(METRICS)] - calibration_target()) / MISFIT_UNITS
    return scan.drop(columns="tls_net_pct").assign(misfit=misses.pow(2).sum(axis=1).pow(0.5))


def best_splits(scan: pd.DataFrame) -> pd.DataFrame:
    """The split with the least misfit, for each lag."""
    return scan.loc[scan.groupby("t_gov_s", sort=False)["misfit"].idxmin()].reset_index(drop=True)


def outage_choices(grid: Grid, lowest_pct: float, highest_pct: float) -> pd.DataFrame:
    """Every set of units whose loss lies in a range, with the conventional scheme's result."""
    outages = enumerate_outages(grid, max_imbalance_pct=highest_pct).outages
    return pd.DataFrame(
        {"outage": outage_label(outage), "imbalance_pct": share_pct, **conventional_row(grid, [outage])}
        for outage in outages
        if (share_pct := imbalance_pct(grid, outage)) >= lowest_pct
    ).drop(columns="tls_net_pct")
