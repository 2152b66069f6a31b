"""Stage tables, which shed the same share of every bus's load, and the paper's conventional one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ufls_core.records.grid import Grid
from ufls_core.records.require import require_kind, require_number
from ufls_core.records.settings import BREAKER_S, PICKUP_S, Relay, Settings


@dataclass(frozen=True)
class Stage:
    """One row of a stage table.

    Attributes:
        threshold_hz: The frequency below which the relays' timers run.
        load_pct: The share of each bus's gross load that the stage sheds.
        pickup_s: How long frequency must stay below the threshold.
        breaker_s: The time from then until the load is off.
    """

    threshold_hz: float
    load_pct: float
    pickup_s: float = PICKUP_S
    breaker_s: float = BREAKER_S


# The paper gives the four stages of 7.5 %. Their thresholds are inferred from PRC-006-NPCC-2.
CONVENTIONAL_NOMINAL_HZ = 60.0
CONVENTIONAL_THRESHOLDS_HZ = (59.5, 59.3, 59.1, 58.9)
CONVENTIONAL_STAGES = tuple(Stage(threshold_hz, 7.5) for threshold_hz in CONVENTIONAL_THRESHOLDS_HZ)


def uniform_settings(grid: Grid, stages: Sequence[Stage]) -> Settings:
    """Apply a stage table to every load of a grid, blind to DER.

    Args:
        grid: The grid. A bus with too little sheddable load scales all its stages down alike.
        stages: The table. Its rows become the stages "1", "2" and so on.

    Returns:
        A relay for each stage at each bus that has load to shed.
    """
    require_kind("grid", grid, Grid)
    for stage in stages:
        require_kind("stages", stage, Stage)
        require_number("load_pct", stage.load_pct, at_least=0, at_most=100)
    total_share = sum(stage.load_pct for stage in stages) / 100
    if total_share == 0:
        return Settings()
    base_mw = np.minimum([bus.load_mw for bus in grid.buses], grid.sheddable_mw / total_share)
    relays = []
    for number, stage in enumerate(stages, start=1):
        for bus, load_mw in zip(grid.buses, base_mw.tolist(), strict=True):
            if load_mw > 0 and stage.load_pct > 0:
                shed_mw = round(load_mw * stage.load_pct / 100, 6)
                relays.append(
                    Relay(str(number), stage.threshold_hz, bus.name, shed_mw, stage.pickup_s, stage.breaker_s)
                )
    return Settings(tuple(relays))
