"""The blocks of a governor's diagram, each advanced by one step.

Signals are changes from the initial state, so every state starts at 0. A block takes its input's mean over the
step and returns its output's mean, which is of second order in the step. The code runs on plain floats, and
compiled on several runs at once: so a signal may meet `min` and `max`, but never an `if`.
"""

from typing import Any

Signal = Any  # a float, or one for each run
States = Any  # a list of signals


def clip(signal: Signal, low: Signal, high: Signal) -> Signal:
    """Hold a signal between two limits."""
    return min(max(signal, low), high)


def deadband(signal: Signal, low: float, high: float) -> Signal:
    """Return the part of a signal that lies outside a band."""
    return signal - clip(signal, low, high)


def lead_lag(x: States, slot: int, signal: Signal, lead_s: float, lag_s: float, step_s: float) -> Signal:
    """Advance (1 + s lead) / (1 + s lag). A lag of 0 passes the signal on."""
    share = step_s / (2 * lag_s + step_s)
    before, gap, whole = x[slot], signal - x[slot], min(2 * share, 1.0)
    x[slot] = before + whole * gap
    return before + (share + whole * lead_s / step_s) * gap


def lag(x: States, slot: int, signal: Signal, lag_s: float, step_s: float) -> Signal:
    """Advance 1 / (1 + s lag)."""
    return lead_lag(x, slot, signal, 0.0, lag_s, step_s)


def servo(
    x: States, slot: int, demand: Signal, lag_s: float, close: float, open_: float, c: Any, step_s: float
) -> Signal:
    """Advance a valve: a lag whose rate stays from `close` to `open_`, and whose position never winds up."""
    share = step_s / (2 * lag_s + step_s)
    before, gap = x[slot], demand - x[slot]
    x[slot] = clip(before + clip(min(2 * share, 1.0) * gap, close * step_s, open_ * step_s), c.low, c.high)
    return clip(before + clip(share * gap, close * step_s / 2, open_ * step_s / 2), c.low, c.high)


def integral(x: States, slot: int, rate: Signal, step_s: float) -> Signal:
    """Advance 1 / s."""
    before = x[slot]
    x[slot] = before + step_s * rate
    return before + step_s / 2 * rate
