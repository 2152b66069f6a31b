"""A grid in a few figures."""

from typing import Any

from ufls_core.records.grid import Grid
from ufls_core.records.outage import imbalance_pct
from ufls_planner.checking.areas import area_names
from ufls_planner.records.ties import tie_unit
from ufls_planner.report.wording import Fact, counted, shortened


def grid_summary(grid: Grid) -> dict[str, object]:
    """Return the JSON keys of `ufls info`."""
    ties = tie_unit(grid)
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
        "load_damping": grid.load_damping,
        "legacy_der_pct": grid.legacy_der_pct,
        "areas": area_balances(grid),
        "ties_mw": ties and ties.p_mw,
        "assumptions": list(grid.assumptions),
        "back_feeding_buses": back_feeding_buses(grid),
        "units": [{"generator": unit.name, "bus": unit.bus, "p_mw": unit.p_mw} for unit in grid.generators],
    }


def grid_facts(grid: Grid) -> list[Fact]:
    network = [counted(len(grid.buses), "bus", "buses"), counted(len(grid.branches), "branch", "branches")]
    network += [counted(islands(grid), "island")] if islands(grid) > 1 else []
    ties = tie_unit(grid)
    units = [unit for unit in grid.generators if unit is not ties]
    output_mw, inverters = sum(unit.p_mw for unit in units), sum(not unit.h_s for unit in units)
    of_them = f" ({counted(inverters, 'inverter')})" if inverters else ""
    largest = sorted(units, key=lambda unit: -unit.p_mw)
    feeding = counted(len(back_feeding_buses(grid)), "back-feeding bus", "back-feeding buses")
    legacy = f"; {grid.legacy_der_pct:g} % of it trips as in IEEE 1547-2003" if grid.legacy_der_pct else ""
    headroom = headroom_mw(grid)
    room = "no limit on their joint output" if headroom is None else f"{headroom:,.1f} MW of headroom"
    governors = sum(unit.droop_pu is not None for unit in grid.machines)
    load = f"{grid.load_mw:,.1f} MW"
    if negative_mw := sum(min(bus.load_mw, 0.0) for bus in grid.buses):
        load = f"{load}: {negative_mw:,.1f} MW of negative load and {grid.load_mw - negative_mw:,.1f} MW"
    return [
        ("Network", f"{', '.join(network)}, {grid.nominal_hz:g} Hz"),
        ("Gross load", f"{load}, of which {grid.sheddable_mw.sum():,.1f} MW can be shed"),
        ("DER", f"{grid.der_mw:,.1f} MW, {feeding}{legacy}" if grid.der_mw else "none"),
        ("Generation", f"{output_mw:,.1f} MW from {counted(len(units), 'unit')}{of_them}"),
        *tie_facts(grid),
        *_area_facts(grid),
        ("Largest units", shortened([f"{unit.name} ({unit.p_mw:,.0f} MW)" for unit in largest], 5, ", ")),
        ("Inertia", f"{grid.inertia_mws:,.0f} MW s"),
        ("Governors", f"{governors:,}, with {room}" if governors else "none"),
        ("Damping", f"{damping_share(grid):.1f} % of load for each 1 % of frequency"),
    ]


def tie_facts(grid: Grid) -> list[Fact]:
    if not (ties := tie_unit(grid)):
        return []
    share = f" ({abs(imbalance_pct(grid, (ties.name,))):.1f} % of net load)" if grid.net_load_mw > 0 else ""
    flow = f"{'import' if ties.p_mw >= 0 else 'export'} {abs(ties.p_mw):,.1f} MW{share}"
    return [("Ties", f"{flow}, and are lost in every outage of a check")]


def area_balances(grid: Grid) -> list[dict[str, Any]]:
    """Return each area's gross load, DER and generation."""
    ties, keys = tie_unit(grid), ("load_mw", "der_mw", "generation_mw")
    totals = {area: dict.fromkeys(keys, 0.0) for area in (*area_names(grid.buses), None)}
    for bus in grid.buses:
        totals[bus.area]["load_mw"] += bus.load_mw
        totals[bus.area]["der_mw"] += bus.der_mw
    for unit in (unit for unit in grid.generators if unit is not ties):
        totals[grid.buses[grid.bus_index[unit.bus]].area]["generation_mw"] += unit.p_mw
    return [{"area": area, **amounts} for area, amounts in totals.items() if area is not None]


def _area_facts(grid: Grid) -> list[Fact]:
    names = []
    for area in area_balances(grid):
        import_mw = area["load_mw"] - area["der_mw"] - area["generation_mw"]
        names.append(f"{area['area']} ({'imports' if import_mw >= 0 else 'exports'} {abs(import_mw):,.0f} MW)")
    return [("Areas", shortened(names, 20, ", "))] if names[1:] else []


def islands(grid: Grid) -> int:
    """Return the number of islands that hold a machine."""
    return len({grid.island[grid.bus_index[unit.bus]] for unit in grid.machines})


def back_feeding_buses(grid: Grid) -> list[str]:
    return [bus.name for bus, beta in zip(grid.buses, grid.beta, strict=True) if beta > 1]


def headroom_mw(grid: Grid) -> float | None:
    """Return what the governors can add in all, or None if one of them has no limit."""
    total_mw = 0.0
    for unit in (unit for unit in grid.machines if unit.droop_pu is not None):
        if unit.p_max_mw is None:
            return None
        total_mw += max(unit.p_max_mw - unit.p_mw, 0.0)
    return total_mw


def damping_share(grid: Grid) -> float:
    """Return the damping of the machines and the load, per unit on the gross load."""
    return grid.load_damping + sum(unit.damping_pu * unit.mva for unit in grid.machines) / grid.load_mw
