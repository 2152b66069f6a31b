"""Read a MATPOWER case file (docs/formats/matpower.md)."""

from collections import Counter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ufls_core.errors import InputError
from ufls_core.records.grid import Branch, Bus
from ufls_core.records.require import LARGEST_MAGNITUDE, require_number
from ufls_planner.formats.case.power_flow import DISPATCHABLE_LOAD, Case, Infeed, Unit, connected_part
from ufls_planner.formats.matpower.matlab_code import CaseScript
from ufls_planner.formats.remarks import SIXTY_HZ_ASSUMED
from ufls_planner.formats.text_file import read_text

# Each matrix's least width, and the columns that are used, counted from 0.
WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 5}
USED = {
    "bus": {0: "BUS_I", 1: "BUS_TYPE", 2: "PD", 6: "BUS_AREA"},
    "gen": {0: "GEN_BUS", 1: "PG", 6: "MBASE", 7: "GEN_STATUS"},
    "branch": {0: "F_BUS", 1: "T_BUS", 3: "BR_X", 8: "TAP", 10: "BR_STATUS"},
    "dcline": {0: "F_BUS", 1: "T_BUS", 2: "BR_STATUS", 3: "PF", 4: "PT"},
}


def read_matpower(path: Path) -> Case:
    """Follow the file's code, check its matrices, and return the equipment in service."""
    script = CaseScript(path, read_text(path))
    _check(script)
    base_mva = script.fields["baseMVA"].item()
    bus, gen, branch = (script.fields[name].tolist() for name in ("bus", "gen", "branch"))
    numbers: Counter[float] = Counter()
    units = []
    for row, fuel in zip(gen, script.fuels or [""] * len(gen), strict=True):
        at, p_mw, _, _, _, _, mva, status, p_max_mw, p_min_mw = row[:10]
        numbers[at] += 1
        if status > 0:
            kind = DISPATCHABLE_LOAD if p_min_mw < 0 == p_max_mw else fuel
            units.append(Unit(f"{at:.0f}_{numbers[at]}", f"{at:.0f}", p_mw, mva or base_mva, p_max_mw, kind))
    case = Case(
        path,
        60.0,
        base_mva,
        tuple(Bus(f"{row[0]:.0f}", row[2] + 0.0, area=f"{row[6]:.0f}") for row in bus),
        tuple(Branch(f"{row[0]:.0f}", f"{row[1]:.0f}", row[3] * (row[8] or 1.0)) for row in branch if row[10]),
        tuple(units),
    )
    case.remarks.assume(path, SIXTY_HZ_ASSUMED, 0.0, "For another, export the grid and edit its grid.toml.")
    dc_links = [
        [Infeed(f"{row[0]:.0f}", -row[3]), Infeed(f"{row[1]:.0f}", row[4])]
        for row in script.fields.get("dcline", np.zeros(0)).tolist()
        if row[2] > 0
    ]
    return connected_part(case, {f"{row[0]:.0f}": int(row[1]) for row in bus}, dc_links)


def _check(script: CaseScript) -> None:
    path, fields = script.path, script.fields
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in fields or not (fields[name].size or name == "branch"):
            raise InputError(f"{path}: mpc.{name} is missing or empty; give a MATPOWER case file of version 2")
    base_mva = fields["baseMVA"].item() if fields["baseMVA"].size == 1 else "a matrix"
    require_number(f"{path}, line {script.lines['baseMVA'][0]}, baseMVA", base_mva, above=0)
    if script.fuels and len(script.fuels) != len(fields["gen"]):
        raise InputError(f"{path}: mpc.genfuel and mpc.gen differ in length; give one fuel for each generator")

    def refuse(name: str, column: int, wrong: NDArray[np.bool_], problem: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{path}, line {script.lines[name][row]}, column {column + 1} ({USED[name][column]}): "
                f"{fields[name][row, column]:g} {problem}"
            )

    for name in [name for name in WIDTHS if name in fields]:
        if not fields[name].size:
            fields[name] = np.zeros((0, WIDTHS[name]))
        if fields[name].shape[1] < WIDTHS[name]:
            raise InputError(
                f"{path}, line {script.lines[name][0]}: mpc.{name} has {fields[name].shape[1]} columns; "
                f"give at least {WIDTHS[name]}"
            )
        for column, title in USED[name].items():
            values = fields[name][:, column]
            refuse(name, column, ~(np.abs(values) < LARGEST_MAGNITUDE), "is not a usable number; give a finite one")
            if title.endswith("_BUS"):
                refuse(name, column, ~np.isin(values, fields["bus"][:, 0]), "is an unknown bus; use one from mpc.bus")
    numbers = fields["bus"][:, 0]
    repeated = ~np.isin(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    refuse("bus", 0, (numbers < 0) | (numbers % 1 != 0), "is not a bus number; give a positive whole number")
    refuse("bus", 0, repeated, "is a duplicate; give each bus its own number")
    refuse("bus", 1, ~np.isin(fields["bus"][:, 1], (1, 2, 3, 4)), "is not a bus type; give 1, 2, 3 or 4")
    refuse("gen", 6, fields["gen"][:, 6] < 0, "is a negative base; give the unit's MVA, or 0")
