"""Read eq. 15, 18 and 19, and the user's rows, back from the model that the solver is given.

The heuristic and the bound know the objective and the limits only from here, so they follow an edit to those equations.
Rows and columns are found by their place, never by their name. As in `Instance`, a threshold is a deviation from
nominal, and an amount is a share of the stage cap. `y` is the setting's other variables: the thresholds, and then any
that the user or an edit added.
"""

from dataclasses import dataclass

import numpy as np

from ufls_core.errors import InfeasibleError
from ufls_core.milp import equations
from ufls_core.milp.matrices import Builder, Linear, Mask, Milp
from ufls_core.milp.solvers import is_infeasible, least_cost
from ufls_core.milp.task import IdealTask
from ufls_core.records.grid import Floats, Indices


@dataclass(frozen=True, eq=False)
class SettingRows:
    """The rows `on_y @ y + shed . amounts >= least`, and the range of y."""

    on_y: Floats  # (rows, y)
    shed: Floats  # (rows, stages, sites)
    least: Floats
    is_stage_cap: Mask  # the rows that say no more and no less than that a stage sheds at most 1
    low: Floats  # (y,)
    high: Floats
    has_integers: bool


@dataclass(frozen=True, eq=False)
class Costs:
    """The objective is `constant + on_y @ y + shed . amounts + largest @ largest_hz + final @ final_hz`."""

    constant: float
    on_y: Floats  # (y,)
    shed: Floats  # (stages, sites)
    largest: Floats  # (buses,), or (groups,) for each bus of a group
    final: Floats
    most_largest_hz: Floats  # the floor and the band, in the same shape
    most_final_hz: Floats
    least_of_y: float  # the range of `constant + on_y @ y`
    most_of_y: float
    can_be_bounded: bool  # not if an edit priced frequency in some other way


class SharedModel:
    """The rows and the objective that do not depend on which trips are on offer."""

    def __init__(self, task: IdealTask) -> None:
        self._task = task
        model = Builder()
        setting = equations.add_setting(model, task)
        any_omega = model.variables("any_omega", range(1))  # marks the rows and the costs that depend on the trips

        def omega(sample: Indices, bus: Indices) -> Linear:
            return any_omega[np.zeros(np.broadcast(sample, bus).shape, dtype=np.intp)]

        unwatched = np.zeros((2, task.samples, len(task.grid.buses)), dtype=bool)
        frequency = equations.add_frequency(model, task, omega, unwatched)
        equations.eq15_objective(model, task, setting, frequency)
        milp = model.build()
        self._milp = milp
        self._omega = any_omega.columns
        self._largest = frequency.largest_hz.columns
        self._final = frequency.final_hz.columns
        self._shed = setting.site_mw.columns

        on_frequency = np.r_[self._omega, self._largest, self._final]
        thresholds = setting.threshold_hz.columns
        added = np.setdiff1d(np.arange(model.column_count), np.r_[thresholds, self._shed.ravel(), on_frequency])
        self._y = np.r_[thresholds, added]
        columns = np.r_[self._y, self._shed.ravel()]
        rows = np.flatnonzero(abs(milp.matrix[:, on_frequency]).sum(axis=1) == 0)
        # The setting alone: the columns y, and then the amounts in MW.
        self._setting = Milp(
            cost=np.zeros(len(columns)),
            low=milp.low[columns],
            high=milp.high[columns],
            integer=milp.integer[columns],
            matrix=milp.matrix[rows][:, columns],
            row_low=milp.row_low[rows],
            row_high=milp.row_high[rows],
        )
        if is_infeasible(self._setting):
            raise InfeasibleError("the constraints contradict the limits on the thresholds or the stages; loosen them")

    def read_costs(self) -> Costs:
        """Return the price of each variable in the objective."""
        task = self._task
        cost = self._milp.cost
        on_y = cost[self._y]
        least_of_y, most_of_y = self._range_of(np.arange(len(on_y)), on_y) if on_y.any() else (0.0, 0.0)
        rewards_deviation = min(cost[self._largest].min(), cost[self._final].min()) < 0
        return Costs(
            constant=self._milp.offset + on_y[: task.limits.stages].sum() * task.grid.nominal_hz,
            on_y=on_y,
            shed=cost[self._shed] * task.cap_mw,
            largest=cost[self._largest],
            final=cost[self._final],
            most_largest_hz=self._milp.high[self._largest],
            most_final_hz=self._milp.high[self._final],
            least_of_y=self._milp.offset + least_of_y,
            most_of_y=self._milp.offset + most_of_y,
            can_be_bounded=not cost[self._omega].any() and not rewards_deviation,
        )

    def read_rows(self) -> SettingRows:
        """Return the rows that hold only the setting, with each threshold's range as narrow as they make it."""
        task = self._task
        stages = task.limits.stages
        y_count = len(self._y)
        low = self._setting.low[:y_count].copy()
        high = self._setting.high[:y_count].copy()
        for stage in range(stages):
            range_hz = np.array(self._range_of(np.array([stage]), 1.0))
            low[stage], high[stage] = np.round(range_hz - task.grid.nominal_hz, 9)

        matrix, least = self._rows_in_instance_units()
        on_y = matrix[:, :y_count]
        shed = matrix[:, y_count:].reshape(len(matrix), *self._shed.shape)
        sums_one_stage = (shed == -1).all(axis=2).any(axis=1) & (np.count_nonzero(matrix, axis=1) == len(task.sites))
        is_stage_cap = sums_one_stage & np.isclose(least, -1, rtol=0, atol=1e-12)
        return SettingRows(on_y, shed, least, is_stage_cap, low, high, bool(self._setting.integer.any()))

    def most_in_a_stage(self) -> float:
        """Return a share of the cap that no stage can pass: 1, unless an edit to eq. 18 has loosened the cap."""
        task = self._task
        most_mw = task.cap_mw
        for columns in len(self._y) + np.arange(self._shed.size).reshape(self._shed.shape):
            most_mw = max(most_mw, min(-self._least_of(columns, -1.0), task.grid.sheddable_mw.sum()))
        return round(most_mw / task.cap_mw, 9)

    def _range_of(self, columns: Indices, weights: Floats | float) -> tuple[float, float]:
        return self._least_of(columns, weights), -self._least_of(columns, -weights)

    def _least_of(self, columns: Indices, weights: Floats | float) -> float:
        cost = np.zeros_like(self._setting.cost)
        cost[columns] = weights
        return least_cost(self._setting, cost)

    def _rows_in_instance_units(self) -> tuple[Floats, Floats]:
        """Return `matrix @ (y, amounts) >= least`, each row scaled to a largest entry of 1."""
        task = self._task
        stages = task.limits.stages
        setting = self._setting
        is_amount = np.arange(len(setting.low)) >= len(self._y)
        # A bound on an amount becomes a row, since a relay's amount is the sum of its trips'.
        bounded = np.flatnonzero(is_amount & ((setting.low > 0) | (setting.high < np.inf)))
        matrix = np.vstack([setting.matrix.toarray(), bounded[:, None] == np.arange(len(setting.low))])
        matrix = np.vstack([matrix, -matrix])
        least = np.r_[setting.row_low, setting.low[bounded], -setting.row_high, -setting.high[bounded]]
        least -= matrix[:, :stages].sum(axis=1) * task.grid.nominal_hz
        matrix[:, is_amount] *= task.cap_mw
        # A row on one threshold alone is already in that threshold's range.
        says_more = matrix[:, stages:].any(axis=1) | (np.count_nonzero(matrix, axis=1) > 1)
        kept = (least > -np.inf) & says_more
        scale = np.abs(matrix[kept]).max(axis=1, initial=0)
        return matrix[kept] / scale[:, None], least[kept] / scale
