"""The blocks of a governor's diagram, each advanced by one step.

Signals are changes from the initial state, so every state starts at 0. A block takes its input's mean over the
step and returns its output's mean, which is of second order in the step. The code runs on plain floats, and
compiled on several runs at once: so a signal may meet `min` and `max`, but never an `if`.
"""

import math
from dataclasses import dataclass
from typing import Any

Signal = Any  # a float, or one for each run
Constants = Any  # a named tuple of floats, which are the same in every run


@dataclass(slots=True)
class BlockState:
    """What one block remembers between steps. In compiled code, a row of lanes takes its place (see `lanes.py`)."""

    value: Signal = 0.0


def clip(signal: Signal, low: Signal, high: Signal) -> Signal:
    """Hold a signal between two limits."""
    return min(max(signal, low), high)


def deadband(signal: Signal, low: float, high: float) -> Signal:
    """Return the part of a signal that lies outside a band."""
    return signal - clip(signal, low, high)


def closed_share(lag_s: float, step_s: float) -> tuple[float, float]:
    """Return the share of its gap that a lag closes by the middle of a step, and by its end (trapezoidal rule)."""
    midway = step_s / (2 * lag_s + step_s)
    return midway, min(2 * midway, 1.0)


def lead_lag_output(state: BlockState, signal: Signal, lead_s: float, lag_s: float, step_s: float) -> Signal:
    """Return what `lead_lag` would, and leave the state as it is."""
    midway, whole = closed_share(lag_s, step_s)
    lead_share = whole * lead_s / step_s if lag_s else 0.0
    return state.value + (midway + lead_share) * (signal - state.value)


def lead_lag(state: BlockState, signal: Signal, lead_s: float, lag_s: float, step_s: float) -> Signal:
    """Advance (1 + s lead) / (1 + s lag). A lag of 0 bypasses the block, whatever the lead."""
    output = lead_lag_output(state, signal, lead_s, lag_s, step_s)
    _, whole = closed_share(lag_s, step_s)
    state.value += whole * (signal - state.value)
    return output


def lag(state: BlockState, signal: Signal, lag_s: float, step_s: float) -> Signal:
    """Advance 1 / (1 + s lag)."""
    midway, whole = closed_share(lag_s, step_s)
    before = state.value
    gap = signal - before
    state.value = before + whole * gap
    return before + midway * gap


def lag_in_loop(state: BlockState, signal: Signal, lag_s: float, loop_gain: float, step_s: float) -> Signal:
    """Advance a lag whose output comes back to its input a step later, with this gain.

    A lag of 0 would make that loop chatter. So it is at least `loop_gain` steps, with which the loop settles in one.
    """
    return lag(state, signal, max(lag_s, loop_gain * step_s), step_s)


def derivative(state: BlockState, signal: Signal, lag_s: float, step_s: float) -> Signal:
    """Advance s / (1 + s lag). A lag of 0 turns it off."""
    return lead_lag(state, signal, 1 + lag_s, lag_s, step_s) - signal


def second_order_output(
    state: BlockState, rate: BlockState, signal: Signal, lead_s: float, first_s: float, second_s: float, step_s: float
) -> Signal:
    """Return what `second_order` would, and leave the states as they are."""
    mean_rate = _mean_rate(state, rate, signal, first_s, second_s, step_s)
    return state.value + (step_s / 2 + (lead_s if first_s else 0.0)) * mean_rate


def second_order(
    state: BlockState, rate: BlockState, signal: Signal, lead_s: float, first_s: float, second_s: float, step_s: float
) -> Signal:
    """Advance (1 + s lead) / (1 + s first + s^2 first second). A `first_s` of 0 bypasses the block."""
    output = second_order_output(state, rate, signal, lead_s, first_s, second_s, step_s)
    mean_rate = _mean_rate(state, rate, signal, first_s, second_s, step_s)
    state.value += step_s * mean_rate
    rate.value = 2 * mean_rate - rate.value
    return output


def _mean_rate(
    state: BlockState, rate: BlockState, signal: Signal, first_s: float, second_s: float, step_s: float
) -> Signal:
    half_s = step_s / 2
    product = first_s * second_s
    return (product * rate.value + half_s * (signal - state.value)) * (1 / (product + half_s * (first_s + half_s)))


def dead_time(state: BlockState, signal: Signal, delay_s: float, step_s: float) -> Signal:
    """Advance a delay, as the first-order Padé approximation."""
    return lead_lag(state, signal, -delay_s / 2, delay_s / 2, step_s)


def integral(state: BlockState, rate: Signal, step_s: float) -> Signal:
    """Advance 1 / s."""
    before = state.value
    state.value = before + step_s * rate
    return before + step_s / 2 * rate


def servo(
    state: BlockState, demand: Signal, lag_s: float, closing: float, opening: float, c: Constants, step_s: float
) -> Signal:
    """Advance a valve: a lag whose rate stays from `closing` to `opening`, and which stops at `c.low` and `c.high`."""
    midway, whole = closed_share(lag_s, step_s)
    before = state.value
    gap = demand - before
    move = clip(whole * gap, closing * step_s, opening * step_s)
    half_move = clip(midway * gap, closing * step_s / 2, opening * step_s / 2)
    state.value = clip(before + move, c.low, c.high)
    return clip(before + half_move, c.low, c.high)


def limited_lag(state: BlockState, demand: Signal, lag_s: float, c: Constants, step_s: float) -> Signal:
    """Advance a valve that has stops, but no limit on its rate."""
    return servo(state, demand, lag_s, -math.inf, math.inf, c, step_s)
