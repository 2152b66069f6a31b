"""Relay timers for the AC model. They share nothing with those of the linear simulator, which they check."""

import numpy as np

from ufls_core.records.grid import Floats, Grid
from ufls_core.records.settings import Settings


class Relays:
    """Arrays are in the order of `settings.relays`."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self.bus = np.array([grid.bus_index[relay.bus] for relay in settings.relays], dtype=np.intp)
        rows = [(relay.threshold_hz, relay.shed_mw, relay.pickup_s, relay.breaker_s) for relay in settings.relays]
        self.threshold_hz, self.shed_mw, self.pickup_s, self.breaker_s = np.array(rows, dtype=float).reshape(-1, 4).T
        self.opens_at_s = np.full(len(rows), np.inf)
        self._below_since_s = np.zeros(len(rows))
        self._time_s, self._depth_hz = 0.0, self.threshold_hz - grid.nominal_hz

    def observe(self, time_s: float, bus_hz: Floats) -> None:
        """Run the timers up to a new reading. Frequency is a straight line between readings."""
        depth_hz = self.threshold_hz - bus_hz[self.bus]
        was_below, is_below = self._depth_hz > 0, depth_hz > 0
        change_hz = np.where(was_below != is_below, depth_hz - self._depth_hz, np.inf)
        crossing_s = time_s - (time_s - self._time_s) * depth_hz / change_hz
        self._below_since_s = np.where(was_below, self._below_since_s, crossing_s)
        fires_at_s = self._below_since_s + self.pickup_s
        fires = (was_below | is_below) & (np.where(is_below, time_s, crossing_s) >= fires_at_s) & (self.shed_mw > 0)
        np.minimum(self.opens_at_s, fires_at_s + self.breaker_s, out=self.opens_at_s, where=fires)
        self._time_s, self._depth_hz = time_s, depth_hz
