"""Gas turbines: GAST, and the general model GGOV1."""

from typing import NamedTuple

from ufls_planner.simulator.governors.blocks import (
    BlockState,
    Constants,
    Signal,
    clip,
    dead_time,
    deadband,
    derivative,
    integral,
    lag,
    lag_in_loop,
    lead_lag,
    limited_lag,
    servo,
)

# The values of GGOV1's Rselect: the signal that its droop acts on.
ON_ELECTRICAL_POWER = 1
ISOCHRONOUS = 0
ON_VALVE = -1
ON_STROKE = -2


class GastState(NamedTuple):
    valve: BlockState
    combustor: BlockState
    exhaust: BlockState


def gast(state: GastState, c: Constants, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance GAST: a valve and a combustor, held back by the exhaust temperature."""
    by_speed = speed * (-1 / c.R)
    by_temperature = (1 + c.KT) * c.load_room - c.KT * state.exhaust.value
    valve = limited_lag(state.valve, min(by_speed, by_temperature), c.T1, c, step_s)
    fuel = lag(state.combustor, valve, c.T2, step_s)
    lag_in_loop(state.exhaust, fuel, c.T3, c.KT, step_s)
    return fuel - c.Dt * slip


class Ggov1State(NamedTuple):
    stroke: BlockState  # the fuel that is asked of the valve
    power_sensor: BlockState
    load_controller: BlockState
    valve: BlockState
    governor_integral: BlockState
    governor_derivative: BlockState
    acceleration_sensor: BlockState
    limiter_integral: BlockState
    temperature_sensor: BlockState
    radiation_shield: BlockState
    engine_delay: BlockState
    turbine: BlockState


def ggov1(state: Ggov1State, c: Constants, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance GGOV1, whose valve follows the least of a PID governor and two limiters."""
    error = _speed_error(state, c, speed, electric, step_s)
    stroke = _stroke(state, c, error, slip, step_s)
    # A droop on the valve closes a loop through it, which needs some lag as in `lag_in_loop`.
    actuator_s = max(c.Tact, c.Kpgov * c.R * step_s) if c.Rselect == ON_VALVE else c.Tact
    valve = servo(state.valve, stroke, actuator_s, -abs(c.Rclose), c.Ropen, c, step_s)
    fuel = valve + c.Flag * (c.start + valve) * slip
    _heat_exhaust(state, c, fuel, slip, step_s)
    burnt = dead_time(state.engine_delay, fuel, c.Teng, step_s)
    power = c.Kturb * lead_lag(state.turbine, burnt, c.Tc, c.Tb, step_s)
    return power - max(c.Dm, 0.0) * slip


def _speed_error(state: Ggov1State, c: Constants, speed: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance the power sensor and the plant's load controller, and return the input of the PID governor."""
    measured = lag(state.power_sensor, electric, c.Tpelec, step_s)
    reference = clip(state.load_controller.value - c.Kimw * step_s * measured, -1.1 * c.R, 1.1 * c.R)
    state.load_controller.value = reference
    if c.Rselect == ON_ELECTRICAL_POWER:
        fed_back = measured
    elif c.Rselect == ON_VALVE:
        fed_back = state.valve.value
    elif c.Rselect == ON_STROKE:
        fed_back = state.stroke.value
    else:
        fed_back = 0.0 * speed
    error = deadband(reference - speed - c.R * fed_back, -c.db, c.db)
    return clip(error, -abs(c.minerr), c.maxerr)


def _stroke(state: Ggov1State, c: Constants, error: Signal, slip: Signal, step_s: float) -> Signal:
    """Advance the PID governor and the limiters on acceleration and load, and return the least of the three."""
    before = state.stroke.value
    by_speed = c.Kpgov * error + integral(state.governor_integral, c.Kigov * error, step_s)
    by_speed += c.Kdgov * derivative(state.governor_derivative, error, c.Tdgov, step_s)
    # A droop on the stroke makes an algebraic loop, which this solves.
    loop_gain = 1 + c.Kpgov * c.R if c.Rselect == ON_STROKE else 1.0
    by_speed = before + (by_speed - before) * (1 / loop_gain)

    stroke = by_speed
    acceleration = derivative(state.acceleration_sensor, slip, c.Ta, step_s)
    if c.Ka:
        stroke = min(stroke, before + c.Ka * step_s * (c.Aset - acceleration))
    temperature_room = c.load_room / c.Kturb - state.temperature_sensor.value
    if c.Kpload:
        stroke = min(stroke, state.limiter_integral.value + c.Kpload * temperature_room)
    elif c.Kiload:  # the limiter is a plain integrator
        stroke = min(stroke, before + c.Kiload * step_s * temperature_room)
    stroke = clip(stroke, c.low, c.high)
    state.stroke.value = stroke

    # Each integrator tracks the stroke, so that neither winds up while the other leads.
    governor_tracking = min(c.Kigov * step_s / c.Kpgov, 1.0) if c.Kpgov else 1.0
    limiter_tracking = min(c.Kiload * step_s / c.Kpload, 1.0) if c.Kpload else 0.0
    state.governor_integral.value += (stroke - by_speed) * loop_gain * governor_tracking
    state.limiter_integral.value += (stroke - state.limiter_integral.value) * limiter_tracking
    return stroke


def _heat_exhaust(state: Ggov1State, c: Constants, fuel: Signal, slip: Signal, step_s: float) -> None:
    """Advance the exhaust temperature. With Dm below 0 it follows fuel x speed ** Dm, here as a series."""
    exponent = min(c.Dm, 0.0)
    higher_terms = 1 + (exponent - 1) / 2 * slip * (1 + (exponent - 2) / 3 * slip)
    heat = fuel + (c.start + fuel) * exponent * slip * higher_terms
    radiated = lead_lag(state.radiation_shield, heat, c.Tsa, c.Tsb, step_s)
    lag_in_loop(state.temperature_sensor, radiated, c.Tfload, c.Kpload, step_s)
