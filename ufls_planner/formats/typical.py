"""Typical dynamics for the units of a case that has none (docs/formats/matpower.md)."""

from dataclasses import dataclass

from ufls_core.records.grid import Generator
from ufls_planner.formats.power_flow_case import Case, Unit, note, some

POWER_FACTOR = 0.9
UNKNOWN_LOADING = 0.9  # output over capacity, where the file gives no capacity
DAMPING_PU = 2.0
XD_PRIME_PU = 0.3
FILLER_MVA = 100.0
INVERTER_FUELS = ("wind", "solar", "ess", "dispatchable load", "dl")


@dataclass(frozen=True)
class Typical:
    h_s: float
    droop_pu: float | None = 0.05
    t_gov_s: float = 0.0
    fast_fraction: float = 0.0


STEAM = Typical(4.0, t_gov_s=6.0, fast_fraction=0.3)
BY_FUEL = {
    "ng": Typical(5.0, t_gov_s=2.0),
    "hydro": Typical(3.0, t_gov_s=20.0, fast_fraction=0.1),
    "nuclear": Typical(4.0, droop_pu=None),
}


def typical_generators(case: Case) -> tuple[Generator, ...]:
    """Complete every unit, and say that the values are not the grid's own."""
    generators = tuple(_typical(unit, case.base_mva) for unit in case.units)
    by_fuel = "; gas, hydro and nuclear differ, and wind and solar are inverters"
    note(
        case.path,
        f"no dynamics were given, so the machines have typical values (H = {STEAM.h_s:g} s, 5 % droop, a "
        f"{STEAM.t_gov_s:g} s governor lag{by_fuel if any(unit.fuel for unit in case.units) else ''}). Results are "
        "only indicative: give the real dynamics as a .dyr file or a generators CSV",
    )
    if rated := [new.name for old, new in zip(case.units, generators, strict=True) if new.h_s and old.mva != new.mva]:
        note(case.path, f"the machine base is a filler or too small, so a rating is estimated for {some(rated)}")
    if above := [unit.name for unit in case.units if unit.p_max_mw is not None and unit.p_mw > unit.p_max_mw + 0.01]:
        note(case.path, f"these units are above their maximum, and get no headroom: {some(above)}")
    return generators


def _typical(unit: Unit, base_mva: float) -> Generator:
    mva = _rating_mva(unit, base_mva)
    if unit.fuel in INVERTER_FUELS:
        return Generator(unit.name, unit.bus, unit.p_mw, mva, h_s=0.0)
    typical = BY_FUEL.get(unit.fuel, STEAM)
    capacity_mw = POWER_FACTOR * mva if unit.p_max_mw is None else unit.p_max_mw
    has_turbine = capacity_mw > 0 and unit.p_mw >= 0  # and so is neither a condenser nor a pump
    return Generator(
        unit.name,
        unit.bus,
        unit.p_mw,
        mva,
        typical.h_s,
        DAMPING_PU,
        typical.droop_pu if has_turbine else None,
        typical.t_gov_s,
        max(capacity_mw, unit.p_mw),
        XD_PRIME_PU,
        typical.fast_fraction,
    )


def _rating_mva(unit: Unit, base_mva: float) -> float:
    if unit.mva not in (FILLER_MVA, base_mva) and unit.mva >= abs(unit.p_mw):
        return unit.mva
    capacity_mw = abs(unit.p_mw) / UNKNOWN_LOADING if unit.p_max_mw is None else max(unit.p_max_mw, abs(unit.p_mw))
    return round(capacity_mw / POWER_FACTOR, 6) or abs(unit.q_max_mvar or 0) or unit.mva
