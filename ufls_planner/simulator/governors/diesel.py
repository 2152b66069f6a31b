"""The diesel engine DEGOV1, with its electronic governor."""

from typing import NamedTuple

from ufls_planner.simulator.governors.blocks import (
    BlockState,
    Constants,
    Signal,
    clip,
    dead_time,
    lag,
    lead_lag,
    lead_lag_output,
    second_order,
    second_order_output,
)

ON_THROTTLE = 0  # the value of DroopControl. With 1, the droop acts on electrical power


class Degov1State(NamedTuple):
    control_box: BlockState
    control_box_rate: BlockState
    actuator_lead: BlockState
    actuator_lag: BlockState
    throttle: BlockState
    combustion: BlockState
    power_sensor: BlockState


def degov1(state: Degov1State, c: Constants, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance DEGOV1: a control box, an actuator that integrates up to its stops, and the engine's dead time."""
    if c.DroopControl == ON_THROTTLE:
        fed_back = _coming_throttle(state, c, speed, step_s)
    else:
        fed_back = lag(state.power_sensor, electric, c.TE, step_s)
    error = -speed - c.DROOP * fed_back
    control = second_order(state.control_box, state.control_box_rate, error, c.T3, c.T1, c.T2, step_s)
    led = lead_lag(state.actuator_lead, control, c.T4, max(c.T5, c.T6), step_s)
    rate = c.K * lag(state.actuator_lag, led, min(c.T5, c.T6), step_s)

    before = state.throttle.value
    state.throttle.value = clip(before + step_s * rate, c.low, c.high)
    throttle = clip(before + step_s / 2 * rate, c.low, c.high)
    torque = dead_time(state.combustion, throttle, c.TD, step_s)
    return torque + (c.start + torque) * slip  # power is torque x speed


def _coming_throttle(state: Degov1State, c: Constants, speed: Signal, step_s: float) -> Signal:
    """Return this step's throttle under a droop on the throttle itself.

    That loop is faster than a step, so last step's throttle would make it unstable. But the throttle is a straight
    line in the error, so two points of the line solve the loop.
    """
    at_no_error = _throttle_if(state, c, 0.0, step_s)
    slope = _throttle_if(state, c, 1.0, step_s) - at_no_error
    return clip((at_no_error - slope * speed) / (1 + slope * c.DROOP), c.low, c.high)


def _throttle_if(state: Degov1State, c: Constants, error: float, step_s: float) -> Signal:
    """Return the throttle that an error would give without the stops, and leave the state as it is."""
    control = second_order_output(state.control_box, state.control_box_rate, error, c.T3, c.T1, c.T2, step_s)
    led = lead_lag_output(state.actuator_lead, control, c.T4, max(c.T5, c.T6), step_s)
    rate = c.K * lead_lag_output(state.actuator_lag, led, 0.0, min(c.T5, c.T6), step_s)
    return state.throttle.value + step_s / 2 * rate
