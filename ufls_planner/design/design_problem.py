"""One design problem, the schemes that it compares, and the errors that they must survive."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from ufls_core.records.grid import Floats, Grid, Indices
from ufls_core.records.limits import Limits
from ufls_core.records.outage import Outage, OutageModel
from ufls_core.records.settings import Relay, Settings
from ufls_planner.records.criteria import Criteria
from ufls_planner.records.design_options import DesignOptions

# The search trains on larger errors than those stated, so that it does not stop on the edge of a cliff.
TRAINING_FACTOR = 1.25


@dataclass(frozen=True, eq=False)
class Schemes:
    """Schemes whose stages each have one threshold and one pickup time."""

    threshold_hz: Floats  # (schemes, stages)
    pickup_s: Floats  # (schemes, stages)
    shed_mw: Floats  # (schemes, stages, buses)

    def __getitem__(self, rows: list[int]) -> Self:
        return type(self)(self.threshold_hz[rows], self.pickup_s[rows], self.shed_mw[rows])


@dataclass(frozen=True, eq=False)
class Errors:
    """Additive errors that broadcast to (outages, schemes, stages, buses). DER's is a share of its output."""

    threshold_hz: Floats
    pickup_s: Floats
    der_share: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """`outages` run from the smallest loss to the largest, and each leaves a machine in every island."""

    grid: Grid
    outages: tuple[Outage, ...]
    options: DesignOptions
    criteria: Criteria
    outage_model: OutageModel

    @cached_property
    def limits(self) -> Limits:
        return self.options.limits(self.grid)

    @cached_property
    def available_mw(self) -> Floats:
        """Unprotected load at the buses that relieve the grid even if DER is at the top of its forecast."""
        relieves = self.grid.beta * (1 + self.options.der_error_pct / 100) < 1
        return np.asarray(self.options.available_mw(self.grid) * relieves)

    @property
    def stage_cap_mw(self) -> float:
        return self.grid.load_mw * self.limits.stage_cap_pct / 100

    @cached_property
    def price(self) -> Floats:
        """Cost of 1 MW shed at each bus, such that uniform costs add up to a percentage of load."""
        costs = [self.options.bus_cost.get(bus.name, 1.0) for bus in self.grid.buses]
        return np.array(costs, dtype=float) * 100 / self.grid.load_mw

    @cached_property
    def error_sizes(self) -> Floats:
        """The stated errors of threshold, timer and DER."""
        der_share = self.options.der_error_pct / 100 if self.grid.der_mw else 0.0
        return np.array([self.options.threshold_error_hz, self.options.timer_error_s, der_share])

    @cached_property
    def _patterns(self) -> tuple[Floats, int]:
        stages = self.limits.stages
        uniform = np.array(list(product((0, -1, 1), repeat=3)), dtype=float)[:, :, None].repeat(stages, axis=2)
        moved = np.count_nonzero(uniform[:, :, 0], axis=1)
        # One stage early and the next late is what leaves frequency stalled between them.
        zigzag = np.array([[1], [-1], [0]]) * (-1.0) ** np.arange(stages)
        training = [uniform[moved == 0], TRAINING_FACTOR * uniform[moved == 3], [zigzag, -zigzag]]
        stated = [uniform[moved == 3], uniform[moved == 1]]
        sized = np.concatenate([*training, *stated]) * self.error_sizes[:, None] + 0.0
        first = np.sort(np.unique(sized, axis=0, return_index=True)[1])
        return sized[first], int(np.count_nonzero(first < sum(map(len, training))))

    @property
    def patterns(self) -> Floats:
        """(patterns, 3, stages): no error, then the training errors, then the stated ones."""
        return self._patterns[0]

    @property
    def training_patterns(self) -> Indices:
        return np.arange(self._patterns[1])

    @property
    def stated_patterns(self) -> Indices:
        """Each stated error alone, and all of them together, in both directions."""
        return np.arange(self._patterns[1], len(self.patterns))

    def errors(self, patterns: Indices) -> Errors:
        """The errors of an (outages, schemes) array of pattern numbers; either axis may have one entry."""
        return Errors(*np.moveaxis(self.patterns[patterns], 2, 0)[..., None])

    def as_settings(self, scheme: Schemes) -> Settings:
        """The first scheme, with its empty stages left out."""
        stages = np.flatnonzero(scheme.shed_mw[0].any(axis=1))
        return Settings(
            tuple(
                Relay(
                    str(number),
                    float(scheme.threshold_hz[0, stage]),
                    self.grid.buses[bus].name,
                    float(scheme.shed_mw[0, stage, bus]),
                    float(scheme.pickup_s[0, stage]),
                    self.limits.breaker_s,
                )
                for number, stage in enumerate(stages, start=1)
                for bus in np.flatnonzero(scheme.shed_mw[0, stage])
            )
        )

    def broken_option(self, settings: Settings) -> str | None:
        """The first option that the settings do not respect, or None."""
        scheme, limits, tolerance = self.as_scheme(settings), self.limits, 1e-6
        if scheme is None:
            return "the stage count, the breaker time or the fixed thresholds"
        used = scheme.shed_mw[0].any(axis=1)
        hz, pickup_s, shed_mw = scheme.threshold_hz[0, used], scheme.pickup_s[0, used], scheme.shed_mw[0]
        # A table that takes its share of every load does not count the negative ones.
        cap_mw = sum(max(bus.load_mw, 0) for bus in self.grid.buses) * limits.stage_cap_pct / 100
        free = limits.fixed_thresholds_hz is None
        broken = {
            "the highest threshold": free and (hz > self.grid.nominal_hz - limits.first_drop_hz + tolerance).any(),
            "the gap": free and (-np.diff(hz) < limits.gap_hz - tolerance).any(),
            "the pickup time": ((pickup_s < limits.pickup_s) | (pickup_s > self.options.slowest_pickup_s)).any(),
            "the stage cap": (shed_mw.sum(axis=1) > cap_mw * (1 + tolerance)).any(),
            "protected load": (shed_mw.sum(axis=0) > self.options.available_mw(self.grid) + 1e-3).any(),
        }
        return next((option for option, is_broken in broken.items() if is_broken), None)

    def as_scheme(self, settings: Settings) -> Schemes | None:
        """The settings with thresholds rounded to a relay's step, or None if this problem's stages cannot hold them."""
        limits = self.limits
        keys = {relay: (-round(relay.threshold_hz, 2), relay.pickup_s) for relay in settings.relays if relay.shed_mw}
        stages = sorted(set(keys.values()))
        if len(stages) > limits.stages or any(relay.breaker_s != limits.breaker_s for relay in keys):
            return None
        threshold_hz, pickup_s = limits.highest_thresholds_hz(self.grid), np.full(limits.stages, limits.pickup_s)
        places: dict[tuple[float, float], int] = {}
        for stage in stages:
            open_places = [place for place in range(limits.stages) if place not in places.values()]
            if limits.fixed_thresholds_hz:
                open_places = [place for place in open_places if threshold_hz[place] == -stage[0]]
            if not open_places:
                return None
            places[stage] = open_places[0]
            threshold_hz[open_places[0]], pickup_s[open_places[0]] = -stage[0], stage[1]
        shed_mw = np.zeros((limits.stages, len(self.grid.buses)))
        for relay, stage in keys.items():
            shed_mw[places[stage], self.grid.bus_index[relay.bus]] += relay.shed_mw
        return Schemes(threshold_hz[None], pickup_s[None], shed_mw[None])
