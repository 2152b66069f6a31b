"""Judge a scheme against frequency criteria, over every outage up to an imbalance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

from ufls_core.physics.relays import RelayBank
from ufls_core.records.grid import Grid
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
from ufls_planner.checking.margins import measure_margins
from ufls_planner.checking.outage_sets import OutageSet, enumerate_outages
from ufls_planner.records.criteria import Criteria, criteria_for
from ufls_planner.simulator.closed_loop import simulate_outages
from ufls_planner.simulator.runs import STEP_S
from ufls_planner.simulator.threads import in_chunks, on_threads

# Below this many bus samples, a progress bar would only flicker.
PROGRESS_FROM_BUS_SAMPLES = 300e6


@dataclass(frozen=True)
class OutageResult:
    """What happens in one outage.

    A margin is the least distance inside a limit, over every bus and time. A negative one fails, as does a unit's trip
    or a collapse. If the outage leaves an island with no machine, it fails unsimulated, and its figures are NaN.

    Attributes:
        outage: The units that are lost.
        lost_mw: Their output.
        imbalance_pct: That, as a share of their island's net load.
        nadir_hz: The lowest frequency at any bus.
        peak_hz: The highest.
        df_ss_hz: The largest distance from nominal at the horizon.
        shed_mw: The gross load that is shed.
        net_shed_mw: That, less the DER that goes with it.
        tls_pct: The gross load shed, as a share of all load.
        lower_margin_hz: The margin to the lower curve.
        upper_margin_hz: The margin to the upper curve.
        settling_margin_hz: The margin to the settling band.
        tripped_units: The units that their own frequency relays trip, earliest first.
        collapsed_at_s: When the grid collapses, if it does. The other figures stop there.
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
    tripped_units: tuple[str, ...] = ()
    collapsed_at_s: float | None = None

    @property
    def margin_hz(self) -> float:
        """The least of the three margins."""
        return min(self.lower_margin_hz, self.upper_margin_hz, self.settling_margin_hz)

    @property
    def passed(self) -> bool:
        """Whether no limit is broken, no unit trips, and the grid does not collapse."""
        return self.margin_hz >= 0 and not self.tripped_units and self.collapsed_at_s is None


@dataclass(frozen=True, eq=False)
class Check:
    """The verdict on one scheme, outage by outage.

    Attributes:
        grid: The grid that was simulated.
        settings: The scheme.
        criteria: The limits that it was held to.
        outage_model: What a lost unit took with it.
        results: One for each outage.
        exhaustive: Whether those are all the outages up to the imbalance limit. If not, a pass holds for them only.
    """

    grid: Grid
    settings: Settings = field(repr=False)
    criteria: Criteria = field(repr=False)
    outage_model: OutageModel
    results: tuple[OutageResult, ...] = field(repr=False)
    exhaustive: bool

    @property
    def failures(self) -> tuple[OutageResult, ...]:
        """The results that do not pass."""
        return tuple(result for result in self.results if not result.passed)

    @property
    def passed(self) -> bool:
        """Whether every outage passes."""
        return not self.failures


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
    """Check a scheme: simulate each outage with the relays in the loop, and measure its margins to the criteria.

    Args:
        grid: The grid.
        settings: The scheme.
        outages: What `enumerate_outages` returns, or a list such as `["A", "B+C"]`. The default is all up to 25 %.
        criteria: The frequency limits. The default is PRC-006 at 60 Hz.
        outage_model: `removed` takes a lost unit's inertia and governor away too, and `paper` only its power.
        jobs: How many cores to use. The default is all.
        progress: Whether a long check shows a progress bar.

    Returns:
        The verdict, with a result for each outage.

    Raises:
        InputError: If the scheme, an outage or the criteria do not fit the grid.
    """
    criteria = criteria_for(grid, criteria)
    bank = RelayBank.from_settings(grid, [settings])
    outage_set = as_outage_set(grid, outages)

    live = [outage for outage in outage_set.outages if not leaves_no_machine(grid, outage)]
    bus_samples = len(grid.buses) * criteria.horizon_s / STEP_S
    is_long = len(live) * bus_samples > PROGRESS_FROM_BUS_SAMPLES
    groups = on_threads(
        partial(_simulate, grid, bank, criteria, outage_model),
        in_chunks(live, bus_samples),
        jobs=jobs,
        progress="checking outages" if progress and is_long else None,
    )
    simulated = {result.outage: result for result in chain.from_iterable(groups)}
    results = tuple(
        simulated.get(outage) or OutageResult(outage, lost_mw(grid, outage), imbalance_pct(grid, outage))
        for outage in outage_set.outages
    )
    return Check(grid, settings, criteria, outage_model, results, outage_set.exhaustive)


def as_outage_set(grid: Grid, outages: OutageSet | Sequence[OutageLike] | None) -> OutageSet:
    """Return the default outages, or the caller's, checked against the grid."""
    if outages is None:
        return enumerate_outages(grid)
    if isinstance(outages, OutageSet):
        return OutageSet(as_outages(grid, outages.outages), outages.exhaustive)
    return OutageSet(as_outages(grid, outages), False)


def _simulate(
    grid: Grid, bank: RelayBank, criteria: Criteria, outage_model: OutageModel, outages: Sequence[Outage]
) -> list[OutageResult]:
    runs = simulate_outages(grid, bank, outages, horizon_s=criteria.horizon_s, outage_model=outage_model)
    margins = measure_margins(criteria, runs.time_s, runs.lowest_hz, runs.highest_hz)
    return [
        OutageResult(
            outage=outage,
            lost_mw=lost_mw(grid, outage),
            imbalance_pct=imbalance_pct(grid, outage),
            nadir_hz=float(runs.lowest_hz[index].min()),
            peak_hz=float(runs.highest_hz[index].max()),
            df_ss_hz=float(abs(runs.bus_final_hz[index]).max()),
            shed_mw=runs.shed_mw[index].item(),
            net_shed_mw=runs.net_shed_mw(index),
            tls_pct=100 * runs.shed_mw[index].item() / grid.load_mw,
            lower_margin_hz=margins["lower curve"].hz[index].item(),
            upper_margin_hz=margins["upper curve"].hz[index].item(),
            settling_margin_hz=margins["settling band"].hz[index].item(),
            tripped_units=tuple(name for _, name in runs.unit_trips[index]),
            collapsed_at_s=None if math.isinf(runs.collapsed_at_s[index]) else runs.collapsed_at_s[index].item(),
        )
        for index, outage in enumerate(outages)
    ]
