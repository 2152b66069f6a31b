"""Units' own frequency relays: their range, and the FRQTPAT and FRQDCAT records that give them."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from ufls_core.records.equipment import UnitTrip
from ufls_planner.formats.case.power_flow import Case, Unit, named_with_output, output_mw, unit_name
from ufls_planner.formats.psse.dyr_records import DyrRecord, dyr_number
from ufls_planner.formats.remarks import counted, some

# FRQTPAT trips one unit, and FRQDCAT all at a bus. Without the T they are the older, user-written forms.
TRIP_MODELS = ("FRQTPAT", "FRQDCAT", "FRQTPA", "FRQDCA")
FIELD_COUNT, OLDER_FIELD_COUNT = 7, 11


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


def unit_trips(path: Path, records: Iterable[DyrRecord], case: Case) -> dict[str, list[UnitTrip]]:
    """Return the relays of each unit that has any. One whose values cannot be in Hz is left out, with a remark."""
    buses = {bus.name for bus in case.buses}
    at_bus: dict[str, list[Unit]] = defaultdict(list)
    for unit in case.units:
        at_bus[unit.bus].append(unit)
    trips: dict[str, list[UnitTrip]] = defaultdict(list)
    doubtful: dict[str, list[Unit]] = {}
    idle = 0
    for record in records:
        fields, line = record.fields, record.where.rpartition(" ")[2]
        if len(fields) == OLDER_FIELD_COUNT:  # an ID comes first, and three flags before the settings
            fields = fields[1:4] + fields[-4:]
        if len(fields) != FIELD_COUNT:
            doubtful[line] = []
            continue
        watched, bus = (field.lstrip("0") for field in fields[:2])
        units = [u for u in at_bus[bus] if record.model.startswith("FRQDCA") or u.name == unit_name(bus, fields[2])]
        trip = _trip(watched, fields[3:], case.nominal_hz)
        if not units:
            idle += 1
        elif trip and watched in buses:
            for unit in units:
                trips[unit.name].append(trip)
        else:
            doubtful[line] = units
    if doubtful:
        units = list(dict.fromkeys(unit for each in doubtful.values() for unit in each))
        sentence = (
            f"Frequency relays are not applied{f' to {named_with_output(units)}' if units else ''}, as their values "
            f"are not a bus, a unit and settings in Hz and s (line {some(doubtful)})."
        )
        case.remarks.assume(path, sentence, output_mw(units), "Correct them, or a trip may be missed.")
    if idle:
        case.remarks.pass_over(f"{counted(idle, 'frequency relay')} for no unit in service")
    return trips


def _trip(bus: str, texts: Iterable[str], nominal_hz: float) -> UnitTrip | None:
    values = [value for text in texts if isinstance(value := dyr_number(text), float)]
    if len(values) != 4:
        return None
    low_hz, high_hz, pickup_s, breaker_s = values
    # A relay with one setting has the other far out of reach, such as 0 or 100.
    limits_hz = (low_hz if low_hz > nominal_hz / 2 else None, high_hz if high_hz < 1.5 * nominal_hz else None)
    trip = UnitTrip(bus, *limits_hz, pickup_s, breaker_s)
    return None if trip_problem(trip, nominal_hz) else trip
