"""The one adapter to powerio: the part of a power-flow case that is in service, as plain records."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from ufls_core.errors import UflsWarning
from ufls_core.records.grid import Branch, Bus

RENEWABLE_MODES = dict.fromkeys("123", "wind")  # PSS/E's WMOD
FILLERS_MW = (9_999, 99_999, 999_999)


@dataclass(frozen=True)
class Unit:
    """A generator as a power flow knows it. A limit of None is absent or a filler."""

    name: str
    bus: str
    p_mw: float
    mva: float  # the system base, where the file gives none
    p_max_mw: float | None
    q_max_mvar: float | None
    fuel: str = ""
    source_x_pu: float = 1.0  # PSS/E's ZX and its default
    step_up_x_pu: float = 0.0  # PSS/E's XT


@dataclass(frozen=True)
class Case:
    path: Path
    nominal_hz: float
    base_mva: float
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    units: tuple[Unit, ...]
    swing_buses: frozenset[str]
    dc_import_mw: Mapping[str, float]  # at each end of a DC line


def note(path: Path, message: str) -> None:
    """Tell the user what was assumed, approximated or ignored."""
    warnings.warn(f"{path.name}: {message}", UflsWarning, stacklevel=3)


def some(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def case_from_network(
    path: Path,
    network: Any,
    *,
    names: Sequence[str],
    dc_lines: Iterable[Mapping[str, Any]],
    der_mw: Sequence[float] = (),
    fuels: Sequence[str] = (),
) -> Case:
    """`der_mw` is what powerio has subtracted from each of its loads; `names` and `fuels` follow its generators."""
    kinds = {str(bus["id"]): bus["kind"] for bus in network.buses}
    live = {name for name, kind in kinds.items() if kind != "ISOLATED"}

    gross_mw: dict[str, float] = defaultdict(float)
    bus_der_mw: dict[str, float] = defaultdict(float)
    for index, load in enumerate(network.loads):
        # powerio marks the load of an isolated MATPOWER bus as out of service. It is counted, to be reported.
        if load["in_service"] or network.source_format == "matpower":
            der = max(der_mw[index], 0.0) if der_mw else 0.0
            gross_mw[str(load["bus"])] += load["p"] + der
            bus_der_mw[str(load["bus"])] += der
    if isolated := [name for name in kinds if name not in live]:
        lost_mw = sum(gross_mw[name] for name in isolated)
        note(path, f"left out the buses marked isolated, with {lost_mw:g} MW of load: {some(isolated)}")
    if negative := [name for name in kinds if name in live and gross_mw[name] < 0]:
        note(path, f"a negative load is kept and never shed, at bus {some(negative)}")

    dc_import_mw: dict[str, float] = defaultdict(float)
    for line in dc_lines:
        if line["in_service"]:
            dc_import_mw[str(line["from"])] -= line["pf"]
            dc_import_mw[str(line["to"])] += line["pt"]
    if dc_import_mw:
        note(path, f"DC lines keep their power and do not respond to frequency, at bus {some(dc_import_mw)}")

    return Case(
        path,
        float(network.base_frequency),
        float(network.base_mva),
        tuple(Bus(name, gross_mw[name], bus_der_mw[name]) for name in kinds if name in live),
        tuple(b for b in _branches(network, live) if b.from_bus != b.to_bus and {b.from_bus, b.to_bus} <= live),
        tuple(unit for unit in _units(network, names, fuels) if unit.bus in live),
        frozenset(name for name, kind in kinds.items() if kind == "REF"),
        dict(dc_import_mw),
    )


def _branches(network: Any, live: set[str]) -> Iterator[Branch]:
    for branch in network.branches:
        if branch["in_service"]:
            yield Branch(str(branch["from_id"]), str(branch["to_id"]), branch["x"] * (branch["tap"] or 1.0))
    for switch in network.switches:
        if switch["closed"]:
            yield Branch(str(switch["from_id"]), str(switch["to_id"]), 0.0)
    for transformer in network.transformers_3w:
        if transformer["in_service"]:
            yield from _three_winding(transformer, live)


def _three_winding(transformer: Mapping[str, Any], live: set[str]) -> Iterator[Branch]:
    """The star of windings as a delta, which needs no bus at its centre."""
    x12, x23, x31 = (pair["x"] for pair in transformer["z"])
    star = ((x12 + x31 - x23) / 2, (x12 + x23 - x31) / 2, (x23 + x31 - x12) / 2)
    buses = [str(winding["bus"]) for winding in transformer["windings"]]
    taps = [winding["tap"] or 1.0 for winding in transformer["windings"]]
    in_service = transformer["extras"].get("winding_in_service", (True, True, True))
    connected = [k for k in range(3) if in_service[k] and buses[k] in live]
    for i, j in combinations(connected, 2):
        x_pu, third = star[i] + star[j], star[3 - i - j]
        if len(connected) == 3 and star[i] * star[j]:
            if abs(third) < 1e-9:
                continue  # the third winding's bus is the centre, and the other two meet there
            x_pu += star[i] * star[j] / third
        yield Branch(buses[i], buses[j], x_pu * taps[i] * taps[j])


def _units(network: Any, names: Sequence[str], fuels: Sequence[str]) -> Iterator[Unit]:
    metadata = (network.detailed_connectivity or {}).get("component_metadata", ())
    properties = {
        entry["component"]["local_id"]: entry["properties"]
        for entry in metadata
        if entry["component"]["component_type"] == "generator"
    }
    for index, generator in enumerate(network.generators):
        stated = properties.get(generator["uid"], {})
        if generator["in_service"]:
            yield Unit(
                names[index],
                str(generator["bus"]),
                generator["pg"],
                generator["mbase"] if generator["mbase"] > 0 else network.base_mva,
                _limit(generator["pmax"]),
                _limit(generator["qmax"]),
                fuels[index] if fuels else RENEWABLE_MODES.get(stated.get("psse_wmod", ""), ""),
                float(stated.get("psse_zx", 1.0)),
                float(stated.get("psse_xt", 0.0)),
            )


def unit_name(bus: str, machine_id: str) -> str:
    return f"{bus}_{machine_id.strip().upper()}"


def _limit(value: float) -> float | None:
    return value if math.isfinite(value) and abs(value) < 1e6 and int(value) not in FILLERS_MW else None
