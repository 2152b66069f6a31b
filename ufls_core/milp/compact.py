"""The compact MILP: eq. 15-21 with no states, and one binary for each trip on offer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_core.milp.instance import MARGIN_HZ, THRESHOLD_REWARD_PER_HZ, Candidate, Instance, Trips
from ufls_core.milp.matrices import Builder, Effort, Milp, Outcome
from ufls_core.milp.solvers import solve_milp
from ufls_core.milp.windows import Mask, frequency_range_hz
from ufls_core.records.grid import Floats, Indices


@dataclass(frozen=True, eq=False)
class CompactModel:
    """The matrices, and the columns of each variable."""

    milp: Milp
    threshold: Indices  # omega_sh (stages,)
    amount: Indices  # P (trips,)
    happens: Indices  # one binary (trips,)
    deviation: Indices  # the infinity norm of eq. 15 (buses,)
    final: Indices  # |omega[K]| (buses,)


def build_compact(instance: Instance, trips: Trips, lowest_hz: Floats, watched: Mask) -> CompactModel:
    """`watched` (below or above, samples, buses) selects the rows of the infinity norm."""
    limits, (samples, buses) = instance.limits, instance.free_hz.shape
    stages, sites = np.arange(limits.stages), np.arange(len(instance.site_bus))
    model = Builder()
    threshold = model.columns(limits.stages, lowest_hz, instance.highest_hz, -THRESHOLD_REWARD_PER_HZ)  # eq. 19a
    amount = model.columns(len(trips), cost=instance.site_price[trips.site])
    happens = model.columns(len(trips), binary=True)
    deviation = model.columns(buses, high=limits.floor_drop_hz - MARGIN_HZ, cost=instance.deviation_price)
    final = model.columns(buses, high=limits.settling_band_hz - MARGIN_HZ, cost=instance.final_price)

    def at_least_frequency(size: Indices, sample: Indices, bus: Indices, sign: int) -> None:
        """size[bus] >= sign * frequency[sample, bus]; eq. 14 and 21 are inside the responses."""
        response_hz = sign * instance.response_hz(sample, bus, trips)
        picks = bus[:, None] == np.arange(buses)
        model.products((picks, size), (-response_hz, amount), low=sign * instance.free_hz[sample, bus])

    for side, sign in zip(watched, (-1, 1), strict=True):  # eq. 15
        sample, bus = np.nonzero(side)
        at_least_frequency(deviation, sample, bus, sign)
        at_least_frequency(final, np.full(buses, samples - 1), np.arange(buses), sign)
    model.rows((1, amount), (-instance.site_capacity[trips.site].clip(max=1), happens), high=0)  # eq. 17a
    model.products((stages[:, None] == trips.stage, amount), high=1)  # the stage cap
    model.products((sites[:, None] == trips.site, amount), high=instance.site_capacity)  # eq. 18a
    if not limits.fixed_thresholds_hz:
        model.rows((1, threshold[:-1]), (-1, threshold[1:]), low=limits.gap_hz)  # eq. 19b

    for stage, site in np.unique([trips.stage, trips.site], axis=1).T:
        own = (trips.stage == stage) & (trips.site == site)
        if own.sum() > 1:
            model.products((np.ones((1, own.sum())), happens[own]), high=1)  # eq. 17c: one trip a relay
        sample = np.arange(trips.start[own].max() + instance.pickup_steps)
        bus, since_start = np.full(len(sample), instance.site_signal[site]), sample[:, None] - trips.start[own]
        low_hz, high_hz = frequency_range_hz(instance, sample, bus, trips)
        # Eq. 16: above the threshold before the start, and below it through the pickup. Each row has the
        # smallest big-M that frees it, and a row that cannot bind is left out.
        for sign, applies, big_m in (
            (1, since_start < 0, instance.highest_hz[stage] - low_hz + MARGIN_HZ),
            (-1, (since_start >= 0) & (since_start < instance.pickup_steps), high_hz - lowest_hz[stage] + MARGIN_HZ),
        ):
            row = np.flatnonzero(applies.any(axis=1) & (big_m > 0))
            model.products(
                (sign * instance.response_hz(sample[row], bus[row], trips), amount),
                (np.full((len(row), 1), -sign), threshold[[stage]]),
                (-big_m[row, None] * applies[row], happens[own]),
                low=MARGIN_HZ - big_m[row] - sign * instance.free_hz[sample[row], bus[row]],
            )
    return CompactModel(model.build(), threshold, amount, happens, deviation, final)


def solve_compact(
    instance: Instance, trips: Trips, lowest_hz: Floats, starts: Sequence[Candidate], solver: str, effort: Effort
) -> tuple[Candidate | None, Outcome, Milp]:
    """Solve from the first of `starts`, adding the rows of the infinity norm until none is broken.

    With a node limit, the rounds after the first keep its trips, and so are only LPs.
    """
    watched = np.zeros((2, *instance.free_hz.shape), dtype=bool)
    for plan in (*starts, *([] if starts else [instance.empty_plan()])):
        _watch_extremes(watched, instance.frequency_hz(plan.trips, plan.amounts), spread=int(plan in starts[:1]))
    first: tuple[Outcome, Milp] | None = None
    chosen = None
    while True:
        model = build_compact(instance, trips, lowest_hz, watched)
        milp, start = model.milp, _point(instance, model, trips, starts[0]) if starts and chosen is None else None
        if chosen is not None:
            milp.low[model.happens] = milp.high[model.happens] = chosen
            milp = replace(milp, binary=np.zeros_like(milp.binary))
        outcome = solve_milp(milp, solver, effort, start)
        if first is None or chosen is None:
            first = outcome, milp
        if (x := outcome.x) is None:
            return None, *first
        amounts = x[model.amount].clip(0) * x[model.happens].round()
        frequency_hz = instance.frequency_hz(trips, amounts)
        broken = np.abs(frequency_hz).max(axis=0) > x[model.deviation] + 1e-5
        if not _watch_extremes(watched, frequency_hz * broken, spread=0):
            return instance.plan(x[model.threshold], trips, amounts), *first
        if effort.nodes is not None and starts:
            chosen = x[model.happens].round()


def _watch_extremes(watched: Mask, frequency_hz: Floats, spread: int) -> bool:
    """Mark each bus's largest deviation, and `spread` samples either side. True if any mark is new."""
    count, bus = watched.sum(), np.flatnonzero(frequency_hz.any(axis=0))
    sample = np.abs(frequency_hz[:, bus]).argmax(axis=0)
    nearby = (sample + np.arange(-spread, spread + 1)[:, None]).clip(0, len(frequency_hz) - 1)
    watched[(frequency_hz[sample, bus] > 0).astype(int), nearby, bus] = True
    return bool(watched.sum() > count)


def _point(instance: Instance, model: CompactModel, trips: Trips, plan: Candidate) -> Floats:
    """A plan as values of the model's columns."""
    same = np.all([a[:, None] == b for a, b in zip(trips.columns, plan.trips.columns, strict=True)], axis=0)
    size_hz, x = np.abs(instance.frequency_hz(plan.trips, plan.amounts)), np.zeros(model.milp.variables)
    x[model.threshold], x[model.amount], x[model.happens] = plan.thresholds_hz, same @ plan.amounts, same.any(axis=1)
    x[model.deviation], x[model.final] = size_hz.max(axis=0), size_hz[-1]
    return x
