"""Eq. 22 without its relay logic, but for one trip: the first of the deepest stage that sheds.

The LP finds multipliers, with lazy rows and columns. The bound is the Lagrangian at those multipliers over
every open trip, so it holds however early the LP stops. docs/paper/milp.md has the argument.
"""

from dataclasses import dataclass

import numpy as np

from ufls_core.milp.hints.trip_lp import SettingRows, TripLp
from ufls_core.milp.instance import NO_TRIPS, Instance, Trips
from ufls_core.milp.matrices import Mask
from ufls_core.records.grid import Floats, Indices

# The price of breaking a row keeps the LP feasible, and caps the multipliers.
PENALTY, ROOT_PENALTY = 20.0, 1e5
ROW_TOLERANCE_HZ, COLUMN_TOLERANCE = 1e-3, 7e-4
COLUMNS_A_ROUND, MOST_ROUNDS = 6, 25


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A bound, and the LP's solution. The Lagrangian is `constant + weights @ frequency + trip_cost . amounts`."""

    bound: float
    start: int
    constant: float
    samples: Indices
    signals: Indices
    weights: Floats
    trip_cost: Floats  # (stages, starts, sites)
    trips: Trips
    frequency_hz: Floats


class Relaxation(TripLp):
    """The mean of the absolute final deviations is at least the size of their mean, which takes its place."""

    def __init__(self, instance: Instance, setting: SettingRows, windows: Mask) -> None:
        super().__init__(instance, setting, np.array([len(instance.signal_buses) - 1]), 0)
        self.windows, self.last = windows, instance.task.samples - 1
        self.final_hz = instance.step_hz[:, self.last - np.arange(instance.starts), -1].T
        self.earliest = np.where(windows.any(axis=1), windows.argmax(axis=1), instance.starts)
        unavoidable_hz = np.abs(instance.free_hz[: self.earliest.min() + instance.task.delay_steps, instance.costed])
        self.low[self.deviation : self.final] = unavoidable_hz.max(axis=0)
        self.high[self.slack] = np.inf
        # (signals, samples - lag, sites), so that the responses to successive starts are a slice.
        self.reversed_hz = np.ascontiguousarray(instance.step_hz.T[:, ::-1])

    def relax(self, stage: int, site: int | None, start: int, near: Relaxed | None, enough: float) -> Relaxed:
        """Bound the settings that use no stage deeper than `stage`. With a `site`, that stage first trips there."""
        instance, allowed = self.instance, self.windows.copy()
        allowed[stage + 1 :] = allowed[stage, :start] = False
        self.cost[self.slack], trips = ROOT_PENALTY if site is None else PENALTY, NO_TRIPS
        if near is not None:
            moved = np.array([*near.trips[:2], (near.trips[2] + start - near.start).clip(0, instance.starts - 1)])
            trips = np.concatenate([near.trips, moved], axis=1)
        self.begin(trips[:, allowed[trips[0], trips[2], trips[1]]])
        if site is not None:
            self.add_rows(start + np.arange(instance.task.pickup_steps), instance.site_signal[site], -1, stage)
        if near is not None:
            group, row = np.nonzero(instance.costed[:, None] == near.signals)
            samples = (near.samples[row] + start - near.start).clip(0, self.last)
            self.add_rows(samples, near.signals[row], 1, self.deviation + group)

        none = NO_TRIPS[0]  # should the LP fail, no setting costs less than nothing
        best = Relaxed(0, start, 0, none, none, np.zeros(0), np.zeros(allowed.shape), NO_TRIPS, instance.free_hz)
        for _ in range(MOST_ROUNDS):
            if (x := self.solve()) is None:
                break
            relaxed, more = self._lagrangian(x, allowed, start)
            best = max(relaxed, best, key=lambda each: each.bound)
            if relaxed.bound > enough:
                break
            if not self._add_broken_rows(relaxed.frequency_hz, x, stage, site, start) and not more.size:
                break
            self.add_trips(more)
        return best

    def shifted(self, relaxed: Relaxed, stage: int) -> Floats:
        """Return (starts,): the same multipliers, moved in time, bound the same relay's trip at every other start."""
        count, sites = self.windows.shape[1:]
        starts, reach = np.arange(count), relaxed.samples.max(initial=relaxed.start) - relaxed.start
        samples = (relaxed.samples + (starts - relaxed.start)[:, None]).clip(0, self.last)
        bounds: Floats = relaxed.constant + self.instance.free_hz[samples, relaxed.signals] @ relaxed.weights
        # Row `count + u` is for a trip that starts u samples before the stage's first.
        lag_cost = self._lag_cost(
            relaxed.samples - relaxed.start + count, relaxed.signals, relaxed.weights, 2 * count + 1
        )[::-1]
        lowest_lag_cost, seen_until = np.minimum.accumulate(lag_cost), np.minimum(starts + reach, count - 1)
        for other, (allowed, trip_cost) in enumerate(zip(self.windows[: stage + 1], relaxed.trip_cost, strict=False)):
            if other < stage and allowed.sum() <= 8 * sites:
                start, site = np.nonzero(allowed)
                cost = trip_cost[start, site] + lag_cost[count + starts[:, None] - start, site]
            else:  # too many trips to price one by one: take each part of the cost at its lowest
                oldest = np.minimum(starts[:, None] - self.earliest[other], 0 if other == stage else count)
                cost = np.minimum.accumulate(np.where(allowed, trip_cost, np.inf))[seen_until]
                cost += lowest_lag_cost[count + oldest, np.arange(sites)]
                cost = np.minimum(cost, np.minimum.accumulate(trip_cost[::-1])[::-1][seen_until])
            bounds += cost.min(axis=1, initial=0)
        bounds[starts + reach > self.last] = -np.inf
        bounds[relaxed.start] = relaxed.bound
        return bounds

    def _lagrangian(self, x: Floats, allowed: Mask, start: int) -> tuple[Relaxed, Trips]:
        """Dualise every row but the stage caps. Return the bound, and the trips that would lower the LP."""
        instance, setting, amounts = self.instance, self.setting, x[self.amount :]
        duals, row_duals = np.split(np.array(self.solution.row_dual).clip(0), [len(setting.least)])
        weights, caps = -self.rows[2] * row_duals, duals * setting.is_stage_cap
        moving = (weights != 0) & (self.rows[3] != self.final)
        samples, signals = self.rows[:2, moving]
        shed = setting.shed.reshape(len(duals), -1)
        relay_cost = instance.site_price - ((duals - caps) @ shed).reshape(self.stages, 1, -1)
        trip_cost = relay_cost + weights[self.rows[3] == self.final].sum() * self.final_hz
        cost = np.where(allowed, trip_cost + self._lag_cost(samples, signals, weights[moving], instance.starts), np.inf)
        cheapest, dual_value = cost.min(axis=1), self.objective - caps @ setting.least
        bound = float(dual_value + cheapest.min(axis=1, initial=0).sum())
        constant = dual_value - weights[moving] @ instance.free_hz[samples, signals]
        solution = self.trips[:, amounts > 0], instance.frequency_hz(self.trips, amounts)
        relaxed = Relaxed(bound, start, constant, samples, signals, weights[moving], trip_cost, *solution)
        if self.objective - bound <= COLUMN_TOLERANCE:
            return relaxed, NO_TRIPS
        reduced = cheapest - (caps @ shed).reshape(cheapest.shape)
        stage, site = np.nonzero((reduced < -1e-5) & (reduced.argsort(kind="stable").argsort() < COLUMNS_A_ROUND))
        return relaxed, np.array([stage, site, cost[stage, :, site].argmin(axis=1)])

    def _lag_cost(self, samples: Indices, signals: Indices, weights: Floats, count: int) -> Floats:
        """Return (count, sites): the weighted frequency that a trip adds, for each start from 0 on."""
        cost = np.zeros((count, self.windows.shape[2]))
        for weight, sample, signal in zip(weights.tolist(), samples.tolist(), signals.tolist(), strict=True):
            first, end = max(0, sample - self.last), max(0, min(sample, count))
            cost[first:end] += weight * self.reversed_hz[signal, self.last - sample + first :][: max(0, end - first)]
        return cost

    def _add_broken_rows(self, frequency_hz: Floats, x: Floats, stage: int, site: int | None, start: int) -> bool:
        room_hz = frequency_hz[:, self.instance.costed] + x[self.deviation : self.final] + x[self.slack]
        broken = np.flatnonzero(room_hz.min(axis=0) < -ROW_TOLERANCE_HZ)
        self.add_rows(room_hz.argmin(axis=0)[broken], self.instance.costed[broken], 1, self.deviation + broken)
        if site is not None and start > 0:
            before_hz = frequency_hz[:start, self.instance.site_signal[site]]
            if before_hz.min() < x[stage] - x[self.slack] - ROW_TOLERANCE_HZ:
                self.add_rows(np.array([before_hz.argmin()]), self.instance.site_signal[site], 1, stage)
                return True
        return bool(len(broken))
