"""What becomes of a scheme when load and DER move."""

from dataclasses import replace

from ufls_core.records.grid import Grid
from ufls_core.records.settings import Relay, Settings

DECIMALS = 6


def carried(settings: Settings, before: Grid, now: Grid) -> Settings:
    """Return the same relays, untouched, under another load. Each keeps its feeders, and so its share of its bus."""
    settings.require_fits(before)
    moved = (carried_relay(relay, before, now) for relay in settings.relays)
    return Settings(tuple(relay for relay in moved if relay.shed_mw))


def carried_relay(relay: Relay, before: Grid, now: Grid) -> Relay:
    """Scale a relay's load with its bus's, and its own DER, if it states any, with the bus's DER."""
    was, at = before.bus_index[relay.bus], now.bus_index[relay.bus]
    was_mw, was_der_mw = before.sheddable_mw[was], before.buses[was].der_mw
    shed_mw = round(float(relay.shed_mw * now.sheddable_mw[at] / was_mw), DECIMALS) if was_mw else 0.0
    if relay.der_mw is None or not was_der_mw:  # where there was none, nothing says which feeders have it
        return replace(relay, shed_mw=shed_mw, der_mw=None if now.buses[at].der_mw else relay.der_mw)
    return replace(relay, shed_mw=shed_mw, der_mw=round(relay.der_mw * now.buses[at].der_mw / was_der_mw, DECIMALS))
