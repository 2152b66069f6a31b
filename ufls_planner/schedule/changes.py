"""What it takes to put one scheme in another's place."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ufls_core.records.settings import Relay, Settings
from ufls_planner.checking.check import Check
from ufls_planner.checking.scaling import scale_settings

# Less than this is rounding, and no feeder.
SAME_AMOUNT_MW = 1e-3


@dataclass(frozen=True)
class ChangeCount:
    """How many relays change. A relay is one stage at one bus or feeder, and none is counted twice.

    Attributes:
        retuned: Those with a new threshold or timer.
        resized: Those that only take another share of their bus's load, or are armed or blocked.
    """

    retuned: int = 0
    resized: int = 0

    @property
    def relays(self) -> int:
        return self.retuned + self.resized


def changes_between(old: Settings, new: Settings) -> ChangeCount:
    """Count the fewest relays to touch. Both are for one load, so scale `old` to it first.

    Stage labels do not count: a stage that is dropped renumbers the rest, and changes none of them.
    """
    was = _by_bus(old)
    now = _by_bus(new)
    retuned = 0
    resized = 0
    for bus in was.keys() | now.keys():
        old_mw = was.get(bus, {})
        new_mw = now.get(bus, {})
        kept = old_mw.keys() & new_mw.keys()
        gone = len(old_mw) - len(kept)
        added = len(new_mw) - len(kept)
        retuned += min(gone, added)
        resized += abs(gone - added) + sum(abs(old_mw[key] - new_mw[key]) > SAME_AMOUNT_MW for key in kept)
    return ChangeCount(retuned, resized)


def changes_over(checks: Sequence[Check]) -> list[ChangeCount]:
    """Count the changes as each of a day's checked settings takes over. The first has none."""
    counts = [ChangeCount()]
    for old, new in pairwise(checks):
        counts.append(changes_between(scale_settings(old.settings, old.grid, new.grid), new.settings))
    return counts


def _by_bus(settings: Settings) -> dict[object, dict[tuple[float, ...], float]]:
    amounts_mw: dict[object, dict[tuple[float, ...], float]] = {}
    for relay in (relay for relay in settings.relays if relay.shed_mw):
        at_bus = amounts_mw.setdefault((relay.bus, relay.feeder), {})
        at_bus[_tuning(relay)] = at_bus.get(_tuning(relay), 0.0) + relay.shed_mw
    return amounts_mw


def _tuning(relay: Relay) -> tuple[float, ...]:
    return relay.threshold_hz, relay.pickup_s, relay.breaker_s
