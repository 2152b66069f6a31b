"""Read load damping from the IEEL records of a .dyr file (docs/formats/psse.md)."""

from collections.abc import Sequence
from pathlib import Path

from ufls_core.errors import InputError
from ufls_core.records.equipment import Load
from ufls_core.records.require import number_problem
from ufls_planner.formats.case.power_flow import Case
from ufls_planner.formats.psse.dyr_records import DyrRecord, dyr_number
from ufls_planner.formats.remarks import counted, megawatts

LOAD_MODELS = ("IEELBL", "IEELOW", "IEELZN", "IEELAR", "IEELAL")  # for one load, the first of these holds
FIELD_COUNT, A7 = 15, 7  # the ID, a1 to a8 and n1 to n6
MOST_DAMPING = 10.0


def load_damping(path: Path, records: Sequence[DyrRecord], case: Case) -> float:
    """Return the mean of a7 over all the load, weighted by MW. A load with no record has none."""
    values = [_a7(record) for record in records]
    addresses = ((r.model, "" if r.model == "IEELAL" else r.first, r.fields[0].upper()) for r in records)
    a7_of = dict(zip(addresses, values, strict=True))
    used = set()
    total_mw = covered_mw = damped_mw = 0.0
    for bus in case.buses if records else ():
        for load in bus.loads or (Load("1", 1.0, bus.area or "1"),):
            load_mw = max(load.share * bus.load_mw, 0.0)
            places = zip(LOAD_MODELS, (bus.name, load.owner, load.zone, load.area, ""), strict=True)
            keys = [key for place in places for name in (load.name, "*") if (key := (*place, name)) in a7_of]
            total_mw += load_mw
            if keys and load_mw:
                used.update(keys)
                covered_mw += load_mw
                damped_mw += load_mw * a7_of[keys[0]]
    if unused := len(a7_of) - len(used):
        case.remarks.pass_over(f"{counted(unused, 'IEEL record')} for no load in service")
    if not covered_mw:
        return 0.0
    mean = float(f"{damped_mw / total_mw:.9g}")
    raised = f" (raised from {mean:.3g}, as it cannot be negative)" if mean < 0 else ""
    sentence = (
        f"Load damping is {max(mean, 0.0):.3g} everywhere{raised}: the mean of IEEL records that cover "
        f"{megawatts(covered_mw)} of {megawatts(total_mw)}. Their voltage terms are left out."
    )
    case.remarks.assume(path, sentence, 0.0)
    return max(mean, 0.0)


def _a7(record: DyrRecord) -> float:
    if len(record.fields) != FIELD_COUNT:
        raise InputError(
            f"{record.where}: {record.model} has {len(record.fields)} fields; give the load's ID and 14 values "
            "(a1 to a8, n1 to n6), and end the record with /"
        )
    value = dyr_number(record.fields[A7])
    if problem := number_problem(value, at_least=-MOST_DAMPING, at_most=MOST_DAMPING):
        raise InputError(f"{record.where}, {record.model}, a7: {problem}")
    return float(value)
