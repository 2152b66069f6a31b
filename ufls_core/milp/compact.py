"""The compact form of eq. 22: no states, and one binary for each trip on offer. Only eq. 14 and 17 are its own."""

from dataclasses import replace

import numpy as np

from ufls_core.milp import equations
from ufls_core.milp.equations import MARGIN_HZ, Formulation, Setting, joined
from ufls_core.milp.instance import Instance, Trips
from ufls_core.milp.matrices import Builder, Linear, Mask
from ufls_core.milp.solvers import Effort, Outcome, solve_milp
from ufls_core.records.grid import Floats, Indices

# A row of the infinity norm is added once it is broken by this much.
BROKEN_HZ = 1e-5
# If the added rows cost this much, the binaries are chosen again.
CHOOSE_AGAIN_COST = 3e-4


def build_compact(instance: Instance, trips: Trips, watched: Mask) -> Formulation:
    """Build eq. 22 over `trips`. `watched` selects the rows of the infinity norm."""
    task, model = instance.task, Builder()
    setting = equations.add_setting(model, task)
    labels = joined(trips[2], trips[0] + 1, setting.sites[trips[1]])
    share = model.variables("trip_share", labels)  # of the stage cap
    happens = model.variables("trip_happens", labels, high=1, integer=True)

    def omega(sample: Indices, bus: Indices) -> Linear:  # eq. 14 and 21
        return share @ instance.response_hz(sample, bus, trips).T + instance.free_hz[sample, bus]

    equations.eq15_objective(model, task, setting, omega, watched)
    model.add("big_m_range", setting.threshold_hz >= task.grid.nominal_hz + instance.lowest_hz, setting.stages)
    each, waiting, alpha, big_m_hz = _relay_samples(instance, trips)
    equations.eq16_thresholds(model, task, setting, omega, each, happens @ waiting.T, happens @ alpha.T, big_m_hz)
    eq17_one_trip_a_relay(model, instance, setting, trips, share, happens, labels)
    return Formulation(model.build(), setting, happens, lambda x: instance.frequency_hz(trips, share.at(x)))


def eq17_one_trip_a_relay(
    model: Builder,
    instance: Instance,
    setting: Setting,
    trips: Trips,
    share: Linear,
    happens: Linear,
    labels: list[str],
) -> None:
    """Shed only in a trip that happens, and at most once a relay. The deadband and delay are in the responses."""
    stage, site = np.indices(setting.site_mw.shape)
    own = ((stage.reshape(-1, 1) == trips[0]) & (site.reshape(-1, 1) == trips[1])).astype(float)
    relays, several = np.array(joined(stage.ravel() + 1, setting.sites[site.ravel()])), own.sum(axis=1) > 1
    model.add("eq17a", share <= happens * instance.site_capacity[trips[1]].clip(max=1), labels)
    model.add("eq17c", happens @ own[several].T <= 1, relays[several])
    model.add("eq17d", setting.site_mw[stage.ravel(), site.ravel()] == share @ (own.T * instance.task.cap_mw), relays)


def _relay_samples(instance: Instance, trips: Trips) -> tuple[Indices, Mask, Mask, Floats]:
    """List each (sample, stage, site) of eq. 16, the trips that are waiting or below there, and the least big-Ms."""
    pickup_steps = instance.task.pickup_steps
    until = np.zeros((len(instance.highest_hz), len(instance.site_signal)), dtype=np.intp)
    np.maximum.at(until, tuple(trips[:2]), trips[2] + pickup_steps)
    sample, stage, site = each = np.array(np.nonzero(np.arange(instance.task.samples)[:, None, None] < until))
    own, since = (stage[:, None] == trips[0]) & (site[:, None] == trips[1]), sample[:, None] - trips[2]
    waiting, below = own & (since < 0), own & (since >= 0) & (since < pickup_steps)
    # A stage adds no more to a frequency, and no less, than if it all went in one trip.
    response_hz = instance.response_hz(sample, instance.site_signal[site], trips)
    by_stage_hz = response_hz * (trips[0] == np.arange(len(until))[:, None, None])
    free_hz = instance.free_hz[sample, instance.site_signal[site]]
    above_hz = instance.highest_hz[stage] - free_hz - by_stage_hz.min(axis=2, initial=0).sum(axis=0) + MARGIN_HZ
    below_hz = free_hz + by_stage_hz.max(axis=2, initial=0).sum(axis=0) - instance.lowest_hz[stage] + MARGIN_HZ
    return each, waiting, below, np.array([above_hz * waiting.any(axis=1), below_hz * below.any(axis=1)])


def solve_compact(
    instance: Instance, trips: Trips, watched: Mask, effort: Effort, happening: Mask | None = None
) -> tuple[Formulation, Outcome]:
    """Solve from the trips that are `happening`, and add rows to `watched` until none is broken.

    The last solves are LPs, with the binaries of the trips that shed nothing at 0: those must hold no threshold down.
    """
    solver, start = instance.task.solver, happening
    built = build_compact(instance, trips, watched)
    while True:
        first = outcome = solve_milp(built.milp, solver, effort, None if start is None else built.start(start))
        if first.x is None:
            return built, first
        chosen, rows = first.x.copy(), watched.sum()
        start = (built.binaries.at(chosen) > 0.5) & (built.setting.site_mw.at(chosen)[tuple(trips[:2])] > 1e-7)
        chosen[built.binaries.columns] = start
        x: Floats | None = first.x
        while x is not None:
            if _watch_broken(watched, built.omega_at(x)):
                built = build_compact(instance, trips, watched)
            elif outcome is not first:
                break
            outcome = solve_milp(built.milp.with_integers_fixed(chosen), solver, effort)
            x = outcome.x
        if outcome.objective <= first.objective + CHOOSE_AGAIN_COST:
            return built, replace(first, x=x, objective=outcome.objective)
        if watched.sum() == rows:
            return built, first


def near_largest(omega_hz: Floats, count: int) -> Mask:
    """Return the rows of the infinity norm for each bus's `count` largest deviations."""
    size_hz = np.abs(omega_hz)
    near = (size_hz >= np.sort(size_hz, axis=0)[-min(count, len(size_hz))]) & (size_hz > 0)
    return np.array([near & (omega_hz < 0), near & (omega_hz > 0)])


def _watch_broken(watched: Mask, omega_hz: Floats) -> bool:
    """Mark each bus's largest deviation, if the marked samples miss it. Return whether any did."""
    signed_hz = np.array([-omega_hz, omega_hz])
    broken = signed_hz.max(axis=(0, 1)) > (signed_hz * watched).max(axis=(0, 1)) + BROKEN_HZ
    watched |= near_largest(omega_hz, 2) & broken
    return bool(broken.any())
