"""PSS/E dynamic data: machines and governors for the units of a case (docs/formats/psse.md)."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ufls_core.errors import InputError
from ufls_core.records.grid import Generator
from ufls_core.records.require import number_problem
from ufls_planner.formats.power_flow_case import Case, Unit, note, unit_name
from ufls_planner.formats.spelling import PLAIN_NUMBER
from ufls_planner.formats.text_file import read_text
from ufls_planner.formats.typical import XD_PRIME_PU
from ufls_planner.simulator import turbines

# Each model's fields, in the order of its record.
MACHINES = {
    "GENCLS": "H D",
    "GENTRA": "T'do H D Xd Xq X'd S1 S12 AF",
    **dict.fromkeys(("GENROU", "GENROE"), "T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d Xl S1 S12"),
    **dict.fromkeys(("GENSAL", "GENSAE"), "T'do T''do T''qo H D Xd Xq X'd X''d Xl S1 S12"),
    **dict.fromkeys(("GENTPJ1", "GENTPJU1"), "T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d X''q Xl S1 S12 Kis"),
}
TWO_SHAFTS = ("IEEEG1", "WSIEG1")
# Each governor record: its diagram, and its fields.
GOVERNORS = {
    name: (name, " ".join(("JBUS", "M") * (name in TWO_SHAFTS) + fields)) for name, fields in turbines.FIELDS.items()
}
# The variants with a deadband and a turbine rating. As user models their names end in DU.
GOVERNORS |= {
    name + ending: (name, f"{fields} dbH dbL" + " Trate" * (name != "GGOV1"))
    for name, (_, fields) in GOVERNORS.items()
    for ending in ("D", "DU")
    if name != "WSIEG1"
}
FIELDS = MACHINES | {name: fields for name, (_, fields) in GOVERNORS.items()}
NEVER_NEGATIVE = re.compile(r"H|D|X'd|T'.*")
TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/|[^\s,/]+""")
USER_MODEL_SIZES = 6  # the integers between a user model's name and its data


@dataclass(frozen=True)
class Record:
    where: str
    model: str
    unit: str
    data: tuple[str, ...]

    def values(self) -> dict[str, float]:
        names = FIELDS[self.model].split()
        if len(self.data) != len(names):
            raise InputError(
                f"{self.where}: {self.model} of unit {self.unit} has {len(self.data)} values; give {len(names)} "
                f"({' '.join(names)}), with decimal points, and end the record with /"
            )
        values = {}
        for name, text in zip(names, self.data, strict=True):
            if name != "M":  # a machine's ID, which may be text
                number = text.upper().replace("D", "E")
                value = float(number) if PLAIN_NUMBER.fullmatch(number) else text
                if problem := number_problem(value, at_least=0 if NEVER_NEGATIVE.fullmatch(name) else None):
                    raise InputError(f"{self.where}, {self.model} of unit {self.unit}, {name}: {problem}")
                values[name] = float(value)
        return values


class _Account:
    """The units that each remark applies to, grouped by model."""

    def __init__(self) -> None:
        self._units: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))

    def add(self, remark: str, record: Record) -> None:
        self._units[remark][record.model].append(record.unit)

    def report(self, path: Path) -> None:
        for remark, models in sorted(self._units.items()):
            groups = (f"{model} ({len(units)}): {', '.join(units)}" for model, units in sorted(models.items()))
            note(path, f"{remark}. {'; '.join(groups)}")


def dyr_generators(path: Path, case: Case) -> tuple[Generator, ...]:
    """The case's units with the file's dynamics. Every record that is approximated or ignored is listed."""
    units, account = {unit.name: unit for unit in case.units}, _Account()
    machines: dict[str, Record] = {}
    governors: dict[str, Record] = {}
    for record in _records(path):
        if record.model not in FIELDS:
            account.add("ignored, as not a machine or governor model that can be read", record)
        elif record.unit not in units:
            account.add("ignored, as the unit is out of service or not in the case", record)
        else:
            kept = machines if record.model in MACHINES else governors
            if record.unit in kept:
                account.add("ignored, as a later record for the unit replaces it", kept[record.unit])
            kept[record.unit] = record
    if not machines:
        raise InputError(
            f"{path}: no machine record ({', '.join(MACHINES)}) is for a unit in service in {case.path.name}; "
            "check that the two files belong together"
        )
    generators = {name: _machine(unit, machines.get(name), account) for name, unit in units.items()}
    for record in governors.values():
        generators |= {unit.name: unit for unit in _governed(record, generators, account)}
    account.report(path)
    if bare := [name for name in units if name not in machines]:
        note(path, f"these units have no machine record, so they only inject, without inertia: {', '.join(bare)}")
    if not any(unit.droop_pu for unit in generators.values()):
        note(path, "no unit has a governor, so only damping and shedding can stop a fall in frequency")
    return tuple(generators.values())


def _records(path: Path) -> Iterator[Record]:
    tokens: list[str] = []
    where = ""
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if line.lstrip().startswith(("@!", "//", "#", "!")):
            continue
        for token in TOKEN.findall(line):
            if token == "/":  # the rest of the line is a comment
                if tokens:
                    yield _record(where, tokens)
                tokens = []
                break
            if not tokens:
                where = f"{path}, line {number}"
            tokens.append(token.strip("'\"").strip())
    if tokens and tokens not in (["Q"], ["0"]):
        raise InputError(f"{where}: the last record never ends, so the file may be cut short; end it with /")


def _record(where: str, tokens: list[str]) -> Record:
    bus, model, machine_id, *data = tokens + [""] * (3 - len(tokens))
    model = model.upper()
    if model == "USRMDL" and data:
        model, data = data[0].upper(), data[1 + USER_MODEL_SIZES :]
    if swallowed := [token for token in (machine_id, *data) if token.upper() in FIELDS]:
        raise InputError(
            f"{where}: this runs on into a {swallowed[0]} record; end it with /, or start a comment with /"
        )
    return Record(where, model or "(no model)", unit_name(bus.lstrip("0") or bus, machine_id), tuple(data))


def _machine(unit: Unit, record: Record | None, account: _Account) -> Generator:
    injection = Generator(unit.name, unit.bus, unit.p_mw, unit.mva, h_s=0.0)
    if record is None:
        return injection
    values = record.values()
    if values["H"] == 0:
        account.add("approximated as a fixed injection, though H = 0 means an infinite bus to PSS/E", record)
        return injection
    if record.model != "GENCLS":
        account.add("approximated as a classical machine with the same H, D and X'd", record)
    x_pu = values.get("X'd", unit.source_x_pu)
    if x_pu <= 0:
        account.add(f"approximated with X'd = {XD_PRIME_PU:g}, as the reactance is not positive", record)
        x_pu = XD_PRIME_PU
    return replace(injection, h_s=values["H"], damping_pu=values["D"], xd_prime_pu=x_pu + unit.step_up_x_pu)


def _governed(record: Record, generators: dict[str, Generator], account: _Account) -> list[Generator]:
    """Give a governor to the one or two machines that it drives."""
    values, driven = record.values(), [generators[record.unit]]
    if driven[0].h_s == 0:
        account.add("ignored, as the unit has no inertia", record)
        return []
    if values.get("JBUS"):
        second = generators.get(unit_name(f"{abs(values['JBUS']):.0f}", record.data[1]))
        if second and second.h_s and second.name != record.unit:
            driven.append(second)
        else:
            account.add("approximated without its second shaft, whose machine is not in service", record)
    base_mw = values.get("Trate") or sum(unit.mva for unit in driven)
    shafts = [(driven[0], values, base_mw)]
    if len(driven) == 2:
        # Each machine gets its own copy of the valve, on a base that starts both at the same position.
        low_pressure = {f"K{k}": values[f"K{k + 1}"] for k in (1, 3, 5, 7)}
        total_mw = sum(unit.p_mw for unit in driven)
        shares = [unit.p_mw / total_mw if min(each.p_mw for each in driven) > 0 else 0.5 for unit in driven]
        shafts = [(driven[0], values, base_mw * shares[0]), (driven[1], values | low_pressure, base_mw * shares[1])]
    governed = []
    for unit, own, own_base_mw in shafts:
        try:
            governed.append(turbines.with_governor(unit, GOVERNORS[record.model][0], own, own_base_mw))
        except turbines.NoDroopError:
            account.add("ignored, as the governor has no gain or no droop (isochronous)", record)
        except InputError as error:
            raise InputError(f"{record.where}, {record.model} of unit {record.unit}, {error}") from None
    if any(unit.p_max_mw == unit.p_mw for unit in governed):
        account.add("approximated with no headroom, as the unit is at or above the governor's limit", record)
    return governed
