"""How long a step a grid allows. Damping, governors and inverters act on the speed that a step starts with."""

import math
from typing import NamedTuple

import numpy as np

from ufls_core.records.grid import Floats, Generator
from ufls_planner.records.units import gain_mw

# An inverter's gain counts this many times, as it acts on an extrapolated frequency, and as an outage can leave it
# fewer machines to act on.
INVERTER_MARGIN = 3.0


class PowerResponse(NamedTuple):
    """The power with which units answer a change of frequency, in MW for each per unit of it."""

    at_once: Floats
    each_second: Floats  # how fast it rises from there


def power_response(units: list[Generator]) -> PowerResponse:
    """Return the response of each unit, from its damping and its linear governor."""
    damping = np.array([unit.damping_pu * unit.mva if unit.h_s else 0.0 for unit in units], dtype=float)
    gain = np.array([gain_mw(unit) for unit in units], dtype=float)
    fast_fraction = np.array([unit.fast_fraction if unit.t_gov_s else 1.0 for unit in units], dtype=float)
    lag_s = np.array([unit.t_gov_s or math.inf for unit in units], dtype=float)
    return PowerResponse(at_once=damping + fast_fraction * gain, each_second=(1 - fast_fraction) * gain / lag_s)


def longest_steps_s(inertia_mws: Floats, response: PowerResponse) -> Floats:
    """Return steps that are short beside the time in which each response would stop a rotor of this H x MVA."""
    # The root of step x (at_once + each_second x step) = inertia / 2.
    divisor = response.at_once + np.sqrt(response.at_once**2 + 2 * response.each_second * inertia_mws)
    return np.asarray(np.divide(inertia_mws, divisor, out=np.full(divisor.shape, np.inf), where=divisor > 0))
