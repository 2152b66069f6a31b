"""What a PSS/E transformer or DC line comes to: branches between its buses, or power at them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations

from ufls_core.records.grid import Branch
from ufls_planner.formats.psse.raw_records import ORDER_HINT, Record

BusOf = Callable[[Record, str], str]  # the known bus that a field of a record names
Infeeds = list[tuple[str, float]]  # each bus of a DC link, with the MW that it feeds in there
WINDING_OUT = {2: 1, 3: 2, 4: 0}  # for these values of a transformer's STAT, the one winding that is out of service


def transformer_branches(
    lines: Sequence[Record], bus_of: BusOf, base_kv: Mapping[str, float], base_mva: float
) -> Iterator[Branch]:
    """Yield a transformer's branches. `base_kv` holds the buses that are not isolated."""
    first, impedances, *windings = lines
    status = first.whole("STAT", 1, range(5))
    pairs = ("1-2", "2-3", "3-1")[: 3 if len(windings) == 3 else 1]
    x_pu = [_reactance_pu(impedances, pair, first.whole("CZ", 1, range(1, 4)), base_mva) for pair in pairs]
    if not status:
        return
    buses = [bus_of(first, name) for name in "IJK"[: len(windings)]]
    connected = [
        k for k, bus in enumerate(buses) if bus in base_kv and (len(buses) == 2 or k != WINDING_OUT.get(status))
    ]
    taps = {k: _tap_pu(windings[k], first.whole("CW", 1, range(1, 4)), base_kv[buses[k]]) for k in connected}
    for i, j in combinations(connected, 2):
        between_pu = x_pu[0] if len(buses) == 2 else _delta_side_pu(x_pu, i, j, len(connected) == 3)
        if between_pu is not None:
            yield Branch(buses[i], buses[j], between_pu * taps[i] * taps[j])


def _delta_side_pu(pairs_pu: Sequence[float], i: int, j: int, has_third: bool) -> float | None:
    """Return one side of the delta that equals the star of windings, and needs no bus at its centre."""
    x12, x23, x31 = pairs_pu
    star = ((x12 + x31 - x23) / 2, (x12 + x23 - x31) / 2, (x23 + x31 - x12) / 2)
    x_pu, third = star[i] + star[j], star[3 - i - j]
    if not (has_third and star[i] * star[j]):
        return x_pu
    # With no reactance of its own, the third winding's bus is the centre, and the other two meet there.
    return None if abs(third) < 1e-9 else x_pu + star[i] * star[j] / third


def _reactance_pu(record: Record, pair: str, code: int, base_mva: float) -> float:
    resistance, x_pu = record.number(f"R{pair}", 0.0), record.number(f"X{pair}")
    if code == 1:
        return x_pu
    own_mva = record.number(f"SBASE{pair}", 0.0) or base_mva
    if code == 3:  # the load loss in W, and the size of the impedance
        x_pu = math.sqrt(max(x_pu**2 - (resistance / 1e6 / own_mva) ** 2, 0.0))
    return x_pu * base_mva / own_mva


def _tap_pu(winding: Record, code: int, bus_kv: float) -> float:
    ratio, nominal_kv = winding.number("WINDV", 0.0), winding.number("NOMV", 0.0)
    if code == 2 and ratio:
        if bus_kv <= 0:
            raise winding.error("WINDV", "it is in kV (CW = 2), and its bus has no base voltage; give BASKV")
        return ratio / bus_kv
    return (ratio or 1.0) * (nominal_kv / bus_kv if code == 3 and nominal_kv and bus_kv else 1.0)


def two_terminal_infeeds(lines: Sequence[Record], bus_of: BusOf) -> Infeeds:
    """Return the scheduled power at the rectifier and the inverter, without losses."""
    first, rectifier, inverter = lines
    if all(end.number("ANGMX", 0.0) in (1, 2) for end in (rectifier, inverter)):
        raise rectifier.error("ANGMX", f"this is no firing angle, and the line looks like a VSC link; {ORDER_HINT}")
    mode = first.whole("MDC", 0, range(3))
    if not mode:
        return []
    power_mw = abs(first.number("SETVL")) * (first.number("VSCHD") / 1000 if mode == 2 else 1.0)  # 2: in amperes
    return [(bus_of(rectifier, "IB"), -power_mw), (bus_of(inverter, "IB"), power_mw)]


def vsc_infeeds(lines: Sequence[Record], bus_of: BusOf) -> Infeeds:
    """Return the power at each end of a voltage source converter link: one sets it, and the other follows."""
    first, *ends = lines
    types = [end.whole("TYPE", among=range(3)) for end in ends]
    for end in ends:
        end.whole("MODE", 1, range(1, 3))
    if not first.whole("MDC", 1, range(2)) or 0 in types:
        return []
    if sorted(types) != [1, 2]:
        raise ends[0].error("TYPE", "one converter must hold the voltage (1) and the other the power (2); correct it")
    power_mw = ends[types.index(2)].number("DCSET")
    return [(bus_of(end, "IBUS"), power_mw if kind == 2 else -power_mw) for end, kind in zip(ends, types, strict=True)]


def multi_terminal_infeeds(lines: Sequence[Record], bus_of: BusOf) -> Infeeds:
    """Return the power at each converter. On each pole, the one that holds the voltage takes the balance."""
    first, converters = lines[0], [line for line in lines if line.kind == "DC converter"]
    mode = first.whole("MDC", 0, range(3))
    infeeds: Infeeds = []
    for field, is_negative in (("VCONV", False), ("VCONVN", True)) if mode else ():
        pole = [each for each in converters if (each.number("CNVCOD", 1.0) < 0) == is_negative]
        if not pole:
            continue
        holder = next((each for each in pole if each.whole("IB") == first.whole(field)), None)
        if holder is None:
            raise first.error(field, "this bus has no converter on its pole; name the one that holds the voltage")
        mw_per_unit = abs(holder.number("SETVL")) / 1000 if mode == 2 else 1.0
        others = [(bus_of(each, "IB"), -each.number("SETVL") * mw_per_unit) for each in pole if each is not holder]
        infeeds += [*others, (bus_of(holder, "IB"), -sum(power_mw for _, power_mw in others))]
    return infeeds
