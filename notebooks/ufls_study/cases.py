"""The paper's four cases on the 39-bus system, and the outages that they share."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ufls_core.records.grid import Grid
from ufls_core.records.limits import Limits
from ufls_core.records.outage import Outage, imbalance_pct
from ufls_core.records.require import require_choice, require_count
from ufls_planner.formats.sources import load_grid
from ufls_planner.records.presets import CONVENTIONAL_THRESHOLDS_HZ

# The year of the paper, fixed before any result with DER was computed.
BETA_SEED = 2024
CASE_NAMES = ("case1", "case2", "case3", "case4", "case4_no_der")


@dataclass(frozen=True)
class Case:
    """A grid, its outages by scenario name, and the limits of the design."""

    name: str
    grid: Grid
    scenarios: Mapping[str, Outage]
    limits: Limits


def nearest_outages(grid: Grid, imbalance: float = 25.0, count: int = 6) -> dict[str, Outage]:
    """The two-unit outages nearest to an imbalance in percent. Ties go to the units listed first."""
    require_count("count of outages", count)
    pairs = combinations((unit.name for unit in grid.generators), 2)
    ranked = sorted(pairs, key=lambda pair: round(abs(imbalance_pct(grid, pair) - imbalance), 6))
    return {f"s{number}": pair for number, pair in enumerate(sorted(ranked[:count]), start=1)}


def with_random_der(grid: Grid, seed: int = BETA_SEED, back_feeding: int = 3) -> Grid:
    """Case II's draw: beta in [1.1, 1.3] at a few load buses, and in [0, 0.15] at the rest."""
    loads = [bus for bus in grid.buses if bus.load_mw > 0]
    require_count("seed", seed, at_least=0)
    require_count("back_feeding", back_feeding, at_least=0, at_most=len(loads))
    rng = np.random.default_rng(seed)
    beta = rng.uniform(0, 0.15, len(loads))
    beta[rng.choice(len(loads), back_feeding, replace=False)] = rng.uniform(1.1, 1.3, back_feeding)
    return grid.with_demand(
        der_mw={bus.name: round(float(share * bus.load_mw), 3) for bus, share in zip(loads, beta, strict=True)}
    )


def paper_case(name: str, *, beta_seed: int = BETA_SEED, inertia_factor: float = 0.5, **limits: Any) -> Case:
    """One of `CASE_NAMES`. `inertia_factor` applies to Case III, and `limits` are fields of `Limits`."""
    require_choice("case", name, CASE_NAMES)
    grid = load_grid("ieee39")
    scenarios = nearest_outages(grid)
    if name not in ("case1", "case4_no_der"):
        grid = with_random_der(grid, beta_seed)
    if name == "case3":
        grid = grid.with_inertia_scaled(inertia_factor)
    fixed_hz = CONVENTIONAL_THRESHOLDS_HZ if name.startswith("case4") else None
    return Case(name, grid, scenarios, Limits(**{"fixed_thresholds_hz": fixed_hz} | limits))
