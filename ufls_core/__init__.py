"""Simulate, check and design under-frequency load shedding (UFLS) schemes.

The names here are the public API (docs/python.md). They load on first use, so that `ufls --help` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ufls_core.design.aos import Aos as Aos
    from ufls_core.design.aos import solve_aos as solve_aos
    from ufls_core.design.check import Check as Check
    from ufls_core.design.check import check as check
    from ufls_core.design.day_ahead import Schedule as Schedule
    from ufls_core.design.day_ahead import schedule_day as schedule_day
    from ufls_core.design.ideal import Solution as Solution
    from ufls_core.design.ideal import solve_ideal as solve_ideal
    from ufls_core.design.options import DesignOptions as DesignOptions
    from ufls_core.design.outages import enumerate_outages as enumerate_outages
    from ufls_core.design.robust import Design as Design
    from ufls_core.design.robust import design_robust as design_robust
    from ufls_core.errors import InfeasibleError as InfeasibleError
    from ufls_core.errors import InputError as InputError
    from ufls_core.errors import SolveError as SolveError
    from ufls_core.errors import UflsError as UflsError
    from ufls_core.errors import UflsWarning as UflsWarning
    from ufls_core.io.criteria_file import read_criteria as read_criteria
    from ufls_core.io.grid_folder import write_grid as write_grid
    from ufls_core.io.profiles_file import read_profiles as read_profiles
    from ufls_core.io.settings_file import write_settings as write_settings
    from ufls_core.io.sources import load_grid as load_grid
    from ufls_core.io.sources import load_settings as load_settings
    from ufls_core.physics.simulation import Simulation as Simulation
    from ufls_core.physics.simulation import simulate as simulate
    from ufls_core.records.criteria import Criteria as Criteria
    from ufls_core.records.criteria import Piece as Piece
    from ufls_core.records.grid import Branch as Branch
    from ufls_core.records.grid import Bus as Bus
    from ufls_core.records.grid import Generator as Generator
    from ufls_core.records.grid import Grid as Grid
    from ufls_core.records.presets import Stage as Stage
    from ufls_core.records.presets import preset_settings as preset_settings
    from ufls_core.records.presets import uniform_settings as uniform_settings
    from ufls_core.records.problem import Limits as Limits
    from ufls_core.records.problem import Objective as Objective
    from ufls_core.records.profiles import Interval as Interval
    from ufls_core.records.settings import Relay as Relay
    from ufls_core.records.settings import Settings as Settings

_MODULES = {
    "errors": ("InfeasibleError", "InputError", "SolveError", "UflsError", "UflsWarning"),
    "records.grid": ("Branch", "Bus", "Generator", "Grid"),
    "records.settings": ("Relay", "Settings"),
    "records.presets": ("Stage", "preset_settings", "uniform_settings"),
    "records.criteria": ("Criteria", "Piece"),
    "records.problem": ("Limits", "Objective"),
    "records.profiles": ("Interval",),
    "physics.simulation": ("Simulation", "simulate"),
    "design.outages": ("enumerate_outages",),
    "design.check": ("Check", "check"),
    "design.ideal": ("Solution", "solve_ideal"),
    "design.aos": ("Aos", "solve_aos"),
    "design.options": ("DesignOptions",),
    "design.robust": ("Design", "design_robust"),
    "design.day_ahead": ("Schedule", "schedule_day"),
    "io.sources": ("load_grid", "load_settings"),
    "io.grid_folder": ("write_grid",),
    "io.settings_file": ("write_settings",),
    "io.criteria_file": ("read_criteria",),
    "io.profiles_file": ("read_profiles",),
}
__all__ = [name for names in _MODULES.values() for name in names]


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
