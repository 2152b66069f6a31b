"""Which loads a record of a .dyr file is for, and the load damping that its IEEL records give."""

from collections import defaultdict
from typing import NamedTuple

from ufls_core.records.equipment import Load
from ufls_core.records.grid import Bus
from ufls_planner.formats.case.power_flow import PowerFlowCase
from ufls_planner.formats.psse.dyr_contents import DyrContents
from ufls_planner.formats.psse.dyr_models import ENDINGS, Role
from ufls_planner.formats.psse.dyr_records import DyrRecord
from ufls_planner.wording import counted, megawatts

ANY_LOAD = "*"
ANY_LOAD_SPELLINGS = ("*", "#")
MOST_DAMPING = 10.0


class LoadAddress(NamedTuple):
    """The loads with one ID, or with any, at a bus, of an owner, in a zone or an area, or everywhere."""

    kind: str  # a value of `ENDINGS`
    place: str
    load_id: str


def address_of(record: DyrRecord) -> LoadAddress:
    kind = ENDINGS[record.name.removeprefix(record.base)]
    load_id = ANY_LOAD if record.id in ANY_LOAD_SPELLINGS else record.id.upper()
    return LoadAddress(kind, "" if kind == "all" else record.first, load_id)


def addresses_of(bus: Bus, load: Load) -> list[LoadAddress]:
    """Return every address that includes a load, the most specific first."""
    places = {"bus": bus.name, "owner": load.owner, "zone": load.zone, "area": load.area, "all": ""}
    load_ids = dict.fromkeys((load.name.upper(), ANY_LOAD))
    return [LoadAddress(kind, place, load_id) for kind, place in places.items() for load_id in load_ids]


def load_damping(models: DyrContents, case: PowerFlowCase) -> float:
    """Return the mean of a7 over all the load, weighted by MW. A load with no record has none."""
    damping_at = {address_of(record): _damping(record) for record in models.every(Role.LOAD_DAMPING)}
    if not damping_at:
        return 0.0
    used = set()
    mw_by_damping: dict[float | None, float] = defaultdict(float)
    for bus in case.buses:
        for load in bus.loads or (Load("1", 1.0, bus.area or "1"),):
            if (load_mw := load.share * bus.load_mw) > 0:
                addresses = [address for address in addresses_of(bus, load) if address in damping_at]
                used.update(addresses)
                mw_by_damping[damping_at[addresses[0]] if addresses else None] += load_mw
    if unused := len(damping_at) - len(used):
        case.remarks.pass_over(f"{counted(unused, 'IEEL record')} for no load in service")
    if not used:
        return 0.0
    total_mw = sum(mw_by_damping.values())
    covered_mw = total_mw - mw_by_damping[None]
    damped_mw = sum(damping * load_mw for damping, load_mw in mw_by_damping.items() if damping)
    mean = float(f"{damped_mw / total_mw:.9g}")
    raised = f" (raised from {mean:.3g}, as it cannot be negative)" if mean < 0 else ""
    sentence = (
        f"Load damping is {max(mean, 0.0):.3g} everywhere{raised}: the mean of IEEL records that cover "
        f"{megawatts(covered_mw)} of {megawatts(total_mw)}. Their voltage terms are left out."
    )
    case.remarks.assume(models.path, sentence, 0.0)
    return max(mean, 0.0)


def _damping(record: DyrRecord) -> float:
    return record.number("a7", record.named_texts()["a7"], at_least=-MOST_DAMPING, at_most=MOST_DAMPING)
