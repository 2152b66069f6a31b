"""The compact form of eq. 22: no states, and one binary for each trip on offer. Only eq. 14 and 17 are its own."""

from dataclasses import replace

import numpy as np

from ufls_core.milp import equations
from ufls_core.milp.equations import BigM, Formulation, RelaySamples, SettingVariables, joined
from ufls_core.milp.instance import Instance, Trips
from ufls_core.milp.matrices import Builder, Linear, Mask
from ufls_core.milp.solvers import Effort, SolverResult, solve_milp
from ufls_core.records.grid import Floats, Indices

# A row of the largest deviation is added once it is broken by this much.
BROKEN_HZ = 1e-5
# If the added rows cost this much, the binaries are chosen again.
CHOOSE_AGAIN_COST = 3e-4
# A smaller amount is the solver's round-off.
LEAST_SHED_MW = 1e-7


def build_compact(instance: Instance, trips: Trips, watched: Mask) -> Formulation:
    """Build eq. 22 over `trips`. `watched` selects the rows of the largest deviation."""
    task = instance.task
    model = Builder()
    setting = equations.add_setting(model, task)
    setting_columns = model.column_count
    labels = joined(trips.start, trips.stage + 1, setting.sites[trips.site])
    share = model.variables("trip_share", labels)  # of the stage cap
    happens = model.variables("trip_happens", labels, high=1, integer=True)

    def omega(sample: Indices, bus: Indices) -> Linear:  # eq. 14 and 21
        return share @ instance.response_hz(sample, bus, trips).T + instance.free_hz[sample, bus]

    def omega_at(x: Floats) -> Floats:
        return instance.frequency_hz(trips, share.at(x))

    frequency = equations.add_frequency(model, task, omega, watched)
    equations.eq15_objective(model, task, setting, frequency)
    model.add("big_m_range", setting.threshold_hz >= task.grid.nominal_hz + instance.lowest_hz, setting.stages)
    _time_the_trips(model, instance, setting, omega, trips, happens)
    eq17_one_trip_a_relay(model, instance, setting, trips, share, happens, labels)
    objective = equations.add_tie_break(model, task, setting)
    return Formulation(model.build(), objective, setting, setting_columns, frequency, happens, omega_at)


def eq17_one_trip_a_relay(
    model: Builder,
    instance: Instance,
    setting: SettingVariables,
    trips: Trips,
    share: Linear,
    happens: Linear,
    labels: list[str],
) -> None:
    """Shed only in a trip that happens, and at most once a relay. The deadband and delay are in the responses."""
    stage, site = np.indices(setting.site_mw.shape).reshape(2, -1)
    relays = np.array(joined(stage + 1, setting.sites[site]))
    trips_of_relay = ((stage[:, None] == trips.stage) & (site[:, None] == trips.site)).astype(float)
    has_several = trips_of_relay.sum(axis=1) > 1
    model.add("eq17a", share <= happens * instance.site_capacity[trips.site].clip(max=1), labels)
    model.add("eq17c", happens @ trips_of_relay[has_several].T <= 1, relays[has_several])
    model.add("eq17d", setting.site_mw[stage, site] == share @ (trips_of_relay.T * instance.task.cap_mw), relays)


def relay_samples(instance: Instance, trips: Trips) -> RelaySamples:
    """List the samples at which eq. 16 binds the relays of some trips: up to the end of each one's last deadband."""
    task = instance.task
    until = np.zeros((task.limits.stages, len(task.sites)), dtype=np.intp)
    np.maximum.at(until, (trips.stage, trips.site), trips.start + task.pickup_steps)
    return RelaySamples(*np.nonzero(np.arange(task.samples)[:, None, None] < until))


def _time_the_trips(
    model: Builder, instance: Instance, setting: SettingVariables, omega: equations.Omega, trips: Trips, happens: Linear
) -> None:
    """Add eq. 16, with each alpha as a sum of the trips' binaries, and with the least big-Ms."""
    task = instance.task
    each = relay_samples(instance, trips)
    # These are (rows, trips).
    is_own = (each.stage[:, None] == trips.stage) & (each.site[:, None] == trips.site)
    since_start = each.sample[:, None] - trips.start
    is_waiting = is_own & (since_start < 0)
    is_below = is_own & (since_start >= 0) & (since_start < task.pickup_steps)
    response_hz = instance.stage_most * instance.response_hz(each.sample, instance.site_signal[each.site], trips)

    # A stage adds no more to a frequency, and no less, than if it all went in one trip.
    by_stage_hz = response_hz * (trips.stage == np.arange(task.limits.stages)[:, None, None])
    most_fall_hz = -by_stage_hz.min(axis=2, initial=0).sum(axis=0)
    most_rise_hz = by_stage_hz.max(axis=2, initial=0).sum(axis=0)
    free_hz = instance.free_hz[each.sample, instance.site_signal[each.site]]
    above_hz = instance.highest_hz[each.stage] - free_hz + most_fall_hz + task.margin_hz
    below_hz = free_hz + most_rise_hz - instance.lowest_hz[each.stage] + task.margin_hz
    big_m = BigM(above_hz * is_waiting.any(axis=1), below_hz * is_below.any(axis=1))

    waiting = happens @ is_waiting.T
    alpha = happens @ is_below.T
    equations.eq16_thresholds(model, task, setting, omega, each, waiting, alpha, big_m, task.margin_hz)


def solve_compact(
    instance: Instance, trips: Trips, watched: Mask, effort: Effort, happening: Mask | None = None
) -> tuple[Formulation, SolverResult]:
    """Solve from the trips that are `happening`, and add rows to `watched` until none is broken.

    The last solves are LPs, with the binaries of the trips that shed nothing at 0: those must hold no threshold down.
    """
    solver = instance.task.solver
    built = build_compact(instance, trips, watched)
    while True:
        chosen = solve_milp(built.milp, solver, effort, None if happening is None else built.start(happening))
        if chosen.x is None:
            return built, chosen
        happening = shedding_trips(built, trips, chosen.x)
        binaries = chosen.x.copy()
        binaries[built.binaries.columns] = happening
        rows_before = watched.sum()
        if _watch_broken(watched, built.omega_at(chosen.x)):
            built = build_compact(instance, trips, watched)
        while True:
            polished = solve_milp(built.milp.with_integers_fixed(binaries), solver, effort)
            if polished.x is None or not _watch_broken(watched, built.omega_at(polished.x)):
                break
            built = build_compact(instance, trips, watched)
        if polished.objective <= chosen.objective + CHOOSE_AGAIN_COST:
            return built, replace(chosen, x=polished.x, objective=polished.objective)
        if watched.sum() == rows_before:
            return built, chosen


def shedding_trips(built: Formulation, trips: Trips, x: Floats) -> Mask:
    """Return which trips happen at a point, and shed something."""
    sheds = built.setting.site_mw.at(x)[trips.stage, trips.site] > LEAST_SHED_MW
    return np.asarray((built.binaries.at(x) > 0.5) & sheds)


def near_largest(omega_hz: Floats, count: int) -> Mask:
    """Return the rows of the largest deviation for each bus's `count` largest samples."""
    size_hz = np.abs(omega_hz)
    near = (size_hz >= np.sort(size_hz, axis=0)[-min(count, len(size_hz))]) & (size_hz > 0)
    return np.array([near & (omega_hz < 0), near & (omega_hz > 0)])


def _watch_broken(watched: Mask, omega_hz: Floats) -> bool:
    """Mark each bus's largest deviation, if the marked samples miss it. Return whether any did."""
    signed_hz = np.array([-omega_hz, omega_hz])
    broken = signed_hz.max(axis=(0, 1)) > (signed_hz * watched).max(axis=(0, 1)) + BROKEN_HZ
    watched |= near_largest(omega_hz, 2) & broken
    return bool(broken.any())
