"""The small, growing LP over trips that the search and the bound share. Its limits come from the builder itself."""

from dataclasses import dataclass, replace

import highspy
import numpy as np
from numpy.typing import ArrayLike

from ufls_core.errors import InfeasibleError
from ufls_core.milp import compact
from ufls_core.milp.instance import NO_TRIPS, Instance, Trips
from ufls_core.milp.matrices import Mask, Milp
from ufls_core.milp.solvers import Effort, solve_milp
from ufls_core.records.grid import Floats, Indices

# These LPs take well under a millisecond: presolve, scaling and steepest-edge weights cost more than they save.
OPTIONS = {"output_flag": False, "presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
OPTIONS["simplex_iteration_limit"] = 5000  # a stalled LP is given up


@dataclass(frozen=True, eq=False)
class SettingRows:
    """`own @ y + shed . amounts >= least`, where y is the thresholds and then any added variables."""

    own: Floats  # (rows, y)
    shed: Floats  # (rows, stages, sites)
    least: Floats
    is_stage_cap: Mask
    low: Floats  # (y,)
    high: Floats
    has_integers: bool


def setting_rows(instance: Instance) -> tuple[Instance, SettingRows]:
    """Return the rows of `build_compact` that name no trip and no frequency, and the thresholds' range under them."""
    stages, sites, task = len(instance.highest_hz), len(instance.site_signal), instance.task
    every_relay = np.indices((stages, sites, 1)).reshape(3, -1)
    built = compact.build_compact(instance, every_relay, np.zeros((2, *instance.free_hz.shape), dtype=bool))
    milp, threshold, shed = built.milp, built.setting.threshold_hz.columns, built.setting.site_mw.columns.ravel()
    kept = ~np.array([name.startswith(("trip_", "largest_dev", "final_dev")) for name in milp.column_names])
    own = np.r_[threshold, np.setdiff1d(np.flatnonzero(kept), np.r_[threshold, shed])]
    row, columns = np.flatnonzero(abs(milp.matrix) @ ~kept == 0), np.r_[own, shed]
    low, high, matrix = milp.low[columns], milp.high[columns], milp.matrix[row][:, columns]
    part = Milp(np.zeros(len(low)), low, high, milp.integer[columns], matrix, milp.row_low[row], milp.row_high[row])
    for stage, unit in enumerate(np.eye(stages, len(low))):
        least, most = (solve_milp(replace(part, cost=way * unit), "highs", Effort(nodes=100)).bound for way in (1, -1))
        if least == np.inf:
            raise InfeasibleError("the constraints contradict the limits on the thresholds or the stages; loosen them")
        low[stage], high[stage] = least, -most

    # As rows of the form >=, with each bound on an amount among them, in the units of the instance.
    bounded = len(own) + np.flatnonzero((low[len(own) :] > 0) | (high[len(own) :] < np.inf))
    dense = np.vstack([matrix.toarray(), bounded[:, None] == np.arange(len(low))])
    dense, least = np.vstack([dense, -dense]), np.r_[part.row_low, low[bounded], -part.row_high, -high[bounded]]
    least -= dense[:, :stages].sum(axis=1) * task.grid.nominal_hz
    dense[:, len(own) :] *= task.cap_mw
    is_cap = np.tile(
        [milp.row_names[index].startswith("stage_cap[") for index in row.tolist()] + [False] * len(bounded), 2
    )
    used = (least > -np.inf) & (dense[:, stages:].any(axis=1) | (np.count_nonzero(dense, axis=1) > 1))
    scale = np.abs(dense[used]).max(axis=1, initial=0)
    dense, least = dense[used] / scale[:, None], least[used] / scale
    low[:stages], high[:stages] = (np.round(side[:stages] - task.grid.nominal_hz, 9) for side in (low, high))
    by_relay, bounds = dense[:, len(own) :].reshape(len(dense), stages, sites), (low[: len(own)], high[: len(own)])
    rows = SettingRows(dense[:, : len(own)], by_relay, least, is_cap[used], *bounds, bool(part.integer.any()))
    return replace(instance, lowest_hz=low[:stages], highest_hz=high[:stages]), rows


class TripLp:
    """Columns: the thresholds and added variables, largest deviations, final deviations, a slack, and the trips.

    Rows: those of the setting, then rows on frequency. `finals` are the signals whose final deviation costs.
    """

    def __init__(self, instance: Instance, setting: SettingRows, finals: Indices, margin_hz: float) -> None:
        self.instance, self.setting, self.margin_hz, self.solves = instance, setting, margin_hz, 0
        self.stages, buses, limits = len(instance.highest_hz), instance.signal_buses, instance.task.limits
        sizes = len(setting.low), len(instance.costed), len(finals), 1
        self.deviation, self.final, self.slack, self.amount = np.cumsum(sizes).tolist()
        self.cost = np.zeros(self.amount)
        self.cost[self.deviation : self.final] = instance.deviation_price * buses[instance.costed]
        self.cost[self.final : self.slack] = instance.final_price * (buses[finals] if len(finals) > 1 else buses.sum())
        most_hz = np.repeat([limits.floor_drop_hz, limits.settling_band_hz], sizes[1:3]) - margin_hz
        self.low, self.high = np.r_[setting.low, np.zeros(sum(sizes[1:]))], np.r_[setting.high, most_hz, 0]
        self._fixed = _compressed(np.c_[np.pad(setting.own, ((0, 0), (0, len(most_hz)))), ~setting.is_stage_cap])
        last, columns = instance.task.samples - 1, np.arange(self.final, self.slack)
        self._final_rows = np.hstack([np.broadcast_arrays(last, finals, sign, columns) for sign in (1, -1)])
        self._highs = highspy.Highs()
        for name, value in OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def begin(self, trips: Trips = NO_TRIPS) -> None:
        """Start again, with these trips, the rows of the setting, and those of the final deviations."""
        least = self.setting.least
        self._highs.clearModel()
        self._highs.addCols(len(self.cost), self.cost, self.low, self.high, 0, [], [], [])
        self._highs.addRows(len(least), least, np.full(len(least), np.inf), *self._fixed)
        # (4, rows): the sample, the signal, the sign and the column of each row on frequency.
        self.rows, self.trips, self._waiting = self._final_rows[:, :0], NO_TRIPS, [self._final_rows]
        self.add_trips(trips)

    def add_rows(self, samples: Indices, signals: ArrayLike, signs: ArrayLike, columns: ArrayLike) -> None:
        """Add sign * frequency + column >= 0; for a threshold's column, sign * (frequency - column) >= margin."""
        rows = np.empty((4, len(samples)), dtype=np.intp)
        rows[0], rows[1], rows[2], rows[3] = samples, signals, signs, columns
        self._waiting.append(rows)

    def add_trips(self, trips: Trips) -> None:
        count, matrix = trips.shape[1], self.setting.shed[:, trips[0], trips[1]]
        if self.rows.size:
            matrix = np.vstack(
                [matrix, self.rows[2, :, None] * self.instance.response_hz(self.rows[0], self.rows[1], trips)]
            )
        price = self.instance.site_price[trips[1]]
        self._highs.addCols(count, price, np.zeros(count), np.full(count, np.inf), *_compressed(matrix.T))
        self.trips = np.concatenate([self.trips, trips], axis=1)

    def drop(self, trip: int) -> None:
        """Fix a trip at zero, and switch off the rows that time its relay."""
        stage, site, _ = self.trips[:, trip]
        own = (self.rows[3] == stage) & (self.rows[1] == self.instance.site_signal[site])
        rows = len(self.setting.least) + np.flatnonzero(own)
        self._highs.changeColBounds(self.amount + trip, 0, 0)
        self._highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), np.full(len(rows), np.inf))

    def solve(self) -> Floats | None:
        """Return the solution, or None if there is none."""
        if self._waiting:
            samples, signals, signs, columns = rows = np.concatenate(self._waiting, axis=1)
            timing, matrix = columns < self.stages, np.zeros((len(samples), self.amount + self.trips.shape[1]))
            matrix[:, self.amount :] = signs[:, None] * self.instance.response_hz(samples, signals, self.trips)
            matrix[np.arange(len(samples)), columns], matrix[:, self.slack] = np.where(timing, -signs, 1), 1
            least = timing * self.margin_hz - signs * self.instance.free_hz[samples, signals]
            self._highs.addRows(len(least), least, np.full(len(least), np.inf), *_compressed(matrix))
            self.rows, self._waiting = np.concatenate([self.rows, rows], axis=1), []
        self.solves += 1
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        self.solution, self.objective = self._highs.getSolution(), float(self._highs.getObjectiveValue())
        return np.array(self.solution.col_value)


def _compressed(matrix: Floats) -> tuple[int, Indices, Indices, Floats]:
    outer, inner = matrix.nonzero()
    return len(outer), outer.searchsorted(np.arange(len(matrix))), inner, matrix[outer, inner]
