"""With the start of every trip fixed, eq. 22 is a small LP."""

from collections.abc import Iterable

import numpy as np

from ufls_core.milp.hints.lp import GrowingLp
from ufls_core.milp.instance import MARGIN_HZ, THRESHOLD_REWARD_PER_HZ, Candidate, Instance, Trips
from ufls_core.records.grid import Floats, Indices

NEVER = -1
MOST_ROUNDS = 60


def first_dips(instance: Instance, frequency_hz: Floats, thresholds_hz: Floats) -> Indices:
    """(stages, sites): when each relay first falls below its threshold, or NEVER if that dip is too short."""
    below = thresholds_hz[:, None, None] > frequency_hz[:, instance.site_signal].T
    start = below.argmax(axis=-1)
    dip = np.minimum(start[..., None] + np.arange(instance.pickup_steps), below.shape[-1] - 1)
    return np.where(np.take_along_axis(below, dip, -1).all(axis=-1) & (start <= instance.last_start), start, NEVER)


class PatternLp:
    """The best amounts and thresholds for given trip starts.

    Rows are lazy. A relay's timing rows (eq. 16-17) are added only once it sheds something at the
    wrong time, so the many relays that shed nothing restrict nothing.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.lp = instance, GrowingLp()
        stages, sites, signals = len(instance.highest_hz), len(instance.site_bus), len(instance.costed)
        weights, limits = instance.signal_buses[instance.costed], instance.limits
        # Columns: thresholds, largest deviations, final deviations, then one amount for each trip.
        self.deviation, self.final = stages, stages + signals
        self.amount = self.final + signals
        self.cost = np.r_[
            np.full(stages, -THRESHOLD_REWARD_PER_HZ),
            instance.deviation_price * weights,
            instance.final_price * weights,
        ]
        self.low = np.r_[instance.lowest_hz, np.zeros(2 * signals)]
        self.high = np.r_[instance.highest_hz, np.repeat([limits.floor_drop_hz, limits.settling_band_hz], signals)]
        self.high[stages:] -= MARGIN_HZ
        gaps = np.eye(stages - 1, stages) - np.eye(stages - 1, stages, 1)
        self.gaps = gaps[:0] if limits.fixed_thresholds_hz else gaps
        self.least = np.r_[-np.ones(stages), -instance.site_capacity, np.full(len(self.gaps), limits.gap_hz)]
        self.first_gap_row = stages + sites

    def solve(
        self, near_hz: Floats, starts: Indices, held: Iterable[tuple[int, int]], *, timed: bool = True
    ) -> Candidate | None:
        """`near_hz` is a guess of the frequency. `held` relays, as (stage, site), get their timing rows at once.

        Unless `timed`, the other relays' timing is ignored, and the plan is only a better guess.
        """
        instance, (stage, site) = self.instance, np.nonzero(starts != NEVER)
        self.trips = trips = Trips(stage, site, starts[stage, site])
        self._begin(near_hz)
        trip_of = np.cumsum(starts != NEVER).reshape(starts.shape) - 1
        timing = {int(trip_of[r]): self._time_relay(trip_of[r], near_hz) for r in held if starts[r] != NEVER}
        latest = None
        for _ in range(MOST_ROUNDS):
            x = self.lp.solve()
            if x is None:
                if latest is None:
                    return None
                self.lp.drop(self.amount + latest, timing.pop(latest))
                latest = None
                continue
            thresholds_hz, amounts = x[: self.deviation], np.where(x[self.amount :] > 1e-7, x[self.amount :], 0)
            frequency_hz = instance.frequency_hz(trips, amounts)
            complete = self._bound_deviations(frequency_hz, x)
            mistimed = amounts * (first_dips(instance, frequency_hz, thresholds_hz)[stage, site] != trips.start)
            if timed and mistimed.any():
                latest = int(mistimed.argmax())
                rows = self._time_relay(latest, frequency_hz)
                timing[latest] = np.append(timing[latest], rows) if latest in timing else rows
            elif complete:
                return instance.plan(thresholds_hz, trips, amounts)
        return None

    def _begin(self, near_hz: Floats) -> None:
        instance, trips, count = self.instance, self.trips, len(self.trips)
        self.lp.reset(
            np.concatenate([self.cost, instance.site_price[trips.site]]),
            np.concatenate([self.low, np.zeros(count)]),
            np.concatenate([self.high, np.ones(count)]),
        )
        matrix, columns = np.zeros((len(self.least), self.amount + count)), self.amount + np.arange(count)
        matrix[trips.stage, columns] = matrix[self.deviation + trips.site, columns] = -1  # eq. 18a and the stage cap
        matrix[self.first_gap_row :, : self.deviation] = self.gaps  # eq. 19b
        self.lp.add_rows(matrix, self.least)

        every, last = np.arange(len(instance.costed)), len(near_hz) - 1
        costed_hz = near_hz[:, instance.costed]
        samples = (costed_hz.argmin(axis=0) + np.array([[-1], [0], [1]])).clip(0, last).ravel()
        self._add(
            np.concatenate([samples, np.full(2 * len(every), last)]),
            np.tile(instance.costed, 5),
            np.repeat([1, 1, 1, 1, -1], len(every)),
            np.concatenate([np.tile(self.deviation + every, 3), np.tile(self.final + every, 2)]),
        )

    def _add(
        self, samples: Indices, signals: Indices, sign: Indices, column: Indices | int, timing: bool = False
    ) -> Indices:
        """sign * frequency + column >= 0; or, for timing, sign * (frequency - column) >= margin."""
        matrix = np.zeros((len(samples), self.amount + len(self.trips)))
        matrix[:, self.amount :] = sign[:, None] * self.instance.response_hz(samples, signals, self.trips)
        matrix[np.arange(len(samples)), column] = -sign if timing else 1
        return self.lp.add_rows(matrix, timing * MARGIN_HZ - sign * self.instance.free_hz[samples, signals])

    def _time_relay(self, trip: int, near_hz: Floats) -> Indices:
        """Not below the threshold before the start, and below it through the pickup."""
        instance, stage, start = self.instance, self.trips.stage[trip], self.trips.start[trip]
        signal = instance.site_signal[self.trips.site[trip]]
        closest = np.argsort(near_hz[:start, signal], kind="stable")[:4]
        samples = np.concatenate([closest, np.arange(max(start - 1, 0), start + instance.pickup_steps)])
        return self._add(samples, np.full(len(samples), signal), np.where(samples < start, 1, -1), stage, True)

    def _bound_deviations(self, frequency_hz: Floats, x: Floats) -> bool:
        """Add the row of each signal's largest deviation, if it is missing. True if none was."""
        size_hz = np.abs(frequency_hz[:, self.instance.costed])
        short = np.flatnonzero(size_hz.max(axis=0) > x[self.deviation : self.final] + MARGIN_HZ / 2)
        if len(short):
            samples, signals = size_hz.argmax(axis=0)[short], self.instance.costed[short]
            self._add(samples, signals, np.where(frequency_hz[samples, signals] < 0, 1, -1), self.deviation + short)
        return not len(short)
