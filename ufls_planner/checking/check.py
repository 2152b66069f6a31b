"""Judge a scheme against frequency criteria, over every outage up to an imbalance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

from ufls_core.physics.relays import RelayBank
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.outage import (
    Outage,
    OutageLike,
    OutageModel,
    as_outages,
    imbalance_pct,
    leaves_no_machine,
    lost_mw,
)
from ufls_core.records.settings import Settings
from ufls_planner.checking.outage_sets import OutageSet, enumerate_outages
from ufls_planner.records.criteria import Criteria, criteria_for
from ufls_planner.simulator.closed_loop import simulate_outages
from ufls_planner.simulator.runs import STEP_S, Runs
from ufls_planner.simulator.threads import in_pieces, on_threads

# Below this many bus samples, a progress bar would only flicker.
PROGRESS_FROM_BUS_SAMPLES = 300e6


@dataclass(frozen=True)
class OutageResult:
    """One outage. A margin is the least distance inside a limit: negative fails, as does a unit's trip.

    If the outage leaves an island with no machine, nothing is simulated, it fails, and the rest is NaN.
    """

    outage: Outage
    lost_mw: float
    imbalance_pct: float
    nadir_hz: float = math.nan
    peak_hz: float = math.nan
    df_ss_hz: float = math.nan
    shed_mw: float = math.nan
    net_shed_mw: float = math.nan
    tls_pct: float = math.nan
    lower_margin_hz: float = math.nan
    upper_margin_hz: float = math.nan
    settling_margin_hz: float = math.nan
    tripped_units: tuple[str, ...] = ()  # by their own frequency relays, earliest first
    collapsed_at_s: float | None = None  # the other figures stop there

    @property
    def margin_hz(self) -> float:
        return min(self.lower_margin_hz, self.upper_margin_hz, self.settling_margin_hz)

    @property
    def passed(self) -> bool:
        return self.margin_hz >= 0 and not self.tripped_units and self.collapsed_at_s is None


@dataclass(frozen=True, eq=False)
class Check:
    """The verdict on one scheme. Unless `exhaustive`, it holds for the listed outages only."""

    grid: Grid
    settings: Settings = field(repr=False)
    criteria: Criteria = field(repr=False)
    outage_model: OutageModel
    results: tuple[OutageResult, ...] = field(repr=False)
    exhaustive: bool

    @property
    def failures(self) -> tuple[OutageResult, ...]:
        return tuple(result for result in self.results if not result.passed)

    @property
    def passed(self) -> bool:
        return not self.failures


def margins_hz(runs: Runs, criteria: Criteria) -> tuple[Floats, Floats, Floats]:
    """Return each run's margins to the lower curve, the upper curve and the settling band."""
    final_low_hz, final_high_hz = runs.lowest_hz[:, -1], runs.highest_hz[:, -1]
    return (
        (runs.lowest_hz - criteria.lower_hz(runs.time_s)).min(axis=-1),
        (criteria.upper_hz(runs.time_s) - runs.highest_hz).min(axis=-1),
        (final_low_hz - criteria.settle_low_hz).clip(max=criteria.settle_high_hz - final_high_hz),
    )


def mean_shed_mw(check: Check) -> float:
    """Average the gross load shed over the outages that could be simulated."""
    shed_mw = [result.shed_mw for result in check.results if not math.isnan(result.shed_mw)]
    return math.fsum(shed_mw) / len(shed_mw) if shed_mw else 0.0


def check(
    grid: Grid,
    settings: Settings,
    outages: OutageSet | Sequence[OutageLike] | None = None,
    *,
    criteria: Criteria | None = None,
    outage_model: OutageModel = "removed",
    jobs: int | None = None,
    progress: bool = False,
) -> Check:
    """Simulate each outage (by default, `enumerate_outages(grid)`) and measure its margins."""
    criteria, bank = criteria_for(grid, criteria), RelayBank.from_settings(grid, [settings])
    chosen = as_outage_set(grid, outages)
    live = [outage for outage in chosen.outages if not leaves_no_machine(grid, outage)]
    is_long = len(live) * len(grid.buses) * criteria.horizon_s / STEP_S > PROGRESS_FROM_BUS_SAMPLES
    pieces = on_threads(
        partial(_judge, grid, bank, criteria, outage_model),
        in_pieces(live, len(grid.buses) * criteria.horizon_s / STEP_S),
        jobs=jobs,
        progress="checking outages" if progress and is_long else None,
    )
    judged = {result.outage: result for result in chain.from_iterable(pieces)}
    results = (judged.get(o) or OutageResult(o, lost_mw(grid, o), imbalance_pct(grid, o)) for o in chosen.outages)
    return Check(grid, settings, criteria, outage_model, tuple(results), chosen.exhaustive)


def as_outage_set(grid: Grid, outages: OutageSet | Sequence[OutageLike] | None) -> OutageSet:
    """Return the default outages, or the caller's, checked against the grid."""
    if outages is None:
        return enumerate_outages(grid)
    if isinstance(outages, OutageSet):
        return OutageSet(as_outages(grid, outages.outages), outages.exhaustive)
    return OutageSet(as_outages(grid, outages), False)


def _judge(
    grid: Grid, bank: RelayBank, criteria: Criteria, outage_model: OutageModel, outages: Sequence[Outage]
) -> list[OutageResult]:
    runs = simulate_outages(grid, bank, outages, horizon_s=criteria.horizon_s, outage_model=outage_model)
    lower_hz, upper_hz, settling_hz = margins_hz(runs, criteria)
    return [
        OutageResult(
            outage=outage,
            lost_mw=lost_mw(grid, outage),
            imbalance_pct=imbalance_pct(grid, outage),
            nadir_hz=float(runs.lowest_hz[index].min()),
            peak_hz=float(runs.highest_hz[index].max()),
            df_ss_hz=float(abs(runs.bus_final_hz[index]).max()),
            shed_mw=runs.shed_mw[index].item(),
            net_shed_mw=runs.relief_mw[index].sum().item(),
            tls_pct=100 * runs.shed_mw[index].item() / grid.load_mw,
            lower_margin_hz=lower_hz[index].item(),
            upper_margin_hz=upper_hz[index].item(),
            settling_margin_hz=settling_hz[index].item(),
            tripped_units=tuple(name for _, name in runs.unit_trips[index]),
            collapsed_at_s=None if math.isinf(runs.collapsed_at_s[index]) else runs.collapsed_at_s[index].item(),
        )
        for index, outage in enumerate(outages)
    ]
