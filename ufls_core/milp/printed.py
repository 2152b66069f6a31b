"""Eq. 22 as printed, with every state at every sample: the reference for tests, the baseline for benchmarks."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ufls_core.milp.instance import MARGIN_HZ, STEP_S, relay_steps
from ufls_core.milp.matrices import Builder, Milp
from ufls_core.physics.dynamics import assemble
from ufls_core.physics.network import laplacian
from ufls_core.records.grid import Floats, Grid, Indices
from ufls_core.records.limits import Limits
from ufls_core.records.objective import Objective
from ufls_core.records.outage import Outage, OutageModel
from ufls_core.records.settings import Settings, staged_settings


@dataclass(frozen=True, eq=False)
class PrintedModel:
    """The matrices, and what is needed to read settings from a solution."""

    milp: Milp
    grid: Grid
    limits: Limits
    threshold: Indices  # (stages,)
    final_amount: Indices  # (stages, sheddable buses)

    def settings(self, x: Floats) -> Settings:
        shed_mw = np.zeros((self.limits.stages, len(self.grid.buses)))
        shed_mw[:, self.grid.sheddable_mw > 0] = (x[self.final_amount] * self.grid.base_mva).round(5).clip(0)
        thresholds_hz = self.grid.nominal_hz + x[self.threshold]
        timing = {"pickup_s": self.limits.pickup_s, "breaker_s": self.limits.breaker_s}
        return staged_settings(self.grid, thresholds_hz, shed_mw, **timing)


def build_printed(
    grid: Grid, outage: Outage, limits: Limits, objective: Objective, outage_model: OutageModel = "paper"
) -> PrintedModel:
    """Frequencies are deviations in Hz, so the paper's big-M of 1 pu is `nominal_hz`. Powers are per unit."""
    loads, samples = np.flatnonzero(grid.sheddable_mw), round(limits.horizon_s / STEP_S) + 1
    deadband, delay = relay_steps(limits)
    deviation_price, price_per_mw, final_price = objective.prices(grid)
    cap, big_m = grid.load_mw * limits.stage_cap_pct / 100 / grid.base_mva, grid.nominal_hz
    highest = limits.highest_thresholds_hz(grid) - grid.nominal_hz
    started = np.where(np.arange(samples) > 0, np.inf, 0)
    relays = (limits.stages, len(loads), samples)

    model = Builder()
    threshold = model.columns(limits.stages, highest if limits.fixed_thresholds_hz else -big_m / 2, highest)  # eq. 19a
    alpha = model.columns(relays, high=started, binary=True)  # eq. 16b
    staged = model.columns(relays, high=started)  # eq. 17b
    shed = model.columns(
        relays[1:],
        high=np.outer(grid.sheddable_mw[loads] / grid.base_mva, np.arange(samples) >= delay),  # eq. 18a
        cost=np.outer(price_per_mw[loads] * grid.base_mva, np.arange(samples) == samples - 1),  # eq. 15
    )
    omega = _add_dynamics(model, grid, outage, outage_model, shed)
    deviation = model.columns((len(omega), 1), high=limits.floor_drop_hz, cost=deviation_price)
    final = model.columns(len(omega), high=limits.settling_band_hz, cost=final_price)
    for sign in (1, -1):  # eq. 15
        model.rows((1, deviation), (sign, omega), low=0)
        model.rows((1, final), (sign, omega[:, -1]), low=0)

    # Eq. 16a. The margin decides a tie with the threshold, which the paper leaves open.
    each_threshold, each_omega = np.broadcast_arrays(threshold[:, None, None], omega[loads])
    identity = sparse.eye_array(alpha.size)
    so_far = sparse.kron(sparse.eye_array(alpha.size // samples), np.tri(samples), format="coo")
    model.products((big_m * so_far, alpha), (-identity, each_threshold), (identity, each_omega), low=MARGIN_HZ)
    model.rows((big_m + MARGIN_HZ, alpha), (-1, each_threshold), (1, each_omega), high=big_m)
    rise = ((1, staged[..., 1:]), (-1, staged[..., :-1]))
    model.rows(*rise, low=0)  # eq. 17a
    for back in range(deadband):
        model.rows(*rise, (-cap, alpha[..., (np.arange(samples - 1) - back).clip(0)]), high=0)
    model.rows(*((1, alpha[..., k]) for k in range(samples)), high=deadband)  # eq. 17c
    fired = samples - (delay - deadband)
    model.rows((-1, shed[:, -fired:]), *((1, stage[:, :fired]) for stage in staged), low=0, high=0)  # eq. 17d
    model.rows((1, shed[:, 1:]), (-1, shed[:, :-1]), low=0)  # eq. 18b
    model.rows(*((1, staged[:, bus, -1]) for bus in range(len(loads))), high=cap)  # the stage cap
    if not limits.fixed_thresholds_hz:
        model.rows((1, threshold[:-1]), (-1, threshold[1:]), low=limits.gap_hz)  # eq. 19b
    return PrintedModel(model.build(), grid, limits, threshold, staged[..., fired - 1])


def _add_dynamics(model: Builder, grid: Grid, outage: Outage, outage_model: OutageModel, shed: Indices) -> Indices:
    """Eq. 4-13 at every node, with no reduction, stepped by eq. 14. Returns the buses' frequency columns."""
    full, machine_nodes = laplacian(grid)
    units, nodes, samples = assemble(grid, outage, outage_model), full.shape[0], shed.shape[1]
    at_node = (np.arange(nodes)[:, None] == machine_nodes).astype(float)
    inertia, loads = at_node @ units.inertia_s, np.flatnonzero(grid.sheddable_mw)
    rotor, passive, hz = np.flatnonzero(inertia), np.flatnonzero(inertia == 0), grid.nominal_hz
    relief = np.eye(nodes)[:, loads] * (1 - grid.beta[loads])  # eq. 21
    node_of = dict(zip(grid.machines, machine_nodes, strict=True))
    delta = np.zeros(nodes)
    for unit in map(grid.generator_by_name.__getitem__, outage):
        delta[node_of.get(unit, grid.bus_index[unit.bus])] -= unit.p_mw / grid.base_mva

    free = np.where((inertia > 0)[:, None] & (np.arange(samples) == 0), 0, np.inf)
    theta, omega = model.columns(free.shape, -free, free), model.columns(free.shape, -free, free)
    started = np.where(np.arange(samples) > 0, np.inf, 0)
    governor = model.columns((len(machine_nodes), samples), -started, started)
    now, before = sparse.eye_array(samples - 1, samples, k=1), sparse.eye_array(samples - 1, samples)
    rate, mean, every = (now - before) / STEP_S, (now + before) / 2, sparse.eye_array(samples)

    def equal(*terms: tuple[object, object, Indices], to: Floats | float = 0.0) -> None:
        """Each term is a matrix over nodes, a matrix over time, and its (nodes, samples) columns."""
        model.products(*((sparse.kron(a, b, format="coo"), columns) for a, b, columns in terms), low=to, high=to)

    pick, damping = np.eye(nodes)[rotor], at_node @ (units.damping_pu + units.fast_fraction * units.gain_pu)
    equal((pick, rate, theta), (-2 * np.pi * pick, mean, omega))  # eq. 4
    equal(  # eq. 5-6
        (pick * inertia / hz, rate, omega),
        (full[rotor], mean, theta),
        (pick * damping / hz, mean, omega),
        (at_node[rotor] * units.gain_pu * (1 - units.fast_fraction) / hz, mean, governor),
        (-relief[rotor], mean, shed),
        to=np.repeat(delta[rotor], samples - 1),
    )
    lag = np.diag(units.lag_s)
    equal((lag, rate, governor), (np.eye(len(lag)), mean, governor), (-at_node.T, mean, omega))  # eq. 7
    if len(passive):
        equal((full[passive], every, theta), (-relief[passive], every, shed), to=np.repeat(delta[passive], samples))
        equal((full[passive], every, omega))  # eq. 11 and 13
    return omega[: len(grid.buses)]
