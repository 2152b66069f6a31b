"""Give ANDES the records of a .dyr file, and list each that it replaces or lacks (docs/planner/verify.md).

The fields are named by ANDES's own table. Its reader is not used, as it stops at a record that it cannot link.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from ufls_core.errors import InputError
from ufls_core.records.grid import Generator, Grid
from ufls_planner.formats.case.power_flow import unit_name
from ufls_planner.formats.psse import dyr_relays
from ufls_planner.formats.psse.dyr_records import DyrRecord, dyr_number, read_dyr_records
from ufls_planner.nonlinear.backend import dyr_layouts
from ufls_planner.nonlinear.psse.governors import add_governor, add_stand_in, base_governor
from ufls_planner.nonlinear.psse.network import CaseNetwork, Values
from ufls_planner.nonlinear.psse.substitutions import Changes

# The groups of ANDES's models that are run, each after the one that it needs, with the name of its link to that.
# Its inverter models are not among them, since they initialise on none of the public cases that have any.
NEEDS = {
    "SynGen": None,
    "Exciter": ("syn", "SynGen"),
    "VoltComp": ("avr", "Exciter"),
    "PSS": ("avr", "Exciter"),
    "TurbineGov": ("syn", "SynGen"),
}
# PSS/E's order of fields, in ANDES's names, where ANDES 2.0's table has another.
TRUE_ORDER = {
    "ESAC1A": "TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN",
    "ESST1A": "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
}
# Machines that ANDES lacks: the nearest that it has, and their own fields in that one's names.
NEAREST_MACHINE = {
    "GENROE": ("GENROU", "Td10 Td20 Tq10 Tq20 H D Xd Xq Xd1 Xq1 Xd2 Xl S10 S12"),
    "GENSAE": ("GENSAL", "Td10 Td20 Tq20 H D Xd Xq Xd1 Xd2 Xl S10 S12"),
    "GENTRA": ("GENCLS", "Td10 H D Xd Xq Xd1 S10 S12 AF"),
    **dict.fromkeys(("GENTPJ1", "GENTPJU1"), ("GENROU", "Td10 Td20 Tq10 Tq20 H D Xd Xq Xd1 Xq1 Xd2 Xq2 Xl S10 S12 K")),
}
UNIT_RELAYS = ("FRQTPAT", "FRQDCAT")


class CaseDynamics:
    """Adds the devices of the grid's units to a system. Each device has the name of its unit."""

    def __init__(self, system: Any, grid: Grid, network: CaseNetwork, changes: Changes) -> None:
        self._system, self._grid, self._network, self._changes = system, grid, network, changes
        self._added: dict[str, set[str]] = defaultdict(set)

    def add(self, path: Path) -> set[str]:
        """Add what the file holds, and return the units that now have a machine."""
        by_group: dict[str, dict[str, DyrRecord]] = defaultdict(dict)
        for record in read_dyr_records(path):
            name = unit_name(record.first, record.fields[0] if record.fields else "")
            if (group := self._group(record.model)) not in NEEDS:
                self._leave_out(record, name)
            elif name in self._grid.generator_by_name:
                by_group[group][name] = record  # a later record replaces an earlier one
        for group, need in NEEDS.items():
            for name, record in by_group[group].items():
                if need and name not in self._added[need[1]]:
                    self._changes.add(record.model, "left out, as the model that it acts on is not run", name)
                else:
                    self._add_record(group, record, self._grid.generator_by_name[name], {need[0]: name} if need else {})
        for unit in self._grid.machines:
            if unit.name not in self._added["SynGen"]:
                raise InputError(f"{path} has no machine for unit {unit.name} that ANDES can run; give it a GENROU")
            if unit.droop_pu and unit.name not in self._added["TurbineGov"]:
                add_stand_in(self._system, unit, self._changes)
        if bare := sorted(set(self._system.GENROU.idx.v) - self._added["Exciter"]):
            self._changes.add("Field voltage", "constant, for want of an exciter, so voltage may collapse", *bare)
        return self._added["SynGen"]

    def _group(self, model: str) -> str | None:
        layout = dyr_layouts().get(_as_read(model))
        return self._system.models[layout["destination"]].group if layout else None

    def _leave_out(self, record: DyrRecord, name: str) -> None:
        if record.model in dyr_relays.MODELS:
            self._changes.add(record.model, "run only if this file is also given as the settings")
        elif record.model in UNIT_RELAYS:
            units = [unit.name for unit in self._grid.generators if unit.trips]
            self._changes.add(record.model, "run beside ANDES, on its bus frequencies" if units else "left out", *units)
        elif record.model.startswith("IEEL"):
            self._changes.add(record.model, "only its load damping is used; the load model sets the effect of voltage")
        elif name in self._grid.generator_by_name and not re.search("LD|LOD", record.model):
            self._changes.add(record.model, "left out", name)
        elif name not in self._network.generators or re.search("LD|LOD", record.model):  # a load's ID may be a unit's
            self._changes.add(record.model, "left out")

    def _add_record(self, group: str, record: DyrRecord, unit: Generator, link: Values) -> None:
        model = _as_read(record.model)
        if group == "TurbineGov":
            is_added = add_governor(self._system, self._grid, record, unit, self._changes)
        elif (given := self._given(record, model)) is None:
            self._changes.add(record.model, "left out, as its values do not fit ANDES's layout", unit.name)
            is_added = False
        elif is_added := group != "SynGen" or unit.h_s > 0:
            layout = dyr_layouts()[model]
            values = {name: given[field] for name, field in layout["outputs"].items() if field in given}
            values |= self._further_values(group, record.model, given, unit)
            self._changes.add_device(self._system, layout["destination"], unit.name, values | link)
            if layout["destination"] != record.model:
                typical = " with ANDES's typical values" * (group == "Exciter" and record.model != "SCRX")
                self._changes.add(record.model, f"replaced by {layout['destination']}{typical}", unit.name)
        if is_added:
            self._added[group].add(unit.name)

    def _given(self, record: DyrRecord, model: str) -> Values | None:
        order = NEAREST_MACHINE[record.model][1] if record.model in NEAREST_MACHINE else TRUE_ORDER.get(model)
        fields = order.split() if order else dyr_layouts()[model]["inputs"][2:]
        numbers = [dyr_number(text) for text in record.fields[1:]]
        if len(numbers) != len(fields) or any(isinstance(number, str) for number in numbers):
            return None
        return dict(zip(fields, numbers, strict=True))

    def _further_values(self, group: str, model: str, given: Values, unit: Generator) -> Values:
        """Return what ANDES's table does not take straight from the record."""
        values: Values = {}
        for field, name in (("BUSR", "busr"), ("BUSR2", "busr2")):
            if field in given:
                bus = f"{abs(given[field]):.0f}"
                values[name] = bus if bus in self._grid.bus_index else None
        if model == "SCRX":  # its first six fields are those of SEXS
            values |= dict(list(given.items())[:6])
        if group == "SynGen":
            values |= {"bus": unit.bus, "gen": unit.name, "Sn": unit.mva}
            source = self._network.generators[unit.name]
            # A step-up transformer inside the generator's record stands in series with every reactance.
            step_up_pu, outputs = source.number("XT", 0.0), dyr_layouts()[_as_read(model)]["outputs"]
            values |= {name: given[of] + step_up_pu for name, of in outputs.items() if name[0] == "x" and of in given}
            values |= {"M": 2 * given["H"], "fn": self._grid.nominal_hz}
            values["ra"] = source.number("ZR", 0.0) + source.number("RT", 0.0)
            values.setdefault("xd1", unit.xd_prime_pu)
        return values


def _as_read(model: str) -> str:
    """Return the model of ANDES's table that a record is read as."""
    return NEAREST_MACHINE[model][0] if model in NEAREST_MACHINE else base_governor(model)
