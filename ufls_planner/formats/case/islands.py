"""The islands of a case, and which of them a grid can keep."""

from collections.abc import Mapping, Sequence

from scipy.cluster.hierarchy import DisjointSet

from ufls_core.errors import InputError
from ufls_core.records.grid import Generator
from ufls_planner.formats.case.power_flow import PowerFlowCase
from ufls_planner.wording import counted, first_few


def find_islands(case: PowerFlowCase) -> dict[str, int]:
    """Return a label for each bus, shared by the buses that branches connect."""
    joined = DisjointSet(bus.name for bus in case.buses)
    for branch in case.branches:
        joined.merge(branch.from_bus, branch.to_bus)
    return {name: label for label, island in enumerate(joined.subsets()) for name in island}


def dead_buses(
    case: PowerFlowCase, island_of: Mapping[str, int], generators: Sequence[Generator], *, keep_units: bool
) -> set[str]:
    """Return the buses of islands that have neither a machine nor load. Load without a machine is an error."""
    powered = {island_of.get(unit.bus) for unit in generators if unit.h_s > 0} - {None}
    if not powered:
        return set()  # the grid itself says so
    stranded = [bus.name for bus in case.buses if island_of[bus.name] not in powered and (bus.load_mw or bus.der_mw)]
    if stranded:
        raise InputError(
            f"{case.path}, bus {first_few(stranded, 12)}: this is in an island with load and no machine; "
            "connect it, or set its bus type to 4 (isolated) to leave it out"
        )
    kept = {island_of.get(unit.bus) for unit in generators} if keep_units else powered
    dead = [bus.name for bus in case.buses if island_of[bus.name] not in kept]
    if lost := [unit for unit in case.units if island_of[unit.bus] not in kept and unit.p_mw > 0]:
        case.remarks.assume_of(case.path, "Left out, as no branch joins them to a machine: {units}.", lost)
    elif dead:
        case.remarks.pass_over(f"{counted(len(dead), 'bus')} that no branch joins to a machine ({first_few(dead)})")
    if len(powered) > 1:
        case.remarks.advise(case.path, f"The case has {len(powered)} islands, each with its own frequency.")
    return set(dead)
