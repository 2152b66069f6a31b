"""The paper's four cases on the 39-bus system, and the outages that they share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from ufls_core.errors import InputError
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.limits import Limits
from ufls_core.records.outage import Outage, imbalance_pct
from ufls_core.records.require import require_choice, require_count, require_number
from ufls_planner.formats.sources import load_grid
from ufls_planner.records.presets import CONVENTIONAL_THRESHOLDS_HZ
from ufls_study.paper_numbers import implied_der_pct

CASE_NAMES = ("case1", "case2", "case3", "case4", "case4_no_der")
DER_CASES = ("case2", "case3", "case4")
# What falls when DER displaces generation. scaled: each unit's rating, and with it inertia, damping and
# governor gain. fixed: only its output.
MACHINES = ("scaled", "fixed")
SEEDS_SEARCHED = 20_000


@dataclass(frozen=True)
class Case:
    """A grid, its outages by scenario name, and the limits of the design."""

    name: str
    grid: Grid
    scenarios: Mapping[str, Outage]
    limits: Limits


@dataclass(frozen=True)
class Reading:
    """What the paper leaves out and notebook 00 infers: the machines, the outages, and how DER enters."""

    grid: Grid  # without DER
    scenarios: Mapping[str, Outage]
    machines: str
    beta_seed: int


@cache
def default_reading() -> Reading:
    """Return what notebook 00 finds with its default parameters."""
    grid = load_grid("ieee39")
    return Reading(grid, nearest_outages(grid), "scaled", matching_seeds(grid, implied_der_pct())[0])


def paper_case(
    name: str,
    *,
    reading: Reading | None = None,
    machines: str | None = None,
    beta_seed: int | None = None,
    inertia_factor: float = 0.5,
    **limits: Any,
) -> Case:
    """Build one of `CASE_NAMES`.

    `machines` and `beta_seed` replace those of the reading, `inertia_factor` applies to Case III, and
    `limits` are fields of `Limits`.
    """
    require_choice("case", name, CASE_NAMES)
    reading = reading or default_reading()
    grid = reading.grid
    if name in DER_CASES:
        beta = draw_beta(grid, reading.beta_seed if beta_seed is None else beta_seed)
        grid = with_der(grid, beta, machines or reading.machines)
    if name == "case3":
        grid = grid.with_inertia_scaled(inertia_factor)
    fixed_hz = CONVENTIONAL_THRESHOLDS_HZ if name.startswith("case4") else None
    return Case(name, grid, reading.scenarios, Limits(**{"fixed_thresholds_hz": fixed_hz} | limits))


def nearest_outages(grid: Grid, imbalance: float = 25.0, count: int = 6) -> dict[str, Outage]:
    """Return the two-unit outages nearest to an imbalance in percent. Ties go to the units listed first."""
    require_number("imbalance", imbalance, above=0)
    require_count("count of outages", count)
    pairs = combinations((unit.name for unit in grid.generators), 2)
    ranked = sorted(pairs, key=lambda pair: round(abs(imbalance_pct(grid, pair) - imbalance), 6))
    return {f"s{number}": pair for number, pair in enumerate(sorted(ranked[:count]), start=1)}


def draw_beta(grid: Grid, seed: int, back_feeding: int = 3) -> Floats:
    """Draw each bus's beta as Case II does: in [1.1, 1.3] at a few load buses, and in [0, 0.15] at the rest."""
    loads = np.flatnonzero([bus.load_mw > 0 for bus in grid.buses])
    require_count("seed", seed, at_least=0)
    require_count("back_feeding", back_feeding, at_least=0, at_most=len(loads))
    rng, beta = np.random.default_rng(seed), np.zeros(len(grid.buses))
    beta[loads] = rng.uniform(0, 0.15, len(loads))
    beta[loads[rng.choice(len(loads), back_feeding, replace=False)]] = rng.uniform(1.1, 1.3, back_feeding)
    return beta


def with_der(grid: Grid, beta: Floats, machines: str) -> Grid:
    """Give each bus `beta` times its load as DER (eq. 20), and lower generation with the net load."""
    require_choice("machines", machines, MACHINES)
    der_mw = {bus.name: round(float(share * bus.load_mw), 3) for bus, share in zip(grid.buses, beta, strict=True)}
    lowered = grid.with_demand(der_mw=der_mw)
    if machines == "fixed":
        return lowered
    share = lowered.net_load_mw / grid.net_load_mw
    return replace(lowered, generators=tuple(replace(unit, mva=unit.mva * share) for unit in lowered.generators))


def matching_seeds(grid: Grid, der_pct: float, count: int = 1, within_pct: float = 0.5) -> list[int]:
    """Return the first seeds, counting from 0, whose DER is within `within_pct` points of `der_pct` of the load."""
    require_number("within_pct", within_pct, above=0)
    load_mw, seeds = np.array([bus.load_mw for bus in grid.buses]), []
    for seed in range(SEEDS_SEARCHED):
        if abs(100 * draw_beta(grid, seed) @ load_mw / grid.load_mw - der_pct) <= within_pct:
            seeds.append(seed)
            if len(seeds) == count:
                return seeds
    raise InputError(
        f"{len(seeds)} of the first {SEEDS_SEARCHED:,} seeds give DER within {within_pct:g} points of "
        f"{der_pct:.1f} % of load; allow more points"
    )
