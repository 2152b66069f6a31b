"""One outage's problem with the states eliminated (eq. 14 and 21).

The grid is linear, so frequency is the free response plus one shifted step response for each trip.
Frequencies here are deviations from nominal, and amounts are shares of the stage cap.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg.blas import daxpy

from ufls_core.errors import InputError
from ufls_core.milp.equations import eq21_net_of_der
from ufls_core.milp.task import MOST_SITES, IdealTask
from ufls_core.physics.dynamics import assemble, state_space, trapezoidal_rule
from ufls_core.records.grid import Floats, Indices

MOST_RESPONSE_VALUES = 40_000_000
# Buses are grouped by their first seconds, when they differ most.
SWING_S = 4.0

# (3, trips): the stage, the site and the start, which is the first sample of that relay below its threshold.
Trips = Indices
NO_TRIPS: Trips = np.zeros((3, 0), dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A setting: its thresholds, the trips that shed something, its frequency (samples, signals) and its eq. 15."""

    thresholds_hz: Floats
    trips: Trips
    amounts: Floats
    frequency_hz: Floats
    objective: float


@dataclass(frozen=True, eq=False)
class Instance:
    """A site is a bus that may shed. A signal is a bus's frequency, or the mean of a group's."""

    task: IdealTask
    lowest_hz: Floats  # (stages,): the range of each threshold
    highest_hz: Floats
    site_signal: Indices
    site_capacity: Floats
    site_price: Floats
    free_hz: Floats  # (samples, signals)
    step_hz: Floats  # (sites, samples since the trip's start, signals), for one whole stage
    signal_buses: Floats  # (signals,): how many buses each stands for in eq. 15
    first_below: int  # the first sample at which any bus is under the highest threshold
    deviation_price: float
    final_price: float

    @property
    def starts(self) -> int:
        """How many samples can start a trip whose load goes within the horizon."""
        return max(0, self.task.samples - self.task.delay_steps)

    @cached_property
    def costed(self) -> Indices:
        return np.flatnonzero(self.signal_buses)

    def response_hz(self, samples: Indices, signals: Indices, trips: Trips) -> Floats:
        """Return (rows, trips): what each trip adds to the frequency of each (sample, signal) pair."""
        return np.asarray(self.step_hz[trips[1], np.maximum(samples[:, None] - trips[2], 0), signals[:, None]])

    def frequency_hz(self, trips: Trips, amounts: Floats) -> Floats:
        """Return (samples, signals)."""
        total_hz, width, used = self.free_hz.flatten(), self.free_hz.shape[1], np.flatnonzero(amounts)
        for (site, start), amount in zip(trips[1:, used].T.tolist(), amounts[used].tolist(), strict=True):
            daxpy(self.step_hz[site].ravel(), total_hz, n=len(total_hz) - start * width, a=amount, offy=start * width)
        return total_hz.reshape(-1, width)

    def candidate(self, thresholds_hz: Floats, trips: Trips, amounts: Floats) -> Candidate:
        trips, amounts = trips[:, amounts > 0], amounts[amounts > 0]
        frequency_hz = self.frequency_hz(trips, amounts)
        size_hz = np.abs(frequency_hz[:, self.costed])
        cost = (self.deviation_price * size_hz.max(axis=0) + self.final_price * size_hz[-1]) @ self.signal_buses[
            self.costed
        ]
        return Candidate(thresholds_hz, trips, amounts, frequency_hz, float(cost + self.site_price[trips[1]] @ amounts))

    def grouped(self, groups: int) -> "Instance":
        """Return eq. 15 over the means of buses that move alike. By Jensen's inequality, no setting costs more.

        The signals become the sites, then the groups, then the mean of all buses.
        """
        label, swing = np.arange(len(self.signal_buses)), round(SWING_S / self.task.limits.step_s)
        if len(label) > groups:
            traces = np.vstack([self.free_hz[:swing], *self.step_hz[:MOST_SITES, :swing] / 4]).T
            label = fcluster(linkage(traces.round(6), "ward"), groups, "maxclust")
        members, sites = label[:, None] == np.unique(label), len(self.site_signal)
        mean = np.c_[np.arange(len(label))[:, None] == self.site_signal, members, np.ones(len(label))]
        mean /= mean.sum(axis=0)
        signals = {"free_hz": self.free_hz @ mean, "step_hz": self.step_hz @ mean}
        return replace(
            self, site_signal=np.arange(sites), signal_buses=np.r_[np.zeros(sites), members.sum(0), 0], **signals
        )


def build_instance(task: IdealTask) -> Instance:
    """Run eq. 14 once for the outage, and once for a whole stage shed at each site."""
    grid, sites, samples = task.grid, task.sites, task.samples
    if max(len(sites), 1) * len(grid.buses) * samples > MOST_RESPONSE_VALUES:
        raise InputError(
            f"{grid.name} is too large for the paper's MILP ({len(grid.buses):,} buses x {len(sites):,} sites x "
            f"{samples:,} samples is over {MOST_RESPONSE_VALUES:,}); use the robust design"
        )
    model = assemble(grid, task.outage, task.outage_model)
    system, divider = state_space(model), model.network.divider
    phi, gamma = trapezoidal_rule(system, task.limits.step_s)
    relief_pu = eq21_net_of_der(task, divider[sites].T * task.cap_mw / grid.base_mva)
    drive = gamma @ np.column_stack([model.disturbance_pu, relief_pu])
    states = np.zeros((samples, *drive.shape))
    for step in range(samples - 1):
        states[step + 1] = phi @ states[step] + drive
    held_hz = (system.c @ states).transpose(2, 0, 1) @ divider.T * grid.nominal_hz
    # Eq. 14 averages the two ends of a step, so a trip gives half of its relief in the step before.
    ramped_hz = np.pad((held_hz[1:, 1:] + held_hz[1:, :-1]) / 2, ((0, 0), (task.delay_steps, 0), (0, 0)))
    deviation_price, price_per_mw, final_price = task.objective.prices(grid)
    highest_hz = task.limits.highest_thresholds_hz(grid) - grid.nominal_hz
    return Instance(
        task=task,
        lowest_hz=highest_hz - grid.nominal_hz,
        highest_hz=highest_hz,
        site_signal=sites,
        site_capacity=grid.sheddable_mw[sites] / task.cap_mw,
        site_price=price_per_mw[sites] * task.cap_mw,
        free_hz=held_hz[0],
        step_hz=np.ascontiguousarray(ramped_hz[:, :samples]),
        signal_buses=np.ones(len(grid.buses)),
        first_below=int((held_hz[0].min(axis=1) <= highest_hz[0]).argmax()),
        deviation_price=deviation_price,
        final_price=final_price,
    )
