"""Swing and governor equations (eq. 4-7) after an outage, their matrices (eq. 23-25) and eq. 14."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.linalg import expm, solve

from ufls_core.errors import InputError
from ufls_core.physics.network import Network, reduce_network, without_leakage
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.outage import OUTAGE_MODELS, Outage, OutageModel, leaves_no_machine, outage_label
from ufls_core.records.require import require_choice

# replay: continuous time. paper: eq. 14 and 17.
Clock = Literal["replay", "paper"]


@dataclass(frozen=True, eq=False)
class SwingModel:
    """The grid after one outage, per unit on `base_mva`.

    Removed machines and rotors keep their places, with zeros, so that outages stack into one batch.
    """

    network: Network
    omega_base_rad_s: float
    # (machines,)
    inertia_s: Floats  # M = 2 H
    damping_pu: Floats  # D
    gain_pu: Floats  # K_gov = 1 / droop
    lag_s: Floats  # T_gov
    fast_fraction: Floats
    # (rotors, rotors)
    stiffness_pu: Floats
    spread: Floats  # frequency at every rotor node, from that of the rotors left
    # (rotors,)
    disturbance_pu: Floats  # Delta

    @property
    def incidence(self) -> Floats:
        """(rotors, machines): 1 where the machine drives the rotor."""
        rotors = np.arange(len(self.disturbance_pu))
        return np.asarray(rotors[:, None] == self.network.rotor_of_machine, dtype=float)

    @property
    def rotor_inertia_s(self) -> Floats:
        return np.bincount(self.network.rotor_of_machine, self.inertia_s).astype(float)


@dataclass(frozen=True, eq=False)
class StateSpace:
    """dx/dt = a x + b p and omega = c x, with x = (angles, frequencies, governor powers).

    p and omega are at the rotor nodes; `Network.divider` maps both to the buses.
    """

    a: Floats
    b: Floats
    c: Floats


def beyond_linear(grid: Grid) -> list[str]:
    """Name what a grid has that eq. 4-7 leave out."""
    present = {
        "governor limits": any(unit.p_max_mw is not None and unit.droop_pu for unit in grid.machines),
        "governor diagrams": any(unit.governor for unit in grid.machines),
        "units' trip settings": any(unit.trip_hz or unit.trips for unit in grid.generators),
        "load damping": grid.load_damping,
        "legacy DER": grid.legacy_der_pct and grid.der_mw,
        "damper windings": grid.damper_s or any(unit.damper_s for unit in grid.machines),
        "inverters with a droop": any(unit.droop_pu and not unit.h_s for unit in grid.generators),
        "governors of pumps": any(unit.droop_pu and unit.p_mw < 0 for unit in grid.machines),
    }
    return [name for name, is_present in present.items() if is_present]


def linear_part(grid: Grid) -> Grid:
    """Return a grid without what `beyond_linear` names."""
    units = []
    for unit in grid.without_governor_limits().generators:
        droop_pu = unit.droop_pu if unit.h_s and unit.p_mw >= 0 else None
        units.append(replace(unit, droop_pu=droop_pu, trip_hz=None, trips=(), damper_s=None))
    return replace(grid, generators=tuple(units), load_damping=0.0, legacy_der_pct=0.0, damper_s=0.0)


def require_simulable(grid: Grid, outage: Outage, outage_model: OutageModel) -> None:
    """Refuse an unknown outage model, or an outage that leaves no frequency to simulate."""
    require_choice("outage model", outage_model, OUTAGE_MODELS)
    if leaves_no_machine(grid, outage):
        raise InputError(
            f"outage {outage_label(outage)} loses every machine of the grid or of an island, "
            "so no frequency is left to simulate; keep at least one"
        )


def assemble(grid: Grid, outage: Outage, outage_model: OutageModel) -> SwingModel:
    """Convert the machines to the system base, and take the lost units out."""
    require_simulable(grid, outage, outage_model)
    network = reduce_network(grid)
    machines = grid.machines
    lost = set(outage)
    online = np.array([outage_model == "paper" or unit.name not in lost for unit in machines])
    to_system_base = online * np.array([unit.mva for unit in machines]) / grid.base_mva

    disturbance_mw = np.zeros(len(network.stiffness_pu))
    for unit, rotor in zip(machines, network.rotor_of_machine, strict=True):
        if unit.name in lost:
            disturbance_mw[rotor] -= unit.p_mw
    for name in outage:
        unit = grid.generator_by_name[name]
        if unit.h_s == 0:
            disturbance_mw -= unit.p_mw * network.divider[grid.bus_index[unit.bus]]

    has_no_machine = np.bincount(network.rotor_of_machine, online) == 0
    stiffness_pu, spread = _eliminate_rotors(network, has_no_machine)
    return SwingModel(
        network=network,
        omega_base_rad_s=2 * np.pi * grid.nominal_hz,
        inertia_s=to_system_base * [2 * unit.h_s for unit in machines],
        damping_pu=to_system_base * [unit.damping_pu for unit in machines],
        gain_pu=to_system_base * [1 / unit.droop_pu if unit.droop_pu else 0.0 for unit in machines],
        # A governor without lag is all fast; its unused state gets a harmless time constant.
        lag_s=np.array([unit.t_gov_s or 1.0 for unit in machines], dtype=float),
        fast_fraction=np.array([unit.fast_fraction if unit.t_gov_s else 1.0 for unit in machines], dtype=float),
        stiffness_pu=stiffness_pu,
        spread=spread,
        disturbance_pu=disturbance_mw / grid.base_mva,
    )


def _eliminate_rotors(network: Network, gone: np.ndarray) -> tuple[Floats, Floats]:
    """Eliminate each rotor that has no machine left, as one more passive node (eq. 11-13)."""
    stiffness_pu = network.stiffness_pu
    spread = np.diag(~gone).astype(float)
    if not gone.any():
        return stiffness_pu, spread
    spread[gone] = -np.linalg.solve(stiffness_pu[np.ix_(gone, gone)], stiffness_pu[gone] * ~gone)
    reduced = (stiffness_pu + stiffness_pu[:, gone] @ spread[gone]) * np.outer(~gone, ~gone)
    return without_leakage(reduced), spread


def state_space(model: SwingModel) -> StateSpace:
    """Assemble the matrices of eq. 23-25.

    As eq. 5 demands and unlike the printed matrices, A21 holds the Laplacian and B is positive.
    The governor state is the power -K x_gov of eq. 7.
    """
    incidence = model.incidence
    inertia_s = model.rotor_inertia_s
    rotors, machines = incidence.shape
    m_inverse = np.divide(1, inertia_s, out=np.zeros(rotors), where=inertia_s > 0)[:, None]
    angle = slice(rotors)
    speed = slice(rotors, 2 * rotors)
    governor = slice(2 * rotors, None)
    states = 2 * rotors + machines

    a = np.zeros((states, states))
    a[angle, speed] = model.omega_base_rad_s * np.eye(rotors)
    a[speed, angle] = -m_inverse * model.stiffness_pu
    a[speed, speed] = -m_inverse * np.diag(incidence @ (model.damping_pu + model.fast_fraction * model.gain_pu))
    a[speed, governor] = m_inverse * incidence * (1 - model.fast_fraction)
    a[governor, speed] = -(model.gain_pu / model.lag_s)[:, None] * incidence.T
    a[governor, governor] = -np.diag(1 / model.lag_s)

    b = np.zeros((states, rotors))
    b[speed] = m_inverse * model.spread.T
    c = np.zeros((rotors, states))
    c[:, speed] = model.spread
    return StateSpace(a, b, c)


def trapezoidal_rule(system: StateSpace, step_s: float) -> tuple[Floats, Floats]:
    """Write eq. 14 as x[k+1] = phi x[k] + gamma (p[k] + p[k+1]) / 2."""
    identity = np.eye(len(system.a))
    half_step = system.a * step_s / 2
    solved: Floats = solve(identity - half_step, np.hstack([identity + half_step, system.b * step_s]))
    return solved[:, : len(identity)], solved[:, len(identity) :]


def exact_rule(system: StateSpace, step_s: float) -> tuple[Floats, Floats]:
    """Return phi and gamma of x[k+1] = phi x[k] + gamma p, exact for power that is constant through the step."""
    states, inputs = system.b.shape
    joined = expm(np.block([[system.a, system.b], [np.zeros((inputs, states + inputs))]]) * step_s)
    return joined[:states, :states], joined[:states, states:]


def step_matrices(system: StateSpace, step_s: float, clock: Clock) -> tuple[Floats, Floats]:
    """Return phi and gamma by the clock's rule. Gamma multiplies the mean power of a step."""
    return trapezoidal_rule(system, step_s) if clock == "paper" else exact_rule(system, step_s)
