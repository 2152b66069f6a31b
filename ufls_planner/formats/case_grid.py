"""Make a grid from a power-flow case and its dynamics."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from ufls_core.errors import InputError, RecordError
from ufls_core.records.grid import Generator, Grid
from ufls_planner.formats.case.balance import balanced, shortfall_warnings
from ufls_planner.formats.case.power_flow import Case, named_with_output, output_mw
from ufls_planner.formats.case.typical import typical_generators
from ufls_planner.formats.folder.grid_folder import dynamic_options, read_generators
from ufls_planner.formats.matpower.reader import read_matpower
from ufls_planner.formats.psse.raw_file import read_raw
from ufls_planner.formats.remarks import counted, megawatts, some
from ufls_planner.formats.spelling import Names
from ufls_planner.formats.tables.reader import Table, located

# Wide bounds of our own on what real grids have, each over the generation.
USUAL_INERTIA_S = (1.5, 12.0)
USUAL_HEADROOM = (0.01, 1.0)


def read_case(path: Path, dynamics: Path | None) -> Grid:
    """Read a `.m` or `.raw` file with a `.dyr` file, a generators table or, failing both, typical dynamics."""
    case = read_matpower(path) if path.suffix.lower() == ".m" else read_raw(path)
    island_of = _islands(case)
    tables: dict[str, Table] = {}
    options: dict[str, Any] = {}
    if dynamics and dynamics.suffix.lower() != ".dyr":
        generators, tables["generators"] = read_generators(
            dynamics, Names(bus.name for bus in case.buses), case.nominal_hz
        )
        options = dynamic_options(dynamics)
        for sentence in options.pop("assumptions", ()):
            case.remarks.assume(dynamics, sentence)
        listed = {unit.bus for unit in generators}
        if dropped := [unit for unit in case.units if unit.bus not in listed]:
            sentence = f"The generators table replaces the case's units, and has none for {named_with_output(dropped)}."
            case.remarks.assume(dynamics, sentence, output_mw(dropped))
    elif dynamics:
        from ufls_planner.formats.psse.dyr_file import read_dyr  # it brings the simulator, which is slow to import

        case = balanced(case, island_of)
        generators, options["load_damping"], options["damper_s"] = read_dyr(dynamics, case)
    else:
        case = balanced(case, island_of)
        generators = typical_generators(case)
    generators = generators if tables else _with_baseload(case, generators)

    dead = _dead_buses(case, island_of, generators, keep_units=bool(tables))
    records = {
        "buses": tuple(bus for bus in case.buses if bus.name not in dead),
        "branches": tuple(branch for branch in case.branches if branch.from_bus not in dead),
        "generators": tuple(unit for unit in generators if unit.bus not in dead),
    }
    _remark_on_totals(case, records["generators"])  # type: ignore[arg-type]
    options |= {"name": path.stem, "nominal_hz": case.nominal_hz, "base_mva": case.base_mva}
    with located(path, **tables):
        try:
            grid = Grid(**records, **options, assumptions=case.remarks.assumptions)  # type: ignore[arg-type]
        except RecordError as error:
            if error.table in tables:
                raise
            record = records[error.table][error.index]
            label = getattr(record, "name", None) or "{from_bus} to {to_bus}".format(**vars(record))
            raise InputError(f"{error.table}, {label}, {error.column}: {error.problem}") from None
    for sentence, short_mw in shortfall_warnings(grid):
        case.remarks.advise(path, sentence, short_mw)
    case.remarks.warn(path)
    return grid


def _islands(case: Case) -> dict[str, int]:
    """Return a label for each bus, shared by the buses that branches connect."""
    joined = DisjointSet(bus.name for bus in case.buses)
    for branch in case.branches:
        joined.merge(branch.from_bus, branch.to_bus)
    return {name: label for label, island in enumerate(joined.subsets()) for name in island}


def _with_baseload(case: Case, generators: Iterable[Generator]) -> tuple[Generator, ...]:
    """Return the units with no headroom where the case's baseload flag says so."""
    flagged = {unit.name: unit for unit in case.units if unit.is_baseload}
    generators = tuple(generators)
    held = {unit.name: unit for unit in generators if unit.name in flagged and unit.droop_pu}
    if held:
        units = [flagged[name] for name in held]
        sentence = f"The baseload flag (BASLOD) leaves no upward response in {named_with_output(units)}."
        case.remarks.assume(case.path, sentence, output_mw(units))
    return tuple(replace(unit, p_max_mw=unit.p_mw) if unit.name in held else unit for unit in generators)


def _dead_buses(
    case: Case, island_of: Mapping[str, int], generators: tuple[Generator, ...], *, keep_units: bool
) -> set[str]:
    """Return the buses of islands that have neither a machine nor load. Load without a machine is an error."""
    powered = {island_of.get(unit.bus) for unit in generators if unit.h_s > 0} - {None}
    if not powered:
        return set()  # the grid itself says so
    if stranded := [bus for bus in case.buses if island_of[bus.name] not in powered and (bus.load_mw or bus.der_mw)]:
        raise InputError(
            f"{case.path}, bus {some((bus.name for bus in stranded), 12)}: this is in an island with load and no "
            "machine; connect it, or set its bus type to 4 (isolated) to leave it out"
        )
    # The rows of a table keep their places, for its errors.
    kept = powered | {island_of.get(unit.bus) for unit in generators if keep_units}
    dead = [bus.name for bus in case.buses if island_of[bus.name] not in kept]
    if lost := [unit for unit in case.units if island_of[unit.bus] not in kept and unit.p_mw > 0]:
        sentence = f"Left out, as no branch joins them to a machine: {named_with_output(lost)}."
        case.remarks.assume(case.path, sentence, output_mw(lost))
    elif dead:
        case.remarks.pass_over(f"{counted(len(dead), 'bus')} that no branch joins to a machine ({some(dead)})")
    if len(powered) > 1:
        case.remarks.advise(case.path, f"The case has {len(powered)} islands, each with its own frequency.")
    return set(dead)


def _remark_on_totals(case: Case, generators: tuple[Generator, ...]) -> None:
    """Say if the inertia or the governors' headroom is far from what real grids have."""
    made_mw = sum(max(unit.p_mw, 0.0) for unit in generators)
    inertia_mws = sum(unit.h_s * unit.mva for unit in generators)
    if not (made_mw and inertia_mws):
        return
    if not USUAL_INERTIA_S[0] <= inertia_mws / made_mw <= USUAL_INERTIA_S[1]:
        sentence = (
            f"The inertia is {inertia_mws:,.0f} MW s, or {inertia_mws / made_mw:.1f} s of the generation, "
            "where {:g} to {:g} s is usual.".format(*USUAL_INERTIA_S)
        )
        case.remarks.assume(case.path, sentence, made_mw, "Check the machines' bases and H.")
    limits = [(unit.p_max_mw, unit.p_mw) for unit in generators if unit.h_s and unit.droop_pu]
    headroom_mw = sum(max(most_mw - p_mw, 0.0) for most_mw, p_mw in limits if most_mw is not None)
    is_limited = bool(limits) and all(most_mw is not None for most_mw, _ in limits)
    if headroom_mw > USUAL_HEADROOM[1] * made_mw or (is_limited and headroom_mw < USUAL_HEADROOM[0] * made_mw):
        sentence = (
            f"The governors' headroom is {megawatts(headroom_mw)}, or {100 * headroom_mw / made_mw:.0f} % of the "
            f"generation, which is unusually {'much' if headroom_mw > made_mw / 2 else 'little'}."
        )
        case.remarks.assume(case.path, sentence, made_mw, "Check the units' limits.")
