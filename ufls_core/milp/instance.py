"""One outage's dynamics with the states eliminated (eq. 14 and 21).

The grid is linear, so frequency is the free response plus one shifted step response for each trip.
Frequencies here are deviations from nominal, and amounts are shares of the stage cap.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy

from ufls_core.errors import InputError
from ufls_core.milp import equations
from ufls_core.milp.matrices import Mask
from ufls_core.milp.task import MOST_RESPONSE_VALUES, IdealTask
from ufls_core.physics.dynamics import assemble, state_space, step_matrices
from ufls_core.records.grid import Floats, Indices


@dataclass(slots=True, eq=False)
class Trips:
    """Trips that may happen, as parallel arrays. A trip starts at its relay's first sample below the threshold."""

    stage: Indices
    site: Indices
    start: Indices

    @classmethod
    def where(cls, mask: Mask) -> "Trips":
        """Return the trips that a (stages, starts, sites) mask marks."""
        return cls(*np.nonzero(mask.swapaxes(1, 2)))

    @property
    def in_mask(self) -> tuple[Indices, Indices, Indices]:
        """Where the trips stand in such a mask."""
        return self.stage, self.start, self.site

    def __len__(self) -> int:
        return len(self.stage)

    def __getitem__(self, key: Any) -> "Trips":
        return Trips(self.stage[key], self.site[key], self.start[key])

    def followed_by(self, more: "Trips") -> "Trips":
        return Trips(
            np.concatenate([self.stage, more.stage]),
            np.concatenate([self.site, more.site]),
            np.concatenate([self.start, more.start]),
        )


NO_INDICES = np.zeros(0, dtype=np.intp)
NO_TRIPS = Trips(NO_INDICES, NO_INDICES, NO_INDICES)


@dataclass(frozen=True, eq=False)
class Instance:
    """The responses, and the range of the decisions. A signal is a bus's frequency, or the mean of a group's."""

    task: IdealTask
    lowest_hz: Floats  # (stages,): the range of each threshold
    highest_hz: Floats
    stage_most: float  # the most that one stage can shed: 1, unless the cap of eq. 18 was edited
    site_signal: Indices
    site_capacity: Floats
    free_hz: Floats  # (samples, signals)
    step_hz: Floats  # (sites, samples since the trip's start, signals), for an amount of 1

    @cached_property
    def starts(self) -> int:
        """How many samples can start a trip whose load goes within the horizon."""
        return max(0, self.task.samples - self.task.delay_steps)

    def response_hz(self, samples: Indices, signals: Indices, trips: Trips) -> Floats:
        """Return (rows, trips): what each trip adds to the frequency of each (sample, signal) pair."""
        since_start = np.maximum(samples[:, None] - trips.start, 0)
        return np.asarray(self.step_hz[trips.site, since_start, signals[:, None]])

    def frequency_hz(self, trips: Trips, amounts: Floats) -> Floats:
        """Return (samples, signals)."""
        total_hz = self.free_hz.flatten()
        signals = self.free_hz.shape[1]
        for site, start, amount in zip(trips.site.tolist(), trips.start.tolist(), amounts.tolist(), strict=True):
            if amount:  # total_hz[offset:] += amount * response, in place: this is the heuristic's inner loop
                offset = start * signals
                daxpy(self.step_hz[site].ravel(), total_hz, n=len(total_hz) - offset, a=amount, offy=offset)
        return total_hz.reshape(-1, signals)


def build_instance(task: IdealTask, lowest_hz: Floats, highest_hz: Floats, stage_most: float) -> Instance:
    """Run eq. 14 once for the outage, and once for a whole stage shed at each site."""
    grid = task.grid
    sites = task.sites
    if max(len(sites), 1) * len(grid.buses) * task.samples > MOST_RESPONSE_VALUES:
        raise InputError(
            f"{grid.name} is too large for the paper's MILP ({len(grid.buses):,} buses x {len(sites):,} sites x "
            f"{task.samples:,} samples is over {MOST_RESPONSE_VALUES:,}); use the robust design"
        )
    swing = assemble(grid, task.outage, task.outage_model)
    system = state_space(swing)
    divider = swing.network.divider
    phi, gamma = step_matrices(system, task.limits.step_s, task.clock)
    relief_pu = equations.eq21_net_of_der(task, divider[sites].T * task.cap_mw / grid.base_mva)
    drive = gamma @ np.column_stack([swing.disturbance_pu, relief_pu])
    states = np.zeros((task.samples, *drive.shape))
    for sample in range(task.samples - 1):
        states[sample + 1] = phi @ states[sample] + drive
    held_hz = (system.c @ states).transpose(2, 0, 1) @ divider.T * grid.nominal_hz
    return Instance(
        task=task,
        lowest_hz=lowest_hz,
        highest_hz=highest_hz,
        stage_most=stage_most,
        site_signal=sites,
        site_capacity=grid.sheddable_mw[sites] / task.cap_mw,
        free_hz=held_hz[0],
        step_hz=trip_response_hz(task, held_hz[1:]),
    )


def trip_response_hz(task: IdealTask, held_hz: Floats) -> Floats:
    """Turn the (sites, samples, signals) responses to power held from sample 0 into those to a trip that starts then.

    Eq. 14 averages the two ends of a step, so a trip gives half of its relief in the step before its load goes.
    """
    ramped_hz = (held_hz[:, 1:] + held_hz[:, :-1]) / 2
    delayed_hz = np.pad(ramped_hz, ((0, 0), (task.delay_steps, 0), (0, 0)))
    return np.ascontiguousarray(delayed_hz[:, : task.samples])
