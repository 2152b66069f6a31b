"""The limits of the paper's design problem (eq. 16-19)."""

from dataclasses import dataclass

import numpy as np

from ufls_core.errors import InputError
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.require import require_count, require_number
from ufls_core.records.settings import BREAKER_S, PICKUP_S, threshold_problem
from ufls_core.records.sizes import MAX_HORIZON_S

MOST_STAGES = 20
MOST_STEPS = 6000
# With this margin, rounding a setting changes no trip.
LEAST_MARGIN_HZ = 2e-4


@dataclass(frozen=True)
class Limits:
    """The paper's limits on a setting. Frequencies are distances from nominal, so that they serve 50 Hz grids too.

    Attributes:
        stages: The number of stages.
        stage_cap_pct: The most that a stage sheds, as a share of total gross load.
        first_drop_hz: How far below nominal the highest threshold must be (eq. 19a): 59.5 Hz by default.
        gap_hz: The least distance between two thresholds (eq. 19b).
        floor_drop_hz: How far frequency may ever be from nominal: it stays above 58.5 Hz by default.
        settling_band_hz: How far from nominal it may end: within 59.3-60.7 Hz by default.
        fixed_thresholds_hz: A threshold for each stage, highest first. They replace eq. 19.
        pickup_s: How long frequency must stay below a threshold: the paper's deadband.
        breaker_s: The time from then until the load is off: the paper's delay.
        horizon_s: The time that is simulated.
        step_s: The time step of eq. 14 and 17. It is our assumption, as the paper gives none.
        margin_hz: How far frequency keeps from the threshold of a relay that sheds, at every sample: above it until
            the relay's timer starts, and below it while the timer runs. It is never less than the default.
    """

    stages: int = 4
    stage_cap_pct: float = 7.5
    first_drop_hz: float = 0.5
    gap_hz: float = 0.1
    floor_drop_hz: float = 1.5
    settling_band_hz: float = 0.7
    fixed_thresholds_hz: tuple[float, ...] | None = None
    pickup_s: float = PICKUP_S
    breaker_s: float = BREAKER_S
    horizon_s: float = 20.0
    step_s: float = 0.1
    margin_hz: float = LEAST_MARGIN_HZ

    def __post_init__(self) -> None:
        require_count("stages", self.stages, at_most=MOST_STAGES)
        require_number("stage_cap_pct", self.stage_cap_pct, above=0, at_most=100)
        for name in ("first_drop_hz", "floor_drop_hz", "settling_band_hz"):
            require_number(name, getattr(self, name), above=0)
        for name in ("gap_hz", "pickup_s", "breaker_s"):
            require_number(name, getattr(self, name), at_least=0)
        require_number("horizon_s", self.horizon_s, above=0, at_most=MAX_HORIZON_S)
        require_number("step_s", self.step_s, at_least=0.005, at_most=1)
        require_number("margin_hz", self.margin_hz, at_least=0, at_most=0.5)
        if self.horizon_s / self.step_s > MOST_STEPS + 1e-6:
            raise InputError(
                f"horizon_s / step_s is over {MOST_STEPS:,} steps; shorten the horizon or lengthen the step"
            )
        if self.fixed_thresholds_hz is not None:
            fixed_hz = tuple(self.fixed_thresholds_hz)
            object.__setattr__(self, "fixed_thresholds_hz", fixed_hz)
            for threshold_hz in fixed_hz:
                require_number("fixed_thresholds_hz", threshold_hz)
            if len(fixed_hz) != self.stages or list(fixed_hz) != sorted(fixed_hz, reverse=True):
                raise InputError(f"fixed_thresholds_hz needs {self.stages} values, one a stage, highest first")

    def highest_thresholds_hz(self, grid: Grid) -> Floats:
        """Return the highest threshold that each stage may have (eq. 19), or the fixed ones."""
        free_hz = grid.nominal_hz - self.first_drop_hz - self.gap_hz * np.arange(self.stages)
        highest_hz = np.round(self.fixed_thresholds_hz or free_hz, 9).astype(float)
        for threshold_hz in highest_hz:
            if problem := threshold_problem(threshold_hz, grid.nominal_hz):
                raise InputError(f"thresholds: {problem}")
        return highest_hz
