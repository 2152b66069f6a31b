"""Eq. 22 without its relay logic, but for one trip: the first of the deepest stage that sheds.

The LP finds multipliers, with lazy rows and columns. The bound is the Lagrangian at those multipliers over
every open trip, so it holds however early the LP stops. docs/paper/milp.md has the argument.
"""

from dataclasses import dataclass

import numpy as np

from ufls_core.milp.hints.lp import GrowingLp
from ufls_core.milp.instance import Instance, Trips
from ufls_core.milp.windows import Mask
from ufls_core.records.grid import Floats, Indices

# The price of breaking a limit keeps the LP feasible, and caps the multipliers.
PENALTY_PER_HZ = 20.0
ROOT_PENALTY_PER_HZ = 1e5
ROW_TOLERANCE_HZ = 1e-3
COLUMN_TOLERANCE = 7e-4
COLUMNS_A_ROUND = 6
MOST_ROUNDS = 25
# The LP's first columns. Then come the largest deviations, and then the amounts.
THRESHOLD, FINAL, SLACK, DEVIATION = range(4)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The Lagrangian is `constant + weights @ frequency[samples, signals] + trip_cost . amounts`."""

    constant: float
    samples: Indices
    signals: Indices
    weights: Floats
    trip_cost: Floats  # (starts, sites)


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A bound with its multipliers, and the LP's solution, which starts the next LP and the search."""

    bound: float
    multipliers: Multipliers
    start: int
    trips: Trips
    frequency_hz: Floats


class Relaxation:
    def __init__(self, instance: Instance, windows: Mask) -> None:
        self.instance, self.windows, self.lp = instance, windows, GrowingLp()
        self.stages, self.starts, self.sites = windows.shape
        self.last = len(instance.free_hz) - 1
        self.price = instance.deviation_price * instance.signal_buses[instance.costed]
        self.final_price = instance.final_price * instance.signal_buses.sum()
        # The mean of absolute final deviations is at least the absolute value of their mean.
        mean = instance.signal_buses / instance.signal_buses.sum()
        self.free_final_hz = instance.free_hz[-1] @ mean
        self.final_hz = (instance.step_hz[:, self.last - np.arange(self.starts)] @ mean).T
        self.earliest = np.where(windows.any(axis=1), windows.argmax(axis=1), self.starts)
        self.unavoidable_hz = instance.deviation_before_hz(self.earliest.min() + instance.delay_steps)
        # (signals, lag + 2 * last, sites), so that any shift of a step response is a slice.
        self.padded_hz = np.pad(instance.step_hz.T, ((0, 0), (2 * self.last, self.last), (0, 0)))

    def solve(self, stage: int, site: int | None, start: int, near: Relaxed | None, enough: float) -> Relaxed:
        """Bound the plans that use no stage deeper than `stage`. With a `site`, that stage first trips there."""
        instance, allowed = self.instance, self.windows.copy()
        allowed[stage + 1 :] = allowed[stage, :start] = False
        self._begin(stage, ROOT_PENALTY_PER_HZ if site is None else PENALTY_PER_HZ)
        if site is not None:
            self._add_timing(start + np.arange(instance.pickup_steps), site, -1)
        if near is not None:
            self._start_near(near, start - near.start, allowed)

        best: tuple[float, Multipliers] | None = None
        for _ in range(MOST_ROUNDS):
            x = self.lp.solve()
            if x is None:
                break
            amounts, duals = x[DEVIATION + len(self.price) :], self.lp.duals
            trips, frequency_hz = self.trips[amounts > 0], instance.frequency_hz(self.trips, amounts)
            multipliers = self._multipliers(duals, stage)
            cost = np.where(allowed, multipliers.trip_cost + self._lag_cost(multipliers, 0, self.starts), np.inf)
            cheapest = cost.min(axis=1)
            bound = self._free_part(multipliers, np.zeros(1, np.intp))[0] + cheapest.min(axis=1, initial=0).sum()
            if best is None or bound > best[0]:
                best = bound, multipliers
            if bound > enough:
                break
            size = self.lp.rows, len(self.trips)
            self._add_broken_rows(frequency_hz, x, site, start)
            if self.lp.objective - bound > COLUMN_TOLERANCE:
                reduced = cheapest + duals[: self.stages, None]
                rank = reduced.argsort(axis=1, kind="stable").argsort(axis=1)
                stages, sites = np.nonzero((reduced < -1e-5) & (rank < COLUMNS_A_ROUND))
                self._add_trips(Trips(stages, sites, cost[stages, :, sites].argmin(axis=1)))
            if size == (self.lp.rows, len(self.trips)):
                break
        if best is None:  # numerical trouble: zero multipliers still give a bound
            multipliers = self._multipliers(np.zeros(self.lp.rows), stage)
            return Relaxed(multipliers.constant, multipliers, start, self.trips, instance.free_hz)
        return Relaxed(float(best[0]), best[1], start, trips, frequency_hz)

    def shifted(self, relaxed: Relaxed, stage: int) -> Floats:
        """(starts,): the same multipliers, moved in time, bound the same relay's trip at every other start."""
        multipliers, starts = relaxed.multipliers, np.arange(self.starts)
        reach = multipliers.samples.max(initial=relaxed.start) - relaxed.start
        bounds = self._free_part(multipliers, starts - relaxed.start)
        # Row `last + u` is for a trip that starts u samples before the stage's first.
        lag_cost = self._lag_cost(multipliers, relaxed.start - self.last, 2 * self.last + 1)[::-1]
        lowest_lag_cost = np.minimum.accumulate(lag_cost)
        seen_until = np.minimum(starts + reach, self.starts - 1)
        cheapest_unseen = np.minimum.accumulate(multipliers.trip_cost[::-1])[::-1][seen_until]
        for other, allowed in enumerate(self.windows[: stage + 1]):
            if other < stage and allowed.sum() <= 8 * self.sites:
                start, site = np.nonzero(allowed)
                cost = multipliers.trip_cost[start, site] + lag_cost[self.last + starts[:, None] - start, site]
            else:  # too many trips to price one by one: take each part of the cost at its lowest
                oldest = np.minimum(starts[:, None] - self.earliest[other], 0 if other == stage else self.last)
                cost = np.minimum.accumulate(np.where(allowed, multipliers.trip_cost, np.inf))[seen_until]
                cost = np.minimum(cost + lowest_lag_cost[self.last + oldest, np.arange(self.sites)], cheapest_unseen)
            bounds += cost.min(axis=1, initial=0)
        bounds[starts + reach > self.last] = -np.inf
        bounds[relaxed.start] = relaxed.bound
        return bounds

    def _free_part(self, multipliers: Multipliers, shifts: Indices) -> Floats:
        samples = (multipliers.samples + shifts[:, None]).clip(0, self.last)
        free_hz: Floats = self.instance.free_hz[samples, multipliers.signals]
        return multipliers.constant + free_hz @ multipliers.weights

    def _lag_cost(self, multipliers: Multipliers, first: int, count: int) -> Floats:
        """(count, sites): the weighted frequency that a trip adds, for each start from `first` on."""
        cost = np.zeros((count, self.sites))
        for weight, sample, signal in zip(multipliers.weights, multipliers.samples, multipliers.signals, strict=True):
            oldest = 2 * self.last + sample - first
            cost += weight * self.padded_hz[signal, oldest - count + 1 : oldest + 1][::-1]
        return cost

    def _multipliers(self, duals: Floats, stage: int) -> Multipliers:
        """Dualise every row but the stage caps, and minimise over the bounds of the other columns."""
        instance, limits = self.instance, self.instance.limits
        _, site_duals, (under, over), row_duals = np.split(duals, np.cumsum([self.stages, self.sites, 2]))
        weights, is_timing = -self.signs * row_duals, self.columns == THRESHOLD
        deviation_cost = self.price - np.bincount(self.columns, row_duals, DEVIATION + len(self.price))[DEVIATION:]
        threshold_cost = -weights[is_timing].sum()
        constant = (
            np.minimum(deviation_cost * self.unavoidable_hz, deviation_cost * limits.floor_drop_hz).sum()
            + min(0, self.final_price - under - over) * limits.settling_band_hz
            + min(threshold_cost * instance.lowest_hz[stage], threshold_cost * instance.highest_hz[stage])
            - site_duals @ instance.site_capacity
            - (under - over) * self.free_final_hz
        )
        trip_cost, active = instance.site_price + site_duals - (under - over) * self.final_hz, row_duals > 0
        return Multipliers(constant, self.samples[active], self.signals[active], weights[active], trip_cost)

    def _begin(self, stage: int, penalty: float) -> None:
        instance, limits = self.instance, self.instance.limits
        floor_hz = np.maximum(self.unavoidable_hz, limits.floor_drop_hz)
        self.lp.reset(
            np.concatenate([[0, self.final_price, penalty], self.price]),
            np.concatenate([[instance.lowest_hz[stage], 0, 0], self.unavoidable_hz]),
            np.concatenate([[instance.highest_hz[stage], limits.settling_band_hz, np.inf], floor_hz]),
        )
        matrix = np.zeros((self.stages + self.sites + 2, DEVIATION + len(self.price)))
        matrix[-2:, [FINAL, SLACK]] = 1
        final_hz = [-self.free_final_hz, self.free_final_hz]
        self.lp.add_rows(matrix, np.concatenate([-np.ones(self.stages), -instance.site_capacity, final_hz]))
        self.samples = self.signals = self.signs = self.columns = np.zeros(0, dtype=np.intp)
        self.trips = Trips(self.samples, self.samples, self.samples)

    def _start_near(self, near: Relaxed, shift: int, allowed: Mask) -> None:
        costed = self.instance.costed
        group, row = np.nonzero(costed[:, None] == near.multipliers.signals)
        self._add_deviations((near.multipliers.samples[row] + shift).clip(0, self.last), group)
        moved = Trips(near.trips.stage, near.trips.site, (near.trips.start + shift).clip(0, self.starts - 1))
        trips = near.trips + moved
        self._add_trips(trips[allowed[trips.stage, trips.start, trips.site]])

    def _add_broken_rows(self, frequency_hz: Floats, x: Floats, site: int | None, start: int) -> None:
        room_hz = frequency_hz[:, self.instance.costed] + x[DEVIATION : DEVIATION + len(self.price)] + x[SLACK]
        broken = np.flatnonzero(room_hz.min(axis=0) < -ROW_TOLERANCE_HZ)
        if len(broken):
            self._add_deviations(room_hz.argmin(axis=0)[broken], broken)
        if site is not None and start > 0:
            before_hz = frequency_hz[:start, self.instance.site_signal[site]]
            if before_hz.min() < x[THRESHOLD] - x[SLACK] - ROW_TOLERANCE_HZ:
                self._add_timing(np.array([before_hz.argmin()]), site, 1)

    def _add_deviations(self, samples: Indices, groups: Indices) -> None:
        self._add_rows(samples, self.instance.costed[groups], 1, DEVIATION + groups, 1)

    def _add_timing(self, samples: Indices, site: int, sign: int) -> None:
        signals, columns = np.full(len(samples), self.instance.site_signal[site]), np.full(len(samples), THRESHOLD)
        self._add_rows(samples, signals, sign, columns, -sign)

    def _add_rows(self, samples: Indices, signals: Indices, sign: int, columns: Indices, coefficient: int) -> None:
        """sign * frequency + coefficient * column + slack >= 0."""
        matrix = np.zeros((len(samples), DEVIATION + len(self.price) + len(self.trips)))
        matrix[:, DEVIATION + len(self.price) :] = sign * self.instance.response_hz(samples, signals, self.trips)
        matrix[np.arange(len(samples)), columns], matrix[:, SLACK] = coefficient, 1
        self.lp.add_rows(matrix, -sign * self.instance.free_hz[samples, signals])
        self.samples, self.signals = np.append(self.samples, samples), np.append(self.signals, signals)
        self.signs, self.columns = np.append(self.signs, np.full(len(samples), sign)), np.append(self.columns, columns)

    def _add_trips(self, trips: Trips) -> None:
        caps = np.zeros((self.stages + self.sites, len(trips)))
        caps[trips.stage, np.arange(len(trips))] = caps[self.stages + trips.site, np.arange(len(trips))] = -1
        final_hz = self.final_hz[trips.start, trips.site]
        response_hz = self.signs[:, None] * self.instance.response_hz(self.samples, self.signals, trips)
        self.lp.add_columns(self.instance.site_price[trips.site], np.vstack([caps, final_hz, -final_hz, response_hz]))
        self.trips += trips
