"""The AC network of a PSS/E power-flow file, as the values that ANDES takes. Per unit on the file's base.

ANDES's own reader knows revisions 32 to 34 only, and drops DER, line shunts and switches without a word.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ufls_core.errors import InputError
from ufls_planner.formats.case.power_flow import unit_name
from ufls_planner.formats.psse.raw_file import read_raw
from ufls_planner.formats.psse.raw_links import WINDING_OUT
from ufls_planner.formats.psse.raw_records import RawFile, Record, is_number

Values = dict[str, Any]
SMALLEST_X_PU = 1e-4  # PSS/E's own threshold for a line without impedance


class CaseNetwork:
    """The equipment in service. `start` has each bus's stored voltage, and also the centre of each 3-winding star."""

    def __init__(self, path: Path) -> None:
        self.case, file = read_raw(path), RawFile(path)
        if not (revision := file.header.whole("REV", 0)):
            raise InputError(
                f"{path}, line {file.header.line.number}, REV: the AC data cannot be placed without the revision; "
                "write it as the header's third value"
            )
        self._revision, self._sections, self._base_mva = revision, file.sections(revision)[0], self.case.base_mva
        live = {bus.name for bus in self.case.buses}
        self._buses = {name: bus for bus in self._records("bus") if (name := _bus(bus)) in live}
        self.start = {name: self._stored_voltage(bus) for name, bus in self._buses.items()}
        self.is_solved = len({angle_rad for _, angle_rad in self.start.values()}) > 1
        self.generators = {unit_name(_bus(unit), unit.text("ID", "1")): unit for unit in self._records("generator")}
        self.load_mva, self.der_mvar = self._loads()
        self.stars: dict[str, list[str]] = {}  # the buses of each centre's windings
        self.lines = [line for line in self._lines() if line["bus1"] != line["bus2"]]
        self.shunts = [shunt for shunt in self._shunts() if shunt["bus"] in live]

    def _records(self, section: str) -> list[Record]:
        return [lines[0] for lines in self._sections[section]]

    def _stored_voltage(self, bus: Record) -> tuple[float, float]:
        bus = _placed(bus, VM=7, VA=8) if self._revision > 30 else bus
        return bus.number("VM", 1.0) or 1.0, math.radians(bus.number("VA", 0.0))

    def _loads(self) -> tuple[dict[str, complex], dict[str, float]]:
        """Return each bus's gross load at its stored voltage, and its DER's Mvar. The case has the MW at 1 pu."""
        load_mva = {bus.name: complex(bus.load_mw) for bus in self.case.buses}
        der_mvar: dict[str, float] = defaultdict(float)
        for load in self._records("load"):
            if load.whole("STATUS", 1) and (bus := _bus(load)) in self._buses:
                ql, ip, iq, yp, yq = (load.number(field, 0.0) for field in ("QL", "IP", "IQ", "YP", "YQ"))
                v = self.start[bus][0]
                load_mva[bus] += complex(ip * (v - 1) + yp * (v**2 - 1), ql + iq * v - yq * v**2)  # YQ < 0 is inductive
                der_mvar[bus] += load.number("DGENQ", 0.0) if load.number("DGENM", 0.0) else 0.0
        return load_mva, der_mvar

    def _lines(self) -> Iterator[Values]:
        for line in self._records("branch"):
            if line.whole("STAT", 1) and (ends := self._ends(line)):
                is_bypassed = line.written("BP") == "1" and line.written("MET") in ("1", "2")
                series_pu = 0j if is_bypassed else complex(line.number("R", 0.0), line.number("X"))
                names = {"b": "B", "g1": "GI", "b1": "BI", "g2": "GJ", "b2": "BJ"}
                yield {**ends, **_series(series_pu), **{name: line.number(field, 0.0) for name, field in names.items()}}
        for switch in self._records("switching device"):
            if is_number(switch.written("RSETNAM")):  # its ratings are written out
                switch = _placed(switch, STAT=switch.places["STAT"] + 11)
            if switch.whole("STAT", 1) and (ends := self._ends(switch)):
                yield {**ends, **_series(1j * switch.number("X", 0.0))}
        for lines in self._sections["transformer"]:
            if lines[0].whole("STAT", 1):
                yield from self._transformer(lines)

    def _ends(self, record: Record) -> dict[str, str]:
        ends = {"bus1": _bus(record), "bus2": _bus(record, "J")}
        return ends if all(bus in self._buses for bus in ends.values()) else {}

    def _transformer(self, lines: Sequence[Record]) -> Iterator[Values]:
        """Yield a line for two windings, or one from each of three to their centre. Each has its tap at `bus1`."""
        first, impedances, *windings = lines
        buses = [_bus(first, name) for name in "IJK"[: len(windings)]]
        out = WINDING_OUT.get(first.whole("STAT", 1)) if len(buses) == 3 else None
        connected = [k for k, bus in enumerate(buses) if bus in self._buses and k != out]
        if len(connected) < 2:
            return
        taps = {k: self._tap(windings[k], first.whole("CW", 1), buses[k]) for k in connected}
        code, magnetising_pu = first.whole("CZ", 1), self._magnetising_pu(first, impedances)
        if len(buses) == 2:
            far_pu = taps[1]["tap"]
            series_pu = self._impedance_pu(impedances, "1-2", code) * far_pu**2
            tap = {"tap": taps[0]["tap"] / far_pu, "phi": taps[0]["phi"]}
            legs: dict[int, Values] = {0: {"bus2": buses[1], **_series(series_pu), **tap}}
        else:
            centre, stored = f"centre {len(self.stars) + 1}", _placed(impedances, VM=9, VA=10)
            self.stars[centre] = [buses[k] for k in connected]
            # Its stored angle is often stale, so it starts from a winding's.
            angle_rad = self.start[buses[connected[0]]][1] - taps[connected[0]]["phi"]
            self.start[centre] = stored.number("VM", 1.0) or 1.0, angle_rad
            pairs = [self._impedance_pu(impedances, pair, code) for pair in ("1-2", "2-3", "3-1")]
            legs = {k: {"bus2": centre, **_series(sum(pairs) / 2 - pairs[(k + 1) % 3]), **taps[k]} for k in connected}
        for k, leg in legs.items():
            shunt_pu = magnetising_pu * leg["tap"] ** 2 * (k == 0)  # ANDES puts it behind the tap
            yield {"bus1": buses[k], **leg, "g1": shunt_pu.real, "b1": shunt_pu.imag}

    def _tap(self, winding: Record, code: int, bus: str) -> dict[str, float]:
        bus_kv, ratio = self._buses[bus].number("BASKV", 0.0), winding.number("WINDV", 0.0)
        if code == 2:
            ratio = ratio and ratio / bus_kv
        elif code == 3 and bus_kv:
            ratio = (ratio or 1.0) * (winding.number("NOMV", 0.0) or bus_kv) / bus_kv
        return {"tap": ratio or 1.0, "phi": math.radians(_placed(winding, ANG=2).number("ANG", 0.0))}

    def _impedance_pu(self, record: Record, pair: str, code: int) -> complex:
        r_pu, x_pu = record.number(f"R{pair}", 0.0), record.number(f"X{pair}")
        own_mva = self._base_mva if code == 1 else record.number(f"SBASE{pair}", 0.0) or self._base_mva
        if code == 3:  # the load loss in W, and the size of the impedance
            r_pu /= 1e6 * own_mva
            x_pu = math.sqrt(max(x_pu**2 - r_pu**2, 0.0))
        return complex(r_pu, x_pu) * self._base_mva / own_mva

    def _magnetising_pu(self, first: Record, impedances: Record) -> complex:
        one, two = first.number("MAG1", 0.0), first.number("MAG2", 0.0)
        if first.whole("CM", 1) == 1:
            return complex(one, two)
        # The no-load loss in W, and the exciting current on the winding's base.
        g_pu = one / 1e6 / self._base_mva
        size_pu = two * (impedances.number("SBASE1-2", 0.0) or self._base_mva) / self._base_mva
        return complex(g_pu, -math.sqrt(max(size_pu**2 - g_pu**2, 0.0)))

    def _shunts(self) -> Iterator[Values]:
        fixed = [shunt for shunt in self._records("fixed shunt") if shunt.whole("STATUS", 1)]
        for shunt in (*fixed, *(self._buses.values() if self._revision == 30 else ())):
            g_pu, b_pu = (shunt.number(field, 0.0) / self._base_mva for field in ("GL", "BL"))
            yield {"bus": _bus(shunt), "g": g_pu, "b": b_pu}
        for shunt in self._records("switched shunt"):
            if self._revision < 32:
                shunt = _placed(shunt, I=0, BINIT=7)
            else:  # revision 35 adds an ID and a node
                shunt = _placed(shunt, I=0, **({"STAT": 3, "BINIT": 9}, {"STAT": 4, "BINIT": 11})[self._revision > 34])
            if shunt.whole("STAT", 1):
                yield {"bus": _bus(shunt), "b": shunt.number("BINIT", 0.0) / self._base_mva}


def _bus(record: Record, field: str = "I") -> str:
    return str(abs(record.whole(field)))


def _placed(record: Record, **places: int) -> Record:
    """Return the record with the places of further fields, which only the AC model reads."""
    return record._replace(places={**record.places, **places})


def _series(impedance_pu: complex) -> dict[str, float]:
    return {"r": impedance_pu.real, "x": impedance_pu.imag if abs(impedance_pu) >= SMALLEST_X_PU else SMALLEST_X_PU}
