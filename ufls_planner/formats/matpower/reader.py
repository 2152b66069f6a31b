"""Read a MATPOWER case file (docs/formats/matpower.md)."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ufls_core.errors import InputError
from ufls_core.records.grid import Branch, Bus
from ufls_core.records.require import LARGEST_MAGNITUDE, require_number
from ufls_planner.formats.case.power_flow import DISPATCHABLE_LOAD, Infeed, PowerFlowCase, Unit, connected_part
from ufls_planner.formats.matpower.matlab_code import CaseScript
from ufls_planner.formats.remarks import SIXTY_HZ_ASSUMED
from ufls_planner.formats.text_file import read_text

LEAST_WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 5}
# The columns that are read, under MATPOWER's names and counted from 0.
COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "BUS_AREA": 6},
    "gen": {"GEN_BUS": 0, "PG": 1, "MBASE": 6, "GEN_STATUS": 7, "PMAX": 8, "PMIN": 9},
    "branch": {"F_BUS": 0, "T_BUS": 1, "BR_X": 3, "TAP": 8, "BR_STATUS": 10},
    "dcline": {"F_BUS": 0, "T_BUS": 1, "BR_STATUS": 2, "PF": 3, "PT": 4},
}
MAY_BE_INFINITE = ("PMAX", "PMIN")


def read_matpower(path: Path) -> PowerFlowCase:
    """Follow the file's code, check its matrices, and return the equipment in service."""
    script = CaseScript(path, read_text(path))
    _check_shapes(script)
    _check_values(script)
    base_mva = script.fields["baseMVA"].item()
    bus_rows = _rows(script, "bus")
    labels = script.bus_names if len(script.bus_names) == len(bus_rows) else [""] * len(bus_rows)
    buses = [
        Bus(_name(row["BUS_I"]), row["PD"] + 0.0, area=_name(row["BUS_AREA"]), label=label)
        for row, label in zip(bus_rows, labels, strict=True)
    ]
    branches = [
        Branch(_name(row["F_BUS"]), _name(row["T_BUS"]), row["BR_X"] * (row["TAP"] or 1.0))
        for row in _rows(script, "branch")
        if row["BR_STATUS"]
    ]
    dc_links = [
        [Infeed(_name(row["F_BUS"]), -row["PF"]), Infeed(_name(row["T_BUS"]), row["PT"])]
        for row in _rows(script, "dcline")
        if row["BR_STATUS"] > 0
    ]
    case = PowerFlowCase(path, 60.0, base_mva, tuple(buses), tuple(branches), tuple(_units(script, base_mva)))
    case.remarks.assume(path, SIXTY_HZ_ASSUMED, 0.0, "For another, export the grid and edit its grid.toml.")
    return connected_part(case, {_name(row["BUS_I"]): int(row["BUS_TYPE"]) for row in bus_rows}, dc_links)


def _units(script: CaseScript, base_mva: float) -> Iterator[Unit]:
    """Yield the units in service. Each is numbered among all those at its bus."""
    rows = _rows(script, "gen")
    numbers: Counter[str] = Counter()
    for row, fuel in zip(rows, script.fuels or [""] * len(rows), strict=True):
        bus = _name(row["GEN_BUS"])
        numbers[bus] += 1
        if row["GEN_STATUS"] > 0:
            is_load = row["PMIN"] < 0 and row["PMAX"] == 0
            yield Unit(
                f"{bus}_{numbers[bus]}",
                bus,
                p_mw=row["PG"],
                mva=row["MBASE"] or base_mva,
                p_max_mw=row["PMAX"],
                fuel=DISPATCHABLE_LOAD if is_load else fuel,
            )


def _name(number: float) -> str:
    return f"{number:.0f}"


def _rows(script: CaseScript, matrix: str) -> list[dict[str, float]]:
    columns = COLUMNS[matrix]
    values = script.fields[matrix][:, list(columns.values())]
    return [dict(zip(columns, row, strict=True)) for row in values.tolist()]


def _check_shapes(script: CaseScript) -> None:
    """Refuse a missing or narrow matrix. One that may be absent or empty is given its width and no rows."""
    path = script.path
    fields = script.fields
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in fields or not (fields[name].size or name == "branch"):
            raise InputError(f"{path}: mpc.{name} is missing or empty; give a MATPOWER case file of version 2")
    base_mva = fields["baseMVA"].item() if fields["baseMVA"].size == 1 else "a matrix"
    require_number(f"{path}, line {script.lines['baseMVA'][0]}, baseMVA", base_mva, above=0)
    if script.fuels and len(script.fuels) != len(fields["gen"]):
        raise InputError(f"{path}: mpc.genfuel and mpc.gen differ in length; give one fuel for each generator")
    for name, width in LEAST_WIDTHS.items():
        if name not in fields or not fields[name].size:
            fields[name] = np.zeros((0, width))
        if fields[name].shape[1] < width:
            raise InputError(
                f"{path}, line {script.lines[name][0]}: mpc.{name} has {fields[name].shape[1]} columns; "
                f"give at least {width}"
            )


def _check_values(script: CaseScript) -> None:
    def column(matrix: str, title: str) -> NDArray[np.float64]:
        return script.fields[matrix][:, COLUMNS[matrix][title]]

    def refuse(matrix: str, title: str, is_wrong: NDArray[np.bool_], problem: str) -> None:
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise InputError(
                f"{script.path}, line {script.lines[matrix][row]}, column {COLUMNS[matrix][title] + 1} ({title}): "
                f"{column(matrix, title)[row]:g} {problem}"
            )

    numbers = column("bus", "BUS_I")
    for matrix, titles in COLUMNS.items():
        for title in titles:
            values = column(matrix, title)
            if title not in MAY_BE_INFINITE:
                refuse(matrix, title, ~(abs(values) < LARGEST_MAGNITUDE), "is not a usable number; give a finite one")
            if title.endswith("_BUS"):
                refuse(matrix, title, ~np.isin(values, numbers), "is an unknown bus; use one from mpc.bus")
    is_repeated = np.ones(len(numbers), dtype=bool)
    is_repeated[np.unique(numbers, return_index=True)[1]] = False
    refuse("bus", "BUS_I", (numbers < 0) | (numbers % 1 != 0), "is not a bus number; give a positive whole number")
    refuse("bus", "BUS_I", is_repeated, "is a duplicate; give each bus its own number")
    refuse("bus", "BUS_TYPE", ~np.isin(column("bus", "BUS_TYPE"), (1, 2, 3, 4)), "is not a bus type; give 1, 2, 3 or 4")
    refuse("gen", "MBASE", column("gen", "MBASE") < 0, "is a negative base; give the unit's MVA, or 0")
