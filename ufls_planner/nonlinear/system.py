"""Build a grid in ANDES, and bring it to its steady state. docs/paper/validation.md lists the assumptions."""

from typing import Any

import numpy as np

from ufls_core.errors import InputError
from ufls_core.records.grid import Floats, Generator, Grid
from ufls_planner.nonlinear.ac_data import BASE_MVA, AcMachine, AcNetwork
from ufls_planner.nonlinear.backend import empty_system

# The gains and lags are those of PSAT's 9-bus case. Assumed: the limits, the sensing lag, and no saturation.
EXCITER = {"KA": 20, "TA": 0.2, "KF": 0.063, "TF": 0.35, "KE": 1, "TE": 0.314, "TR": 0.02, "VRMAX": 7, "VRMIN": -7}
# Assumed. It acts only where x'q is above x'd, because GENROU needs x''q = x''d.
SUBTRANSIENT_S = 0.05
UNBOUNDED_PU = 1e6
# Outside these, ANDES's power flow would turn a load into an impedance.
ANY_VOLTAGE = {"vmin": 0.01, "vmax": 10}
# The slack unit covers the losses. More than this share of the load means that the dispatch does not balance.
LARGEST_SLACK_SHARE = 0.05


def reactive_load_mvar(grid: Grid, network: AcNetwork) -> Floats:
    """Each load keeps its published power factor. A new load has none to keep, and takes no Mvar."""
    published = [network.loads.get(bus.name, (1.0, 0.0)) for bus in grid.buses]
    return np.array([bus.load_mw * mvar / mw for bus, (mw, mvar) in zip(grid.buses, published, strict=True)])


def steady_system(grid: Grid, network: AcNetwork) -> Any:
    """Buses and loads are in the order of `grid.buses`; machines and governors in that of `grid.generators`."""
    system = empty_system()
    for bus, mvar in zip(grid.buses, reactive_load_mvar(grid, network), strict=True):
        system.add("Bus", idx=bus.name)
        system.add("PQ", bus=bus.name, p0=(bus.load_mw - bus.der_mw) / BASE_MVA, q0=mvar / BASE_MVA, **ANY_VOLTAGE)
    for line in network.branches:
        system.add("Line", bus1=line.from_bus, bus2=line.to_bus, r=line.r_pu, x=line.x_pu, b=line.b_pu, tap=line.tap)
    for unit in grid.generators:
        machine, kind = network.machines[unit.bus], "Slack" if unit.bus == network.slack_bus else "PV"
        system.add(kind, idx=unit.bus, bus=unit.bus, p0=unit.p_mw / BASE_MVA, v0=machine.voltage_pu)
        system.add("GENROU", idx=unit.bus, bus=unit.bus, gen=unit.bus, fn=grid.nominal_hz, **_machine(unit, machine))
        system.add("IEEET1", syn=unit.bus, **EXCITER)
        system.add("TG2", syn=unit.bus, **_governor(unit))
    system.setup()
    _solve_power_flow(system, grid, network)
    system.TDS.init()
    if not system.TDS.test_ok:
        raise InputError(f"the machines of {grid.name} cannot hold this dispatch in the AC model; lower p_mw or load")
    # With its dead band off, TG2 takes every speed to be inside the band, and never responds.
    system.TG2.w_db.zi[:] = 0
    # The linear model's headroom, above what the unit gives once the losses are known.
    for index, unit in enumerate(grid.generators):
        if unit.p_max_mw is not None:
            system.TG2.pmax.v[index] = system.TG2.tm0.v[index] + max(unit.p_max_mw - unit.p_mw, 0) / BASE_MVA
    return system


def _machine(unit: Generator, machine: AcMachine) -> dict[str, float]:
    """With x'' = x'd, GENROU is the two-axis model that the data describes."""
    return {
        "M": 2 * unit.h_s * unit.mva / BASE_MVA,
        "D": unit.damping_pu * unit.mva / BASE_MVA,
        "xd": machine.xd_pu,
        "xq": machine.xq_pu,
        "xd1": machine.xd_prime_pu,
        "xq1": machine.xq_prime_pu,
        "Td10": machine.td0_prime_s,
        "Tq10": machine.tq0_prime_s,
        **dict.fromkeys(("xd2", "xq2"), machine.xd_prime_pu),
        **dict.fromkeys(("Td20", "Tq20"), SUBTRANSIENT_S),
    }


def _governor(unit: Generator) -> dict[str, float]:
    """TG2 is (1 + s T1) / (1 + s T2) / R with a limit on its output: eq. 6-7 with a fast share of T1 / T2."""
    lead_s, lag_s = (unit.fast_fraction * unit.t_gov_s, unit.t_gov_s) if unit.t_gov_s else (1.0, 1.0)
    droop_pu = unit.droop_pu * BASE_MVA / unit.mva if unit.droop_pu else UNBOUNDED_PU
    return {"R": droop_pu, "T1": lead_s, "T2": lag_s, "pmax": UNBOUNDED_PU, "pmin": -UNBOUNDED_PU}


def _solve_power_flow(system: Any, grid: Grid, network: AcNetwork) -> None:
    if not system.PFlow.run():
        raise InputError(f"{grid.name} has no AC power flow even before the outage; lower its load or dispatch")
    slack = next(unit for unit in grid.generators if unit.bus == network.slack_bus)
    needed_mw = system.Slack.p.v[0] * BASE_MVA
    if abs(needed_mw - slack.p_mw) > LARGEST_SLACK_SHARE * grid.load_mw:
        raise InputError(
            f"the dispatch of {grid.name} does not meet its net load and losses: unit {slack.name!r} would give "
            f"{needed_mw:.0f} MW, not {slack.p_mw:.0f} MW; correct p_mw"
        )
