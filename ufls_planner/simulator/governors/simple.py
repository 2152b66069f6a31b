"""The governor of generators.csv: a droop, a lag, and a share of the response that has no lag."""

from typing import NamedTuple

from ufls_planner.simulator.governors.blocks import BlockState, Constants, Signal, clip, lag


class SimpleState(NamedTuple):
    slow_part: BlockState


def simple(state: SimpleState, c: Constants, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance the simple governor. The demand is held to the unit's limits, and then passes the lag."""
    demand = clip(speed * (-1 / c.R), c.low, c.high)
    return c.F * demand + (1 - c.F) * lag(state.slow_part, demand, c.T, step_s)
