"""The simple governor that stands for a block diagram: K (F + (1 - F) / (1 + s T))."""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ufls_planner.simulator.governors.blocks import BlockState, Constants
from ufls_planner.simulator.governors.models import GovernorModel

DIP_RAD_S = 0.3  # a period of 21 s, which puts the nadir 5 to 10 s after the loss
STEADY_RAD_S = 1e-6  # not 0, where an integrator has no value
SLOW_RAD_S = 1e-3
INTEGRATOR_RISE = 100  # from SLOW_RAD_S to STEADY_RAD_S, an integrator's gain rises 1,000 times, and a droop's hardly
PROBE_STEP_S = 0.01
PROBE_PU = 1e-8
LONGEST_LAG_S = 300.0
LEAST_GAIN_PU = 1e-6

FrequencyResponse = Callable[[float], complex]  # power over the fall in speed, at a frequency in rad/s


class LinearForm(NamedTuple):
    gain_pu: float  # K
    lag_s: float  # T
    fast_fraction: float  # F


def frequency_response(model: GovernorModel, constants: Constants) -> FrequencyResponse:
    """Linearise a diagram, by taking one step from rest with each of its states and inputs moved a little."""
    count = len(model.state._fields)

    def step_from(moves: list[float]) -> list[float]:
        *values, speed, electric = moves
        state = model.state(*map(BlockState, values))
        power = model.step(state, constants, speed, speed, electric, PROBE_STEP_S)
        return [*(block.value for block in state), power]

    # One probe for each state, then speed, then electrical power. Each lowers the output, as a unit may be at its top.
    probes = np.diag([-PROBE_PU] * count + [PROBE_PU, -PROBE_PU])
    matrix = np.array([step_from(probe) for probe in probes.tolist()]).T / -PROBE_PU
    # x[k + 1] = a x[k] + b u[k] and power = c x[k] + d u[k], where u is the fall in speed and the electrical power.
    a = matrix[:count, :count]
    b = matrix[:count, count:]
    c = matrix[count, :count]
    d = matrix[count, count:]

    def at(rad_s: float) -> complex:
        z = cmath.exp(1j * rad_s * PROBE_STEP_S)
        of_speed, of_electric = c @ np.linalg.solve(z * np.eye(count) - a, b) + d
        return complex(of_speed / (1 - of_electric))  # this slowly, electrical power is mechanical power

    return at


def fit_linear_form(response: FrequencyResponse) -> LinearForm | None:
    """Return the form with the same steady gain and the same answer to a dip, or None if there is no gain."""
    slow = response(SLOW_RAD_S)
    steady = response(STEADY_RAD_S)
    if abs(steady) > INTEGRATOR_RISE * abs(slow):
        return _isochronous_form(abs(slow) * SLOW_RAD_S, response(DIP_RAD_S).real)
    gain_pu = steady.real
    if not gain_pu > LEAST_GAIN_PU:
        return None
    at_dip = response(DIP_RAD_S) / gain_pu
    if at_dip.real >= 1 - 1e-6 or (at_dip.imag > -1e-9 and at_dip.real > 0.5):
        return LinearForm(gain_pu, lag_s=0.0, fast_fraction=1.0)  # it does not lag
    inverse = 1 / (1 - at_dip)  # = (1 + 1 / (j w T)) / (1 - F)
    fast_fraction = 1 - 1 / inverse.real
    if fast_fraction >= 0 and inverse.imag < 0:
        lag_s = -inverse.real / inverse.imag / DIP_RAD_S
    else:  # it lags more than one lag can; take the nearest point of the half circle 1 / (1 + j w T)
        fast_fraction = 0.0
        lag_s = math.tan(abs(cmath.phase(at_dip - 0.5)) / 2) / DIP_RAD_S
    return LinearForm(gain_pu, min(lag_s, LONGEST_LAG_S), fast_fraction)


def _isochronous_form(integral_pu_s: float, proportional_pu: float) -> LinearForm:
    """Stand for a PI controller, which has no steady gain, by a tiny droop behind the longest lag.

    Over the first minute, such a lag rises as an integrator does.
    """
    fast_pu = max(proportional_pu, 0.0)
    gain_pu = fast_pu + integral_pu_s * LONGEST_LAG_S
    return LinearForm(gain_pu, LONGEST_LAG_S, fast_pu / gain_pu)
