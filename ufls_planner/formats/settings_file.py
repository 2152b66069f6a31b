"""Relay settings as a table (docs/formats/settings.md)."""

import warnings
from dataclasses import astuple
from pathlib import Path

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.grid import Grid
from ufls_core.records.require import require_kind
from ufls_core.records.settings import BREAKER_S, PICKUP_S, Relay, Settings
from ufls_planner.formats.folder_writer import write_folder
from ufls_planner.formats.spelling import Names
from ufls_planner.formats.tables import csv_text, located, read_table

REQUIRED = ("stage", "threshold_hz", "bus", "shed_mw")
OPTIONAL = ("pickup_s", "breaker_s")
# Anti-stall stages wait up to about 30 s, and a breaker opens within a few cycles.
LONGEST_USUAL_S = {"pickup_s": 60.0, "breaker_s": 1.0}


def read_settings(path: str | Path, grid: Grid | None = None) -> Settings:
    """One relay stage a row. With `grid`, they must also fit it."""
    table = read_table(path, REQUIRED, OPTIONAL, labels=("stage", "bus"))
    if not table.rows:
        warnings.warn(f"{path}: the table has no rows, so nothing is shed", UflsWarning, stacklevel=2)
    buses = Names(grid.bus_index) if grid else None
    relays = tuple(
        Relay(
            row.label("stage"),
            row.number("threshold_hz"),
            row.label("bus", buses),
            row.number("shed_mw"),
            row.number("pickup_s", PICKUP_S),
            row.number("breaker_s", BREAKER_S),
        )
        for row in table.rows
    )
    with located(path, settings=table):
        settings = Settings(relays)
        if grid:
            settings.require_fits(grid)
    for column, longest_s in LONGEST_USUAL_S.items():
        for row, relay in zip(table.rows, relays, strict=True):
            if (delay_s := getattr(relay, column)) > longest_s:
                problem = f"{delay_s:g} s is unusually long; give seconds, not milliseconds or cycles, in every row"
                warnings.warn(str(row.error(column, problem)), UflsWarning, stacklevel=2)
                break
    return settings


def settings_csv(settings: Settings) -> str:
    """The text of a settings file, which reads back to the same record."""
    return csv_text((*REQUIRED, *OPTIONAL), (astuple(relay)[:6] for relay in settings.relays))


def write_settings(settings: Settings, path: str | Path) -> None:
    """Write a settings file, whole or not at all."""
    require_kind("settings", settings, Settings)
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{path}: settings are written as CSV, not as a workbook; end the name with .csv")
    write_folder(Path(path).parent, {Path(path).name: settings_csv(settings)})
