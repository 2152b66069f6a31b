"""Design options from a TOML file (docs/planner/design.md)."""

from dataclasses import fields
from pathlib import Path

from ufls_core.errors import InputError
from ufls_planner.formats.spelling import trimmed
from ufls_planner.formats.tables.reader import located
from ufls_planner.formats.toml_file import read_toml
from ufls_planner.records.design_options import DesignOptions


def read_design_options(path: str | Path) -> DesignOptions:
    """Read design options. The keys are the fields of `DesignOptions`, and all are optional."""
    values = read_toml(path, optional=[option.name for option in fields(DesignOptions)])
    with located(path):
        for key in values.keys() & {"method", "objective"}:
            values[key] = str(values[key]).strip().lower().replace("_", "-")
        for key in values.keys() & {"fixed_thresholds_hz", "protected_buses"}:
            values[key] = values[key] if isinstance(values[key], list) else [values[key]]
        for name in values.get("protected_buses", ()):
            if isinstance(name, bool) or not isinstance(name, str | int):
                raise InputError(f'protected_buses: {name!r} is not a bus name; write it in quotes, as in ["4", "8"]')
        if "protected_buses" in values:
            values["protected_buses"] = [trimmed(str(name)) for name in values["protected_buses"]]
        for key in values.keys() & {"protected_mw", "bus_cost"}:
            if not isinstance(values[key], dict) or any(isinstance(value, dict) for value in values[key].values()):
                raise InputError(f'{key}: give a table [{key}] with lines such as "4" = 2.5, the bus name in quotes')
            values[key] = {trimmed(name): value for name, value in values[key].items()}
        return DesignOptions(**values)
