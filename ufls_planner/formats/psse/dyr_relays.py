"""Load-shedding relays as the LDSH and LDS3 records of a PSS/E dynamics file (docs/formats/settings.md)."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from ufls_core.errors import InputError, RecordError, UflsWarning
from ufls_core.records.equipment import Load
from ufls_core.records.grid import Bus, Grid
from ufls_core.records.require import number_problem
from ufls_core.records.settings import ROUNDING_MW, Relay, Settings, threshold_problem
from ufls_planner.formats.psse.dyr_records import DyrRecord, dyr_number, read_dyr_records
from ufls_planner.formats.settings_table import stage_labels
from ufls_planner.formats.spelling import Names

ENDINGS = {"BL": "bus", "AR": "area", "ZN": "zone", "OW": "owner", "AL": "all"}
FIELD_COUNTS = {"LDSH": 11, "LDS3": 25}  # with the load's ID
MODELS = frozenset(family + ending for family in FIELD_COUNTS for ending in ENDINGS)
# The families that shed load on a time curve, the rate of change of frequency or the voltage, and all their endings.
OTHER_SHEDDING = frozenset(
    family + ending for family in ("LDST", "DLSH", "LVSH", "LVS3", "UVUF") for ending in ENDINGS
) | {f"UVUF{ending}U1" for ending in ENDINGS}
STAGES_IN_RECORD = 5
FRACTION_ROUNDING = 1e-3  # three thirds may be written as 0.3334 each
LISTED = 5
HEADER = (
    "/ Under-frequency load shedding relays, written by ufls. This export has not been run in PSS(R)E.\n"
    "/ BUS LDS3BL ID GBUS GID SC, five times (Hz, pickup s, breaker s, fraction of the initial load), Ttb\n"
)
ONE_LOAD = "/ The grid names no load records, so each bus is taken to have one load, with ID 1.\n"

Timing = tuple[float, float, float]  # threshold in Hz, pickup and breaker times in s
Target = tuple[Bus, Load]


def read_dyr_settings(path: Path, grid: Grid) -> Settings:
    """Read the file's LDSH and LDS3 relays. The loads of a bus that share a threshold and timers make one relay."""
    targets = _targets(grid)
    buses = Names(grid.bus_index)
    shed_mw: dict[tuple[Timing, str], float] = defaultdict(float)
    fractions: dict[tuple[str, str], float] = defaultdict(float)
    record_counts: Counter[tuple[str, str]] = Counter()
    doubts: dict[str, list[str]] = defaultdict(list)
    records = [each for each in read_dyr_records(path, MODELS) if each.model in MODELS or each.model in OTHER_SHEDDING]
    for record in records:
        line = record.where.rpartition(", ")[2]
        if record.model not in MODELS:
            doubts[f"{record.model} relays are not modelled, and shed nothing here"].append(line)
            continue
        stages = _stages(record, grid.nominal_hz)
        kind = ENDINGS[record.model[4:]]
        place = {"bus": buses.find(record.first), "all": ""}.get(kind, record.first)
        wanted = record.fields[0].upper()
        found = [each for each in targets.get((kind, place), ()) if wanted in ("*", each[1].name.upper())]
        if not found:
            doubts[f"relays that match no load of {grid.name} shed nothing"].append(line)
            continue
        for doubt, detail in _unmodelled(record, grid):
            doubts[doubt].append(line + detail)
        for bus, load in found:
            record_counts[bus.name, load.name] += 1
            if record_counts[bus.name, load.name] == 2:
                doubts["a load is under several records, whose stages are all applied; PSS/E may not"].append(line)
            for timing, fraction in stages:
                # A load cannot go twice. Less than rounding is trimmed, and more is refused below.
                left = max(1 - fractions[bus.name, load.name], 0)
                shed_mw[timing, bus.name] += min(fraction, left) * load.share * bus.load_mw
                fractions[bus.name, load.name] += fraction
            if (total := fractions[bus.name, load.name]) > 1 + FRACTION_ROUNDING:
                raise InputError(
                    f"{record.where}: the stages of load {load.name!r} at bus {bus.name!r} add up to {total:g} of it; "
                    "each is a fraction of the initial load, so lower them to 1 in all"
                )
    if not record_counts:
        others = f" ({'; '.join(doubts)})" if doubts else ""
        raise InputError(
            f"{path}: no LDSH or LDS3 relay acts on a load of {grid.name}{others}; "
            "give the file that holds its relays, or none to shed nothing"
        )
    settings = _settings(path, shed_mw, grid)
    for doubt, lines in doubts.items():
        warnings.warn(f"{path}: {doubt} ({_listed(lines)})", UflsWarning, stacklevel=2)
    if not settings.relays:
        warnings.warn(f"{path}: every stage is unused, so nothing is shed", UflsWarning, stacklevel=2)
    return settings


def settings_dyr(settings: Settings, grid: Grid) -> str:
    """Return the text of LDS3BL records that read back to the same shedding. Refuse what they cannot hold.

    Every load of a bus sheds the same fraction, and feeders with one threshold and the same timers merge.
    """
    settings.require_fits(grid)
    by_bus: dict[str, list[Relay]] = defaultdict(list)
    for relay in settings.relays:
        if relay.shed_mw > 0 or relay.der_mw:
            by_bus[relay.bus].append(relay)
    stages = {name: _merged(relays, grid) for name, relays in by_bus.items()}
    if crowded := [name for name, merged in stages.items() if len(merged) > STAGES_IN_RECORD]:
        raise InputError(
            f"an LDS3BL record holds {STAGES_IN_RECORD} stages, and the load at bus {_listed(crowded)} needs up to "
            f"{max(map(len, stages.values()))}; design with --stages {STAGES_IN_RECORD}, or keep the settings as CSV"
        )
    if unnumbered := [name for name in stages if not (name.isascii() and name.isdecimal() and int(name) > 0)]:
        raise InputError(
            f"PSS/E knows a bus by its number, and bus {_listed(unnumbered)} has none; "
            "take the grid from a .raw file, or keep the settings as CSV"
        )
    records = []
    for bus in (bus for bus in grid.buses if bus.name in stages):
        loads = [load for load in _loads(bus) if load.share > 0]
        armed_mw = bus.load_mw * sum(load.share for load in loads)
        rows = [(*timing, min(amount_mw / armed_mw, 1.0)) for timing, amount_mw in stages[bus.name].items()]
        rows += [(0.0,) * 4] * (STAGES_IN_RECORD - len(rows))
        values = "".join("\n    " + " ".join(f"{value:.12g}" for value in row) for row in rows)
        records += [f"{bus.name} 'LDS3BL' '{load.name}' 0 '0' 0{values}\n    0 /\n" for load in loads]
    guessed = any(not grid.buses[grid.bus_index[name]].loads for name in stages)
    return HEADER + (ONE_LOAD if guessed else "") + "".join(records)


def _loads(bus: Bus) -> tuple[Load, ...]:
    """Return a bus's load records. A grid that is not from a .raw file has one, of unknown zone and owner."""
    return bus.loads or (Load("1", 1.0, bus.area or "", "", ""),)


def _targets(grid: Grid) -> dict[tuple[str, str], list[Target]]:
    """Return the loads that each bus, area, zone and owner stands for. A negative load is never shed."""
    targets: dict[tuple[str, str], list[Target]] = defaultdict(list)
    for bus in grid.buses:
        for load in _loads(bus):
            if bus.load_mw > 0 and load.share > 0:
                places = {"bus": bus.name, "area": load.area, "zone": load.zone, "owner": load.owner, "all": ""}
                for kind, place in places.items():
                    targets[kind, place].append((bus, load))
    return targets


def _stages(record: DyrRecord, nominal_hz: float) -> list[tuple[Timing, float]]:
    """Return the timing and the fraction of each stage that is in use."""
    family = record.model[:4]
    if len(record.fields) != FIELD_COUNTS[family]:
        raise InputError(
            f"{record.where}: {record.model} needs {FIELD_COUNTS[family]} fields after its name, with the load's ID, "
            f"and has {len(record.fields)}; write unused stages as zeros, and end the record with /"
        )
    values = []
    for text in record.fields[1 if family == "LDSH" else 4 :]:
        if problem := number_problem(value := dyr_number(text), at_least=0):
            raise InputError(f"{record.where}, {record.model}: {problem}")
        values.append(float(value))
    if family == "LDSH":
        rows = [(values[at], values[at + 1], values[-1], values[at + 2]) for at in range(0, 9, 3)]
    else:
        rows = [(values[at], values[at + 1], values[at + 2], values[at + 3]) for at in range(0, 20, 4)]
    stages = [((hz, pickup_s, breaker_s), fraction) for hz, pickup_s, breaker_s, fraction in rows if hz and fraction]
    for (threshold_hz, _, _), _ in stages:
        if problem := threshold_problem(threshold_hz, nominal_hz):
            raise InputError(f"{record.where}, {record.model}: {problem}")
    return stages


def _unmodelled(record: DyrRecord, grid: Grid) -> Iterator[tuple[str, str]]:
    """Yield each thing that an LDS3 record does besides shedding load, and what is at stake."""
    if record.model.startswith("LDSH"):
        return
    _, unit_bus, unit_id, shunts = record.fields[:4]
    if dyr_number(unit_bus) != 0:
        name = f"{unit_bus}_{unit_id}"
        output = f" with {unit.p_mw:,.1f} MW" if (unit := grid.generator_by_name.get(name)) else ""
        doubt = "transfer trips are not modelled, so their units stay on, and a pass may not be true"
        yield doubt, f" trips {name}{output}"
    if dyr_number(shunts) != 0:
        yield "the switching of shunts with the load (SC) is not modelled", ""


def _settings(path: Path, shed_mw: Mapping[tuple[Timing, str], float], grid: Grid) -> Settings:
    keys = [key for key, amount_mw in shed_mw.items() if amount_mw > 0]
    relays = [
        Relay(stage, timing[0], bus, round(shed_mw[timing, bus], 9), *timing[1:])
        for stage, (timing, bus) in zip(stage_labels([timing for timing, _ in keys]), keys, strict=True)
    ]
    settings = Settings(tuple(sorted(relays, key=lambda relay: (int(relay.stage), grid.bus_index[relay.bus]))))
    try:
        settings.require_fits(grid)
    except RecordError as error:
        raise InputError(f"{path}: {error.problem}") from None
    return settings


def _merged(relays: Iterable[Relay], grid: Grid) -> dict[Timing, float]:
    """Return the gross load of each stage at one bus, highest threshold first."""
    groups: dict[Timing, list[Relay]] = defaultdict(list)
    for relay in sorted(relays, key=lambda relay: (-relay.threshold_hz, relay.pickup_s, relay.breaker_s)):
        groups[relay.threshold_hz, relay.pickup_s, relay.breaker_s].append(relay)
    merged = {timing: math.fsum(relay.shed_mw for relay in group) for timing, group in groups.items()}
    for timing, group in groups.items():
        bus = grid.buses[grid.bus_index[group[0].bus]]
        relief_mw = sum(relay.relief_mw(grid) for relay in group)
        as_share_mw = merged[timing] * (1 - grid.beta[grid.bus_index[bus.name]])
        if bus.load_mw <= 0 or abs(relief_mw - as_share_mw) > ROUNDING_MW * len(group):
            raise InputError(
                f"an LDS3BL record sheds a fraction of a load, with no DER of its own, so the {timing[0]:g} Hz stage "
                f"at bus {bus.name!r} would relieve {as_share_mw:g} MW, not {relief_mw:g} MW; keep the settings as CSV"
            )
    return merged


def _listed(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:LISTED]) + (f" and {len(names) - LISTED:,} more" if names[LISTED:] else "")
