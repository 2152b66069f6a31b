"""Whether a scheme from elsewhere, such as a preset, respects the options of a design."""

import numpy as np

from ufls_core.records.grid import Grid
from ufls_core.records.settings import ROUNDING_MW, Relay, Settings
from ufls_planner.records.design_options import DesignOptions

TOLERANCE = 1e-6


def first_broken_option(grid: Grid, options: DesignOptions, settings: Settings) -> str | None:
    """Name the first option that a scheme does not respect, or return None."""
    limits = options.limits(grid)
    relays = [relay for relay in settings.relays if relay.shed_mw]
    stages = sorted({(relay.threshold_hz, relay.pickup_s) for relay in relays}, reverse=True)
    threshold_hz, pickup_s = np.array(stages).reshape(-1, 2).T
    shed_mw = np.zeros((len(stages), len(grid.buses)))
    for relay in relays:
        stage = stages.index((relay.threshold_hz, relay.pickup_s))
        shed_mw[stage, grid.bus_index[relay.bus]] += relay.shed_mw

    if (shed_mw.sum(axis=0) > options.available_mw(grid) + ROUNDING_MW).any():
        return "protected load"
    if options.feeders and not _are_whole_feeders(relays, options):
        return "the feeder list"
    if len(stages) > limits.stages:
        return "the stage count"
    if any(relay.breaker_s != limits.breaker_s for relay in relays):
        return "the breaker time"
    if limits.fixed_thresholds_hz is not None:
        if not set(threshold_hz) <= set(limits.fixed_thresholds_hz):
            return "the fixed thresholds"
    elif (threshold_hz > grid.nominal_hz - limits.first_drop_hz + TOLERANCE).any():
        return "the highest threshold"
    elif (-np.diff(threshold_hz) < limits.gap_hz - TOLERANCE).any():
        return "the gap"
    if (pickup_s < limits.pickup_s).any() or (pickup_s > options.slowest_pickup_s).any():
        return "the pickup time"
    # A table that takes its share of every load does not count the negative ones.
    cap_mw = sum(max(bus.load_mw, 0) for bus in grid.buses) * limits.stage_cap_pct / 100
    if (shed_mw.sum(axis=1) > cap_mw * (1 + TOLERANCE)).any():
        return "the stage cap"
    if min((relay.shed_mw for relay in relays), default=np.inf) < options.smallest_block_mw(grid):
        return "the smallest block"
    if shed_mw.sum() < grid.load_mw * options.min_armed_pct / 100 - TOLERANCE:
        return "the least armed load"
    return None


def _are_whole_feeders(relays: list[Relay], options: DesignOptions) -> bool:
    """Return whether each relay is a usable feeder of the list, and no feeder is used twice."""
    usable = {(feeder.bus, feeder.name, feeder.load_mw) for feeder in options.usable_feeders}
    used = {(relay.bus, relay.feeder, relay.shed_mw) for relay in relays}
    return used <= usable and len(used) == len(relays)
