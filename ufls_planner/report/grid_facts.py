"""A grid in a few figures."""

from ufls_core.records.grid import Grid
from ufls_planner.report.wording import Fact, counted, shortened


def grid_summary(grid: Grid) -> dict[str, object]:
    """The JSON keys of `ufls info`."""
    return {
        "name": grid.name,
        "buses": len(grid.buses),
        "branches": len(grid.branches),
        "generators": len(grid.generators),
        "machines": len(grid.machines),
        "islands": islands(grid),
        "load_mw": grid.load_mw,
        "der_mw": grid.der_mw,
        "sheddable_mw": float(grid.sheddable_mw.sum()),
        "generation_mw": float(sum(unit.p_mw for unit in grid.generators)),
        "headroom_mw": headroom_mw(grid),
        "inertia_mws": grid.inertia_mws,
        "nominal_hz": grid.nominal_hz,
        "base_mva": grid.base_mva,
        "back_feeding_buses": back_feeding_buses(grid),
        "units": [{"generator": unit.name, "bus": unit.bus, "p_mw": unit.p_mw} for unit in grid.generators],
    }


def grid_facts(grid: Grid) -> list[Fact]:
    network = [counted(len(grid.buses), "bus", "buses"), counted(len(grid.branches), "branch", "branches")]
    network += [counted(islands(grid), "island")] if islands(grid) > 1 else []
    output_mw, inverters = sum(unit.p_mw for unit in grid.generators), len(grid.generators) - len(grid.machines)
    of_them = f" ({counted(inverters, 'inverter')})" if inverters else ""
    largest = sorted(grid.generators, key=lambda unit: -unit.p_mw)
    feeding = counted(len(back_feeding_buses(grid)), "back-feeding bus", "back-feeding buses")
    headroom = headroom_mw(grid)
    room = "no limit on their joint output" if headroom is None else f"{headroom:,.1f} MW of headroom"
    governors = sum(unit.droop_pu is not None for unit in grid.machines)
    load = f"{grid.load_mw:,.1f} MW"
    if negative_mw := sum(min(bus.load_mw, 0.0) for bus in grid.buses):
        load = f"{load}: {negative_mw:,.1f} MW of negative load and {grid.load_mw - negative_mw:,.1f} MW"
    return [
        ("Network", f"{', '.join(network)}, {grid.nominal_hz:g} Hz"),
        ("Gross load", f"{load}, of which {grid.sheddable_mw.sum():,.1f} MW can be shed"),
        ("DER", f"{grid.der_mw:,.1f} MW, {feeding}" if grid.der_mw else "none"),
        ("Generation", f"{output_mw:,.1f} MW from {counted(len(grid.generators), 'unit')}{of_them}"),
        ("Largest units", shortened([f"{unit.name} ({unit.p_mw:,.0f} MW)" for unit in largest], 5, ", ")),
        ("Inertia", f"{grid.inertia_mws:,.0f} MW s"),
        ("Governors", f"{governors:,}, with {room}" if governors else "none"),
        ("Damping", f"{damping_share(grid):.1f} % of load for each 1 % of frequency"),
    ]


def islands(grid: Grid) -> int:
    """The number of islands that hold a machine."""
    return len({grid.island[grid.bus_index[unit.bus]] for unit in grid.machines})


def back_feeding_buses(grid: Grid) -> list[str]:
    return [bus.name for bus, beta in zip(grid.buses, grid.beta, strict=True) if beta > 1]


def headroom_mw(grid: Grid) -> float | None:
    """What the governors can add in all, or None if one of them has no limit."""
    total_mw = 0.0
    for unit in (unit for unit in grid.machines if unit.droop_pu is not None):
        if unit.p_max_mw is None:
            return None
        total_mw += max(unit.p_max_mw - unit.p_mw, 0.0)
    return total_mw


def damping_share(grid: Grid) -> float:
    """The machines' damping, per unit on the gross load."""
    return sum(unit.damping_pu * unit.mva for unit in grid.machines) / grid.load_mw
