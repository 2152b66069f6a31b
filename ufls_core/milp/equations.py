"""Eq. 14-22 as the paper prints them, one function for each. docs/paper/milp.md says what an edit to each does.

`omega` is a bus's deviation from nominal, in Hz. Powers are in MW. A site is a bus that may shed.
Stages count from 1 in names, and samples from 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ufls_core.milp.matrices import Builder, Linear, Mask, Milp, Rows
from ufls_core.milp.task import IdealTask, bus_labels
from ufls_core.physics.dynamics import assemble, exact_rule, state_space
from ufls_core.records.grid import Floats, Indices
from ufls_core.records.limits import LEAST_MARGIN_HZ
from ufls_core.records.settings import LOWEST_THRESHOLD_PU

# The tie-break: of two equal settings, the one with the higher thresholds wins.
THRESHOLD_REWARD_PER_HZ = 1e-3

Omega = Callable[[Indices, Indices], Linear]  # at each pair of a sample and a bus


@dataclass(frozen=True, eq=False)
class SettingVariables:
    """The decisions. `site_mw` holds the variables of `shed_mw`, which is zero at every other bus."""

    threshold_hz: Linear  # (stages,)
    shed_mw: Linear  # (stages, buses): P^i_n[K], gross
    site_mw: Linear  # (stages, sites)
    stages: range
    sites: np.ndarray  # labels


@dataclass(frozen=True, eq=False)
class Frequency:
    """Frequency at any sample, and each bus's largest and final absolute deviation."""

    omega: Omega
    largest_hz: Linear  # (buses,)
    final_hz: Linear


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What the printed form holds at every sample: variables, or numbers when a point is checked."""

    x: Linear  # (samples, states)
    omega: Linear  # (samples, buses)
    alpha: Linear  # (samples, stages, sites): 1 while a relay's timer runs
    staged_mw: Linear  # (samples, stages, sites): P^i_n, the load that a relay has triggered
    total_mw: Linear  # (samples, sites): P_sh, the load that is off


class RelaySamples(NamedTuple):
    """Parallel arrays, with an entry for each pair of rows of eq. 16."""

    sample: Indices
    stage: Indices
    site: Indices


class BigM(NamedTuple):
    """For each entry of `RelaySamples`. A row whose big-M is not positive cannot bind, and is left out."""

    above_hz: Floats
    below_hz: Floats


@dataclass(frozen=True, eq=False)
class Formulation:
    """Eq. 22 as matrices, and how to read a point of them."""

    milp: Milp
    objective: Linear  # eq. 15 and the user's term: the MILP's, less the tie-break
    setting: SettingVariables
    setting_columns: int  # those of `add_setting`, which come first
    frequency: Frequency
    binaries: Linear
    omega_at: Callable[[Floats], Floats]  # (samples, buses)

    def start(self, binaries: np.ndarray) -> Floats:
        """Return a start for the solver, which fills in the other columns."""
        x = np.full(len(self.milp.cost), np.nan)
        x[self.binaries.columns] = binaries
        return x


def eq14_dynamics(model: Builder, task: IdealTask, x: Linear, omega: Linear, relief_mw: Linear) -> None:
    """Step the states of eq. 23-25 by the trapezoidal rule, and read each bus's frequency from them (eq. 13)."""
    grid = task.grid
    step_s = task.limits.step_s
    swing = assemble(grid, task.outage, task.outage_model)
    system = state_space(swing)
    divider = swing.network.divider
    power_pu = relief_mw @ (divider[task.sites] / grid.base_mva) + swing.disturbance_pu
    if task.clock == "paper":
        rate = x @ system.a.T + power_pu @ system.b.T
        stepped = x[:-1] + (rate[1:] + rate[:-1]) * (step_s / 2)
    else:  # the trapezoidal rule slows the machines' swings, which a real relay follows
        phi, gamma = exact_rule(system, step_s)
        stepped = x[:-1] @ phi.T + (power_pu[1:] + power_pu[:-1]) @ (gamma.T / 2)
    model.add("eq14", x[1:] == stepped, range(1, task.samples), range(len(system.a)))
    model.add("eq13", omega == x @ (grid.nominal_hz * divider @ system.c).T, range(task.samples), bus_labels(grid))


def eq15_objective(model: Builder, task: IdealTask, setting: SettingVariables, frequency: Frequency) -> None:
    """Minimise the largest deviations, the load shed and the final deviations."""
    per_largest_hz, per_mw, per_final_hz = task.objective.prices(task.grid)
    model.objective += (per_largest_hz * frequency.largest_hz).sum()
    model.objective += (per_mw * setting.shed_mw).sum()
    model.objective += (per_final_hz * frequency.final_hz).sum()


def eq16_thresholds(
    model: Builder,
    task: IdealTask,
    setting: SettingVariables,
    omega: Omega,
    each: RelaySamples,
    waiting: Linear,
    alpha: Linear,
    big_m: BigM,
    below_margin_hz: Linear | float,
) -> None:
    """Keep a bus above the threshold while its relay is `waiting`, and below it while `alpha` is 1."""
    labels = np.array(joined(each.sample, each.stage + 1, setting.sites[each.site]))
    above_by_hz = omega(each.sample, task.sites[each.site]) + task.grid.nominal_hz - setting.threshold_hz[each.stage]
    room_above_hz = above_by_hz - task.margin_hz + (1 - waiting) * big_m.above_hz
    room_below_hz = (1 - alpha) * big_m.below_hz - above_by_hz - below_margin_hz
    model.add("eq16a_above", room_above_hz[big_m.above_hz > 0] >= 0, labels[big_m.above_hz > 0])
    model.add("eq16a_below", room_below_hz[big_m.below_hz > 0] >= 0, labels[big_m.below_hz > 0])


def eq17_deadband_and_delay(model: Builder, task: IdealTask, setting: SettingVariables, run: Trajectory) -> None:
    """Let a relay trigger once, after a whole deadband below its threshold, and shed a delay later."""
    samples = np.arange(task.samples)
    steps = samples[:-1]
    rise_mw = run.staged_mw[1:] - run.staged_mw[:-1]
    model.add("eq17a", rise_mw >= 0, steps, setting.stages, setting.sites)
    for z in range(task.pickup_steps):
        was_below = run.alpha[(steps - z).clip(0)]
        model.add(f"eq17a_z{z}", rise_mw <= task.cap_mw * was_below, steps, setting.stages, setting.sites)
    model.add("eq17c", run.alpha.sum(0) <= task.pickup_steps, setting.stages, setting.sites)
    breaker_steps = task.delay_steps - task.pickup_steps
    delayed_mw = run.staged_mw[(samples - breaker_steps).clip(0)]
    model.add("eq17d", run.total_mw == delayed_mw.sum(1), samples, setting.sites)
    model.add("eq17d_setting", setting.site_mw == delayed_mw[-1], setting.stages, setting.sites)


def eq18_load_limits(model: Builder, task: IdealTask, setting: SettingVariables) -> None:
    """Shed no more than a bus has (eq. 18a, at the last sample), and no more than the cap in a stage."""
    model.add("eq18a", setting.site_mw.sum(0) <= task.grid.sheddable_mw[task.sites], setting.sites)
    model.add("stage_cap", setting.site_mw.sum(1) <= task.cap_mw, setting.stages)


def eq19_threshold_limits(model: Builder, task: IdealTask, setting: SettingVariables) -> None:
    """Keep the thresholds under the highest and a gap apart, or else at their fixed values."""
    threshold_hz = setting.threshold_hz
    highest_hz = task.limits.highest_thresholds_hz(task.grid)
    if task.limits.fixed_thresholds_hz:
        model.add("fixed_threshold", threshold_hz == highest_hz, setting.stages)
    else:
        model.add("eq19a", threshold_hz <= highest_hz[0], setting.stages)
        model.add("eq19b", threshold_hz[:-1] - threshold_hz[1:] >= task.limits.gap_hz, setting.stages[:-1])


def eq21_net_of_der(task: IdealTask, shed_mw: Any) -> Any:
    """Return the relief from the load shed at each site (the last axis): its DER goes with it (eq. 20)."""
    return shed_mw * (1 - task.grid.beta[task.sites])


def eq22_printed(
    model: Builder, task: IdealTask, setting: SettingVariables, run: Trajectory, each: RelaySamples, watched: Mask
) -> Frequency:
    """Add the rest of eq. 22 to the rows of `add_setting`, with eq. 16 at `each`. See `add_frequency` for `watched`."""
    eq14_dynamics(model, task, run.x, run.omega, eq21_net_of_der(task, run.total_mw))

    frequency = add_frequency(model, task, lambda sample, bus: run.omega[sample, bus], watched)
    eq15_objective(model, task, setting, frequency)

    eq17_deadband_and_delay(model, task, setting, run)
    # A relay that is below for less than the deadband sheds nothing, and so is excused from the margin.
    samples_short = model.variables("samples_short", setting.stages, setting.sites, low=-np.inf)
    model.add("samples_short", samples_short == task.pickup_steps - run.alpha.sum(0), setting.stages, setting.sites)
    margin_hz = task.margin_hz * (1 - 2 * samples_short[each.stage, each.site])
    one_pu_hz = np.full(len(each.sample), task.grid.nominal_hz)  # the paper's big-M
    waiting = 1 - run.alpha.cumsum_at(each)
    alpha = run.alpha[each]
    eq16_thresholds(model, task, setting, frequency.omega, each, waiting, alpha, BigM(one_pu_hz, one_pu_hz), margin_hz)

    model.add("eq18b", run.total_mw[1:] >= run.total_mw[:-1], range(1, task.samples), setting.sites)
    return frequency


def add_setting(model: Builder, task: IdealTask) -> SettingVariables:
    """Add the decisions, their limits and the user's rows. Every model starts with this."""
    grid = task.grid
    stages = range(1, task.limits.stages + 1)
    sites = bus_labels(grid)[task.sites]
    lowest_hz = LOWEST_THRESHOLD_PU * grid.nominal_hz
    threshold_hz = model.variables("threshold_hz", stages, low=lowest_hz, high=grid.nominal_hz - LEAST_MARGIN_HZ)
    site_mw = model.variables("shed_mw", stages, sites)
    bus_of_site = task.sites[:, None] == np.arange(len(grid.buses))
    setting = SettingVariables(threshold_hz, site_mw @ bus_of_site.astype(float), site_mw, stages, sites)
    eq18_load_limits(model, task, setting)
    eq19_threshold_limits(model, task, setting)
    if task.user_rows:
        add_user_rows(model, task.user_rows, setting)
    return setting


def add_frequency(model: Builder, task: IdealTask, omega: Omega, watched: Mask) -> Frequency:
    """Add the absolute deviations that eq. 15 weighs, and keep them within the floor and the settling band.

    `watched` (below or above nominal, samples, buses) selects the rows of the largest deviation.
    """
    limits = task.limits
    labels = bus_labels(task.grid)
    buses = np.arange(len(labels))
    largest_hz = model.variables("largest_deviation_hz", labels, high=limits.floor_drop_hz - task.limit_margin_hz)
    final_hz = model.variables("final_deviation_hz", labels, high=limits.settling_band_hz - task.limit_margin_hz)
    last_hz = omega(np.full(len(buses), task.samples - 1), buses)
    for side, sign, is_watched in zip(("below", "above"), (-1, 1), watched, strict=True):
        sample, bus = np.nonzero(is_watched)
        model.add(f"eq15_largest_{side}", largest_hz[bus] >= sign * omega(sample, bus), joined(sample, labels[bus]))
        model.add(f"eq15_final_{side}", final_hz >= sign * last_hz, labels)
    return Frequency(omega, largest_hz, final_hz)


def add_user_rows(model: Builder, rows: Milp, setting: SettingVariables) -> None:
    """Add the variables, the rows and the objective term that `read_constraints` read, under the user's names."""
    own = slice(len(setting.stages) + setting.shed_mw.constant.size, None)
    added = model.variables(
        "", rows.column_names[own], low=rows.low[own], high=rows.high[own], integer=rows.integer[own]
    )
    parts = (setting.threshold_hz, setting.shed_mw, added)
    terms = sparse.vstack([part.padded(part.shape, model.column_count) for part in parts], format="csr")
    left_sides = Linear(rows.matrix @ terms, np.zeros(len(rows.row_low)))
    model.add("", Rows(left_sides, rows.row_low, rows.row_high), rows.row_names)
    model.objective += Linear(terms, np.zeros(len(rows.cost))) @ rows.cost + rows.offset


def add_tie_break(model: Builder, task: IdealTask, setting: SettingVariables) -> Linear:
    """Charge a little for lowering a threshold. Return the objective as it was, which is the one reported."""
    objective = model.objective
    lowered_hz = task.limits.highest_thresholds_hz(task.grid) - setting.threshold_hz
    model.objective = objective + THRESHOLD_REWARD_PER_HZ * lowered_hz.sum()
    return objective


def joined(*labels: np.ndarray) -> list[str]:
    """Return one label for each entry of parallel arrays."""
    return [",".join(map(str, entry)) for entry in zip(*(column.tolist() for column in labels), strict=True)]
