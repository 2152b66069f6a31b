"""Steam turbines: TGOV1, IEESGO, IEEEG1 and WSIEG1."""

from typing import NamedTuple

from ufls_planner.simulator.governors.blocks import (
    BlockState,
    Constants,
    Signal,
    clip,
    deadband,
    lag,
    lead_lag,
    limited_lag,
    servo,
)


class Tgov1State(NamedTuple):
    valve: BlockState
    reheater: BlockState


def tgov1(state: Tgov1State, c: Constants, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance TGOV1: a valve, then the reheater."""
    demand = speed * (-1 / c.R)
    valve = limited_lag(state.valve, demand, c.T1, c, step_s)
    power = lead_lag(state.reheater, valve, c.T2, c.T3, step_s)
    return power - c.Dt * slip


class IeesgoState(NamedTuple):
    controller: BlockState
    compensator: BlockState
    steam_chest: BlockState
    reheater: BlockState
    crossover: BlockState


def ieesgo(state: IeesgoState, c: Constants, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance IEESGO: a limited demand, then the turbine's high, intermediate and low pressure stages."""
    sensed = lag(state.controller, -c.K1 * speed, c.T1, step_s)
    demand = lead_lag(state.compensator, sensed, c.T2, c.T3, step_s)
    high = lag(state.steam_chest, clip(demand, c.low, c.high), c.T4, step_s)
    intermediate = lag(state.reheater, c.K2 * high, c.T5, step_s)
    low = lag(state.crossover, c.K3 * intermediate, c.T6, step_s)
    return (1 - c.K2) * high + (1 - c.K3) * intermediate + low


class Ieeeg1State(NamedTuple):
    speed_relay: BlockState
    valve: BlockState
    steam_chest: BlockState
    reheater: BlockState
    second_reheater: BlockState
    crossover: BlockState
    backlash: BlockState  # the valve's position behind its play; only WSIEG1 has any


def ieeeg1(state: Ieeeg1State, c: Constants, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance IEEEG1: a valve with rate limits, then four turbine stages."""
    valve = _valve(state, c, speed, 0.0, step_s)
    return _stages(state, c, valve, step_s)


def wsieg1(state: Ieeeg1State, c: Constants, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance WSIEG1, which is IEEEG1 with a deadband, backlash and a curve from the valve's position to its flow."""
    play = state.valve.value - state.backlash.value
    valve = _valve(state, c, deadband(speed, -c.db1, c.db1), play, step_s)
    position = clip(state.backlash.value, valve - c.db2, valve + c.db2)
    state.backlash.value = position
    flow = _flow(c, position) if c.GV2 else position
    return _stages(state, c, flow, step_s)


def _valve(state: Ieeeg1State, c: Constants, speed: Signal, play: Signal, step_s: float) -> Signal:
    """Advance the speed relay and the valve. The position that is fed back lags the valve's by `play`."""
    demand = lead_lag(state.speed_relay, -c.K * speed, c.T2, c.T1, step_s) + play
    return servo(state.valve, demand, c.T3, -abs(c.Uc), c.Uo, c, step_s)


def _stages(state: Ieeeg1State, c: Constants, flow: Signal, step_s: float) -> Signal:
    """Advance one shaft of the turbine, with its fractions scaled to add up to 1."""
    first = lag(state.steam_chest, flow, c.T4, step_s)
    second = lag(state.reheater, first, c.T5, step_s)
    third = lag(state.second_reheater, second, c.T6, step_s)
    fourth = lag(state.crossover, third, c.T7, step_s)
    power = c.K1 * first + c.K3 * second + c.K5 * third + c.K7 * fourth
    return power * (1 / (c.K1 + c.K3 + c.K5 + c.K7))


def _flow(c: Constants, move: Signal) -> Signal:
    """Return the change in flow that the valve's curve gives for a move from the starting position."""
    flow = _segment(move, c.start, 0.0, 0.0, c.GV1, c.PGV1)
    flow += _segment(move, c.start, c.GV1, c.PGV1, c.GV2, c.PGV2)
    flow += _segment(move, c.start, c.GV2, c.PGV2, c.GV3, c.PGV3)
    flow += _segment(move, c.start, c.GV3, c.PGV3, c.GV4, c.PGV4)
    flow += _segment(move, c.start, c.GV4, c.PGV4, c.GV5, c.PGV5)
    return flow


def _segment(move: Signal, start: float, left: float, bottom: float, right: float, top: float) -> Signal:
    """Return what one straight segment of a curve adds to a move from `start`. An unused one adds nothing."""
    slope = (top - bottom) / (right - left) if right > left else 0.0
    return slope * (clip(move + start, left, right) - clip(start, left, right))
