"""Swing and governor equations (eq. 4-7) after an outage, their matrices (eq. 23-25) and eq. 14."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, solve

from ufls_core.errors import InputError
from ufls_core.physics.network import Network, reduce_network, without_leakage
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.outage import OUTAGE_MODELS, Outage, OutageModel, leaves_no_machine, outage_label
from ufls_core.records.require import require_choice


@dataclass(frozen=True, eq=False)
class Dynamics:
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
        "damper windings": grid.damper_s,
    }
    return [name for name, is_present in present.items() if is_present]


def require_simulable(grid: Grid, outage: Outage, outage_model: OutageModel) -> None:
    """Refuse an unknown outage model, or an outage that leaves no frequency to simulate."""
    require_choice("outage model", outage_model, OUTAGE_MODELS)
    if leaves_no_machine(grid, outage):
        raise InputError(
            f"outage {outage_label(outage)} loses every machine of the grid or of an island, "
            "so no frequency is left to simulate; keep at least one"
        )


def assemble(grid: Grid, outage: Outage, outage_model: OutageModel) -> Dynamics:
    """Convert the machines to the system base, and take the lost units out."""
    require_simulable(grid, outage, outage_model)
    network, machines, lost = reduce_network(grid), grid.machines, set(outage)
    online = np.array([outage_model == "paper" or unit.name not in lost for unit in machines])
    to_system_base = online * np.array([unit.mva for unit in machines]) / grid.base_mva

    disturbance_mw = np.zeros(len(network.stiffness_pu))
    for unit, rotor in zip(machines, network.rotor_of_machine, strict=True):
        disturbance_mw[rotor] -= unit.p_mw * (unit.name in lost)
    for unit in map(grid.generator_by_name.__getitem__, outage):
        if unit.h_s == 0:
            disturbance_mw -= unit.p_mw * network.divider[grid.bus_index[unit.bus]]

    stiffness_pu, spread = _eliminate_rotors(network, np.bincount(network.rotor_of_machine, online) == 0)
    return Dynamics(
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
    stiffness_pu, spread = network.stiffness_pu, np.diag(~gone).astype(float)
    if not gone.any():
        return stiffness_pu, spread
    spread[gone] = -np.linalg.solve(stiffness_pu[np.ix_(gone, gone)], stiffness_pu[gone] * ~gone)
    reduced = (stiffness_pu + stiffness_pu[:, gone] @ spread[gone]) * np.outer(~gone, ~gone)
    return without_leakage(reduced), spread


def state_space(model: Dynamics) -> StateSpace:
    """Assemble the matrices of eq. 23-25.

    As eq. 5 demands and unlike the printed matrices, A21 holds the Laplacian and B is positive.
    The governor state is the power -K x_gov of eq. 7.
    """
    incidence, inertia_s = model.incidence, model.rotor_inertia_s
    rotors, machines = incidence.shape
    m_inverse = np.divide(1, inertia_s, out=np.zeros(rotors), where=inertia_s > 0)[:, None]
    angle, speed, governor = slice(rotors), slice(rotors, 2 * rotors), slice(2 * rotors, None)

    a = np.zeros((2 * rotors + machines,) * 2)
    a[angle, speed] = model.omega_base_rad_s * np.eye(rotors)
    a[speed, angle] = -m_inverse * model.stiffness_pu
    a[speed, speed] = -m_inverse * np.diag(incidence @ (model.damping_pu + model.fast_fraction * model.gain_pu))
    a[speed, governor] = m_inverse * incidence * (1 - model.fast_fraction)
    a[governor, speed] = -(model.gain_pu / model.lag_s)[:, None] * incidence.T
    a[governor, governor] = -np.diag(1 / model.lag_s)

    b, c = np.zeros((len(a), rotors)), np.zeros((rotors, len(a)))
    b[speed] = m_inverse * model.spread.T
    c[:, speed] = model.spread
    return StateSpace(a, b, c)


def trapezoidal_rule(system: StateSpace, step_s: float) -> tuple[Floats, Floats]:
    """Write eq. 14 as x[k+1] = phi x[k] + gamma (p[k] + p[k+1]) / 2."""
    identity, half_step = np.eye(len(system.a)), system.a * step_s / 2
    solved: Floats = solve(identity - half_step, np.hstack([identity + half_step, system.b * step_s]))
    return solved[:, : len(identity)], solved[:, len(identity) :]


def exact_rule(system: StateSpace, step_s: float) -> tuple[Floats, Floats]:
    """Return phi and gamma of x[k+1] = phi x[k] + gamma p, exact for power that is constant through the step."""
    states, inputs = system.b.shape
    joined = expm(np.block([[system.a, system.b], [np.zeros((inputs, states + inputs))]]) * step_s)
    return joined[:states, :states], joined[:states, states:]
