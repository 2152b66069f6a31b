"""Build a PSS/E case in ANDES, or one island of it, and bring it to its steady state."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.grid import Bus, Generator, Grid
from ufls_core.records.outage import island_of
from ufls_planner.formats.remarks import megawatts, some
from ufls_planner.formats.sources import load_grid
from ufls_planner.nonlinear.backend import empty_system, set_time_constant, set_up
from ufls_planner.nonlinear.builtin.system import UNBOUNDED_PU
from ufls_planner.nonlinear.plant import ANY_VOLTAGE, AcModel, Powers
from ufls_planner.nonlinear.psse.dynamics import CaseDynamics
from ufls_planner.nonlinear.psse.governors import finish_governors
from ufls_planner.nonlinear.psse.network import CaseNetwork
from ufls_planner.nonlinear.psse.substitutions import Changes
from ufls_planner.records.ties import tie_unit

# Differences from the file's solution that are worth a line.
NOTED_VOLTAGE_PU, NOTED_SHARE_OF_LOAD = 0.01, 0.002
LIMIT_MOVED = "it starts beyond a limit, which is moved to its starting value"


class NoSteadyStateError(Exception):
    """ANDES found no power flow, or no steady state of the dynamic models. That is a result, and no bad input."""


def require_same_case(grid: Grid, case: Path, dynamics: Path) -> None:
    """Refuse a grid whose loads or units are not those of the files, since the two models would then differ."""
    with warnings.catch_warnings(action="ignore", category=UflsWarning):  # the caller has had them
        read = load_grid(case, dynamics)
    loads = {bus.name: (bus.load_mw, bus.der_mw) for bus in read.buses}
    units = {unit.name: _without_relays(unit) for unit in read.generators}
    ties = tie_unit(grid)
    other = [f"bus {bus.name}" for bus in grid.buses if loads.get(bus.name) != (bus.load_mw, bus.der_mw)]
    other += [f"unit {u.name}" for u in grid.generators if units.get(u.name) != _without_relays(u) and u is not ties]
    if other:
        raise InputError(
            f"{grid.name} differs from {case} and {dynamics.name} in {some(other)}; give the grid as load_grid reads "
            "those files, with no other load, dispatch, inertia or governors"
        )


def _without_relays(unit: Generator) -> Generator:
    return replace(unit, trip_hz=None, trip_s=0.0, trips=())


def case_model(grid: Grid, network: CaseNetwork, dynamics: Path, step_s: float, changes: Changes) -> AcModel:
    """Return the grid's part of the case in ANDES. If it has ties, their flows are the injections of that unit."""
    injections, start, outputs_pu = {}, network.start, _outputs_pu(grid, network)
    if ties := tie_unit(grid):
        injections[ties.name] = np.zeros(len(grid.buses), dtype=complex)
        if any(len({line["bus1"], line["bus2"]} & set(grid.bus_index)) == 1 for line in _real_lines(network)):
            injections[ties.name], start, outputs_pu = _cut(grid, network, outputs_pu, changes)
        else:
            injections[ties.name][grid.bus_index[ties.bus]] = ties.p_mw / grid.base_mva
    load_pu, der_pu = _loads_pu(grid.buses, network)
    slack_units = _slack_units(grid, network)
    inside_pu = {name: output_pu for name, output_pu in outputs_pu.items() if name in grid.generator_by_name}
    net_pu = dict(zip(grid.bus_index, load_pu - der_pu - sum(injections.values()), strict=True))
    system = _static_system(network, net_pu, inside_pu, slack_units, start)
    dynamic = CaseDynamics(system, grid, network, changes).add(dynamics)
    _solve_power_flow(system, network, slack_units, changes)

    static = {name: _solved_pu(system, name) for name in inside_pu if name not in dynamic}
    _initialise(system, changes)
    _slow_limited_lags(system, step_s / 2, changes)
    finish_governors(system, {unit.name for unit in network.case.units if unit.is_baseload})
    for name, output_pu in static.items():  # left to ANDES, it would hold its voltage with any Mvar
        system.set_status("StaticGen", name, 0)
        injections[name] = np.zeros(len(grid.buses), dtype=complex)
        injections[name][grid.bus_index[grid.generator_by_name[name].bus]] = output_pu
        changes.add("Output", "constant in MW and Mvar, as for every unit that is no synchronous machine", name)
    return AcModel(system, load_pu, der_pu, injections)


def _real_lines(network: CaseNetwork) -> list[dict[str, Any]]:
    """Return the lines, with each star's centre taken as its first winding's bus."""
    return [line | {"bus2": network.stars.get(line["bus2"], [line["bus2"]])[0]} for line in network.lines]


def _loads_pu(buses: tuple[Bus, ...], network: CaseNetwork) -> tuple[Powers, Powers]:
    load_mva = [network.load_mva[bus.name] for bus in buses]
    der_mva = [complex(bus.der_mw, network.der_mvar[bus.name]) for bus in buses]
    return np.array(load_mva) / network.case.base_mva, np.array(der_mva) / network.case.base_mva


def _outputs_pu(grid: Grid, network: CaseNetwork) -> dict[str, complex]:
    """Return each unit's output. The grid's MW stand, since its reader completes an unsolved dispatch."""
    outputs_pu = {}
    for unit in network.case.units:
        mvar = network.generators[unit.name].number("QG", 0.0) if unit.name in network.generators else 0.0
        outputs_pu[unit.name] = complex(grid.generator_by_name.get(unit.name, unit).p_mw, mvar) / grid.base_mva
    return outputs_pu


def _slack_units(grid: Grid, network: CaseNetwork) -> set[str]:
    """Return a machine of each island: the largest at a swing bus, or else the largest."""
    ranked = sorted(grid.machines, key=lambda unit: (unit.bus in network.case.swing_buses, unit.mva))
    return set({island_of(grid, unit): unit.name for unit in ranked}.values())


def _static_system(
    network: CaseNetwork,
    net_load_pu: Mapping[str, complex],
    outputs_pu: Mapping[str, complex],
    slack_units: set[str],
    start: Mapping[str, tuple[float, float]],
) -> Any:
    """Return the network between the buses of `net_load_pu`, with their loads, shunts and units."""
    system, base_mva = empty_system(), network.case.base_mva
    system.config.mva, system.config.freq = base_mva, network.case.nominal_hz
    centres = [name for name, buses in network.stars.items() if sum(bus in net_load_pu for bus in buses) > 1]
    buses = dict.fromkeys([*net_load_pu, *centres])
    for name in buses:
        system.add("Bus", idx=name, v0=start[name][0], a0=start[name][1])
    for name, net_pu in net_load_pu.items():
        system.add("PQ", bus=name, p0=net_pu.real, q0=net_pu.imag, **ANY_VOLTAGE)
    for number, line in enumerate(network.lines):
        if line["bus1"] in buses and line["bus2"] in buses:
            system.add("Line", {**line, "idx": number, "Sn": base_mva})
    for shunt in network.shunts:
        if shunt["bus"] in buses:
            system.add("Shunt", {**shunt, "Sn": base_mva})
    held_pu: dict[str, float] = {}
    for unit in network.case.units:
        if unit.name in outputs_pu:
            # A solved voltage already holds the effect of Mvar limits and of control at another bus.
            voltage_pu, angle_rad = start[unit.bus]
            if not network.is_solved and unit.name in network.generators:
                voltage_pu = network.generators[unit.name].number("VS", 1.0) or 1.0
            values = {"idx": unit.name, "bus": unit.bus, "Sn": unit.mva, "v0": held_pu.setdefault(unit.bus, voltage_pu)}
            values |= {"p0": outputs_pu[unit.name].real, "q0": outputs_pu[unit.name].imag}
            system.add(*(("Slack", values | {"a0": angle_rad}) if unit.name in slack_units else ("PV", values)))
    return system


def _solve_power_flow(system: Any, network: CaseNetwork, slack_units: set[str], changes: Changes) -> None:
    if not set_up(system):
        raise NoSteadyStateError("ANDES could not link the case's models")
    if not system.PFlow.run():
        raise NoSteadyStateError("the power flow did not converge in ANDES, even before the outage")
    for name in sorted(slack_units):
        moved_pu = _solved_pu(system, name).real - system.StaticGen.get("p0", name)
        if abs(moved_pu) > NOTED_SHARE_OF_LOAD * abs(sum(system.PQ.p0.v)):
            way, moved = "more" if moved_pu > 0 else "less", megawatts(abs(moved_pu) * network.case.base_mva)
            changes.add("Power flow", f"the swing unit {name} gives {moved} {way} than in the linear model")
    gaps_pu = abs(system.Bus.v.v - [network.start[name][0] for name in system.Bus.idx.v])[: system.PQ.n]
    if network.is_solved and gaps_pu.max() > NOTED_VOLTAGE_PU:
        bus = system.Bus.idx.v[gaps_pu.argmax()]
        changes.add("Power flow", f"voltages differ from the file's by up to {gaps_pu.max():.3f} pu, at bus {bus}")


def _solved_pu(system: Any, unit: str) -> complex:
    return complex(system.StaticGen.get("p", unit), system.StaticGen.get("q", unit))


def _cut(
    grid: Grid, network: CaseNetwork, outputs_pu: Mapping[str, complex], changes: Changes
) -> tuple[Powers, dict[str, tuple[float, float]], dict[str, complex]]:
    """Solve the whole case. Return what the ties bring to each bus of the island, all voltages, and all outputs."""
    joined = DisjointSet(network.start)
    for line in network.lines:
        joined.merge(line["bus1"], line["bus2"])
    reached = joined.subset(grid.buses[0].name)
    buses = tuple(bus for bus in network.case.buses if bus.name in reached)
    units = [unit for unit in network.case.units if unit.bus in reached]
    slack = {max(units, key=lambda unit: (unit.bus in network.case.swing_buses, unit.mva)).name}
    net_pu = dict(zip((bus.name for bus in buses), np.subtract(*_loads_pu(buses, network)), strict=True))
    system = _static_system(network, net_pu, {unit.name: outputs_pu[unit.name] for unit in units}, slack, network.start)
    _solve_power_flow(system, network, slack, changes)

    inside = {*grid.bus_index, *(n for n, ends in network.stars.items() if sum(b in grid.bus_index for b in ends) > 1)}
    inflow_pu, lines = np.zeros(len(grid.buses), dtype=complex), system.Line
    for ends, others, flows_pu in (
        (lines.bus1.v, lines.bus2.v, lines.a1.e + 1j * lines.v1.e),
        (lines.bus2.v, lines.bus1.v, lines.a2.e + 1j * lines.v2.e),
    ):
        for end, other, flow_pu in zip(ends, others, flows_pu, strict=True):
            if end in inside and other not in inside:
                # What reaches a star's centre is put at one of its windings in the island.
                bus = next(bus for bus in network.stars.get(end, [end]) if bus in grid.bus_index)
                inflow_pu[grid.bus_index[bus]] -= flow_pu
    inflow = megawatts(inflow_pu.real.sum() * grid.base_mva)
    changes.add("Ties", f"they bring in {inflow} by the AC power flow, each at its own bus and with its Mvar")
    start = dict(zip(system.Bus.idx.v, zip(system.Bus.v.v, system.Bus.a.v, strict=True), strict=True))
    return inflow_pu, start, {unit.name: _solved_pu(system, unit.name) for unit in units}


def _initialise(system: Any, changes: Changes) -> None:
    """Find the dynamic models' steady state. A limit that a unit starts beyond is moved to its starting value."""
    for model in system.TurbineGov.models.values():  # ANDES moves only upper limits by itself
        model.config.adjust_lower = 1
    _mend_exciters(system)
    gates = [kind for kind in (system.HYGOV, system.HYGOVDB) if kind.n]  # ANDES does not move their limits
    for kind in gates:
        kind.GMIN.v[:], kind.GMAX.v[:] = -UNBOUNDED_PU, UNBOUNDED_PU
    try:
        system.TDS.init()
    except (ArithmeticError, LookupError, ValueError) as error:
        raise NoSteadyStateError(f"ANDES failed while it initialised the dynamic models ({error!r})") from error
    for kind in gates:
        kind.GMIN.v[:] = np.minimum(kind.GMIN.vin * kind.GMIN.pu_coeff, kind.q0.v)
        kind.GMAX.v[:] = np.maximum(kind.GMAX.vin * kind.GMAX.pu_coeff, kind.q0.v)
    if (exciters := system.ESDC2A).n:  # its limit goes with voltage, so ANDES's move of it would not last
        exciters.LA_y.v[:] = system.dae.x[exciters.LA_y.a] = exciters.VFE.v
        needed_pu = exciters.VFE.v / exciters.v.v
        if units := [exciters.idx.v[at] for at in np.flatnonzero(needed_pu > exciters.VRMAXc.v)]:
            changes.add("ESDC2A", LIMIT_MOVED, *units)
        exciters.VRMAXc.v[:] = np.maximum(exciters.VRMAXc.v, needed_pu)
    # ANDES's own test reads the equations as they were before a limit moved a state, so they are evaluated again.
    system.TDS.fg_update(system.exist.pflow_tds)
    residuals = np.nan_to_num(abs(system.dae.fg), nan=np.inf)
    residuals[system.no_check_init] = 0
    if worst := [system.dae.xy_name[at] for at in np.argsort(-residuals) if residuals[at] >= system.TDS.config.tol]:
        raise NoSteadyStateError(f"the dynamic models did not initialise in ANDES (not at rest: {some(worst)})")
    for kind, model in system.exist.tds.items():
        for limiter in model.discrete.values():
            for limit in (getattr(limiter, "lower", None), getattr(limiter, "upper", None)):
                if getattr(limit, "vin", None) is None:  # it is none of the file's values
                    continue
                moved = np.flatnonzero(~np.isclose(limit.v, limit.vin * limit.pu_coeff, atol=1e-6))  # type: ignore[union-attr]
                if units := [model.idx.v[at] for at in moved]:
                    changes.add(kind, LIMIT_MOVED, *units)


def _mend_exciters(system: Any) -> None:
    """Mend the exciters that ANDES 2.0 cannot start."""
    # ESDC1A's limiter is tied to limits that are never computed.
    system.ESDC1A.LA_lim.lower, system.ESDC1A.LA_lim.upper = system.ESDC1A.VRL, system.ESDC1A.VRU
    for kind in (system.ESST3A, system.ESST4B):  # VBMAX may bind at rest, and must not be moved
        kind.VB_lim.allow_adjust = False
    if system.EXAC2.n:  # its first reference is found with KL, where its equations have KH
        arguments = system.EXAC2.calls.ia_args
        arguments["vref"] = ["KH" if name == "KL" else name for name in arguments["vref"]]


def _slow_limited_lags(system: Any, shortest_s: float, changes: Changes) -> None:
    """Lengthen each limited lag that is under half a step, since ANDES would let it jump past its limit."""
    for limiter in system.antiwindups:
        for index, state in enumerate(limiter.state.a):
            if system.dae.Tf[state] < shortest_s:
                set_time_constant(system, state, shortest_s)
                what = f"a limited lag is lengthened to half the step, {shortest_s:g} s"
                changes.add(limiter.owner.class_name, what, limiter.owner.idx.v[index])
