"""The one diagram on which every stabiliser runs. formats/psse/stabilisers.py maps each model onto it.

    first input  -> filters -> (+) -> tracking filters -> (+) -> shaping filters -> limits -> to the exciter
    second input -> filters ----'--------------------------'

The second input joins with a weight at each of the two sums. Each chain of filters may be empty.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ufls_core.records.grid import Floats, Indices
from ufls_planner.simulator.ac.phasors import where
from ufls_planner.simulator.governors.blocks import Signal, clip
from ufls_planner.simulator.lanes import record_reader

# The inputs, under PSS/E's codes. Each is a change from the start, per unit on the machine's rating.
SPEED = 1
BUS_FREQUENCY = 2
ELECTRICAL_POWER = 3
ACCELERATING_POWER = 4
VOLTAGE = 5
CHAINS = 4


class Filter(NamedTuple):
    """A ratio of two polynomials in s, of at most second order, with the constant terms first."""

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]


class Levels(NamedTuple):
    """A stabiliser's weights and limits."""

    low: float = 0.0
    high: float = 0.0
    weight_before: float = 1.0  # of the second input, ahead of the tracking filters
    weight_after: float = 0.0
    least_voltage_pu: float = 0.0  # outside these, the output is 0
    most_voltage_pu: float = np.inf


class Stabiliser(NamedTuple):
    """The defaults are no stabiliser."""

    levels: Levels = Levels()
    first_input: int = 0
    first: tuple[Filter, ...] = ()
    second_input: int = 0
    second: tuple[Filter, ...] = ()
    tracking: tuple[Filter, ...] = ()
    shaping: tuple[Filter, ...] = ()


class StabiliserArrays(NamedTuple):
    """The stabiliser of each machine, for one length of step."""

    first_input: Indices
    second_input: Indices
    levels: Floats
    chain_start: Indices  # where each of a machine's chains begins in `filters`
    filters: Floats  # rows of `_Recurrence`


class Measurements(NamedTuple):
    speed: Signal
    bus_frequency: Signal
    electrical_power: Signal
    accelerating_power: Signal
    voltage: Signal


class _Recurrence(NamedTuple):
    """A filter in steps: the weights of its last three inputs, and of its last two outputs."""

    b0: float
    b1: float
    b2: float
    a1: float
    a2: float


read_levels = record_reader(Levels)
read_recurrence = record_reader(_Recurrence)


def stabiliser_arrays(stabilisers: Sequence[Stabiliser], step_s: float) -> StabiliserArrays:
    """Lay out the machines' stabilisers, with each filter under the trapezoidal rule."""
    chains = [chain for each in stabilisers for chain in (each.first, each.second, each.tracking, each.shaping)]
    filters = [_recurrence(each, step_s) for chain in chains for each in chain]
    return StabiliserArrays(
        first_input=np.array([each.first_input for each in stabilisers], dtype=np.intp),
        second_input=np.array([each.second_input for each in stabilisers], dtype=np.intp),
        levels=np.array([each.levels for each in stabilisers], dtype=float),
        chain_start=np.array([0, *accumulate(map(len, chains))], dtype=np.intp),
        filters=np.array(filters, dtype=float).reshape(-1, len(_Recurrence._fields)),
    )


def _recurrence(filter_: Filter, step_s: float) -> _Recurrence:
    rate = 2 / step_s
    is_second_order = len(filter_.denominator) == 3

    def in_steps(polynomial: tuple[float, ...]) -> tuple[float, float, float]:
        constant, linear, square = (*polynomial, 0.0, 0.0)[:3]
        linear *= rate
        square *= rate**2
        if is_second_order:
            return constant + linear + square, 2 * (constant - square), constant - linear + square
        return constant + linear, constant - linear, 0.0

    scale, *of_outputs = in_steps(filter_.denominator)
    return _Recurrence(*(weight / scale for weight in (*in_steps(filter_.numerator), *of_outputs)))


def stabilise(arrays: StabiliserArrays, memory: Any, machine: int, now: Measurements, voltage_pu: Signal) -> Signal:
    """Advance a machine's stabiliser by one step, and return its output. `memory` has two rows for each filter."""
    c = read_levels(arrays.levels[machine])
    chain = machine * CHAINS
    first = _filtered(arrays, memory, chain, _chosen(now, arrays.first_input[machine]))
    second = _filtered(arrays, memory, chain + 1, _chosen(now, arrays.second_input[machine]))
    tracked = _filtered(arrays, memory, chain + 2, first + c.weight_before * second)
    shaped = _filtered(arrays, memory, chain + 3, tracked + c.weight_after * second)
    in_service = (c.least_voltage_pu < voltage_pu) & (voltage_pu < c.most_voltage_pu)
    return where(in_service, clip(shaped, c.low, c.high), 0.0)


def _chosen(now: Measurements, code: int) -> Signal:
    if code == SPEED:
        return now.speed
    if code == BUS_FREQUENCY:
        return now.bus_frequency
    if code == ELECTRICAL_POWER:
        return now.electrical_power
    if code == ACCELERATING_POWER:
        return now.accelerating_power
    return now.voltage if code == VOLTAGE else 0.0 * now.speed


def _filtered(arrays: StabiliserArrays, memory: Any, chain: int, signal: Signal) -> Signal:
    for index in range(arrays.chain_start[chain], arrays.chain_start[chain + 1]):
        c = read_recurrence(arrays.filters[index])
        output = c.b0 * signal + memory[2 * index]
        memory[2 * index] = c.b1 * signal - c.a1 * output + memory[2 * index + 1]
        memory[2 * index + 1] = c.b2 * signal - c.a2 * output
        signal = output
    return signal
