"""A grid from a power-flow case and its dynamics."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from scipy.cluster.hierarchy import DisjointSet

from ufls_core.errors import InputError, RecordError
from ufls_core.records.grid import Generator, Grid
from ufls_planner.formats.dyr_file import dyr_generators
from ufls_planner.formats.grid_folder import read_generators
from ufls_planner.formats.matpower import read_matpower
from ufls_planner.formats.power_flow_case import Case, note, some
from ufls_planner.formats.psse_raw import read_raw
from ufls_planner.formats.spelling import Names
from ufls_planner.formats.tables import Table, located
from ufls_planner.formats.typical import typical_generators

# Generation in a solved case exceeds the net load by the losses, which lie between these shares of it.
LEAST_LOSSES, MOST_LOSSES = -0.01, 0.15


def read_case(path: Path, dynamics: Path | None) -> Grid:
    """A `.m` or `.raw` file with a `.dyr` file, a generators table or, failing both, typical dynamics."""
    case = read_matpower(path) if path.suffix.lower() == ".m" else read_raw(path)
    islands = _islands(case)
    tables: dict[str, Table] = {}
    if dynamics is None:
        generators = typical_generators(_balanced(case, islands))
    elif dynamics.suffix.lower() == ".dyr":
        generators = dyr_generators(dynamics, _balanced(case, islands))
    else:
        generators, tables["generators"] = read_generators(dynamics, Names(bus.name for bus in case.buses))
        if unmatched := sorted({unit.bus for unit in case.units} - {unit.bus for unit in generators}):
            note(dynamics, f"this table replaces all the units of {path.name}, and has none at bus {some(unmatched)}")

    dead = _dead_buses(case, islands, generators, keep_units=bool(tables))
    records = {
        "buses": tuple(bus for bus in case.buses if bus.name not in dead),
        "branches": tuple(branch for branch in case.branches if branch.from_bus not in dead),
        "generators": tuple(unit for unit in generators if unit.bus not in dead),
    }
    with located(path, **tables):
        try:
            return Grid(**records, name=path.stem, nominal_hz=case.nominal_hz, base_mva=case.base_mva)  # type: ignore[arg-type]
        except RecordError as error:
            if error.table in tables:
                raise
            record = records[error.table][error.index]
            label = getattr(record, "name", None) or "{from_bus} to {to_bus}".format(**vars(record))
            raise InputError(f"{error.table}, {label}, {error.column}: {error.problem}") from None


def _islands(case: Case) -> list[set[str]]:
    joined = DisjointSet(bus.name for bus in case.buses)
    for branch in case.branches:
        joined.merge(branch.from_bus, branch.to_bus)
    return list(joined.subsets())


def _in_order(buses: Iterable[str]) -> list[str]:
    return sorted(buses, key=int)


def _balanced(case: Case, islands: list[set[str]]) -> Case:
    """A case that was saved unsolved lacks its swing units' output, which sets the size of their loss."""
    units = {unit.name: unit for unit in case.units}
    demand_mw = {bus.name: bus.load_mw - bus.der_mw - case.dc_import_mw.get(bus.name, 0.0) for bus in case.buses}
    for island in (island for island in islands if island & case.swing_buses):
        members = [unit for unit in case.units if unit.bus in island]
        swing = [unit for unit in members if unit.bus in case.swing_buses]
        needed_mw = sum(demand_mw[name] for name in _in_order(island))
        generated_mw = sum(unit.p_mw for unit in members)
        mismatch = f"generation is {generated_mw:g} MW and net load {needed_mw:g} MW"
        if swing and generated_mw - needed_mw < LEAST_LOSSES * abs(needed_mw):
            units |= {u.name: replace(u, p_mw=u.p_mw + (needed_mw - generated_mw) / len(swing)) for u in swing}
            note(
                case.path,
                f"{mismatch}, so the swing unit {some(unit.name for unit in swing)} takes up the rest",
            )
        elif members and abs(generated_mw - needed_mw) > MOST_LOSSES * abs(needed_mw):
            note(case.path, f"{mismatch}; the outputs are kept, and the gap is taken as losses")
    return replace(case, units=tuple(units.values()))


def _dead_buses(
    case: Case, islands: list[set[str]], generators: tuple[Generator, ...], *, keep_units: bool
) -> set[str]:
    """The buses of islands that have neither a machine nor load. Load without a machine is an error."""
    machine_buses = {unit.bus for unit in generators if unit.h_s > 0}
    if not machine_buses:
        return set()  # the grid itself says so
    loaded = {bus.name for bus in case.buses if bus.load_mw or bus.der_mw}
    dead = {name for island in islands if not island & machine_buses for name in island}
    if stranded := _in_order(dead & loaded):
        raise InputError(
            f"{case.path}, bus {some(stranded)}: this is in an island with load and no machine; "
            "connect it, or set its bus type to 4 (isolated) to leave it out"
        )
    if keep_units:  # the rows of a table keep their places, for its errors
        dead -= {name for island in islands if any(unit.bus in island for unit in generators) for name in island}
    if dead:
        note(case.path, f"left out the buses that no branch joins to a machine: {some(_in_order(dead))}")
    if (count := sum(bool(island & machine_buses) for island in islands)) > 1:
        note(case.path, f"the case has {count} islands, each with its own frequency; totals are over all of them")
    return dead
