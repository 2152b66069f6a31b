"""A screening model with one frequency for the whole grid. It proposes schemes and never judges one."""

import math

import numpy as np

from ufls_core.records.grid import Floats, Indices
from ufls_core.records.outage import lost_mw
from ufls_planner.design.design_problem import Errors, Problem, Schemes
from ufls_planner.design.swings import PERIOD_STARTS, period_of

# Governors are lumped by their lag, and by the fall in frequency at which they run out of headroom.
LAG_EDGES_S, SATURATION_EDGES_HZ = (2.0,), (0.15, 0.5, 1.2)
FIRST_STEP_S, STEP_GROWTH, LONGEST_STEP_S = 0.1, 0.02, 0.5
# Kept clear of the curves, for the swings that shedding itself excites.
CLEARANCE_HZ = 0.02
# A timer longer than this spans a whole swing, so the top of the swing resets it.
SWING_PERIOD_S = 1.0


class LumpedModel:
    """The centre of inertia after each outage, in MW, Hz and s. Arrays are (outages,) or (groups, outages).

    `swing_hz`, from `measure_swings`, says how far the buses stray from it.
    """

    def __init__(self, problem: Problem, swing_hz: Floats | None = None) -> None:
        every = np.arange(len(problem.outages))
        self.assessed = every, every
        self.swing_hz = np.zeros((2, len(PERIOD_STARTS), len(every))) if swing_hz is None else swing_hz
        grid, self.problem = problem.grid, problem
        units, removed = grid.machines, problem.outage_model == "removed"
        online = np.array([[u.name not in lost for u in units] for lost in map(set, problem.outages)]) | (not removed)
        per_hz = np.array([unit.mva for unit in units]) / grid.nominal_hz
        gain = per_hz * [1 / unit.droop_pu if unit.droop_pu else 0.0 for unit in units]
        headroom = np.array([np.inf if u.p_max_mw is None else max(u.p_max_mw - u.p_mw, 0.0) for u in units])
        headroom = np.minimum(headroom, gain * grid.nominal_hz)
        lag_s = np.array([unit.t_gov_s for unit in units], dtype=float)
        fast = np.array([unit.fast_fraction if unit.t_gov_s else 1.0 for unit in units], dtype=float)

        self.lost_mw = np.array([lost_mw(grid, outage) for outage in problem.outages])
        self.inertia = online @ (per_hz * [2 * unit.h_s for unit in units])
        self.damping = online @ (per_hz * [unit.damping_pu for unit in units])
        fall_hz = grid.nominal_hz - problem.criteria.settle_low_hz
        # The relief that holds the steady state at the bottom of the settling band.
        self.needed_mw = self.lost_mw - self.damping * fall_hz - online @ np.minimum(gain * fall_hz, headroom)

        saturation = np.digitize(headroom / np.maximum(gain, 1e-12), SATURATION_EDGES_HZ)
        label = 10 * np.digitize(lag_s, LAG_EDGES_S) + saturation
        member = (np.unique(label[gain > 0])[:, None] == label)[:, None] * online
        self.gain, self.headroom = member @ gain, member @ headroom
        self.fast = member @ (gain * fast) / np.maximum(self.gain, 1e-12)
        self.lag_s = np.maximum(
            member @ (gain * (1 - fast) * lag_s) / np.maximum(member @ (gain * (1 - fast)), 1e-12), 1e-3
        )
        self.time_s = self._sample_times()

    def _sample_times(self) -> Floats:
        """Steps that lengthen as the transient dies, and stay short beside the fastest response."""
        prompt = np.minimum(1, self.fast + LONGEST_STEP_S / self.lag_s)
        rate = float(((self.damping + (self.gain * prompt).sum(axis=0)) / self.inertia).max())
        longest_s = min(LONGEST_STEP_S, max(0.5 / max(rate, 1e-9), 0.02))
        problem, time_s = self.problem, [0.0]
        horizons_s = {problem.criteria.horizon_s} | ({problem.limits.horizon_s} if self._paper else set())
        for end_s in sorted(horizons_s):
            while time_s[-1] < end_s:
                time_s.append(min(end_s, time_s[-1] + min(longest_s, FIRST_STEP_S + STEP_GROWTH * time_s[-1])))
        return np.array(time_s)

    @property
    def _paper(self) -> bool:
        return self.problem.options.objective == "paper"

    def run(self, outages: Indices, schemes: Schemes, errors: Errors) -> tuple[Floats, Floats]:
        """As `FullModel.run`, for errors that are the same at every bus."""
        problem, grid, criteria = self.problem, self.problem.grid, self.problem.criteria
        shape = (len(outages), len(schemes.shed_mw))

        def by_stage(values: Floats) -> Floats:
            return _packed(np.moveaxis(np.broadcast_to(values, (*shape, values.shape[-1])), 2, 0))

        der_mw = (schemes.shed_mw @ grid.beta) * (1 + errors.der_share[..., 0])
        dip_hz, rise_hz = _packed(self.swing_hz[:, :, outages, None])
        reset_hz = rise_hz[-2, :, :, None] * (schemes.pickup_s > SWING_PERIOD_S)
        hz, opens_at_s = self._simulate(
            outages,
            by_stage(schemes.threshold_hz + errors.threshold_hz[..., 0] - reset_hz - grid.nominal_hz),
            by_stage(np.maximum(schemes.pickup_s + errors.pickup_s[..., 0], 0)),
            by_stage(schemes.shed_mw.sum(axis=2) - der_mw),
        )
        judged = self.time_s <= criteria.horizon_s
        time_s, path_hz = self.time_s[judged], hz[judged]
        periods = period_of(problem, time_s)
        floor_hz = _packed(criteria.lower_hz(time_s) - grid.nominal_hz)[:, None, None] + dip_hz[periods]
        ceiling_hz = _packed(criteria.upper_hz(time_s) - grid.nominal_hz)[:, None, None] - rise_hz[periods]
        curves_hz = np.minimum((path_hz - floor_hz).min(axis=0), (ceiling_hz - path_hz).min(axis=0))
        final_hz = grid.nominal_hz + path_hz[-1].astype(float)
        settling_hz = np.minimum(
            final_hz - dip_hz[-1] - criteria.settle_low_hz, criteria.settle_high_hz - final_hz - rise_hz[-1]
        )
        margin_hz = np.minimum(curves_hz - CLEARANCE_HZ, settling_hz)
        if not self._paper:
            opened = opens_at_s <= criteria.horizon_s
            return margin_hz, (opened * by_stage(schemes.shed_mw @ problem.price)).sum(axis=0, dtype=float)
        per_deviation_hz, per_mw, per_final_hz = problem.options.eq15.prices(grid)
        away_hz = np.abs(hz[self.time_s <= problem.limits.horizon_s])
        shedding = ((opens_at_s <= problem.limits.horizon_s) * by_stage(schemes.shed_mw @ per_mw)).sum(axis=0)
        return margin_hz, shedding + len(grid.buses) * (
            per_deviation_hz * away_hz.max(axis=0) + per_final_hz * away_hz[-1]
        )

    def _simulate(
        self, outages: Indices, threshold_hz: Floats, pickup_s: Floats, relief_mw: Floats
    ) -> tuple[Floats, Floats]:
        """Frequency deviations (samples, outages, schemes), and when each stage's breakers open."""
        inertia, damping, lost, gain, headroom, fast = (
            _packed(np.repeat(values[..., outages, None], relief_mw.shape[2], axis=-1))
            for values in (self.inertia, self.damping, self.lost_mw, self.gain, self.headroom, self.fast)
        )
        lag_s, slow, breaker_s = _packed(self.lag_s[:, outages, None]), 1 - fast, self.problem.limits.breaker_s
        hz = np.zeros((len(self.time_s), *lost.shape), dtype=lost.dtype)
        lagged, rate = np.zeros_like(gain), -lost / inertia
        below_for_s, depth_hz = np.zeros_like(relief_mw), threshold_hz
        opens_at_s = np.full_like(relief_mw, math.inf)
        for sample, (end_s, step_s) in enumerate(
            zip(self.time_s[1:].tolist(), np.diff(self.time_s).tolist(), strict=True)
        ):
            middle_hz = hz[sample] + rate * (step_s / 2)
            demand, decay = gain * -middle_hz, np.exp(-step_s / lag_s)
            behind = lagged - demand
            lagged = np.minimum(demand + decay * behind, headroom)
            mechanical = np.minimum(demand + slow * behind * ((1 - decay) * lag_s / step_s), headroom)
            relieved = (relief_mw * (end_s - opens_at_s).clip(0, step_s)).sum(axis=0) / step_s
            rate = (mechanical.sum(axis=0) + relieved - lost - damping * middle_hz) / inertia
            hz[sample + 1] = hz[sample] + rate * step_s

            was_below, depth_hz = depth_hz > 0, threshold_hz - hz[sample + 1]
            since_crossing_s = np.minimum(depth_hz / np.maximum(-rate, 1e-9) + was_below * np.float32(1e12), step_s)
            below_for_s = (below_for_s + since_crossing_s) * (depth_hz > 0)
            over_s = below_for_s - pickup_s
            # A timer that has not run out proposes a time far past the horizon.
            np.minimum(opens_at_s, (end_s + breaker_s) - over_s + (over_s <= 0) * np.float32(1e6), out=opens_at_s)
        return hz, opens_at_s


def _packed(values: Floats) -> Floats:
    """Single precision halves the time, and is far finer than the model."""
    return np.ascontiguousarray(values, dtype=np.float32)
