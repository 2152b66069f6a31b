"""Judge a scheme against frequency criteria, over every outage up to an imbalance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

from ufls_core.parallel import parallel_map
from ufls_core.physics.batch import CLOCK_STEP_S, Batch, simulate_batch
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
from ufls_core.records.require import require_count
from ufls_core.records.settings import Settings
from ufls_planner.checking.outage_sets import OutageSet, enumerate_outages
from ufls_planner.records.criteria import Criteria, criteria_for

# Outages simulated together: few enough that their matrices stay in the processor's cache.
BATCH_MATRIX_VALUES = 100_000
LARGEST_BATCH = 100
# Below this many bus samples, starting other processes costs more than it saves.
PARALLEL_FROM_BUS_SAMPLES = 60e6


@dataclass(frozen=True)
class OutageResult:
    """One outage. A margin is the least distance inside a limit: negative fails.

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

    @property
    def margin_hz(self) -> float:
        return min(self.lower_margin_hz, self.upper_margin_hz, self.settling_margin_hz)

    @property
    def passed(self) -> bool:
        return self.margin_hz >= 0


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


def margins_hz(batch: Batch, criteria: Criteria) -> tuple[Floats, Floats, Floats]:
    """Margins (outages, schemes) to the lower curve, the upper curve and the settling band."""
    final_low_hz, final_high_hz = batch.lowest_hz[..., -1], batch.highest_hz[..., -1]
    return (
        (batch.lowest_hz - criteria.lower_hz(batch.time_s)).min(axis=-1),
        (criteria.upper_hz(batch.time_s) - batch.highest_hz).min(axis=-1),
        (final_low_hz - criteria.settle_low_hz).clip(max=criteria.settle_high_hz - final_high_hz),
    )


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
    """Replay each outage (by default, `enumerate_outages(grid)`) and measure its margins."""
    criteria, bank = criteria_for(grid, criteria), RelayBank.from_settings(grid, [settings])
    chosen = as_outage_set(grid, outages)
    require_count("jobs", 1 if jobs is None else jobs)
    live = [outage for outage in chosen.outages if not leaves_no_machine(grid, outage)]
    size = max(1, min(LARGEST_BATCH, BATCH_MATRIX_VALUES // len(grid.machines) ** 2))
    if len(live) * len(grid.buses) * criteria.horizon_s / CLOCK_STEP_S["replay"] < PARALLEL_FROM_BUS_SAMPLES:
        jobs, progress = 1, False
    pieces = parallel_map(
        partial(_judge, grid, bank, criteria, outage_model),
        [live[start : start + size] for start in range(0, len(live), size)],
        jobs=jobs,
        progress="checking outages" if progress else None,
    )
    judged = {result.outage: result for result in chain.from_iterable(pieces)}
    results = (judged.get(o) or OutageResult(o, lost_mw(grid, o), imbalance_pct(grid, o)) for o in chosen.outages)
    return Check(grid, settings, criteria, outage_model, tuple(results), chosen.exhaustive)


def as_outage_set(grid: Grid, outages: OutageSet | Sequence[OutageLike] | None) -> OutageSet:
    """The default outages, or the caller's, checked against the grid."""
    if outages is None:
        return enumerate_outages(grid)
    if isinstance(outages, OutageSet):
        return OutageSet(as_outages(grid, outages.outages), outages.exhaustive)
    return OutageSet(as_outages(grid, outages), False)


def _judge(
    grid: Grid, bank: RelayBank, criteria: Criteria, outage_model: OutageModel, outages: Sequence[Outage]
) -> list[OutageResult]:
    batch = simulate_batch(grid, bank, outages, horizon_s=criteria.horizon_s, outage_model=outage_model)
    lower_hz, upper_hz, settling_hz = margins_hz(batch, criteria)
    return [
        OutageResult(
            outage=outage,
            lost_mw=lost_mw(grid, outage),
            imbalance_pct=imbalance_pct(grid, outage),
            nadir_hz=float(batch.lowest_hz[index].min()),
            peak_hz=float(batch.highest_hz[index].max()),
            df_ss_hz=float(abs(batch.bus_final_hz[index]).max()),
            shed_mw=batch.shed_mw[index].item(),
            net_shed_mw=batch.net_shed_mw[index].item(),
            tls_pct=100 * batch.shed_mw[index].item() / grid.load_mw,
            lower_margin_hz=lower_hz[index].item(),
            upper_margin_hz=upper_hz[index].item(),
            settling_margin_hz=settling_hz[index].item(),
        )
        for index, outage in enumerate(outages)
    ]
