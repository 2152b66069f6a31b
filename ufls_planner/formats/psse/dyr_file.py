"""Read a PSS/E dynamics file for the units and loads of a case (docs/formats/psse.md)."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ufls_core.errors import InputError
from ufls_core.records.grid import Generator
from ufls_core.records.require import number_problem
from ufls_planner.formats.case.power_flow import DC_LINK, Case, Unit, named_with_output, output_mw, unit_name
from ufls_planner.formats.case.typical import XD_PRIME_PU
from ufls_planner.formats.psse import dyr_relays
from ufls_planner.formats.psse.dyr_ignored import remark_on_ignored, unit_of
from ufls_planner.formats.psse.dyr_loads import LOAD_MODELS, load_damping
from ufls_planner.formats.psse.dyr_records import DyrRecord, dyr_number, read_dyr_records
from ufls_planner.formats.psse.unit_trips import TRIP_MODELS, unit_trips
from ufls_planner.formats.remarks import counted, megawatts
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
GOVERNORS["IEEEG1SDU"] = ("IEEEG1", GOVERNORS["IEEEG1D"][1].removeprefix("JBUS M "))  # with a single shaft
FIELDS = MACHINES | {name: fields for name, (_, fields) in GOVERNORS.items()}
READ_MODELS = {*FIELDS, *LOAD_MODELS, *TRIP_MODELS}
NEVER_NEGATIVE = re.compile(r"H|D|X'd|T'.*")
DAMPER_S = 0.02  # without it, real governors make the swings of large public cases grow without bound
WIDEST_DEADBAND_PU = 0.005
LIMIT_OVER_RATING = 1.25  # a limit of 1 pu on MBASE is that far above the turbine at a power factor of 0.8


class Dynamics(NamedTuple):
    generators: tuple[Generator, ...]
    load_damping: float
    damper_s: float


class _Doubts:
    """The units that each sentence applies to. They take the place of its {}."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, sentence: str, unit: str) -> None:
        self._names[sentence][unit] = None

    def remark(self, path: Path, case: Case) -> None:
        for sentence, names in self._names.items():
            units = [unit for unit in case.units if unit.name in names]
            case.remarks.assume(path, sentence.format(named_with_output(units)), output_mw(units))


def read_dyr(path: Path, case: Case) -> Dynamics:
    """Give the case's units the file's dynamics, and add to its remarks all that is approximated or ignored."""
    records = list(read_dyr_records(path, READ_MODELS | dyr_relays.MODELS))
    units, doubts = {unit.name: unit for unit in case.units}, _Doubts()
    machines: dict[str, DyrRecord] = {}
    governors: dict[str, DyrRecord] = {}
    idle = 0
    for record in (record for record in records if record.model in FIELDS):
        kept, name = machines if record.model in MACHINES else governors, unit_of(record)
        if name not in units:
            idle += 1
            continue
        if name in kept:
            doubts.add("A later record replaces an earlier machine or governor record of {}.", name)
        kept[name] = record
    if not machines:
        raise InputError(
            f"{path}: no machine record ({', '.join(MACHINES)}) is for a unit in service in {case.path.name}; "
            "check that the two files belong together"
        )
    generators = {name: _machine(unit, machines.get(name), doubts) for name, unit in units.items()}
    for record in governors.values():
        generators |= {unit.name: unit for unit in _governed(record, generators, doubts)}
    for name, trips in unit_trips(path, (each for each in records if each.model in TRIP_MODELS), case).items():
        generators[name] = replace(generators[name], trips=tuple(trips))

    bare = [unit for name, unit in units.items() if name not in machines and unit.fuel != DC_LINK]
    remark_on_ignored(path, (each for each in records if each.model not in READ_MODELS), case, bare)
    doubts.remark(path, case)
    _remark_on_limits(path, case, generators.values())
    if idle:
        case.remarks.pass_over(f"{counted(idle, 'record')} for units that are not in service")
    return Dynamics(
        tuple(generators.values()),
        load_damping(path, [each for each in records if each.model in LOAD_MODELS], case),
        _damper_s(path, case, ((generators[name], record.model) for name, record in machines.items())),
    )


def _values(record: DyrRecord) -> dict[str, float]:
    names, texts = FIELDS[record.model].split(), record.fields[1:]
    if record.model == "IEEEG1D" and len(texts) == len(names) - 2:  # written for a single shaft
        names = names[2:]
    if len(texts) != len(names):
        raise InputError(
            f"{record.where}: {record.model} of unit {unit_of(record)} has {len(texts)} values; give {len(names)} "
            f"({' '.join(names)}), with decimal points, and end the record with /"
        )
    values = {}
    for name, text in zip(names, texts, strict=True):
        if name != "M":  # a machine's ID, which may be text
            value = dyr_number(text)
            if problem := number_problem(value, at_least=0 if NEVER_NEGATIVE.fullmatch(name) else None):
                raise InputError(f"{record.where}, {record.model} of unit {unit_of(record)}, {name}: {problem}")
            values[name] = float(value)
    return values


def _machine(unit: Unit, record: DyrRecord | None, doubts: _Doubts) -> Generator:
    injection = Generator(unit.name, unit.bus, unit.p_mw, unit.mva, h_s=0.0)
    if record is None:
        return injection
    values = _values(record)
    if values["H"] == 0:
        doubts.add("H = 0, an infinite bus to PSS/E, is taken as a fixed injection for {}.", unit.name)
        return injection
    if abs(unit.p_mw) > 1.05 * unit.mva:
        doubts.add("Output is above MBASE, so inertia and governor may be too small, for {}.", unit.name)
    x_pu = values.get("X'd", unit.source_x_pu)
    if x_pu <= 0:
        doubts.add(f"The reactance is not positive, so X'd = {XD_PRIME_PU:g} is assumed, for {{}}.", unit.name)
        x_pu = XD_PRIME_PU
    return replace(injection, h_s=values["H"], damping_pu=values["D"], xd_prime_pu=x_pu + unit.step_up_x_pu)


def _governed(record: DyrRecord, generators: dict[str, Generator], doubts: _Doubts) -> list[Generator]:
    """Give a governor to the one or two machines that it drives."""
    name = unit_of(record)
    values, driven = _values(record), [generators[name]]
    if driven[0].h_s == 0:
        doubts.add("The governor is ignored, for lack of inertia, in {}.", name)
        return []
    if values.get("JBUS"):
        second = generators.get(unit_name(f"{abs(values['JBUS']):.0f}", record.fields[2]))
        if second and second.h_s and second.name != name:
            driven.append(second)
        else:
            doubts.add("The second shaft's machine is not in service, and is left out, for {}.", name)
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
            doubts.add("The governor is ignored, as it has no gain or no droop (isochronous), in {}.", unit.name)
        except InputError as error:
            raise InputError(f"{record.where}, {record.model} of unit {name}, {error}") from None
    for unit in governed:
        for sentence in _governor_doubts(unit, values):
            doubts.add(sentence, unit.name)
    return governed


def _governor_doubts(unit: Generator, values: dict[str, float]) -> list[str]:
    deadband_pu = max(abs(values.get(name, 0.0)) for name in ("dbH", "dbL", "db1", "db"))
    is_stuck = 0 in (values.get(name) for name in ("Uo", "Ropen", "VELM"))
    applies = {
        "There is no headroom, as the output is at or above the governor's limit, in {}.": unit.p_max_mw == unit.p_mw,
        "The valve cannot open, as its rate limit is 0, in {}.": is_stuck,
        "The deadband is taken as per unit, though it is wide enough to be in Hz, for {}.": (
            deadband_pu > WIDEST_DEADBAND_PU
        ),
        "The turbine's stage fractions do not add up to 1, and are scaled so that they do, for {}.": (
            "K8" in values and abs(sum(values[f"K{stage}"] for stage in range(1, 9)) - 1) > 0.02
        ),
        "The deadband's hysteresis (err) is left out for {}.": bool(values.get("err")),
    }
    return [sentence for sentence, holds in applies.items() if holds]


def _remark_on_limits(path: Path, case: Case, generators: Iterable[Generator]) -> None:
    """Say if no governor acts, or if some may open far beyond what the power flow gives as the unit's maximum."""
    excess_mw: dict[Unit, float] = {}
    pairs = [(unit, new) for unit, new in zip(case.units, generators, strict=True) if new.droop_pu]
    for unit, new in pairs:
        rating_mw = max(unit.p_max_mw or unit.mva, unit.p_mw)
        if new.p_max_mw and new.p_max_mw > LIMIT_OVER_RATING * rating_mw and not unit.is_baseload:
            excess_mw[unit] = new.p_max_mw - rating_mw
    if total_mw := sum(excess_mw.values()):
        sentence = (
            f"Governor limits are kept though they are {megawatts(total_mw)} above the maximum (PT, or else MBASE) "
            f"of {named_with_output(list(excess_mw))}."
        )
        case.remarks.assume(path, sentence, total_mw, "That much headroom may not exist.")
    if not pairs:
        case.remarks.assume(path, "No unit has a governor, so only damping and shedding can stop a fall in frequency.")


def _damper_s(path: Path, case: Case, machines: Iterable[tuple[Generator, str]]) -> float:
    """Return what stands for damper windings and stabilisers, by the share of inertia in machines that have them."""
    inertias_mws = [(unit.h_s * unit.mva, model != "GENCLS") for unit, model in machines]
    detailed_mws = sum(mws for mws, is_detailed in inertias_mws if is_detailed)
    if not detailed_mws:
        return 0.0
    damper_s = round(DAMPER_S * detailed_mws / sum(mws for mws, _ in inertias_mws), 6)
    sentence = (
        f"Machines keep only H, D and X'd. An assumed damper_s of {damper_s:.2g} s stands for their damper windings "
        "and stabilisers."
    )
    case.remarks.assume(path, sentence, 0.0)
    return damper_s
