"""Read load-shedding relays from the LDSH and LDS3 records of a PSS/E dynamics file (docs/formats/settings.md)."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ufls_core.errors import InputError, RecordError
from ufls_core.records.equipment import Load
from ufls_core.records.grid import Bus, Grid
from ufls_core.records.settings import Relay, Settings, threshold_problem
from ufls_planner.formats.psse.dyr_loads import LoadAddress, address_of, addresses_of
from ufls_planner.formats.psse.dyr_models import Role
from ufls_planner.formats.psse.dyr_records import DyrRecord, dyr_number, read_dyr_records
from ufls_planner.formats.remarks import Remarks
from ufls_planner.formats.settings_table import stage_labels
from ufls_planner.formats.spelling import KnownNames

STAGES_IN_RECORD = {"LDSH": 3, "LDS3": 5}
FRACTION_ROUNDING = 1e-3  # three thirds may be written as 0.3334 each


class StageTiming(NamedTuple):
    """What the relays of one stage share."""

    threshold_hz: float
    pickup_s: float
    breaker_s: float


def read_dyr_settings(path: Path, grid: Grid) -> Settings:
    """Read the file's LDSH and LDS3 relays. The loads of a bus that share a threshold and timers make one relay."""
    loads_at = _loads_by_address(grid)
    buses = KnownNames(grid.bus_index)
    remarks = Remarks()
    shed_mw: dict[tuple[StageTiming, str], float] = defaultdict(float)  # by stage and bus
    armed: dict[tuple[str, str], float] = {}  # the fraction of each load, by bus and ID
    for record in read_dyr_records(path):
        line = f"line {record.line}"
        if record.role == Role.OTHER_SHEDDING:
            remarks.advise_at(path, f"{record.name} relays are not modelled, and shed nothing here ({{places}})", line)
        if record.role != Role.SHEDDING:
            continue
        stages = _stages(record, grid.nominal_hz)
        address = address_of(record)
        if address.kind == "bus":
            address = address._replace(place=buses.find(address.place))
        if address not in loads_at:
            remarks.advise_at(path, f"relays that match no load of {grid.name} shed nothing ({{places}})", line)
            continue
        _remark_on_side_effects(record, grid, remarks)
        for bus, load in loads_at[address]:
            if (bus.name, load.name) in armed:
                sentence = "a load is under several records, whose stages are all applied; PSS/E may not ({places})"
                remarks.advise_at(path, sentence, line)
            total = armed.get((bus.name, load.name), 0.0)
            for timing, fraction in stages:
                # A load cannot go twice. Less than rounding is trimmed, and more is refused below.
                shed_mw[timing, bus.name] += min(fraction, max(1 - total, 0)) * load.share * bus.load_mw
                total += fraction
            if total > 1 + FRACTION_ROUNDING:
                raise InputError(
                    f"{record.where}: the stages of load {load.name!r} at bus {bus.name!r} add up to {total:g} of it; "
                    "each is a fraction of the initial load, so lower them to 1 in all"
                )
            armed[bus.name, load.name] = total
    if not armed:
        causes = f": {'; '.join(remarks.advice)}" if remarks.advice else ""
        raise InputError(
            f"{path}: no LDSH or LDS3 relay acts on a load of {grid.name}{causes}; "
            "give the file that holds its relays, or none to shed nothing"
        )
    settings = _settings(path, shed_mw, grid)
    if not settings.relays:
        remarks.advise(path, "every stage is unused, so nothing is shed")
    remarks.warn(path)
    return settings


def sheddable_loads(bus: Bus) -> list[Load]:
    """Return a bus's load records, but no negative one. A grid that is not from a .raw file has one at each bus."""
    loads = bus.loads or (Load("1", 1.0, area=bus.area or "", zone="", owner=""),)
    return [load for load in loads if bus.load_mw > 0 and load.share > 0]


def _loads_by_address(grid: Grid) -> dict[LoadAddress, list[tuple[Bus, Load]]]:
    loads_at: dict[LoadAddress, list[tuple[Bus, Load]]] = defaultdict(list)
    for bus in grid.buses:
        for load in sheddable_loads(bus):
            for address in addresses_of(bus, load):
                loads_at[address].append((bus, load))
    return loads_at


def _stages(record: DyrRecord, nominal_hz: float) -> list[tuple[StageTiming, float]]:
    """Return the timing and the fraction of each stage that is in use."""
    texts = record.named_texts()

    def value(name: str) -> float:
        return record.number(name, texts[name], at_least=0)

    stages = []
    for k in range(1, STAGES_IN_RECORD[record.base] + 1):
        timing = StageTiming(value(f"f{k}"), value(f"t{k}"), value("Tb" if record.base == "LDSH" else f"tb{k}"))
        fraction = value(f"frac{k}")
        if not (timing.threshold_hz and fraction):
            continue
        if problem := threshold_problem(timing.threshold_hz, nominal_hz):
            raise InputError(f"{record.where}, {record.name}: {problem}")
        stages.append((timing, fraction))
    return stages


def _remark_on_side_effects(record: DyrRecord, grid: Grid, remarks: Remarks) -> None:
    """Say what an LDS3 record does besides shedding load, and what is at stake."""
    texts = record.named_texts()
    line = f"line {record.line}"
    if dyr_number(texts.get("GBUS", "0")) != 0:
        name = f"{texts['GBUS']}_{texts['GID']}"
        output = f" with {unit.p_mw:,.1f} MW" if (unit := grid.generator_by_name.get(name)) else ""
        sentence = "transfer trips are not modelled, so their units stay on, and a pass may not be true ({places})"
        remarks.advise_at(record.path, sentence, f"{line} trips {name}{output}")
    if dyr_number(texts.get("SC", "0")) != 0:
        remarks.advise_at(record.path, "the switching of shunts with the load (SC) is not modelled ({places})", line)


def _settings(path: Path, shed_mw: Mapping[tuple[StageTiming, str], float], grid: Grid) -> Settings:
    used = [key for key, amount_mw in shed_mw.items() if amount_mw > 0]
    labels = stage_labels([timing for timing, _ in used])
    relays = [
        Relay(stage, timing.threshold_hz, bus, round(shed_mw[timing, bus], 9), timing.pickup_s, timing.breaker_s)
        for stage, (timing, bus) in zip(labels, used, strict=True)
    ]
    settings = Settings(tuple(sorted(relays, key=lambda relay: (int(relay.stage), grid.bus_index[relay.bus]))))
    try:
        settings.require_fits(grid)
    except RecordError as error:
        raise InputError(f"{path}: {error.problem}") from None
    return settings
