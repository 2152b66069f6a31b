"""Cut areas out of a grid, as the island that they form when their ties open (PRC-006, R2 and R3)."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ufls_core.errors import InputError, UflsWarning
from ufls_core.physics.network import SMALLEST_X_PU, laplacian
from ufls_core.records.grid import Bus, Floats, Generator, Grid
from ufls_core.records.require import require_kind
from ufls_core.records.settings import Settings
from ufls_planner.formats.spelling import Names
from ufls_planner.records.design_options import DesignOptions
from ufls_planner.records.ties import TIES, tie_unit

EVERY_AREA = "all"
# Real areas have a few buses that only a neighbour's lines reach. Past this share of load, they are a second island.
MOST_STRAY_LOAD_PCT = 5.0
LISTED_NAMES = 8


def cut_area(grid: Grid, areas: str | int | Iterable[str | int]) -> Grid:
    """Return the island of these areas (`"2"`, `"2,3"`, a list, or `"all"`), with its net import as the unit `ties`.

    The import is net load less generation, as in PRC-006's imbalance, and is negative if the areas export.
    """
    require_kind("grid", grid, Grid)
    names = _area_names(grid, areas)
    title = f"{'areas' if names[1:] else 'area'} {'+'.join(names)}" if names else "all areas"
    buses, assumed = _main_piece(grid, [bus for bus in grid.buses if not names or bus.area in names], title)
    inside, old_ties = {bus.name for bus in buses}, tie_unit(grid)
    units = [_kept(unit, inside) for unit in grid.generators if unit.bus in inside and unit is not old_ties]
    demand_mw = sum(bus.load_mw - bus.der_mw for bus in buses)
    if not any(unit.h_s for unit in units):
        raise InputError(
            f"{grid.name}, {title}: there is no machine (a unit with inertia) in service, so the island would go dark "
            f"whatever is shed{_with_neighbours(grid, inside)}"
        )
    if min(demand_mw, sum(bus.load_mw for bus in buses)) <= 0:
        raise InputError(
            f"{grid.name}, {title}: the net load is {demand_mw:,.1f} MW, so an imbalance is undefined"
            + _with_neighbours(grid, inside)
        )
    import_mw, inflows_mw = demand_mw - sum(unit.p_mw for unit in units), _inflows_mw(grid, inside)
    if inflows_mw or import_mw > 1e-6 * demand_mw:  # with no tie, a surplus is the losses
        largest_load = max(buses, key=lambda bus: bus.load_mw).name
        bus = max(inflows_mw, key=lambda name: inflows_mw[name] * np.sign(import_mw), default=largest_load)
        units.append(Generator(TIES, bus, import_mw, max(abs(import_mw), 1.0), 0.0))
        assumed.append(_tie_text(grid, title, units[-1], demand_mw, list(inflows_mw.values())))
    for message in assumed:
        warnings.warn(message, UflsWarning, stacklevel=2)
    return replace(
        grid,
        name=f"{grid.name}, {title}",
        buses=tuple(buses),
        branches=tuple(branch for branch in grid.branches if {branch.from_bus, branch.to_bus} <= inside),
        generators=tuple(units),
        assumptions=(*grid.assumptions, *assumed),
    )


def settings_within(settings: Settings, island: Grid) -> Settings:
    """Return the relays that are in the island, and warn of those that are left out."""
    require_kind("settings", settings, Settings)
    require_kind("island", island, Grid)
    if outside := [relay for relay in settings.relays if relay.bus not in island.bus_index]:
        message = (
            f"{len(outside):,} of {len(settings.relays):,} relays, with {sum(r.shed_mw for r in outside):,.1f} MW, "
            f"are outside {island.name} and are left out"
        )
        warnings.warn(message, UflsWarning, stacklevel=2)
    return Settings(tuple(relay for relay in settings.relays if relay.bus in island.bus_index))


def options_within(options: DesignOptions, island: Grid, whole_grid: Grid) -> DesignOptions:
    """Return a design's options without the feeders, protected loads and costs in the other areas of `whole_grid`."""
    named = {*options.protected_buses, *options.protected_mw, *options.bus_cost, *(f.bus for f in options.feeders)}
    if not (outside := (named & whole_grid.bus_index.keys()) - island.bus_index.keys()):
        return options
    feeders = tuple(feeder for feeder in options.feeders if feeder.bus not in outside)
    if options.feeders and not feeders:
        raise InputError(f"none of the feeders is in {island.name}; list that area's feeders")
    buses = _some([name for name in whole_grid.bus_index if name in outside])
    message = f"the feeders, protected loads and costs outside {island.name} are left out: bus {buses}"
    warnings.warn(message, UflsWarning, stacklevel=2)
    return replace(
        options,
        feeders=feeders,
        protected_buses=tuple(bus for bus in options.protected_buses if bus not in outside),
        protected_mw={bus: mw for bus, mw in options.protected_mw.items() if bus not in outside},
        bus_cost={bus: cost for bus, cost in options.bus_cost.items() if bus not in outside},
    )


def area_names(buses: Iterable[Bus]) -> list[str]:
    """Return the areas of these buses, with numbers in their order."""
    names = {bus.area for bus in buses if bus.area is not None}
    return sorted(names, key=lambda name: (not name.isdecimal(), name.zfill(20) if name.isdecimal() else name))


def _area_names(grid: Grid, areas: str | int | Iterable[str | int]) -> list[str]:
    """Return the grid's own spelling of each area, or no name for the whole grid."""
    known = area_names(grid.buses)
    listed = areas if isinstance(areas, Iterable) and not isinstance(areas, str) else str(areas).split(",")
    names = list(dict.fromkeys(map(Names(known).find, (str(name).strip() for name in listed))))
    if [name.lower() for name in names] == [EVERY_AREA] and names[0] not in known:
        return []
    if not known:
        raise InputError(
            f"{grid.name} has no areas; add a column named area to buses.csv, "
            f"or give the area as {EVERY_AREA} if the grid is already the island"
        )
    if unknown := [name for name in names or [""] if name not in known]:
        raise InputError(f"area {unknown[0]!r} is not in {grid.name}; its areas are {_some(known, 40)}")
    return names


def _main_piece(grid: Grid, buses: Sequence[Bus], title: str) -> tuple[list[Bus], list[str]]:
    """Return the connected buses that hold the most load, and a sentence on what the other pieces hold."""
    joined = DisjointSet(bus.name for bus in buses)
    for branch in grid.branches:
        if branch.from_bus in joined and branch.to_bus in joined:
            joined.merge(branch.from_bus, branch.to_bus)
    pieces: dict[str, list[Bus]] = defaultdict(list)
    for bus in buses:
        pieces[joined[bus.name]].append(bus)
    main = max(pieces.values(), key=lambda piece: (_load_mw(piece), len(piece)))
    inside = {bus.name for bus in main}
    stray = sorted((bus for bus in buses if bus.name not in inside), key=lambda bus: -bus.load_mw)
    names = [bus.name for bus in stray]
    if _load_mw(stray) > MOST_STRAY_LOAD_PCT / 100 * _load_mw(buses):
        raise InputError(
            f"{grid.name}, {title}: without its ties this falls into {len(pieces)} pieces, and {_load_mw(stray):,.1f} "
            f"of its {_load_mw(buses):,.1f} MW of load is cut off from the largest, at bus {_some(names)}; give each "
            f"piece an area of its own in buses.csv (ufls info --export writes it){_with_neighbours(grid, set(names))}"
        )
    units = [unit for unit in grid.generators if unit.bus in joined and unit.bus not in inside]
    if not (units or any(bus.load_mw or bus.der_mw for bus in stray)):
        return main, []
    return main, [
        f"In {title}, {_load_mw(stray):,.1f} MW of load and {sum(unit.p_mw for unit in units):,.1f} MW of generation "
        f"are joined to the rest only through other areas, and are left out of the island: bus {_some(names)}."
    ]


def _kept(unit: Generator, inside: set[str]) -> Generator:
    """Return the unit. A trip relay that watched a bus outside the island watches the unit's own."""
    return replace(unit, trips=tuple(t if t.bus in inside else replace(t, bus=unit.bus) for t in unit.trips))


def _inflows_mw(grid: Grid, inside: set[str]) -> dict[str, float]:
    """Return the power that enters at each border bus, by a DC power flow of the whole grid."""
    inflows_mw: dict[str, float] = defaultdict(float)
    if (ties := tie_unit(grid)) and ties.bus in inside:
        inflows_mw[ties.bus] = ties.p_mw
    if cut := [branch for branch in grid.branches if (branch.from_bus in inside) != (branch.to_bus in inside)]:
        angle = dict(zip(grid.bus_index, _angles(grid).tolist(), strict=True))
        for branch in cut:
            near, far = sorted((branch.from_bus, branch.to_bus), key=lambda name: name not in inside)
            x_pu = branch.x_pu if abs(branch.x_pu) > SMALLEST_X_PU else SMALLEST_X_PU
            inflows_mw[near] += (angle[far] - angle[near]) / x_pu
    return inflows_mw


def _angles(grid: Grid) -> Floats:
    """Return each bus's angle, in radians times the MVA base. The loads share their island's losses."""
    load_mw = np.array([max(bus.load_mw, 0.0) for bus in grid.buses])
    injected_mw = np.array([bus.der_mw - bus.load_mw for bus in grid.buses], dtype=float)
    np.add.at(injected_mw, [grid.bus_index[g.bus] for g in grid.generators], [g.p_mw for g in grid.generators])
    losses_pu = np.bincount(grid.island, injected_mw) / np.bincount(grid.island, load_mw).clip(min=1e-9)
    injected_mw -= load_mw * losses_pu[grid.island]
    matrix = laplacian(grid)[0]
    free = np.delete(np.arange(matrix.shape[0]), np.unique(grid.island, return_index=True)[1])
    angles = np.pad(injected_mw, (0, matrix.shape[0] - len(grid.buses)))
    try:
        solved = splu(csc_array(matrix[free][:, free])).solve(angles[free])
    except RuntimeError:
        raise InputError(f"the network of {grid.name} is singular; check its negative x_pu") from None
    angles[:] = 0.0
    angles[free] = solved
    return angles[: len(grid.buses)]


def _tie_text(grid: Grid, title: str, ties: Generator, demand_mw: float, inflows_mw: Sequence[float]) -> str:
    """Say how the one unit stands for the ties, and what it leaves out."""
    text = (
        f"The ties of {title} are taken to {'bring in' if ties.p_mw >= 0 else 'send out'} {abs(ties.p_mw):,.1f} MW, "
        f"the gap between net load and generation, all at bus {ties.bus}"
        + f", the busiest of {len(inflows_mw)} border buses" * (len(inflows_mw) > 1)
        + "."
    )
    losses_mw = (sum(unit.p_mw for unit in grid.generators) / grid.net_load_mw - 1) * demand_mw
    if losses_mw >= 1:
        text += f" The island's own losses, about {losses_mw:,.0f} MW by its share of load, are not added."
    if (through_mw := (sum(map(abs, inflows_mw)) - abs(sum(inflows_mw))) / 2) >= 1:
        text += f" About {through_mw:,.0f} MW that passes through is left out, which understates the first swings."
    return text


def _with_neighbours(grid: Grid, inside: set[str]) -> str:
    ends = ({branch.from_bus, branch.to_bus} for branch in grid.branches)
    beyond = (grid.buses[grid.bus_index[name]] for pair in ends if pair & inside for name in pair - inside)
    names = area_names(beyond)
    return f"; it could be studied together with a neighbour: area {_some(names)}" if names else ""


def _load_mw(buses: Iterable[Bus]) -> float:
    return sum(max(bus.load_mw, 0.0) for bus in buses)


def _some(names: Sequence[str], most: int = LISTED_NAMES) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
