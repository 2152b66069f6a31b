"""Published stage tables."""

from dataclasses import dataclass

from ufls_core.errors import InputError
from ufls_core.records.grid import Grid
from ufls_core.records.require import require_choice, require_kind
from ufls_core.records.settings import Settings
from ufls_core.records.stages import CONVENTIONAL_NOMINAL_HZ, CONVENTIONAL_STAGES
from ufls_core.records.stages import CONVENTIONAL_THRESHOLDS_HZ as CONVENTIONAL_THRESHOLDS_HZ
from ufls_core.records.stages import Stage as Stage
from ufls_core.records.stages import uniform_settings as uniform_settings


@dataclass(frozen=True)
class Preset:
    """A published stage table. `source` also says what in it is assumed."""

    nominal_hz: float
    stages: tuple[Stage, ...]
    source: str


GB_LOAD_PCT = {48.8: 5, 48.75: 5, 48.7: 10, 48.6: 7.5, 48.5: 7.5, 48.4: 7.5, 48.2: 7.5, 48.0: 5, 47.8: 5}

PRESETS = {
    "conventional": Preset(
        CONVENTIONAL_NOMINAL_HZ,
        CONVENTIONAL_STAGES,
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
        tuple(Stage(hz, load_pct, pickup_s=0.1, breaker_s=0.1) for hz, load_pct in GB_LOAD_PCT.items()),
        "GB Grid Code, Table CC.A.5.5.1a (NGET); 0.2 s in all, the limit in CC.A.5.3.2, split evenly by assumption",
    ),
    "spain": Preset(
        50.0,
        tuple(map(Stage, (49.0, 48.8, 48.6, 48.4, 48.2, 48.0), (6, 9, 8, 8, 7, 7))),
        "Spain, from a second-hand source; the 0.3 s + 0.1 s timing is assumed",
    ),
}


def preset_settings(grid: Grid, name: str = "conventional") -> Settings:
    """Apply a published stage table to every load of a grid.

    Args:
        grid: The grid, which must have the table's nominal frequency.
        name: `conventional`, `npcc`, `ercot`, `gb` or `spain`.

    Returns:
        A relay for each stage at each bus that has load to shed.

    Raises:
        InputError: The name is unknown, or the table is for another frequency.
    """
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
