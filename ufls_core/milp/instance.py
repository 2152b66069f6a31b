"""One outage's design problem, with the states eliminated.

The grid is linear, so frequency is the free response plus one shifted step response for each trip.
Frequencies here are deviations from nominal, and amounts are shares of the stage cap.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from ufls_core.errors import InputError
from ufls_core.physics.dynamics import assemble, state_space, trapezoidal_rule
from ufls_core.records.grid import Floats, Grid, Indices
from ufls_core.records.limits import Limits
from ufls_core.records.objective import Objective
from ufls_core.records.outage import Outage, OutageModel

STEP_S = 0.1
# A plan keeps this far from every threshold, so that rounding its settings changes no trip.
MARGIN_HZ = 2e-4
# The tie-break: of two equal plans, the one with the higher thresholds wins.
THRESHOLD_REWARD_PER_HZ = 1e-3
# Past this many sheddable buses, only the most useful ones are offered to the solver.
MOST_SITES = 40
MOST_RESPONSE_VALUES = 40_000_000
# Buses are grouped by their first seconds, when they differ most.
SWING_SAMPLES = 40


@dataclass(frozen=True, eq=False)
class Trips:
    """Parallel arrays: the relay of `stage` at `site` is first below its threshold at sample `start`."""

    stage: Indices
    site: Indices
    start: Indices

    @property
    def columns(self) -> tuple[Indices, Indices, Indices]:
        return self.stage, self.site, self.start

    def __len__(self) -> int:
        return len(self.stage)

    def __add__(self, other: "Trips") -> "Trips":
        return Trips(*np.concatenate([self.columns, other.columns], axis=1))

    def __getitem__(self, chosen: np.ndarray) -> "Trips":
        return Trips(self.stage[chosen], self.site[chosen], self.start[chosen])


@dataclass(frozen=True, eq=False)
class Candidate:
    """A solution: thresholds, and the trips that shed something."""

    thresholds_hz: Floats
    trips: Trips
    amounts: Floats
    objective: float


@dataclass(frozen=True, eq=False)
class Instance:
    """A site is a bus that may shed. A signal is a bus's frequency, or the mean of a group's."""

    limits: Limits
    cap_mw: float
    highest_hz: Floats  # (stages,)
    pickup_steps: int  # K_db of eq. 17
    delay_steps: int  # from the first sample below the threshold to the first without the load
    site_bus: Indices
    site_signal: Indices
    site_capacity: Floats
    site_price: Floats
    has_every_site: bool
    free_hz: Floats  # (samples, signals)
    step_hz: Floats  # (sites, samples since the trip's start, signals), for one whole stage
    signal_buses: Floats  # (signals,): how many buses each stands for in eq. 15
    deviation_price: float
    final_price: float

    @property
    def last_start(self) -> int:
        """The last start whose load goes within the horizon."""
        return len(self.free_hz) - 1 - self.delay_steps

    @property
    def lowest_hz(self) -> Floats:
        """Free thresholds need go no lower: a relay set below the floor never trips."""
        if self.limits.fixed_thresholds_hz:
            return self.highest_hz
        return self.highest_hz - max(0.0, self.limits.floor_drop_hz + float(self.highest_hz[0]))

    @cached_property
    def costed(self) -> Indices:
        return np.flatnonzero(self.signal_buses)

    def response_hz(self, samples: Indices, signals: Indices, trips: Trips) -> Floats:
        """(rows, trips): what each trip adds to the frequency of each (sample, signal) pair."""
        return np.asarray(self.step_hz[trips.site, np.maximum(samples[:, None] - trips.start, 0), signals[:, None]])

    def frequency_hz(self, trips: Trips, amounts: Floats) -> Floats:
        """(samples, signals)."""
        total_hz: Floats = self.free_hz.copy()
        for index in np.flatnonzero(amounts):
            start = trips.start[index]
            total_hz[start:] += amounts[index] * self.step_hz[trips.site[index], : len(total_hz) - start]
        return total_hz

    def deviation_before_hz(self, sample: int) -> Floats:
        """Each costed signal's largest deviation before `sample`, with nothing shed."""
        return np.asarray(np.abs(self.free_hz[:sample, self.costed]).max(axis=0))

    def plan(self, thresholds_hz: Floats, trips: Trips, amounts: Floats) -> Candidate:
        """The plan with its value of eq. 15."""
        used = amounts > 1e-7
        trips, amounts = trips[used], amounts[used]
        size_hz = np.abs(self.frequency_hz(trips, amounts))
        frequency_cost = self.deviation_price * size_hz.max(axis=0) + self.final_price * size_hz[-1]
        objective = frequency_cost @ self.signal_buses + self.site_price[trips.site] @ amounts
        return Candidate(thresholds_hz, trips, amounts, float(objective))

    def empty_plan(self) -> Candidate:
        none = np.zeros(0, dtype=np.intp)
        return self.plan(self.highest_hz, Trips(none, none, none), np.zeros(0))

    def within_limits(self, plan: Candidate, margin_hz: float = MARGIN_HZ / 4) -> bool:
        """Whether frequency keeps within the floor's distance of nominal, and ends in the settling band."""
        size_hz = np.abs(self.frequency_hz(plan.trips, plan.amounts)) + margin_hz
        return bool(size_hz.max() <= self.limits.floor_drop_hz and size_hz[-1].max() <= self.limits.settling_band_hz)

    def grouped(self, groups: int) -> "Instance":
        """Eq. 15 over the means of buses that move alike. By Jensen's inequality, no plan costs more."""
        label = np.arange(len(self.signal_buses))
        if len(label) > groups:
            traces = np.vstack([self.free_hz[:SWING_SAMPLES], *self.step_hz[:MOST_SITES, :SWING_SAMPLES] / 4]).T
            label = fcluster(linkage(traces.round(6), "ward"), groups, "maxclust")
        members = (label[:, None] == np.unique(label)).astype(float)
        mean, sites = members / members.sum(axis=0), len(self.site_bus)
        return replace(
            self,
            site_signal=np.arange(sites),
            free_hz=np.hstack([self.free_hz[:, self.site_signal], self.free_hz @ mean]),
            step_hz=np.concatenate([self.step_hz[..., self.site_signal], self.step_hz @ mean], axis=-1),
            signal_buses=np.r_[np.zeros(sites), members.sum(axis=0)],
        )


def relay_steps(limits: Limits) -> tuple[int, int]:
    """The samples in the pickup time, and those from the first of them to the first without the load."""
    pickup_steps, breaker_steps = (math.ceil(time_s / STEP_S - 1e-9) for time_s in (limits.pickup_s, limits.breaker_s))
    return max(1, pickup_steps), max(1, pickup_steps) + breaker_steps


def build_instance(
    grid: Grid, outage: Outage, limits: Limits, objective: Objective, outage_model: OutageModel
) -> Instance:
    """Run eq. 14 once for the outage, and once for a stage shed at each site (eq. 21)."""
    cap_mw, steps = grid.load_mw * limits.stage_cap_pct / 100, max(1, round(limits.horizon_s / STEP_S))
    deviation_price, price_per_mw, final_price = objective.prices(grid)
    sites = _choose_sites(grid, price_per_mw, cap_mw * limits.stages)
    if max(len(sites), 1) * len(grid.buses) * steps > MOST_RESPONSE_VALUES:
        raise InputError(
            f"{grid.name} is too large for the paper's MILP ({len(grid.buses):,} buses x {len(sites):,} sites x "
            f"{steps:,} steps is over {MOST_RESPONSE_VALUES:,}); use the robust design"
        )
    model = assemble(grid, outage, outage_model)
    system, divider = state_space(model), model.network.divider
    phi, gamma = trapezoidal_rule(system, STEP_S)
    relief_pu = divider[sites].T * (1 - grid.beta[sites]) * cap_mw / grid.base_mva
    drive = gamma @ np.column_stack([model.disturbance_pu, relief_pu])
    states = np.zeros((steps + 1, *drive.shape))
    for step in range(steps):
        states[step + 1] = phi @ states[step] + drive
    held_hz = (system.c @ states).transpose(2, 0, 1) @ divider.T * grid.nominal_hz

    pickup_steps, delay_steps = relay_steps(limits)
    # Eq. 14 averages the two ends of a step, so a trip gives half of its relief in the step before.
    ramped_hz = (held_hz[1:, 1:] + held_hz[1:, :-1]) / 2
    return Instance(
        limits=limits,
        cap_mw=cap_mw,
        highest_hz=limits.highest_thresholds_hz(grid) - grid.nominal_hz,
        pickup_steps=pickup_steps,
        delay_steps=delay_steps,
        site_bus=sites,
        site_signal=sites,
        site_capacity=grid.sheddable_mw[sites] / cap_mw,
        site_price=price_per_mw[sites] * cap_mw,
        has_every_site=len(sites) == np.count_nonzero(grid.sheddable_mw),
        free_hz=held_hz[0],
        step_hz=np.ascontiguousarray(np.pad(ramped_hz, ((0, 0), (delay_steps, 0), (0, 0)))[:, : steps + 1]),
        signal_buses=np.ones(len(grid.buses)),
        deviation_price=deviation_price,
        final_price=final_price,
    )


def _choose_sites(grid: Grid, price_per_mw: Floats, most_shed_mw: float) -> Indices:
    """Every sheddable bus; on a large grid, those with the most relief for the price, and load to spare."""
    # By name, so that the order of the grid's rows changes nothing.
    sites = np.array(sorted(np.flatnonzero(grid.sheddable_mw), key=lambda bus: grid.buses[bus].name), dtype=np.intp)
    if len(sites) <= MOST_SITES:
        return sites
    merit = (grid.sheddable_mw * (1 - grid.beta) / (price_per_mw + 1e-12))[sites]
    sites = sites[np.argsort(-merit, kind="stable")]
    enough = int(np.searchsorted(np.cumsum(grid.sheddable_mw[sites]), 1.2 * most_shed_mw)) + 1
    return sites[: max(MOST_SITES, enough)]
