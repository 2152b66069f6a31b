"""What a unit does when frequency falls: which units respond, how far, and which are pumps."""

import heapq
import math
from collections.abc import Sequence

from ufls_core.physics.simulation import Trip
from ufls_core.records.grid import Generator

# A machine that draws less of its rating than this is a synchronous condenser, which only covers its losses.
LEAST_PUMP_LOADING = 0.05


def responds(unit: Generator) -> bool:
    """Tell whether a unit's output answers frequency. A machine that draws power has no turbine to open."""
    return bool(unit.droop_pu) and not (unit.h_s and unit.p_mw < 0)


def most_mw(unit: Generator) -> float:
    """Return where a unit's response stops. Without `p_max_mw` an inverter stops at its rating, and a machine never."""
    if unit.p_max_mw is not None:
        return unit.p_max_mw
    return math.inf if unit.h_s else unit.mva


def headroom_mw(unit: Generator) -> float:
    """Return the most that a unit's response can add, which may be infinite."""
    return max(most_mw(unit) - unit.p_mw, 0.0) if responds(unit) else 0.0


def gain_mw(unit: Generator) -> float:
    """Return a unit's steady response, in MW for each per unit of frequency."""
    return unit.mva / unit.droop_pu if unit.droop_pu and responds(unit) else 0.0


def sheds_pump(unit: Generator, threshold_hz: float, nominal_hz: float) -> bool:
    """Tell whether a unit's own relay sheds load when it trips: it acts on a fall, and the unit is a pump.

    A battery with a droop is no pump, even if it is charging, since it may be giving power by then.
    """
    is_pump = unit.p_mw < -LEAST_PUMP_LOADING * unit.mva and not responds(unit)
    return is_pump and threshold_hz < nominal_hz


def pump_trip(unit: Generator, threshold_hz: float, time_s: float) -> Trip:
    """Return the record of a pump's trip, as that of a relay in a stage of its own."""
    return Trip(time_s, f"pump {unit.name}", unit.bus, threshold_hz, shed_mw=-unit.p_mw, net_shed_mw=-unit.p_mw)


def in_order_of_time(relay_trips: tuple[Trip, ...], pump_trips: Sequence[Trip]) -> tuple[Trip, ...]:
    """Put the pumps' trips among a scheme's. Each are in order already."""
    return tuple(heapq.merge(relay_trips, pump_trips, key=lambda trip: trip.time_s))


def sheddable_pump_mw(unit: Generator, nominal_hz: float) -> float:
    """Return the load that a unit's own relays can shed, which is none unless it is a pump."""
    thresholds_hz = filter(None, (unit.trip_hz, *(trip.low_hz for trip in unit.trips)))
    return -unit.p_mw if any(sheds_pump(unit, threshold_hz, nominal_hz) for threshold_hz in thresholds_hz) else 0.0
