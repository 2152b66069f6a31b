"""Frequency relays in the time loop: those that shed load, and those that trip a unit or legacy DER."""

import math

from ufls_core.physics.relays import TIME_TOLERANCE_S
from ufls_planner.simulator.lanes import rows
from ufls_planner.simulator.loop_state import Common, Relays, State, Traces
from ufls_planner.simulator.sparse_grid import SHEDS_LOAD, TRIPS_DER
from ufls_planner.simulator.threads import LANES

POWER_ARRIVES, UNIT_TRIPS = 1, 2
TRIPPING = 0.5  # in `State.online`: the unit's breaker opens in this step


def watch(common: Common, relays: Relays, state: State, out: Traces, first_run: int, step: int) -> int:
    """Run the timers up to this step's start, and open the breakers that are due in it. Return what happened."""
    frequency, low, high, due_s = rows(state.frequency), rows(state.band_low), rows(state.band_high), rows(state.due_s)
    time_s, reading = step * common.step_s, common.stride == 0 or step % common.stride == 0
    happened = 0
    for place in range(len(relays.watched)):
        now = frequency[relays.watched[place]]
        lanes = due_s[place] <= time_s + TIME_TOLERANCE_S
        if reading:
            lanes |= (now < low[place]) | (high[place] <= now)
        if lanes:
            for lane in range(LANES):
                if lanes >> lane & 1:
                    happened |= visit(common, relays, state, out, place, first_run + lane, time_s, reading)
    return happened


def visit(
    common: Common, relays: Relays, state: State, out: Traces, place: int, run: int, time_s: float, reading: bool
) -> int:
    """Update the relays of one node in one run, and work out when they next need a visit.

    A relay fires once its bus has been past the threshold, without a break, for the pickup time.
    """
    node, lane = relays.watched[place], run % LANES
    now, before = state.frequency[node, lane], state.frequency_before[node, lane]
    low, high, due_s, happened = -math.inf, math.inf, math.inf, 0
    for entry in range(relays.start[place], relays.start[place + 1]):
        relay = relays.order[entry]
        if out.opens_at_s[run, relay] == math.inf:
            threshold, since_s = relays.threshold_pu[run, relay], state.since_s[entry, lane]
            was_past, until_s = since_s < math.inf, time_s
            is_past = (now < threshold) == (threshold < 0) if reading else was_past
            if is_past != was_past:
                late = (now - threshold) / (now - before) if common.stride == 0 else 0.0 if is_past else math.inf
                if is_past:
                    since_s = time_s - common.step_s * late
                else:
                    until_s = time_s - common.step_s * late
            fires_at_s = since_s + relays.pickup_s[run, relay]
            if until_s < fires_at_s - TIME_TOLERANCE_S:
                state.since_s[entry, lane] = since_s if is_past else math.inf
                due_s = min(due_s, fires_at_s) if is_past else due_s
                low, high = (low, min(high, threshold)) if now < threshold else (max(low, threshold), high)
                continue
            out.opens_at_s[run, relay] = fires_at_s + relays.breaker_s[run, relay]
        if math.isnan(out.gained_pu[run, relay]):
            early_s = time_s + common.step_s - out.opens_at_s[run, relay]
            if early_s >= -TIME_TOLERANCE_S:
                happened |= open_breaker(common, relays, state, out, node, run, relay, early_s / common.step_s)
            else:
                due_s = min(due_s, out.opens_at_s[run, relay] - common.step_s)
    if reading:
        state.band_low[place, lane], state.band_high[place, lane] = low, high
    state.due_s[place, lane] = due_s
    return happened


def open_breaker(
    common: Common, relays: Relays, state: State, out: Traces, node: int, run: int, relay: int, share: float
) -> int:
    """Take a relay's load, DER or unit off the grid. `share` of this step lies after the opening."""
    action, lane, der = relays.action[relay], run % LANES, relays.der_pu[run, relay]
    if action == SHEDS_LOAD:
        gained = relays.load_pu[run, relay] - der * (1 - common.legacy_share * state.der_tripped[node, lane])
        state.connected[node, lane] -= relays.load_pu[run, relay]
        state.der_shed[node, lane] += der
    elif action == TRIPS_DER:
        gained = -common.legacy_share * max(der - state.der_shed[node, lane], 0.0) * (1 - state.der_tripped[node, lane])
        state.der_tripped[node, lane] = 1.0
    else:
        out.gained_pu[run, relay] = 0.0
        if state.online[action, lane]:
            state.online[action, lane] = TRIPPING
        return UNIT_TRIPS
    out.gained_pu[run, relay] = gained
    state.arriving[node, lane] += gained * share
    state.arriving_next[node, lane] += gained * (1 - share)
    return POWER_ARRIVES
