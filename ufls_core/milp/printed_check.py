"""Hold the compact form's answer against eq. 22 as printed, so that no edit to an equation is ignored.

The compact form has its own eq. 14 and 17. Here the printed functions are called with the answer's numbers in place
of their variables. Whatever variables remain, such as one that an edit added, are left to a small MILP.
`objective_of_run` prices a simulated frequency in the same way.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ufls_core.errors import SolveError
from ufls_core.milp import compact, equations
from ufls_core.milp.equations import Formulation, Trajectory
from ufls_core.milp.instance import Instance, Trips
from ufls_core.milp.matrices import Builder, Linear, Milp
from ufls_core.milp.solvers import SMALL_MILP, solve_milp
from ufls_core.milp.task import IdealTask
from ufls_core.physics.dynamics import assemble, state_space, step_matrices
from ufls_core.records.grid import Floats, Indices

# An inequality holds to the solvers' tolerance. An equality holds to round-off, which grows with its terms.
INEQUALITY_TOLERANCE = 1e-5
EQUALITY_TOLERANCE = 1e-9
ROUND_OFF = 1e-12
# Two values of the objective agree if they are this near, or this near for their size.
AGREEMENT = 1e-4
WHERE_ELSE = (
    "The compact form has its own eq. 14 (build_instance in milp/instance.py) and eq. 17 (milp/compact.py), and "
    "the simulator its own (physics/). Make the change there too, or make it through Limits or constraints="
)


def check_against_printed(instance: Instance, built: Formulation, trips: Trips, x: Floats) -> None:
    """Raise a `SolveError` unless eq. 22 as printed allows the point, prices it alike, and forbids mistimed trips."""
    task = instance.task
    trips = trips[compact.shedding_trips(built, trips, x)]
    amounts_mw = built.setting.site_mw.at(x)[trips.stage, trips.site]
    decisions = x[: built.setting_columns].copy()
    decisions[built.setting.site_mw.columns] = 0
    decisions[built.setting.site_mw.columns[trips.stage, trips.site]] = amounts_mw
    run, round_off = _trajectory(instance, trips, amounts_mw)

    model = Builder()
    setting = equations.add_setting(model, task)
    shared_rows = model.row_count
    watched = compact.near_largest(run.omega.constant, 1)
    frequency = equations.eq22_printed(model, task, setting, run, compact.relay_samples(instance, trips), watched)
    milp = _with_decisions(model.build(), decisions, shared_rows)
    milp.high[frequency.largest_hz.columns] += 2 * compact.BROKEN_HZ
    broken, objective = _complete(milp, round_off)
    if broken is not None:
        raise SolveError(
            f"the compact form's answer breaks {milp.row_names[broken]} of eq. 22 as printed. {WHERE_ELSE}"
        )
    if not agree(objective, float(built.objective.at(x))):
        raise SolveError(
            f"eq. 22 as printed gives the compact form's answer an objective of {objective:.6f}, and not "
            f"{float(built.objective.at(x)):.6f}; change the objective in eq15_objective, which both forms call"
        )
    if amounts_mw.max(initial=0) > 10 * INEQUALITY_TOLERANCE:
        _check_relay_is_timed(task, run, decisions, trips[[amounts_mw.argmax()]])


def objective_of_run(task: IdealTask, decisions: Floats, omega_hz: Floats) -> float | None:
    """Return the MILP's objective for a simulated frequency (samples, buses), or None if that breaks its limits."""
    model = Builder()
    setting = equations.add_setting(model, task)
    shared_rows = model.row_count
    omega_hz = on_the_milps_samples(task, omega_hz)
    omega = Linear.of_numbers(omega_hz)
    frequency = equations.add_frequency(model, task, lambda k, bus: omega[k, bus], compact.near_largest(omega_hz, 1))
    equations.eq15_objective(model, task, setting, frequency)
    milp = _with_decisions(model.build(), decisions, shared_rows)
    milp.high[frequency.largest_hz.columns] += task.limit_margin_hz
    milp.high[frequency.final_hz.columns] += task.limit_margin_hz
    broken, objective = _complete(milp, INEQUALITY_TOLERANCE)
    return objective if broken is None else None


def on_the_milps_samples(task: IdealTask, omega_hz: Floats) -> Floats:
    """Thin a finer trace to the MILP's samples. Each bus's extreme replaces the sample nearest to it."""
    stride = (len(omega_hz) - 1) // (task.samples - 1)
    thinned_hz = omega_hz[::stride].copy()
    buses = np.arange(omega_hz.shape[1])
    extreme = np.abs(omega_hz).argmax(axis=0)
    nearest = np.round(extreme / stride).astype(np.intp)
    nearest[(nearest == task.samples - 1) & (extreme < len(omega_hz) - 1)] -= 1  # the last sample stays the final one
    thinned_hz[nearest, buses] = omega_hz[extreme, buses]
    return thinned_hz


def agree(objective: float, other: float) -> bool:
    """Tell whether two values of the objective are the same, to the solvers' tolerance."""
    return abs(objective - other) <= AGREEMENT * max(1.0, abs(other))


def _trajectory(instance: Instance, trips: Trips, amounts_mw: Floats) -> tuple[Trajectory, float]:
    """Return the paper's variables under some trips, and the round-off that a row of eq. 14 may show."""
    task = instance.task
    since_start = np.arange(task.samples)[:, None] - trips.start

    def by_relay(values: np.ndarray) -> Floats:
        table = np.zeros((task.samples, task.limits.stages, len(task.sites)))
        table[:, trips.stage, trips.site] = values
        return table

    total_mw = by_relay(amounts_mw * (since_start >= task.delay_steps)).sum(axis=1)
    swing = assemble(task.grid, task.outage, task.outage_model)
    system = state_space(swing)
    phi, gamma = step_matrices(system, task.limits.step_s, task.clock)
    relief_pu = equations.eq21_net_of_der(task, total_mw) @ swing.network.divider[task.sites] / task.grid.base_mva
    drive = ((relief_pu[1:] + relief_pu[:-1]) / 2 + swing.disturbance_pu) @ gamma.T
    states = np.zeros((task.samples, len(phi)))
    for sample in range(task.samples - 1):
        states[sample + 1] = phi @ states[sample] + drive[sample]
    run = Trajectory(
        x=Linear.of_numbers(states),
        omega=Linear.of_numbers(instance.frequency_hz(trips, amounts_mw / task.cap_mw)),
        alpha=Linear.of_numbers(by_relay((since_start >= 0) & (since_start < task.pickup_steps))),
        staged_mw=Linear.of_numbers(by_relay(amounts_mw * (since_start >= task.pickup_steps))),
        total_mw=Linear.of_numbers(total_mw),
    )
    return run, EQUALITY_TOLERANCE + ROUND_OFF * np.abs(system.a).max() * np.abs(states).max()


def _check_relay_is_timed(task: IdealTask, run: Trajectory, decisions: Floats, trip: Trips) -> None:
    """An edit that loosens eq. 17 breaks no row of the answer. It shows in a wrong timer that it lets pass."""
    wrong_timers = {
        "eq17a lets a relay shed before its deadband is over": trip.start,
        "eq17c lets a relay's timer run for longer than its deadband": trip.start + task.pickup_steps,
    }
    for problem, sample in wrong_timers.items():
        alpha = run.alpha.constant.copy()
        alpha[sample, trip.stage, trip.site] = 1 - alpha[sample, trip.stage, trip.site]
        model = Builder()
        setting = equations.add_setting(model, task)
        shared_rows = model.row_count
        equations.eq17_deadband_and_delay(model, task, setting, replace(run, alpha=Linear.of_numbers(alpha)))
        broken, _ = _complete(_with_decisions(model.build(), decisions, shared_rows), INEQUALITY_TOLERANCE)
        if broken is None:
            raise SolveError(f"as printed, {problem}. {WHERE_ELSE}")


def _with_decisions(milp: Milp, decisions: Floats, shared_rows: int) -> Milp:
    """Fix the columns of `add_setting`, and free its rows, which the solver has obeyed already."""
    milp.low[: len(decisions)] = decisions
    milp.high[: len(decisions)] = decisions
    milp.integer[: len(decisions)] = False
    milp.row_low[:shared_rows] = -np.inf
    milp.row_high[:shared_rows] = np.inf
    return milp


def _complete(milp: Milp, equality_tolerance: float) -> tuple[int | None, float]:
    """Choose the columns that are not fixed. Return the first row that cannot hold, or None, and the objective."""
    is_free = milp.low < milp.high
    is_open = abs(milp.matrix) @ is_free > 0
    value = milp.matrix @ np.where(is_free, 0, milp.low)
    excess = np.maximum(milp.row_low - value, value - milp.row_high)
    tolerance = np.where(milp.row_low == milp.row_high, equality_tolerance, INEQUALITY_TOLERANCE)
    broken = np.flatnonzero(~is_open & (excess > tolerance))
    if len(broken):
        return int(broken[0]), np.inf

    rows = np.flatnonzero(is_open)
    result = solve_milp(_only_rows(milp, rows, 0.0), "highs", SMALL_MILP)
    if result.x is None:  # perhaps by no more than the tolerance
        result = solve_milp(_only_rows(milp, rows, INEQUALITY_TOLERANCE), "highs", SMALL_MILP)
    if result.x is None:
        return int(rows[_most_broken(_only_rows(milp, rows, 0.0))]), np.inf
    return None, result.objective


def _only_rows(milp: Milp, rows: Indices, room: float) -> Milp:
    low = milp.row_low[rows] - room
    high = milp.row_high[rows] + room
    return replace(milp, matrix=milp.matrix[rows], row_low=low, row_high=high, row_names=())


def _most_broken(milp: Milp) -> int:
    """Let every row be broken at a price, and return the one that is broken most."""
    rows, columns = milp.matrix.shape
    identity = sparse.eye_array(rows)
    elastic = Milp(
        cost=np.r_[np.zeros(columns), np.ones(2 * rows)],
        low=np.r_[milp.low, np.zeros(2 * rows)],
        high=np.r_[milp.high, np.full(2 * rows, np.inf)],
        integer=np.r_[milp.integer, np.zeros(2 * rows, dtype=bool)],
        matrix=sparse.hstack([milp.matrix, identity, -identity], format="csr"),
        row_low=milp.row_low,
        row_high=milp.row_high,
    )
    x = solve_milp(elastic, "highs", SMALL_MILP).x
    return 0 if x is None else int(x[columns:].argmax() % rows)
