"""The relays that a grid has under any scheme: those that trip a unit, and those that trip legacy DER."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ufls_core.records.equipment import UnitTrip
from ufls_core.records.grid import Floats, Generator, Grid, Indices
from ufls_planner.records.units import sheds_pump

# IEEE 1547-2003 on a 60 Hz grid, as distances from nominal. The time is not confirmed.
LEGACY_BELOW_HZ = 0.7
LEGACY_ABOVE_HZ = 0.5
LEGACY_DELAY_S = 0.16
# What a relay does, where that is not to trip the unit of some number.
SHEDS_LOAD = -1
TRIPS_DER = -2


class OwnRelays(NamedTuple):
    """One entry for each threshold."""

    node: Indices
    action: Indices
    threshold_hz: Floats
    pickup_s: Floats
    breaker_s: Floats
    der_mw: Floats
    pump: tuple[Generator | None, ...]  # the unit, where its trip by this relay is load shed


class _OwnRelay(NamedTuple):
    bus: str
    action: int
    threshold_hz: float
    pickup_s: float
    breaker_s: float = 0.0
    der_mw: float = 0.0
    pump: Generator | None = None


def own_relays(grid: Grid, units: Sequence[Generator], node_of_bus: Indices) -> OwnRelays:
    """List the grid's own relays. A unit's number is its place in `units`."""
    relays = [*_unit_relays(units, grid.nominal_hz), *_legacy_der_relays(grid)]
    return OwnRelays(
        node=node_of_bus[[grid.bus_index[relay.bus] for relay in relays]],
        action=np.array([relay.action for relay in relays], dtype=np.intp),
        threshold_hz=np.array([relay.threshold_hz for relay in relays], dtype=float),
        pickup_s=np.array([relay.pickup_s for relay in relays], dtype=float),
        breaker_s=np.array([relay.breaker_s for relay in relays], dtype=float),
        der_mw=np.array([relay.der_mw for relay in relays], dtype=float),
        pump=tuple(relay.pump for relay in relays),
    )


def _unit_relays(units: Sequence[Generator], nominal_hz: float) -> Iterator[_OwnRelay]:
    for number, unit in enumerate(units):
        trips = list(unit.trips)
        if unit.trip_hz:
            trips.insert(0, UnitTrip(unit.bus, unit.trip_hz, pickup_s=unit.trip_s))
        for trip in trips:
            for threshold_hz in filter(None, (trip.low_hz, trip.high_hz)):
                pump = unit if sheds_pump(unit, threshold_hz, nominal_hz) else None
                yield _OwnRelay(trip.bus, number, threshold_hz, trip.pickup_s, trip.breaker_s, pump=pump)


def _legacy_der_relays(grid: Grid) -> Iterator[_OwnRelay]:
    for bus in grid.buses:
        if grid.legacy_der_pct and bus.der_mw:
            for threshold_hz in (grid.nominal_hz - LEGACY_BELOW_HZ, grid.nominal_hz + LEGACY_ABOVE_HZ):
                yield _OwnRelay(bus.name, TRIPS_DER, threshold_hz, LEGACY_DELAY_S, der_mw=bus.der_mw)
