"""One design problem: its operating points and outages, and the errors that a scheme must survive."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np

from ufls_core.records.grid import Floats, Grid, Indices
from ufls_core.records.limits import Limits
from ufls_core.records.outage import Outage, OutageModel, imbalance_pct, leaves_no_machine
from ufls_core.records.settings import Settings
from ufls_planner.checking.outage_sets import OutageSet
from ufls_planner.records.criteria import Criteria
from ufls_planner.records.design_options import DesignOptions

# The search also trains on errors this much larger, so that it does not stop on the edge of a cliff.
TRAINING_FACTORS = (1.25, 1.25, 1.25, 1.03, 1.03, 1.03, 1)
# An error pattern has these columns. With ZIGZAG, a stage's relay errors are opposite to its neighbours'.
THRESHOLD, TIMER, DER, INERTIA, RESPONSE, DAMPING, ZIGZAG = range(7)
LARGE_FROM_BUSES = 1000


@dataclass(frozen=True, eq=False)
class Problem:
    """Amounts are for the load of `grid`. An event is an outage at a point; a trial adds an error pattern."""

    grid: Grid
    chosen: OutageSet
    options: DesignOptions
    criteria: Criteria
    outage_model: OutageModel
    points: tuple[Grid, ...]  # the grid at each operating point
    weights: tuple[float, ...]  # of each point, in the cost
    blocks_back_feed: bool = False  # a relay is blocked at the points where its load may feed back

    @cached_property
    def outages(self) -> tuple[Outage, ...]:
        """The outages that leave every island a machine, from the smallest imbalance to the largest."""
        live = (outage for outage in self.chosen.outages if not leaves_no_machine(self.grid, outage))
        return tuple(sorted(live, key=lambda outage: imbalance_pct(self.grid, outage)))

    @cached_property
    def event_weights(self) -> Floats:
        """Each event's weight in the mean. Event e is outage e % len(outages) at point e // len(outages)."""
        return np.repeat(np.array(self.weights) / sum(self.weights), len(self.outages)) / max(len(self.outages), 1)

    @cached_property
    def limits(self) -> Limits:
        return self.options.limits(self.grid)

    @property
    def is_large(self) -> bool:
        return len(self.grid.buses) >= LARGE_FROM_BUSES

    @property
    def steering_step_s(self) -> float:
        """The search's time step. 0.1 s is within a few mHz of the verdict, but eq. 15 turns on fast swings."""
        return 1 / 30 if self.options.objective == "paper" else 0.1

    @property
    def stage_cap_mw(self) -> float:
        return self.grid.load_mw * self.limits.stage_cap_pct / 100

    @cached_property
    def price(self) -> Floats:
        """The cost of 1 MW shed at each bus, such that uniform costs add up to a percentage of load."""
        costs = [self.options.bus_cost.get(bus.name, 1.0) for bus in self.grid.buses]
        return np.array(costs, dtype=float) * 100 / self.grid.load_mw

    @cached_property
    def load_ratio(self) -> Floats:
        """(points, buses): what 1 MW of a relay's load has become."""
        now_mw = np.array([point.sheddable_mw for point in self.points])
        return np.asarray(np.divide(now_mw, self.grid.sheddable_mw, out=0 * now_mw, where=self.grid.sheddable_mw > 0))

    @cached_property
    def der_mw(self) -> Floats:
        """(points, buses)."""
        return np.array([[bus.der_mw for bus in point.buses] for point in self.points], dtype=float)

    def over_points(self, values: list[float]) -> float:
        """Average one value for each point."""
        return float(np.average(values, weights=self.weights))

    def der_share(self, bus: str, load_mw: float, der_mw: float | None) -> float:
        """Return the share of a bus's DER that goes with some of its load."""
        whole = self.grid.buses[self.grid.bus_index[bus]]
        return der_mw / whole.der_mw if der_mw is not None and whole.der_mw else load_mw / max(whole.load_mw, 1e-12)

    def relief_per_mw(self, bus: Indices, der_share_per_mw: Floats) -> Floats:
        """Return the mean net relief of 1 MW of each load, or 0 if it may feed back and cannot be blocked."""
        ratio, der_mw = self.load_ratio[:, bus], self.der_mw[:, bus] * der_share_per_mw
        relieves = der_mw * (1 + self.options.der_error_pct / 100) < ratio
        weights = np.array(self.weights)[:, None] + 1e-9
        mean = (weights * relieves * (ratio - der_mw)).sum(axis=0) / (weights * ratio).sum(axis=0).clip(1e-12)
        return np.asarray(mean * (self.blocks_back_feed | (relieves | (ratio == 0)).all(axis=0)))

    @cached_property
    def error_sizes(self) -> Floats:
        """The stated errors, in the order of a pattern. One that could change nothing is 0."""
        options, grid = self.options, self.grid
        is_damped = bool(grid.load_damping or any(unit.damping_pu for unit in grid.machines))
        shares_pct = [options.der_error_pct * self.der_mw.any(), options.inertia_error_pct, options.response_error_pct]
        shares = np.array([*shares_pct, options.damping_error_pct * is_damped]) / 100
        return np.array([options.threshold_error_hz, options.timer_error_s, *shares])

    @cached_property
    def _patterns(self) -> tuple[Floats, Indices, Indices]:
        corners, none = list(product((-1, 1), repeat=3)), (0, 0, 0)
        together = [(*relays, *[model] * 3, 0) for relays in corners for model in (-1, 1)]
        stated = [*np.eye(6, 7), *-np.eye(6, 7), *((*c, *none, 0) for c in corners), *((*none, *c, 0) for c in corners)]
        # One stage early and the next late is what leaves frequency stalled between them.
        zigzags = [(sign, -sign, *none, 0, 1) for sign in (-1, 1)] if self.error_sizes[:DER].any() else []
        groups: list[list[Any]] = [
            [(0,) * 7],
            stated + together,
            [*np.multiply(together, TRAINING_FACTORS).tolist(), *zigzags],
        ]
        sized = [[tuple(np.multiply(signs, [*self.error_sizes, 1]) + 0.0) for signs in group] for group in groups]
        place = {pattern: index for index, pattern in enumerate(dict.fromkeys(chain(*sized)))}
        stated_places, training_places = (np.array([place[pattern] for pattern in group]) for group in sized[1:])
        return np.array(list(place)), np.setdiff1d(stated_places, 0), np.union1d(training_places, 0)

    @property
    def patterns(self) -> Floats:
        """(patterns, 7). The first is no error."""
        return self._patterns[0]

    @property
    def stated_patterns(self) -> Indices:
        """Each error alone; the relays' together; the model's together; and those with the whole model low, or high."""
        return self._patterns[1]

    @property
    def training_patterns(self) -> Indices:
        return self._patterns[2]

    def trials(self, patterns: Indices | list[int]) -> Indices:
        """Return the (event, pattern) pairs of every event with each of these patterns."""
        return np.array(list(product(range(len(self.event_weights)), patterns)), dtype=np.intp).reshape(-1, 2)

    def broken_option(self, settings: Settings) -> str | None:
        """Name the first option that a scheme does not respect, or return None."""
        grid, options, limits, tolerance = self.grid, self.options, self.limits, 1e-6
        relays = [relay for relay in settings.relays if relay.shed_mw]
        stages = sorted({(relay.threshold_hz, relay.pickup_s) for relay in relays}, reverse=True)
        hz, pickup_s = np.array(stages).reshape(-1, 2).T
        shed_mw = np.zeros((len(stages), len(grid.buses)))
        for relay in relays:
            shed_mw[stages.index((relay.threshold_hz, relay.pickup_s)), grid.bus_index[relay.bus]] += relay.shed_mw
        # A table that takes its share of every load does not count the negative ones.
        cap_mw = sum(max(bus.load_mw, 0) for bus in grid.buses) * limits.stage_cap_pct / 100
        free, usable = limits.fixed_thresholds_hz is None, {(f.bus, f.name, f.load_mw) for f in options.usable_feeders}
        used = [(relay.bus, relay.feeder, relay.shed_mw) for relay in relays]
        broken = {
            "protected load": (shed_mw.sum(axis=0) > options.available_mw(grid) + 1e-3).any(),
            "the feeder list": options.feeders and not (set(used) <= usable and len(set(used)) == len(used)),
            "the stage count": len(stages) > limits.stages,
            "the breaker time": any(relay.breaker_s != limits.breaker_s for relay in relays),
            "the fixed thresholds": not free and not set(hz) <= set(limits.fixed_thresholds_hz or ()),
            "the highest threshold": free and (hz > grid.nominal_hz - limits.first_drop_hz + tolerance).any(),
            "the gap": free and (-np.diff(hz) < limits.gap_hz - tolerance).any(),
            "the pickup time": ((pickup_s < limits.pickup_s) | (pickup_s > options.slowest_pickup_s)).any(),
            "the stage cap": (shed_mw.sum(axis=1) > cap_mw * (1 + tolerance)).any(),
            "the smallest block": min((r.shed_mw for r in relays), default=np.inf) < options.smallest_block_mw(grid),
            "the least armed load": shed_mw.sum() < grid.load_mw * options.min_armed_pct / 100 - tolerance,
        }
        return next((option for option, is_broken in broken.items() if is_broken), None)
