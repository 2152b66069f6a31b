"""The one diagram on which every exciter runs. formats/psse/exciters.py maps each model onto it.

    sensor -> error limit -> two lead-lags -> PI -> amplifier with ceilings -> rotating exciter -> rectifier
                  ^-------------------------------- rate feedback --------------------'

A block whose time constant is 0 passes its signal on. The states are changes from the start, as a governor's are.
"""

import math
from typing import NamedTuple

from ufls_planner.simulator.ac.saturation import extra_current
from ufls_planner.simulator.governors.blocks import BlockState, Signal, clip, closed_share, lag, lead_lag

NO_LIMIT = 1e6
RECTIFIER_DROP = 0.577  # times KC: the loss of voltage for each unit of field current, in a rectifier's first mode
# What the rate feedback measures.
OF_FIELD_VOLTAGE = 0.0
OF_EXCITER_CURRENT = 1.0
OF_AMPLIFIER = 2.0


class Exciter(NamedTuple):
    """The diagram's constants, per unit on the machine's rating. The defaults hold the field voltage still."""

    gain: float = 0.0
    integral_gain: float = 0.0  # per second
    sensor_s: float = 0.0
    error_low: float = -NO_LIMIT
    error_high: float = NO_LIMIT
    lead_s: float = 0.0
    lag_s: float = 0.0
    second_lead_s: float = 0.0
    second_lag_s: float = 0.0
    amplifier_s: float = 0.0
    # The amplifier stays inside both pairs of limits. The second pair goes with the terminal voltage.
    low: float = -NO_LIMIT
    high: float = NO_LIMIT
    low_per_volt: float = -NO_LIMIT
    high_per_volt: float = NO_LIMIT
    ceiling_drop: float = 0.0  # for each unit of field current
    # A limiter takes this gain times the field current above `limiter_from` off a static exciter's output.
    limiter_gain: float = 0.0
    limiter_from: float = 0.0
    # The rotating exciter, if `exciter_s` is above 0.
    exciter_s: float = 0.0
    self_excitation: float = 1.0  # KE
    knee_pu: float = 0.0
    saturation_gain: float = 0.0
    demagnetising: float = 0.0  # KD
    rectifier_drop: float = 0.0
    least_output: float = -NO_LIMIT
    feedback_gain: float = 0.0  # KF
    feedback_s: float = 1.0
    feedback_of: float = OF_FIELD_VOLTAGE
    # The sensor sees the terminal voltage plus the drop of the machine's current in this impedance.
    compensator_r: float = 0.0
    compensator_x: float = 0.0
    # `started` fills in the rest.
    sensed_start: float = 0.0
    error_start: float = 0.0
    amplifier_start: float = 0.0
    output_start: float = 0.0
    field_start: float = 0.0


class ExciterState(NamedTuple):
    lead_lag: BlockState
    second_lead_lag: BlockState
    integrator: BlockState
    amplifier: BlockState
    rotating: BlockState
    washout: BlockState
    feedback: BlockState  # as it was in the last step
    sensor: BlockState


def started(c: Exciter, voltage: complex, current: complex, field_pu: float) -> tuple[Exciter, bool]:
    """Return the constants at a machine's operating point, and whether a limit had to move to let it start there."""
    output = field_pu + c.rectifier_drop * field_pu
    amplifier = exciter_current(c, output, field_pu) if c.exciter_s else field_pu + _limiter(c, field_pu)
    error = amplifier / c.gain if c.gain and not c.integral_gain else 0.0
    ceiling = amplifier + c.ceiling_drop * field_pu
    widened = c._replace(
        error_low=min(c.error_low, error),
        error_high=max(c.error_high, error),
        low=min(c.low, amplifier),
        high=max(c.high, ceiling),
        low_per_volt=min(c.low_per_volt, amplifier / abs(voltage)),
        high_per_volt=max(c.high_per_volt, ceiling / abs(voltage)),
        least_output=min(c.least_output, output),
    )
    at_start = widened._replace(
        sensed_start=abs(voltage + complex(c.compensator_r, c.compensator_x) * current),
        error_start=error,
        amplifier_start=amplifier,
        output_start=output,
        field_start=field_pu,
    )
    return at_start, widened != c


def excite(
    state: ExciterState,
    trial: ExciterState,
    c: Exciter,
    sensed: Signal,
    stabiliser: Signal,
    voltage: Signal,
    field_current: Signal,
    step_s: float,
) -> Signal:
    """Advance an exciter by one step, and return the field voltage. `trial` is room for a copy of its state."""
    error = stabiliser - lag(state.sensor, sensed - c.sensed_start, c.sensor_s, step_s)
    if c.feedback_gain:
        # The feedback loop can be faster than a step. So it is tried with the last step's feedback, and then solved.
        _copy(state, trial)
        guess = state.feedback.value
        _regulate(trial, c, error - guess, voltage, field_current, step_s)
        error -= guess + (trial.feedback.value - guess) * (1 / (1 + _loop_gain(c, step_s)))
    return _regulate(state, c, error, voltage, field_current, step_s)


def exciter_current(c: Exciter, output: Signal, field_current: Signal) -> Signal:
    """Return the field current of the rotating exciter, VFE."""
    saturated = c.self_excitation * output + extra_current(output, c.knee_pu, c.saturation_gain)
    return saturated + c.demagnetising * field_current


def _regulate(
    state: ExciterState, c: Exciter, error: Signal, voltage: Signal, field_current: Signal, step_s: float
) -> Signal:
    """Advance the blocks from the error on, leave the rate feedback in the state, and return the field voltage."""
    error = clip(error, c.error_low - c.error_start, c.error_high - c.error_start)
    error = lead_lag(state.lead_lag, error, c.lead_s, c.lag_s, step_s)
    error = lead_lag(state.second_lead_lag, error, c.second_lead_s, c.second_lag_s, step_s)
    low = max(c.low, c.low_per_volt * voltage) - c.amplifier_start
    high = min(c.high, c.high_per_volt * voltage) - c.ceiling_drop * field_current - c.amplifier_start
    amplifier = _amplify(state, c, error, low, high, step_s)

    if c.exciter_s:
        output = _rotate(state.rotating, c, c.amplifier_start + amplifier, field_current, step_s)
        field_pu = max(output - c.rectifier_drop * field_current, c.least_output)
    else:
        output = c.amplifier_start + amplifier
        field_pu = max(output - _limiter(c, field_current), c.amplifier_start + low)

    if c.feedback_gain:
        measured = field_pu - c.field_start
        if c.feedback_of == OF_EXCITER_CURRENT:
            measured = exciter_current(c, output, field_current) - c.amplifier_start
        elif c.feedback_of == OF_AMPLIFIER:
            measured = amplifier
        passed = measured - lag(state.washout, measured, c.feedback_s, step_s)
        state.feedback.value = c.feedback_gain / c.feedback_s * passed
    return field_pu


def _amplify(state: ExciterState, c: Exciter, error: Signal, low: Signal, high: Signal, step_s: float) -> Signal:
    """Advance the PI and the amplifier. Neither winds up beyond the limits."""
    demand = c.gain * error
    if c.integral_gain:
        before = state.integrator.value
        free = before + c.integral_gain * step_s * error
        state.integrator.value = clip(free, min(before, low - demand), max(before, high - demand))
        demand += 0.5 * (before + state.integrator.value)
    midway, whole = closed_share(c.amplifier_s, step_s)
    before = state.amplifier.value
    state.amplifier.value = clip(before + whole * (demand - before), low, high)
    return clip(before + midway * (demand - before), low, high)


def _rotate(state: BlockState, c: Exciter, amplifier: Signal, field_current: Signal, step_s: float) -> Signal:
    """Advance the rotating exciter, implicitly in the slope of its saturation curve, and return its voltage."""
    before = c.output_start + state.value
    slope = c.self_excitation + 2 * c.saturation_gain * max(before - c.knee_pu, 0.0)
    drive = amplifier - exciter_current(c, before, field_current)
    after = max(before + step_s * drive / (c.exciter_s + 0.5 * step_s * max(slope, 0.0)), c.least_output)
    state.value = after - c.output_start
    return 0.5 * (before + after)


def _limiter(c: Exciter, field_current: Signal) -> Signal:
    return c.limiter_gain * max(field_current - c.limiter_from, 0.0)


def _loop_gain(c: Exciter, step_s: float) -> float:
    """Return how much of a change in the error comes back as rate feedback within the same step."""
    gain = _prompt(c.lead_s, c.lag_s, step_s) * _prompt(c.second_lead_s, c.second_lag_s, step_s)
    gain *= (c.gain + 0.5 * step_s * c.integral_gain) * _prompt(0.0, c.amplifier_s, step_s)
    if c.exciter_s and c.feedback_of != OF_AMPLIFIER:
        gain *= step_s / (2 * c.exciter_s + step_s * math.fabs(c.self_excitation))
    return gain * c.feedback_gain / c.feedback_s * (1 - _prompt(0.0, c.feedback_s, step_s))


def _prompt(lead_s: float, lag_s: float, step_s: float) -> float:
    """Return the share of its input that a lead-lag passes on within one step."""
    midway, whole = closed_share(lag_s, step_s)
    return midway + whole * lead_s / step_s


def _copy(state: ExciterState, into: ExciterState) -> None:
    into.lead_lag.value = state.lead_lag.value
    into.second_lead_lag.value = state.second_lead_lag.value
    into.integrator.value = state.integrator.value
    into.amplifier.value = state.amplifier.value
    into.rotating.value = state.rotating.value
    into.washout.value = state.washout.value
