"""Eq. 15-22 as the paper prints them, one function for each.

`omega` is a bus's deviation from nominal, in Hz. Powers are in MW. Stages count from 1 in names, and samples from 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ufls_core.errors import InputError
from ufls_core.milp.matrices import Builder, Linear, Mask, Milp
from ufls_core.milp.task import IdealTask, bus_labels
from ufls_core.physics.dynamics import assemble, state_space
from ufls_core.records.grid import Floats, Indices
from ufls_core.records.settings import LOWEST_THRESHOLD_PU

# A relay that sheds keeps this far from its threshold, so that rounding its setting changes no trip.
MARGIN_HZ = 2e-4
# The tie-break: of two equal settings, the one with the higher thresholds wins.
THRESHOLD_REWARD_PER_HZ = 1e-3
MOST_PRINTED_TERMS = 50_000_000

Omega = Callable[[Indices, Indices], Linear]  # at each pair of a sample and a bus


@dataclass(frozen=True, eq=False)
class Setting:
    """The decisions. `site_mw` holds the variables of `shed_mw`, which is zero at every other bus."""

    threshold_hz: Linear  # (stages,)
    shed_mw: Linear  # (stages, buses): P^i_n[K], gross
    site_mw: Linear  # (stages, sites)
    stages: range
    sites: np.ndarray  # labels


@dataclass(frozen=True, eq=False)
class Formulation:
    """Eq. 22 as matrices, and how to read a point of them."""

    milp: Milp
    setting: Setting
    binaries: Linear
    omega_at: Callable[[Floats], Floats]  # (samples, buses)

    def start(self, binaries: np.ndarray) -> Floats:
        """Return a start for the solver, which fills in the other columns."""
        x = np.full(len(self.milp.cost), np.nan)
        x[self.binaries.columns] = binaries
        return x


def eq22_printed(task: IdealTask) -> Formulation:
    """Build eq. 22 with every state and every relay at every sample."""
    if task.limits.stages * len(task.sites) * task.samples**2 / 2 > MOST_PRINTED_TERMS:
        raise InputError(f"as printed, eq. 16 would have over {MOST_PRINTED_TERMS:,} terms; use fewer steps")
    model = Builder()
    setting = add_setting(model, task)
    relays = range(task.samples), setting.stages, setting.sites
    started = np.arange(task.samples)[:, None, None] > 0
    alpha = model.variables("alpha", *relays, high=started, integer=True)  # eq. 16b
    staged_mw = model.variables("P", *relays, high=np.where(started, np.inf, 0))  # eq. 17b
    total_mw = model.variables("P_sh", range(task.samples), setting.sites)
    omega = eq14_dynamics(model, task, eq21_net_of_der(task, total_mw))

    eq15_objective(model, task, setting, lambda sample, bus: omega[sample, bus], np.ones((2, *omega.shape), bool))
    samples_below = eq17_deadband_and_delay(model, task, setting, alpha, staged_mw, total_mw)
    each = np.indices(alpha.shape).reshape(3, -1)
    so_far = sparse.kron(np.tri(task.samples), sparse.eye_array(alpha[0].constant.size), format="csr") @ alpha.terms
    # A relay that is below for less than the deadband sheds nothing, and so is excused from the margin.
    margin_hz = MARGIN_HZ * (1 - 2 * (task.pickup_steps - samples_below[tuple(each[1:])]))
    big_m_hz = np.full((2, each.shape[1]), task.grid.nominal_hz)  # the paper's 1 pu
    waiting, below = 1 - Linear(so_far, np.zeros(each.shape[1])), alpha[tuple(each)]
    eq16_thresholds(model, task, setting, lambda k, bus: omega[k, bus], each, waiting, below, big_m_hz, margin_hz)
    model.add("eq18b", total_mw[1:] >= total_mw[:-1], range(1, task.samples), setting.sites)
    return Formulation(model.build(), setting, alpha, omega.at)


def add_setting(model: Builder, task: IdealTask) -> Setting:
    """Add the decisions and their limits. Both formulations and the search obey a row that is added here."""
    grid, stages, sites = task.grid, range(1, task.limits.stages + 1), bus_labels(task.grid)[task.sites]
    lowest_hz, highest_hz = LOWEST_THRESHOLD_PU * grid.nominal_hz, grid.nominal_hz - MARGIN_HZ
    threshold_hz = model.variables("threshold_hz", stages, low=lowest_hz, high=highest_hz)
    site_mw = model.variables("shed_mw", stages, sites)
    shed_mw = site_mw @ (task.sites[:, None] == np.arange(len(grid.buses))).astype(float)
    setting = Setting(threshold_hz, shed_mw, site_mw, stages, sites)
    eq18_load_limits(model, task, setting)
    eq19_threshold_limits(model, task, setting)
    if task.user_rows:
        user_constraints(model, task.user_rows, setting)
    return setting


def eq14_dynamics(model: Builder, task: IdealTask, relief_mw: Linear) -> Linear:
    """Step the matrices of eq. 23-25 by the trapezoidal rule, and return omega (samples, buses)."""
    grid, samples = task.grid, range(task.samples)
    dynamics = assemble(grid, task.outage, task.outage_model)
    system, divider = state_space(dynamics), dynamics.network.divider
    states, free = range(len(system.a)), np.where(np.arange(task.samples)[:, None] > 0, np.inf, 0)
    x = model.variables("x", samples, states, low=-free, high=free)
    omega = model.variables("omega", samples, bus_labels(task.grid), low=-np.inf)
    rate = x @ system.a.T + (relief_mw @ (divider[task.sites] / grid.base_mva) + dynamics.disturbance_pu) @ system.b.T
    model.add("eq14", x[1:] - x[:-1] == (rate[1:] + rate[:-1]) * (task.limits.step_s / 2), samples[1:], states)
    model.add("eq13", omega == x @ (grid.nominal_hz * divider @ system.c).T, samples, bus_labels(task.grid))
    return omega


def eq15_objective(model: Builder, task: IdealTask, setting: Setting, omega: Omega, watched: Mask) -> None:
    """Minimise the largest deviations, the load shed and the final deviations, within the floor and the band.

    `watched` (below or above nominal, samples, buses) selects the rows of the infinity norm.
    """
    limits, labels, buses = task.limits, bus_labels(task.grid), np.arange(len(task.grid.buses))
    largest_hz = model.variables("largest_deviation_hz", labels, high=limits.floor_drop_hz - MARGIN_HZ)
    final_hz = model.variables("final_deviation_hz", labels, high=limits.settling_band_hz - MARGIN_HZ)
    last_hz = omega(np.full(len(buses), task.samples - 1), buses)
    for name, sign, side in (("below", -1, watched[0]), ("above", 1, watched[1])):
        sample, bus = np.nonzero(side)
        model.add(f"eq15_largest_{name}", largest_hz[bus] >= sign * omega(sample, bus), joined(sample, labels[bus]))
        model.add(f"eq15_final_{name}", final_hz >= sign * last_hz, labels)
    per_largest_hz, per_mw, per_final_hz = task.objective.prices(task.grid)
    model.objective += (per_largest_hz * largest_hz + setting.shed_mw.sum(0) * per_mw + per_final_hz * final_hz).sum()
    model.objective -= THRESHOLD_REWARD_PER_HZ * (setting.threshold_hz - limits.highest_thresholds_hz(task.grid)).sum()


def eq16_thresholds(
    model: Builder,
    task: IdealTask,
    setting: Setting,
    omega: Omega,
    each: Indices,
    waiting: Linear,
    alpha: Linear,
    big_m_hz: Floats,
    margin_hz: Linear | float = MARGIN_HZ,
) -> None:
    """Keep a bus above the threshold while its relay is `waiting`, and below it while `alpha` is 1.

    `each` lists (sample, stage, site). A row whose big-M is not positive cannot bind, and is left out.
    """
    sample, stage, site = each
    above_by_hz = omega(sample, task.sites[site]) + task.grid.nominal_hz - setting.threshold_hz[stage]
    for name, room_hz, rows in (
        ("eq16a_above", above_by_hz - MARGIN_HZ + (1 - waiting) * big_m_hz[0], big_m_hz[0] > 0),
        ("eq16a_below", (1 - alpha) * big_m_hz[1] - above_by_hz - margin_hz, big_m_hz[1] > 0),
    ):
        model.add(name, room_hz[rows] >= 0, joined(sample[rows], stage[rows] + 1, setting.sites[site[rows]]))


def eq17_deadband_and_delay(
    model: Builder, task: IdealTask, setting: Setting, alpha: Linear, staged_mw: Linear, total_mw: Linear
) -> Linear:
    """Let a relay trigger once, after a whole deadband, and shed a delay later. Return its count of alphas."""
    samples, relays, rise_mw = np.arange(task.samples), (setting.stages, setting.sites), staged_mw[1:] - staged_mw[:-1]
    model.add("eq17a", rise_mw >= 0, samples[:-1], *relays)
    for z in range(task.pickup_steps):
        model.add(f"eq17a_z{z}", rise_mw <= task.cap_mw * alpha[(samples[:-1] - z).clip(0)], samples[:-1], *relays)
    samples_below = model.variables("samples_below", *relays, high=task.pickup_steps)
    model.add("eq17c", alpha.sum(0) == samples_below, *relays)
    triggered_mw = staged_mw[(samples - (task.delay_steps - task.pickup_steps)).clip(0)]
    model.add("eq17d", total_mw == triggered_mw.sum(1), samples, setting.sites)
    model.add("eq17d_setting", setting.site_mw == triggered_mw[-1], *relays)
    return samples_below


def eq18_load_limits(model: Builder, task: IdealTask, setting: Setting) -> None:
    """Shed no more than a bus has (eq. 18a, at the last sample), and no more than the cap in a stage."""
    model.add("eq18a", setting.site_mw.sum(0) <= task.grid.sheddable_mw[task.sites], setting.sites)
    model.add("stage_cap", setting.site_mw.sum(1) <= task.cap_mw, setting.stages)


def eq19_threshold_limits(model: Builder, task: IdealTask, setting: Setting) -> None:
    """Keep the thresholds under the highest and a gap apart, or else at their fixed values."""
    threshold_hz, highest_hz = setting.threshold_hz, task.limits.highest_thresholds_hz(task.grid)
    if task.limits.fixed_thresholds_hz:
        model.add("fixed_threshold", threshold_hz == highest_hz, setting.stages)
    else:
        model.add("eq19a", threshold_hz <= highest_hz[0], setting.stages)
        model.add("eq19b", threshold_hz[:-1] - threshold_hz[1:] >= task.limits.gap_hz, setting.stages[:-1])


def eq21_net_of_der(task: IdealTask, shed_mw: Any) -> Any:
    """Return the relief from the load shed at each site (the last axis): its DER goes with it (eq. 20)."""
    return shed_mw * (1 - task.grid.beta[task.sites])


def user_constraints(model: Builder, rows: Milp, setting: Setting) -> None:
    """Add the variables and rows that `read_constraints` read, under the user's names."""
    ours = len(setting.stages) + setting.shed_mw.constant.size
    bounds = {"low": rows.low[ours:], "high": rows.high[ours:], "integer": rows.integer[ours:]}
    parts = setting.threshold_hz, setting.shed_mw, model.variables("", rows.column_names[ours:], **bounds)
    terms = sparse.vstack([part.padded(part.shape, parts[2].terms.shape[1]) for part in parts], format="csr")
    user = Linear(rows.matrix @ terms, np.zeros(len(rows.row_low)))
    model.add("", (user, rows.row_low, rows.row_high), rows.row_names)


def joined(*labels: np.ndarray) -> list[str]:
    """Return one label for each entry of parallel arrays."""
    return [",".join(map(str, entry)) for entry in zip(*(column.tolist() for column in labels), strict=True)]
