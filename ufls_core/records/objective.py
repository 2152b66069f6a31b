"""The paper's objective (eq. 15)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ufls_core.errors import InputError
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.require import require_number


@dataclass(frozen=True)
class Objective:
    """Eq. 15. Each term is a mean over buses, or a share of load, divided by a worst-case value."""

    nadir_weight: float = 1.0  # gamma 1
    shed_weight: float = 0.2  # gamma 2
    settling_weight: float = 1.0  # gamma 3
    worst_deviation_hz: float = 1.5
    worst_shed_pct: float = 30.0
    worst_settling_hz: float = 0.7
    bus_cost: Mapping[str, float] = field(default_factory=dict, hash=False)  # multiplies gamma 2; 1 if not named

    def __post_init__(self) -> None:
        for name in ("nadir_weight", "shed_weight", "settling_weight"):
            require_number(name, getattr(self, name), at_least=0)
        for name in ("worst_deviation_hz", "worst_shed_pct", "worst_settling_hz"):
            require_number(name, getattr(self, name), above=0)
        object.__setattr__(self, "bus_cost", {str(bus): cost for bus, cost in self.bus_cost.items()})
        for bus, cost in self.bus_cost.items():
            require_number(f"cost of bus {bus!r}", cost, at_least=0)

    def prices(self, grid: Grid) -> tuple[float, Floats, float]:
        """Return the cost of 1 Hz of one bus's largest deviation, of 1 MW shed at each bus, and of a final 1 Hz."""
        for name in self.bus_cost:
            if name not in grid.bus_index:
                raise InputError(f"bus_cost: bus {name!r} is not in {grid.name}; use one of its bus names")
        cost = np.array([self.bus_cost.get(bus.name, 1.0) for bus in grid.buses], dtype=float)
        return (
            self.nadir_weight / self.worst_deviation_hz / len(grid.buses),
            cost * self.shed_weight / self.worst_shed_pct * 100 / grid.load_mw,
            self.settling_weight / self.worst_settling_hz / len(grid.buses),
        )

    def value(self, grid: Grid, deviation_hz: Floats, shed_mw: Floats, final_hz: Floats) -> Floats:
        """Return eq. 15 from each bus's largest deviation, gross load shed and final deviation (the last axis)."""
        per_deviation_hz, per_mw, per_final_hz = self.prices(grid)
        frequency_cost = per_deviation_hz * deviation_hz + per_final_hz * np.abs(final_hz)
        return np.asarray(frequency_cost.sum(axis=-1) + shed_mw @ per_mw)
