"""Stage tables that shed the same share of every bus's load."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ufls_core.errors import InputError
from ufls_core.records.grid import Grid
from ufls_core.records.require import require_choice, require_kind, require_number
from ufls_core.records.settings import BREAKER_S, PICKUP_S, Relay, Settings


@dataclass(frozen=True)
class Stage:
    """One row of a stage table."""

    threshold_hz: float
    load_pct: float
    pickup_s: float = PICKUP_S
    breaker_s: float = BREAKER_S


@dataclass(frozen=True)
class Preset:
    """A published stage table. `source` also says what in it is assumed."""

    nominal_hz: float
    stages: tuple[Stage, ...]
    source: str


CONVENTIONAL_THRESHOLDS_HZ = (59.5, 59.3, 59.1, 58.9)

PRESETS = {
    "conventional": Preset(
        60.0,
        tuple(Stage(hz, 7.5) for hz in CONVENTIONAL_THRESHOLDS_HZ),
        "Four stages of 7.5 %, at thresholds inferred from PRC-006-NPCC-2",
    ),
    "npcc": Preset(
        60.0,
        (*(Stage(hz, 7.0, 0.2) for hz in CONVENTIONAL_THRESHOLDS_HZ), Stage(59.5, 2.5, 9.9)),
        "PRC-006-NPCC-2, Table 1, at the middle of each band: 0.3 s in all, and a 10 s anti-stall stage",
    ),
    "ercot": Preset(
        60.0,
        tuple(Stage(hz, 5.0) for hz in (59.3, 59.1, 58.9, 58.7, 58.5)),
        "ERCOT NOGRR247; 0.4 s in all, inside its 6 to 30 cycles",
    ),
    "gb": Preset(
        50.0,
        tuple(
            map(
                partial(Stage, pickup_s=0.1, breaker_s=0.1),
                (48.8, 48.75, 48.7, 48.6, 48.5, 48.4, 48.2, 48.0, 47.8),
                (5, 5, 10, 7.5, 7.5, 7.5, 7.5, 5, 5),
            )
        ),
        "GB Grid Code, Table CC.A.5.5.1a (NGET); 0.2 s in all, the limit in CC.A.5.3.2, split evenly by assumption",
    ),
    "spain": Preset(
        50.0,
        tuple(map(Stage, (49.0, 48.8, 48.6, 48.4, 48.2, 48.0), (6, 9, 8, 8, 7, 7))),
        "Spain, from a second-hand source; the 0.3 s + 0.1 s timing is assumed",
    ),
}


def uniform_settings(grid: Grid, stages: Sequence[Stage]) -> Settings:
    """Return relays for which each stage sheds its share of every bus's gross load, blind to DER.

    A bus with too little sheddable load scales all its stages down alike.
    """
    require_kind("grid", grid, Grid)
    for stage in stages:
        require_kind("stages", stage, Stage)
        require_number("load_pct", stage.load_pct, at_least=0, at_most=100)
    total_share = sum(stage.load_pct for stage in stages) / 100
    if total_share == 0:
        return Settings()
    base_mw = np.minimum([bus.load_mw for bus in grid.buses], grid.sheddable_mw / total_share)
    return Settings(
        tuple(
            Relay(
                str(number),
                stage.threshold_hz,
                bus.name,
                round(float(mw) * stage.load_pct / 100, 6),
                stage.pickup_s,
                stage.breaker_s,
            )
            for number, stage in enumerate(stages, start=1)
            for bus, mw in zip(grid.buses, base_mw, strict=True)
            if mw > 0 and stage.load_pct > 0
        )
    )


def preset_settings(grid: Grid, name: str = "conventional") -> Settings:
    """Return a published stage table, applied to every load of the grid."""
    require_kind("grid", grid, Grid)
    require_choice("preset", name, PRESETS)
    preset = PRESETS[name]
    if preset.nominal_hz != grid.nominal_hz:
        fitting = [key for key, other in PRESETS.items() if other.nominal_hz == grid.nominal_hz]
        raise InputError(
            f"preset {name!r} is a {preset.nominal_hz:g} Hz table and {grid.name} is a {grid.nominal_hz:g} Hz "
            f"grid; use {' or '.join([*fitting, 'a settings file'])}"
        )
    return uniform_settings(grid, preset.stages)
