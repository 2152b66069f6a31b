"""The frequency response of inverters, stepped beside ANDES, whose own inverter models are not used."""

from collections.abc import Container

import numpy as np

from ufls_core.records.grid import Floats, Grid
from ufls_planner.records.units import responds
from ufls_planner.simulator.turbines import RunningGovernor


class InverterResponse:
    """The inverters that have a droop, on the same diagrams as in the planner's own simulator."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.units = [unit for unit in grid.generators if not unit.h_s and responds(unit)]
        self._controls = [RunningGovernor(unit) for unit in self.units]
        self._added_mw = [0.0] * len(self.units)

    def advance(self, bus_hz: Floats, lost: Container[str], step_s: float) -> Floats:
        """Return the MW that they add at each bus in the coming step."""
        at_bus_mw = np.zeros(len(bus_hz))
        for place, unit in enumerate(self.units):
            if unit.name not in lost:
                bus = self._grid.bus_index[unit.bus]
                slip_pu = float(bus_hz[bus]) / self._grid.nominal_hz - 1
                self._added_mw[place] = self._controls[place].advance(slip_pu, self._added_mw[place], step_s)
                at_bus_mw[bus] += self._added_mw[place]
        return at_bus_mw
