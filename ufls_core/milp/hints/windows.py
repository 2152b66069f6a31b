"""When each relay trips under a given frequency, and when it can trip at all."""

import numpy as np

from ufls_core.milp.instance import Instance, Trips
from ufls_core.milp.matrices import Mask
from ufls_core.records.grid import Floats, Indices

NEVER = -1


def first_dips(instance: Instance, frequency_hz: Floats, thresholds_hz: Floats) -> Indices:
    """Return (stages, sites): when each relay first falls below its threshold, or NEVER if that dip is too short."""
    site_hz = frequency_hz.T[instance.site_signal]
    start = (site_hz < thresholds_hz[:, None, None]).argmax(axis=-1)
    dip = np.minimum(start + np.arange(instance.task.pickup_steps)[:, None, None], len(frequency_hz) - 1)
    lasts = site_hz[np.arange(len(site_hz)), dip].max(axis=0) < thresholds_hz[:, None]
    return np.where(lasts & (start < instance.starts), start, NEVER)


def shut_out(instance: Instance, frequency_hz: Floats, thresholds_hz: Floats) -> Mask:
    """Return (stages, sites): the relays that eq. 16-17 forbid for a short first dip, though a later one lasts."""
    below = frequency_hz.T[instance.site_signal] < thresholds_hz[:, None, None]
    lasts = np.all([below[..., k : k + instance.starts] for k in range(instance.task.pickup_steps)], axis=0)
    return np.asarray(lasts.any(axis=-1) & (first_dips(instance, frequency_hz, thresholds_hz) == NEVER))


def open_windows(instance: Instance) -> Mask:
    """Return (stages, starts, sites): False only where no setting of eq. 22 has that trip.

    A start needs a bus that can be below the threshold through the pickup, and was not surely below before.
    """
    free_hz, step_hz = instance.free_hz[:, instance.site_signal], instance.step_hz[..., instance.site_signal]
    stages, sites = len(instance.highest_hz), len(instance.site_signal)
    allowed = np.zeros((stages, len(free_hz), sites), dtype=bool)
    waiting = np.ones((stages, sites), dtype=bool)
    # Over the sites, the least and the most that a stage shed so many samples ago adds at each site.
    extremes_hz = np.array([-step_hz.min(axis=0, initial=0), step_hz.max(axis=0, initial=0)])
    reach_hz = np.zeros((stages, *extremes_hz.shape))  # the same for each stage, over its open starts so far
    for sample, now_hz in enumerate(free_hz):
        fall_hz, rise_hz = reach_hz[:, :, sample].sum(axis=0)
        allowed[:, sample] = waiting
        first = sample + 1 - instance.task.pickup_steps  # no load of a later start has gone yet
        allowed[:, max(0, first) : sample + 1] &= (now_hz - fall_hz <= instance.highest_hz[:, None])[:, None]
        waiting &= now_hz + rise_hz >= instance.lowest_hz[:, None]
        for stage in np.flatnonzero(allowed[:, first].any(axis=1) & (first >= 0)):
            np.maximum(
                reach_hz[stage, :, first:], extremes_hz[:, : len(free_hz) - first], out=reach_hz[stage, :, first:]
            )
    return allowed[:, : instance.starts]


def trips_of(allowed: Mask) -> Trips:
    return np.array(np.nonzero(allowed.swapaxes(1, 2)))
