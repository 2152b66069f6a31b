"""The power flow from which a grid, or an area of it, starts on its case's AC network."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ufls_core.records.grid import Generator, Grid
from ufls_core.records.outage import island_of
from ufls_planner.formats.case.ac_network import AcNetwork
from ufls_planner.formats.case.newton import Complexes, admittance_matrix, branch_admittances, solve_power_flow
from ufls_planner.formats.case.power_flow import Unit
from ufls_planner.records.ties import tie_unit

LIMIT_TOLERANCE_PU = 1e-4


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Powers are per unit. The arrays are in the order of `index`: the grid's buses, then the centres of stars."""

    index: Mapping[str, int]
    admittance: sparse.csr_array
    voltage: Complexes
    load_pu: Complexes  # gross
    der_pu: Complexes
    output_pu: Mapping[str, complex]  # of each unit but the ties
    inflow_pu: Mapping[str, complex]  # what the ties bring to each border bus

    def voltage_at(self, bus: str) -> complex:
        return complex(self.voltage[self.index[bus]])


def steady_state(grid: Grid, whole: Grid, network: AcNetwork) -> SteadyState:
    """Solve `grid`, which is `whole` or an area of it, at its own load and dispatch. `network` is that of `whole`.

    Raises:
        NoPowerFlowError: There is no solution, or Newton's method does not find it.
    """
    voltage = {bus.name: complex(bus.voltage_pu * np.exp(1j * bus.angle_rad)) for bus in network.buses}
    solved = _solve(whole, whole, network, voltage, {})
    if grid.buses == whole.buses and grid.generators == whole.generators:
        return solved
    voltage = {name: solved.voltage_at(name) for name in solved.index}
    return _solve(grid, whole, network, voltage, _inflows_pu(grid, whole, network, voltage))


def holding_limits_mvar(unit: Unit) -> tuple[float, float] | None:
    """Return the Mvar within which a unit that is no machine holds its bus's voltage, or None if it holds none."""
    return None if unit.is_dc_link else (max(unit.q_min_mvar, -unit.mva), min(unit.q_max_mvar, unit.mva))


def _inflows_pu(grid: Grid, whole: Grid, network: AcNetwork, voltage: Mapping[str, complex]) -> dict[str, complex]:
    """Return what the ties bring to each bus of an area, in the power flow of the whole case."""
    ties = tie_unit(grid)
    if ties is None:
        return {}
    inside = network.within(grid.bus_index).bus_by_name
    inflow_pu: dict[str, complex] = defaultdict(complex)
    for branch in network.ties(grid.bus_index):
        y = branch_admittances(branch)
        at_from = voltage[branch.from_bus]
        at_to = voltage[branch.to_bus]
        if branch.from_bus in inside:
            inflow_pu[branch.from_bus] -= at_from * (y.from_from * at_from + y.from_to * at_to).conjugate()
        else:
            inflow_pu[branch.to_bus] -= at_to * (y.to_from * at_from + y.to_to * at_to).conjugate()
    # At another operating point, the ties bring what they did and the change in their MW.
    read_mw = sum(bus.load_mw - bus.der_mw for bus in whole.buses if bus.name in inside)
    read_mw -= sum(unit.p_mw for unit in whole.generators if unit.bus in inside)
    inflow_pu[ties.bus] += (ties.p_mw - read_mw) / grid.base_mva
    return dict(inflow_pu)


def _solve(
    grid: Grid, whole: Grid, network: AcNetwork, start: Mapping[str, complex], inflow_pu: Mapping[str, complex]
) -> SteadyState:
    part = network.within(grid.bus_index)
    names = [*grid.bus_index, *(bus.name for bus in part.buses if bus.windings)]
    index = {name: number for number, name in enumerate(names)}
    admittance = admittance_matrix(part, index)
    load_pu, der_pu = _demand_pu(grid, whole, part, len(index))
    ties = tie_unit(grid)
    units = [unit for unit in grid.generators if unit is not ties]
    output_pu = {u.name: complex(u.p_mw, network.unit_by_name[u.name].q_mvar) / grid.base_mva for u in units}

    injected_pu = der_pu - load_pu
    for bus, power_pu in inflow_pu.items():
        injected_pu[index[bus]] += power_pu
    holding: dict[int, list[Generator]] = defaultdict(list)
    for unit in units:
        injected_pu[index[unit.bus]] += output_pu[unit.name]
        if network.holds_voltage(network.unit_by_name[unit.name]):
            holding[index[unit.bus]].append(unit)
    swing_units = _swing_units(grid, network)
    is_swing = np.isin(names, [unit.bus for unit in swing_units])
    # The voltages of a solved case already hold the effect of Mvar limits.
    keeps_limits = not network.is_solved or not _is_as_read(grid, whole)
    voltage = np.array([start[name] for name in names])
    while True:
        holds_voltage = np.isin(np.arange(len(names)), list(holding))
        voltage = solve_power_flow(admittance, injected_pu, voltage, holds_voltage=holds_voltage, is_swing=is_swing)
        missing_pu = voltage * (admittance @ voltage).conj() - injected_pu
        free = [number for number in holding if keeps_limits and not is_swing[number]]
        limited = {n: _limited_pu(holding[n], network, output_pu, missing_pu[n].imag) for n in free}
        if not any(limited.values()):
            break
        for number, at_limits in limited.items():
            for name, reactive_pu in at_limits.items():
                injected_pu[number] += 1j * (reactive_pu - output_pu[name].imag)
                output_pu[name] = complex(output_pu[name].real, reactive_pu)
            if at_limits:
                del holding[number]

    for unit in swing_units:
        output_pu[unit.name] += missing_pu[index[unit.bus]].real
    for number, sharing in holding.items():
        for unit in sharing:
            output_pu[unit.name] += 1j * missing_pu[number].imag * unit.mva / sum(each.mva for each in sharing)
    return SteadyState(index, admittance, voltage, load_pu, der_pu, output_pu, inflow_pu)


def _is_as_read(grid: Grid, whole: Grid) -> bool:
    """Tell whether a grid, or an area, has the load and the dispatch of the file."""
    demands = {bus.name: (bus.load_mw, bus.der_mw) for bus in whole.buses}
    outputs = {unit.name: unit.p_mw for unit in whole.generators}
    same_demand = all(demands[bus.name] == (bus.load_mw, bus.der_mw) for bus in grid.buses)
    return same_demand and all(outputs.get(unit.name, unit.p_mw) == unit.p_mw for unit in grid.generators)


def _limited_pu(
    units: Sequence[Generator], network: AcNetwork, output_pu: Mapping[str, complex], missing_pu: float
) -> dict[str, float]:
    """Return the Mvar of a bus's units at their limits, or nothing if they can give what it needs."""
    needed_pu = missing_pu + sum(output_pu[unit.name].imag for unit in units)
    least_pu = {}
    most_pu = {}
    for unit in units:
        read = network.unit_by_name[unit.name]
        per_mvar = unit.mva / read.mva / network.base_mva  # an operating point may scale a unit's rating
        least_pu[unit.name] = read.q_min_mvar * per_mvar
        most_pu[unit.name] = read.q_max_mvar * per_mvar
    if needed_pu > sum(most_pu.values()) + LIMIT_TOLERANCE_PU:
        return most_pu
    return least_pu if needed_pu < sum(least_pu.values()) - LIMIT_TOLERANCE_PU else {}


def _demand_pu(grid: Grid, whole: Grid, network: AcNetwork, nodes: int) -> tuple[Complexes, Complexes]:
    """Return the gross load and the DER. Where the grid's MW are not the file's, the power factor stays."""
    load_mva = network.load_mva()
    der_mva = network.der_mva()
    load_pu = np.zeros(nodes, dtype=complex)
    der_pu = np.zeros(nodes, dtype=complex)
    for number, bus in enumerate(grid.buses):
        read = whole.buses[whole.bus_index[bus.name]]
        load_pu[number] = _rescaled(load_mva[bus.name], read.load_mw, bus.load_mw) / grid.base_mva
        der_pu[number] = _rescaled(der_mva[bus.name], read.der_mw, bus.der_mw) / grid.base_mva
    return load_pu, der_pu


def _rescaled(power_mva: complex, read_mw: float, now_mw: float) -> complex:
    return power_mva * (now_mw / read_mw) if read_mw else power_mva + now_mw


def _swing_units(grid: Grid, network: AcNetwork) -> list[Generator]:
    """Return a machine of each island: the largest at a swing bus, or else the largest."""
    ranked = sorted(grid.machines, key=lambda unit: (network.bus_by_name[unit.bus].is_swing, unit.mva))
    return list({island_of(grid, unit): unit for unit in ranked}.values())
