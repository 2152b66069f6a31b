"""A MATPOWER case file (docs/formats/matpower.md)."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np
import powerio
from numpy.typing import NDArray

from ufls_core.errors import InputError
from ufls_core.records.require import LARGEST_MAGNITUDE, require_number
from ufls_planner.formats.matlab_code import CaseScript
from ufls_planner.formats.power_flow_case import Case, case_from_network, note
from ufls_planner.formats.text_file import read_text

# Each matrix's least width, and the columns that are used, counted from 0.
WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 5}
USED = {
    "bus": {0: "BUS_I", 1: "BUS_TYPE", 2: "PD"},
    "gen": {0: "GEN_BUS", 1: "PG", 6: "MBASE", 7: "GEN_STATUS"},
    "branch": {0: "F_BUS", 1: "T_BUS", 3: "BR_X", 8: "TAP", 10: "BR_STATUS"},
    "dcline": {0: "F_BUS", 1: "T_BUS", 2: "BR_STATUS", 3: "PF", 4: "PT"},
}
DISPATCHABLE_LOAD = "dispatchable load"


def read_matpower(path: Path) -> Case:
    """Follow the file's code, check its matrices line by line, and hand them to powerio."""
    script = CaseScript(path, read_text(path))
    _check(script)
    bus, gen, branch = (script.fields[name] for name in ("bus", "gen", "branch"))
    gen[:, 7] = gen[:, 7] > 0  # MATPOWER takes a negative status as out of service
    branch = np.hstack([branch[:, :11], np.tile([-360.0, 360.0], (len(branch), 1))])
    is_load = (gen[:, 9] < 0) & (gen[:, 8] == 0)
    fuels = [DISPATCHABLE_LOAD if is_load[k] else fuel for k, fuel in enumerate(script.fuels or [""] * len(gen))]
    tables = {"baseMVA": script.fields["baseMVA"].item(), "bus": bus, "gen": gen[:, :10], "branch": branch}
    try:
        network = powerio.from_ppc(tables)
    except ValueError as error:
        raise InputError(f"{path}: {error}; check the case in MATPOWER") from None
    dc_lines = [
        {"from": int(line[0]), "to": int(line[1]), "in_service": line[2] > 0, "pf": line[3], "pt": line[4]}
        for line in script.fields.get("dcline", np.zeros(0)).tolist()
    ]
    note(path, "the format has no frequency, so 60 Hz is assumed; for another, export a grid folder and edit grid.toml")
    numbers: dict[float, Iterator[int]] = defaultdict(lambda: count(1))
    names = [f"{bus:.0f}_{next(numbers[bus])}" for bus in gen[:, 0].tolist()]
    return case_from_network(path, network, names=names, fuels=fuels, dc_lines=dc_lines)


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
