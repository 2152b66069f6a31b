"""The part of a power-flow case that is in service, as plain records, whatever file it came from."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ufls_core.records.grid import Branch, Bus
from ufls_planner.formats.remarks import Remarks, counted, megawatts, some

SWING_BUS, ISOLATED_BUS = 3, 4  # bus types, in PSS/E and MATPOWER alike
DC_LINK = "dc link"  # in the place of a fuel
INVERTER_FUELS = ("wind", "solar", "ess", "dispatchable load", "dl", DC_LINK)
FILLER_MVA = 100.0
LARGEST_UNIT_MW = 5_000.0  # well above any single machine


@dataclass(frozen=True)
class Unit:
    """A generator as a power flow knows it, or one end of a DC link."""

    name: str
    bus: str
    p_mw: float
    mva: float  # the system base, where the file gives none
    p_max_mw: float | None  # None: absent, or a filler
    fuel: str = ""
    source_x_pu: float = 1.0  # PSS/E's ZX and its default
    step_up_x_pu: float = 0.0  # PSS/E's XT
    is_baseload: bool = False  # its governor may not raise its output

    def is_rated(self, base_mva: float) -> bool:
        """Tell whether `mva` looks like the machine's own rating, and not like a default."""
        return self.mva not in (FILLER_MVA, base_mva) and self.mva >= abs(self.p_mw)


@dataclass(frozen=True)
class Case:
    path: Path
    nominal_hz: float
    base_mva: float
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    units: tuple[Unit, ...]
    swing_buses: frozenset[str] = frozenset()
    may_be_cut_short: bool = False  # the file stops where DC lines could still follow
    remarks: Remarks = field(default_factory=Remarks, compare=False)


def unit_name(bus: str, machine_id: str) -> str:
    return f"{bus}_{machine_id.strip().upper()}"


def named_with_output(units: Sequence[Unit]) -> str:
    """Return "2 units with 150 MW (1_1, 2_1)", the largest first."""
    names = some(unit.name for unit in sorted(units, key=lambda unit: -abs(unit.p_mw)))
    return f"{counted(len(units), 'unit')} with {megawatts(output_mw(units))} ({names})"


def output_mw(units: Iterable[Unit]) -> float:
    return sum(unit.p_mw for unit in units)


def connected_part(case: Case, bus_types: Mapping[str, int], dc_links: Iterable[Sequence[tuple[str, float]]]) -> Case:
    """Leave out the isolated buses, drop filler maxima, and make a unit of each end of a DC link.

    Each of `dc_links` lists its buses with the MW that it feeds in there.
    """
    live = {name for name, kind in bus_types.items() if kind != ISOLATED_BUS}
    buses = tuple(bus for bus in case.buses if bus.name in live)
    units = [unit for unit in case.units if unit.bus in live]
    if isolated := [bus for bus in case.buses if bus.name not in live]:
        names = some(bus.name for bus in isolated)
        load_mw, lost_mw = sum(bus.load_mw for bus in isolated), output_mw(u for u in case.units if u.bus not in live)
        if load_mw or lost_mw:
            sentence = (
                f"Buses marked isolated ({names}) are left out, with {megawatts(load_mw)} of load "
                f"and {megawatts(lost_mw)} of generation."
            )
            case.remarks.assume(case.path, sentence, max(abs(load_mw), abs(lost_mw)))
        else:
            case.remarks.pass_over(f"{counted(len(isolated), 'isolated bus')} ({names})")
    if negative := [bus for bus in buses if bus.load_mw < 0]:
        total_mw, names = sum(bus.load_mw for bus in negative), some(bus.name for bus in negative)
        sentence = f"A negative load of {megawatts(total_mw)} in all (bus {names}) is never shed and never lost."
        case.remarks.assume(case.path, sentence, total_mw)
    ends = [end for link in dc_links if all(bus in live for bus, _ in link) for end in link]
    return replace(
        case,
        buses=buses,
        branches=tuple(b for b in case.branches if b.from_bus != b.to_bus and b.from_bus in live and b.to_bus in live),
        units=(*_without_fillers(units, sum(bus.load_mw for bus in buses), case.base_mva), *_dc_units(case, ends)),
        swing_buses=frozenset(name for name, kind in bus_types.items() if kind == SWING_BUS),
    )


def _dc_units(case: Case, ends: Iterable[tuple[str, float]]) -> list[Unit]:
    units: list[Unit] = []
    numbers: Counter[str] = Counter()
    for bus, infeed_mw in ends:
        if infeed_mw:
            numbers[bus] += 1
            units.append(Unit(unit_name(bus, f"DC{numbers[bus]}"), bus, infeed_mw, abs(infeed_mw), None, DC_LINK))
    if infeeds := [unit for unit in units if unit.p_mw > 0]:
        sentence = f"DC links keep their power whatever the frequency. They feed in as {named_with_output(infeeds)}."
        case.remarks.assume(case.path, sentence, output_mw(infeeds), "Each can be an outage.")
    return units


def _without_fillers(units: Sequence[Unit], load_mw: float, base_mva: float) -> list[Unit]:
    # The load stands in for the outputs of a case that was saved unsolved.
    largest_mw = max([load_mw / max(len(units), 1), *(unit.p_mw for unit in units)])

    def is_filler(unit: Unit) -> bool:
        most_mw = unit.p_max_mw
        if most_mw is None or not math.isfinite(most_mw):
            return True
        if unit.is_rated(base_mva):
            return most_mw > 3 * unit.mva or (most_mw > 1.5 * unit.mva and most_mw > LARGEST_UNIT_MW)
        return most_mw > 5 * largest_mw or most_mw > max(LARGEST_UNIT_MW, 2 * unit.p_mw)

    return [replace(unit, p_max_mw=None) if is_filler(unit) else unit for unit in units]
