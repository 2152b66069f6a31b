"""Give ANDES's own governors the values with which they follow the published diagrams (docs/planner/verify.md)."""

import re
from typing import Any

from ufls_core.records.grid import Generator, Grid
from ufls_planner.formats.case.power_flow import unit_name
from ufls_planner.formats.psse.dyr_records import DyrRecord, dyr_number
from ufls_planner.nonlinear.backend import dyr_layouts, set_time_constant
from ufls_planner.nonlinear.builtin.system import UNBOUNDED_PU
from ufls_planner.nonlinear.psse.network import Values
from ufls_planner.nonlinear.psse.substitutions import Changes

DEADBAND_VARIANT = re.compile(r"(TGOV1|IEEEG1|HYGOV|GAST|IEESGO|GGOV1)S?DU?")
WITH_DEADBAND = {"TGOV1": "TGOV1DB", "HYGOV": "HYGOVDB"}
STAND_IN_VALVE_S = 0.1
SHAFT_SHARES = [f"K{k}" for k in range(1, 9)]


def base_governor(model: str) -> str:
    """Return the governor that a variant extends, or else the model itself."""
    variant = DEADBAND_VARIANT.fullmatch(model)
    return variant[1] if variant else "IEEEG1" if model == "WSIEG1" else model


def add_governor(system: Any, grid: Grid, record: DyrRecord, unit: Generator, changes: Changes) -> bool:
    """Add the record's governor, and return whether ANDES has it."""
    model, texts = base_governor(record.model), list(record.fields[1:])
    if model == "GGOV1":
        if not unit.droop_pu:
            changes.add(record.model, "left out", unit.name, alters_governor=True)
        return False
    layout = dyr_layouts()[model]
    fields = layout["inputs"][2:]
    if record.model.startswith("IEEEG1S") and len(texts) < len(fields) + 3:  # it has one shaft
        texts = ["0", "0", *texts]
    given: Values = {field: dyr_number(text) for field, text in zip(fields, texts, strict=False)}
    values = {name: given[field] for name, field in layout["outputs"].items() if field in given}
    if values.get("R") == 0 and model != "HYGOV":
        changes.add(record.model, "left out, as it has no droop", unit.name, alters_governor=True)
        return False
    rating_mw = unit.mva
    if given.get("BUS2"):
        second = grid.generator_by_name.get(unit_name(f"{abs(given['BUS2']):.0f}", texts[1]))
        if second and second.h_s and second is not unit:
            values["syn2"], rating_mw = second.name, rating_mw + second.mva
    further = [float(dyr_number(text)) for text in texts[len(fields) :]]
    if record.model == "WSIEG1":
        if any(further):
            what = "replaced by IEEEG1, without its deadbands, valve curve and blocking"
            changes.add(record.model, what, unit.name, alters_governor=True)
    elif further:
        above_pu, below_pu, rating_mw = further[0], -abs(further[1]), further[2] or rating_mw
        if model in WITH_DEADBAND:
            values |= {"dbU": above_pu, "dbL": below_pu}
        elif above_pu or below_pu:
            changes.add(record.model, f"replaced by {model}, without its deadband", unit.name, alters_governor=True)
    values |= _converted(model, values, rating_mw / system.config.mva)
    if model == "IEEEG1" and abs(sum(values[share] for share in SHAFT_SHARES) - 1) > 0.02:
        changes.add(record.model, "its stages' shares are scaled to add up to 1", unit.name)
    if model == "HYGOV":
        what = "run without its gate's rate limit, and with the position limits on its integrator alone"
        changes.add(record.model, what, unit.name, alters_governor=True)
    kind = WITH_DEADBAND[model] if "dbU" in values else model
    changes.add_device(system, kind, unit.name, values | {"syn": unit.name, "Tn": rating_mw})
    return True


def _converted(model: str, values: Values, rating_pu: float) -> Values:
    """Return the values that ANDES would not bring to the system's base, or would use in another way."""
    match model:
        case "HYGOV":  # its rate limit mixes a rate with a position, and would bind where the gate's does not
            return {"Tw": values["Tw"] / rating_pu, "Dt": values["Dt"] / rating_pu, "VELM": UNBOUNDED_PU}
        case "IEESGO":
            return {"K1": values["K1"] * rating_pu}
        case "IEEEG1":  # with one machine, a second shaft's shares would be lost
            unused = {} if "syn2" in values else dict.fromkeys(SHAFT_SHARES[1::2], 0.0)
            return {"UO": values["UO"] * rating_pu, "UC": -abs(values["UC"]) * rating_pu, **unused}
    return {}


def add_stand_in(system: Any, unit: Generator, changes: Changes) -> None:
    """Add a TGOV1 for a governor that only the planner's simulator has.

    ANDES's reader would keep a GGOV1's droop alone, and let the unit rise to 120 % of its rating.
    """
    if unit.name not in system.IEEEG1.syn2.v:
        limits = {"VMAX": UNBOUNDED_PU if unit.p_max_mw is None else unit.p_max_mw / unit.mva, "VMIN": 0.0}
        lags_s = {"T1": STAND_IN_VALVE_S, "T2": unit.fast_fraction * unit.t_gov_s, "T3": unit.t_gov_s}
        system.add("TGOV1", idx=unit.name, syn=unit.name, R=unit.droop_pu, **limits, **lags_s)
        what = "replaced by a TGOV1 with its droop and limit, and a lag fitted to it"
        changes.add(unit.governor.model if unit.governor else "Governor", what, unit.name, alters_governor=True)


def finish_governors(system: Any, baseload: set[str]) -> None:
    """Set what no value of ANDES's models can, once they are initialised."""
    for kind in system.TurbineGov.models.values():
        for index, name in enumerate(kind.idx.v):
            if is_hydro := kind.class_name.startswith("HYGOV"):
                # ANDES integrates the error with a gain of 1, where the diagram has 1 / (r Tr).
                set_time_constant(system, kind.gtpos.a[index], kind.tr.v[index])
            if name in baseload:
                start = kind.q0 if is_hydro else getattr(kind, "tm012", kind.tm0)
                limit = next(getattr(kind, field) for field in ("VMAX", "PMAX", "GMAX") if hasattr(kind, field))
                limit.v[index] = start.v[index]
