"""The outage that comes closest to a limit, simulated again and told in a planner's words."""

import numpy as np

from ufls_core.physics.relays import RelayBank
from ufls_planner.checking.check import OutageResult
from ufls_planner.checking.study import Study
from ufls_planner.report.verdict import outage_name, point_of, pooled, tripped_units
from ufls_planner.report.wording import shortened
from ufls_planner.simulator.closed_loop import simulate_outages
from ufls_planner.simulator.runs import STEP_S, Runs

# Every bus's trace is kept only to name the worst bus, which is not worth more memory than this.
MOST_BUS_SAMPLES = 20e6


def trace_of(study: Study, result: OutageResult) -> Runs:
    """Simulate one outage of a study again, since a check keeps no traces."""
    check = study.checks[point_of(study, result)]
    grid, horizon_s = check.grid, check.criteria.horizon_s
    return simulate_outages(
        grid,
        RelayBank.from_settings(grid, [check.settings]),
        [result.outage],
        horizon_s=horizon_s,
        outage_model=check.outage_model,
        traces=len(grid.buses) * horizon_s / STEP_S <= MOST_BUS_SAMPLES,
    )


def what_binds(study: Study, limit: str, result: OutageResult, trace: Runs) -> str:
    """Say which limit binds: in which outage, at which bus and time, and at what frequency."""
    point, size = point_of(study, result), "an imbalance" if result.lost_mw >= 0 else "a surplus"
    event = (
        f"{f'At {point}, losing' if point else 'Losing'} {outage_name(study, result)} "
        f"({abs(result.lost_mw):,.1f} MW, {size} of {abs(result.imbalance_pct):.1f} %)"
    )
    units = tripped_units(pooled(study))
    trips = f"The scheme does not keep {shortened(units, 5, ', ')} from tripping on frequency. " * bool(units)
    if result.collapsed_at_s is not None:
        return f"{trips}{event} collapses the grid after {result.collapsed_at_s:.1f} s."
    lead = "The limit that is broken furthest" if result.margin_hz < 0 else "The limit that comes closest"
    return f"{trips}{lead} is the {limit}. {event} {_closest_moment(study, point, limit, trace)}."


def _closest_moment(study: Study, point: str, limit: str, trace: Runs) -> str:
    criteria, time_s = study.checks[point].criteria, trace.time_s
    floor_hz, ceiling_hz = np.full_like(time_s, -np.inf), np.full_like(time_s, np.inf)
    if limit == "lower curve":
        floor_hz = criteria.lower_hz(time_s)
    elif limit == "upper curve":
        ceiling_hz = criteria.upper_hz(time_s)
    else:
        floor_hz[-1], ceiling_hz[-1] = criteria.settle_low_hz, criteria.settle_high_hz
    margins_hz = np.array([trace.lowest_hz[0] - floor_hz, ceiling_hz - trace.highest_hz[0]])
    is_high, at = divmod(int(margins_hz.argmin()), len(time_s))
    hz, limit_hz = (trace.highest_hz[0, at], ceiling_hz[at]) if is_high else (trace.lowest_hz[0, at], floor_hz[at])
    where = "frequency"
    if trace.bus_hz is not None and np.ptp(trace.bus_hz[at]) > 1e-3:
        where = f"bus {study.grid.buses[int(np.abs(trace.bus_hz[at] - hz).argmin())].name}"
    side = "below" if is_high else "above"
    return f"leaves {where} at {hz:.3f} Hz after {time_s[at]:.1f} s, when it must be {side} {limit_hz:.3f} Hz"
