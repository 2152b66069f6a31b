"""What a PSS/E DC line comes to: its scheduled power at each of its buses, without losses."""

from collections.abc import Callable, Sequence

from ufls_planner.formats.case.power_flow import Infeed
from ufls_planner.formats.psse.raw_records import ORDER_HINT, Record

BusOf = Callable[[Record, str], str]  # the known bus that a field of a record names
# Values of MDC. Otherwise the set point is in MW.
BLOCKED = 0
IN_AMPERES = 2
# Values of a voltage source converter's TYPE.
OUT_OF_SERVICE = 0
HOLDS_VOLTAGE = 1
HOLDS_POWER = 2


def two_terminal_infeeds(lines: Sequence[Record], bus_of: BusOf) -> list[Infeed]:
    """Return the power at the rectifier and the inverter."""
    first, rectifier, inverter = lines
    if all(end.number("ANGMX", 0.0) in (1, 2) for end in (rectifier, inverter)):
        raise rectifier.error("ANGMX", f"this is no firing angle, and the line looks like a VSC link; {ORDER_HINT}")
    mode = first.whole("MDC", BLOCKED, range(3))
    if mode == BLOCKED:
        return []
    power_mw = abs(first.number("SETVL"))
    if mode == IN_AMPERES:
        power_mw *= first.number("VSCHD") / 1000
    return [Infeed(bus_of(rectifier, "IB"), -power_mw), Infeed(bus_of(inverter, "IB"), power_mw)]


def vsc_infeeds(lines: Sequence[Record], bus_of: BusOf) -> list[Infeed]:
    """Return the power at each end of a voltage source converter link: one sets it, and the other follows."""
    first, *ends = lines
    types = [end.whole("TYPE", among=range(3)) for end in ends]
    for end in ends:
        end.whole("MODE", 1, range(1, 3))
    if first.whole("MDC", 1, range(2)) == BLOCKED or OUT_OF_SERVICE in types:
        return []
    if sorted(types) != [HOLDS_VOLTAGE, HOLDS_POWER]:
        raise ends[0].error("TYPE", "one converter must hold the voltage (1) and the other the power (2); correct it")
    setter = ends[types.index(HOLDS_POWER)]
    power_mw = setter.number("DCSET")
    return [Infeed(bus_of(end, "IBUS"), power_mw if end is setter else -power_mw) for end in ends]


def multi_terminal_infeeds(lines: Sequence[Record], bus_of: BusOf) -> list[Infeed]:
    """Return the power at each converter. On each pole, the one that holds the voltage takes the balance."""
    first = lines[0]
    mode = first.whole("MDC", BLOCKED, range(3))
    if mode == BLOCKED:
        return []
    converters = [line for line in lines if line.kind == "DC converter"]
    poles = {
        "VCONV": [each for each in converters if each.number("CNVCOD", 1.0) >= 0],
        "VCONVN": [each for each in converters if each.number("CNVCOD", 1.0) < 0],
    }
    infeeds: list[Infeed] = []
    for field, pole in poles.items():
        if not pole:
            continue
        holder = next((each for each in pole if each.whole("IB") == first.whole(field)), None)
        if holder is None:
            raise first.error(field, "this bus has no converter on its pole; name the one that holds the voltage")
        to_mw = abs(holder.number("SETVL")) / 1000 if mode == IN_AMPERES else 1.0
        others = [Infeed(bus_of(each, "IB"), -each.number("SETVL") * to_mw) for each in pole if each is not holder]
        infeeds += others
        infeeds.append(Infeed(bus_of(holder, "IB"), -sum(other.p_mw for other in others)))
    return infeeds


INFEEDS = {
    "two-terminal DC": two_terminal_infeeds,
    "VSC DC": vsc_infeeds,
    "multi-terminal DC": multi_terminal_infeeds,
}
