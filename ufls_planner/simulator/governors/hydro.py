"""The hydro turbine HYGOV."""

from typing import NamedTuple

from ufls_planner.simulator.governors.blocks import BlockState, Constants, Signal, clip, integral, lag, lag_in_loop

LEAST_GATE_PU = 0.01  # a shut gate would divide by zero


class HygovState(NamedTuple):
    error_filter: BlockState
    desired_gate: BlockState
    gate: BlockState
    flow: BlockState


def hygov(state: HygovState, c: Constants, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance HYGOV: a gate with transient droop, and a water column whose head falls when the gate opens."""
    start = max(c.start, LEAST_GATE_PU)
    desired = _desired_gate(state, c, speed, step_s)
    gate = max(start + lag(state.gate, desired, c.Tg, step_s), LEAST_GATE_PU)

    flow = gate  # if the water has no inertia
    if c.Tw:
        # Implicit in the flow, which settles quickly behind a small gate.
        root_head = (start + state.flow.value) / gate
        flow_rate = (1 - root_head * root_head) / (c.Tw + step_s * root_head / gate)
        flow = start + integral(state.flow, flow_rate, step_s)

    head = (flow / gate) * (flow / gate)
    power = c.At * (head * (flow - c.qNL) - (start - c.qNL))
    return power - c.Dturb * gate * slip


def _desired_gate(state: HygovState, c: Constants, speed: Signal, step_s: float) -> Signal:
    """Advance the controller (1 + s Tr) / (r s Tr), with its limits on rate and position."""
    before = state.desired_gate.value
    error_before = state.error_filter.value
    error = lag_in_loop(state.error_filter, -speed - c.R * before, c.Tf, c.R / c.r, step_s)
    move = (state.error_filter.value - error_before + error * (step_s / c.Tr)) * (1 / c.r)
    move = clip(move, -c.VELM * step_s, c.VELM * step_s)
    state.desired_gate.value = clip(before + move, c.low, c.high)
    return 0.5 * (before + state.desired_gate.value)
