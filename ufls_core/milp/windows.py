"""When each relay can trip at all, from bounds on frequency that are propagated forward in time."""

import numpy as np
from numpy.typing import NDArray

from ufls_core.milp.instance import Instance, Trips
from ufls_core.records.grid import Floats, Indices

Mask = NDArray[np.bool_]


def open_windows(instance: Instance) -> Mask:
    """(stages, starts, sites): False only where no plan of eq. 22 has that trip.

    A start needs a bus that can be below the threshold through the pickup, and was not surely below before.
    """
    free_hz = instance.free_hz[:, instance.site_signal]
    step_hz = np.ascontiguousarray(instance.step_hz[..., instance.site_signal].swapaxes(0, 1))
    stages, sites = len(instance.highest_hz), len(instance.site_bus)
    allowed = np.zeros((stages, len(free_hz), sites), dtype=bool)
    waiting = np.ones((stages, sites), dtype=bool)
    opened = np.zeros((stages, len(free_hz)), dtype=bool)
    # Over the sites, the least and the most that a stage shed so many samples ago adds at each site.
    least_hz, most_hz = step_hz.min(axis=1, initial=0), step_hz.max(axis=1, initial=0)
    for sample, now_hz in enumerate(free_hz):
        earlier, lags = opened[:, :sample, None], slice(sample, 0, -1)
        low_hz = now_hz + (earlier * least_hz[lags]).min(axis=1, initial=0).sum(axis=0)
        high_hz = now_hz + (earlier * most_hz[lags]).max(axis=1, initial=0).sum(axis=0)
        allowed[:, sample] = waiting
        pickup = slice(max(0, sample + 1 - instance.pickup_steps), sample + 1)
        allowed[:, pickup] &= (low_hz <= instance.highest_hz[:, None])[:, None]
        opened[:, pickup] = allowed[:, pickup].any(axis=-1)
        waiting &= high_hz >= instance.lowest_hz[:, None]
    return allowed[:, : max(0, instance.last_start + 1)]


def trips_of(allowed: Mask) -> Trips:
    stage, start, site = np.nonzero(allowed)
    return Trips(stage, site, start)


def frequency_range_hz(instance: Instance, samples: Indices, signals: Indices, trips: Trips) -> tuple[Floats, Floats]:
    """The least and the most frequency at each (sample, signal), over every plan made of these trips."""
    response_hz = instance.response_hz(samples, signals, trips)
    low_hz, high_hz = instance.free_hz[samples, signals], instance.free_hz[samples, signals]
    for stage in np.unique(trips.stage):
        low_hz += response_hz[:, trips.stage == stage].min(axis=1, initial=0)
        high_hz += response_hz[:, trips.stage == stage].max(axis=1, initial=0)
    return low_hz, high_hz
