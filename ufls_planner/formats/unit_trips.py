"""The range in which a unit's frequency relay can be set."""

from ufls_core.records.equipment import UnitTrip


def trip_problem(trip: UnitTrip, nominal_hz: float) -> tuple[str, str] | None:
    """Return the field that cannot be right and what is wrong with it, or None."""
    if trip.low_hz is None and trip.high_hz is None:
        return "low_hz", "the relay has no setting; give low_hz or high_hz"
    if trip.low_hz is not None and not nominal_hz / 2 < trip.low_hz < nominal_hz:
        return "low_hz", f"{trip.low_hz:g} is no setting below {nominal_hz:g} Hz; give it in Hz"
    if trip.high_hz is not None and not nominal_hz < trip.high_hz < 1.5 * nominal_hz:
        return "high_hz", f"{trip.high_hz:g} is no setting above {nominal_hz:g} Hz; give it in Hz"
    for field, time_s in (("pickup_s", trip.pickup_s), ("breaker_s", trip.breaker_s)):
        if time_s < 0:
            return field, f"{time_s:g} is not a time; give 0 or more"
    return None
