"""The paper's objective (eq. 15)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ufls_core.errors import InputError
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.require import require_number


class Prices(NamedTuple):
    """What one unit of each term of eq. 15 costs."""

    per_largest_hz: float  # of one bus's largest deviation
    per_shed_mw: Floats  # (buses,)
    per_final_hz: float  # of one bus's final deviation


@dataclass(frozen=True)
class Objective:
    """The weights of eq. 15. Each term is a mean over buses, or a share of load, divided by a worst-case value.

    Attributes:
        nadir_weight: The weight of each bus's largest deviation (gamma 1).
        shed_weight: The weight of the load shed (gamma 2).
        settling_weight: The weight of each bus's final deviation (gamma 3).
        worst_deviation_hz: What the largest deviation is divided by.
        worst_shed_pct: What the share of gross load that is shed is divided by.
        worst_settling_hz: What the final deviation is divided by.
        bus_cost: A factor on `shed_weight`, by bus name. It is 1 for a bus that is not named.
    """

    nadir_weight: float = 1.0
    shed_weight: float = 0.2
    settling_weight: float = 1.0
    worst_deviation_hz: float = 1.5
    worst_shed_pct: float = 30.0
    worst_settling_hz: float = 0.7
    bus_cost: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for name in ("nadir_weight", "shed_weight", "settling_weight"):
            require_number(name, getattr(self, name), at_least=0)
        for name in ("worst_deviation_hz", "worst_shed_pct", "worst_settling_hz"):
            require_number(name, getattr(self, name), above=0)
        object.__setattr__(self, "bus_cost", {str(bus): cost for bus, cost in self.bus_cost.items()})
        for bus, cost in self.bus_cost.items():
            require_number(f"cost of bus {bus!r}", cost, at_least=0)

    def prices(self, grid: Grid) -> Prices:
        """Return the weights as costs for each Hz and MW on this grid."""
        for name in self.bus_cost:
            if name not in grid.bus_index:
                raise InputError(f"bus_cost: bus {name!r} is not in {grid.name}; use one of its bus names")
        cost = np.array([self.bus_cost.get(bus.name, 1.0) for bus in grid.buses], dtype=float)
        return Prices(
            per_largest_hz=self.nadir_weight / self.worst_deviation_hz / len(grid.buses),
            per_shed_mw=cost * self.shed_weight / self.worst_shed_pct * 100 / grid.load_mw,
            per_final_hz=self.settling_weight / self.worst_settling_hz / len(grid.buses),
        )

    def value(self, grid: Grid, deviation_hz: Floats, shed_mw: Floats, final_hz: Floats) -> Floats:
        """Return eq. 15 from each bus's largest deviation, gross load shed and final deviation (the last axis)."""
        per_deviation_hz, per_mw, per_final_hz = self.prices(grid)
        frequency_cost = per_deviation_hz * deviation_hz + per_final_hz * np.abs(final_hz)
        return np.asarray(frequency_cost.sum(axis=-1) + shed_mw @ per_mw)
