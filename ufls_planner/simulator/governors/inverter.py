"""The frequency response of a wind, solar or battery plant: REPCA1, and the inverters' own control behind it.

The diagram is the active power path of the WECC generic models REPC_A and REEC_A.
"""

from typing import NamedTuple

from ufls_planner.simulator.governors.blocks import (
    BlockState,
    Constants,
    Signal,
    clip,
    deadband,
    lag,
    lag_in_loop,
    servo,
)


class Repca1State(NamedTuple):
    power_sensor: BlockState
    integral: BlockState
    plant_lag: BlockState
    power_order: BlockState


def repca1(state: Repca1State, c: Constants, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance REPCA1: a PI controller brings the plant's output to what its two droops ask for."""
    fall = deadband(-speed, -abs(c.fdbd1), abs(c.fdbd2))
    wanted = c.Dup * max(fall, 0.0) + c.Ddn * min(fall, 0.0)
    measured = lag(state.power_sensor, electric, c.Tp, step_s)
    error = clip(wanted - measured, -abs(c.femin), c.femax)

    before = state.integral.value
    state.integral.value = clip(before + step_s * c.Kig * error, c.low, c.high)
    asked = clip(c.Kpg * error + 0.5 * (before + state.integral.value), c.low, c.high)
    reference = lag_in_loop(state.plant_lag, asked, c.Tg, c.Kpg, step_s)
    return servo(state.power_order, reference, c.Tpord, -abs(c.dPmin), c.dPmax, c, step_s)
