"""The best amounts and thresholds for a pattern: with the start of every trip fixed, eq. 22 is a small LP."""

from collections.abc import Iterable

import numpy as np

from ufls_core.milp.equations import MARGIN_HZ, THRESHOLD_REWARD_PER_HZ
from ufls_core.milp.hints.trip_lp import SettingRows, TripLp
from ufls_core.milp.hints.windows import NEVER, first_dips
from ufls_core.milp.instance import Candidate, Instance
from ufls_core.records.grid import Floats, Indices

MOST_ROUNDS = 60


class PatternLp(TripLp):
    """A relay gets the rows of eq. 16 only once it sheds at the wrong time, so those that shed nothing bind nothing."""

    def __init__(self, instance: Instance, setting: SettingRows) -> None:
        super().__init__(instance, setting, instance.costed, MARGIN_HZ)
        self.cost[: self.stages] = -THRESHOLD_REWARD_PER_HZ

    def best(
        self, near_hz: Floats, starts: Indices, held: Iterable[tuple[int, int]], cutoff: float, *, timed: bool = True
    ) -> Candidate | None:
        """Return the best setting that costs under `cutoff`. `near_hz` is a guess of its frequency.

        `held` relays, as (stage, site), are timed at once. Unless `timed`, no other is, and the result is only a guess.
        """
        instance, costed, (stage, site) = self.instance, self.instance.costed, np.nonzero(starts != NEVER)
        self.begin(np.array([stage, site, starts[stage, site]]))
        lowest = near_hz[:, costed].argmin(axis=0)
        for samples in (np.maximum(lowest - 1, 0), lowest, np.minimum(lowest + 1, len(near_hz) - 1)):
            self.add_rows(samples, costed, 1, np.arange(self.deviation, self.final))
        for relay in held:
            if starts[relay] != NEVER:
                self._time_relay(*relay, starts[relay], near_hz)
        latest = None
        for _ in range(MOST_ROUNDS):
            x = self.solve()
            if x is None or self.objective + THRESHOLD_REWARD_PER_HZ * x[: self.stages].sum() > cutoff:
                if latest is None:
                    return None
                self.drop(latest)
                latest = None
                continue
            thresholds_hz, amounts = x[: self.stages], x[self.amount :] * (x[self.amount :] > 1e-7)
            frequency_hz = instance.frequency_hz(self.trips, amounts)
            size_hz = np.abs(frequency_hz.T[costed])
            short = np.flatnonzero(size_hz.max(axis=1) > x[self.deviation : self.final] + MARGIN_HZ / 2)
            if len(short):
                samples, signals = size_hz[short].argmax(axis=1), costed[short]
                self.add_rows(
                    samples, signals, np.where(frequency_hz[samples, signals] < 0, 1, -1), self.deviation + short
                )
            mistimed = amounts * (first_dips(instance, frequency_hz, thresholds_hz)[stage, site] != self.trips[2])
            if timed and mistimed.any():
                latest = int(mistimed.argmax())
                self._time_relay(stage[latest], site[latest], self.trips[2, latest], frequency_hz)
            elif not len(short):
                return instance.candidate(thresholds_hz, self.trips, amounts)
        return None

    def _time_relay(self, stage: int, site: int, start: int, near_hz: Floats) -> None:
        """Keep the bus above the threshold before the start, and below it through the pickup."""
        signal = self.instance.site_signal[site]
        closest = near_hz[: max(start - 1, 0), signal].argsort(kind="stable")[:3]
        samples = np.concatenate([closest, np.arange(max(start - 1, 0), start + self.instance.task.pickup_steps)])
        self.add_rows(samples, signal, np.where(samples < start, 1, -1), stage)
