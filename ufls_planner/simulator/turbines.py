"""A unit's governor: which values it can run on, and its constants at the unit's output."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.equipment import Governor
from ufls_core.records.grid import Generator, Grid
from ufls_core.records.require import require_choice, require_number
from ufls_planner.simulator.governors.blocks import Constants, deadband
from ufls_planner.simulator.governors.models import CONSTANTS, FAR_PU, MODELS, SIMPLE, Values
from ufls_planner.simulator.linear_form import LinearForm, fit_linear_form, frequency_response

# The fields of each model with a block diagram. Any may also have a deadband.
FIELDS = {name: tuple(model.fields.split()) for name, model in MODELS.items() if name != SIMPLE}
DEADBAND_FIELDS = ("dbH", "dbL")
# A negative T2 stands for a water column.
NEVER_NEGATIVE = re.compile(r"T(?!2$).*|K|KT|Dt|Dturb|VELM|Uo|Ropen|maxerr|db[12]?|K[pid](gov|load)|Ka|Aset")
# The values that leave only the linear part of a diagram.
LINEAR_VALUES = {
    **dict.fromkeys(("db", "db1", "db2"), 0.0),  # deadbands and backlash
    **dict.fromkeys(("Kimw", "Kpload", "Ka"), 0.0),  # the load controller and the limiters
    **dict.fromkeys(("Dt", "Dturb", "Dm"), 0.0),  # damping, which is no part of the droop
    **dict.fromkeys(("Uo", "Uc", "VELM", "Ropen", "Rclose"), FAR_PU),  # rate limits
    "maxerr": 1.0,
    "minerr": -1.0,
}


class NoDroopError(InputError):
    """A governor is isochronous or has no gain, so it cannot share a change of load with others."""


class Turbine(NamedTuple):
    """A unit's governor, ready to run."""

    model: str
    base_mw: float
    constants: Constants


def with_governor(unit: Generator, model: str, values: Values, base_mw: float | None = None) -> Generator:
    """Give a unit a block diagram, with the linear governor and the `p_max_mw` that follow from it.

    `values` has the model's `FIELDS`, and may have `dbH` and `dbL`. They are on `base_mw`, by default the unit's mva.
    """
    base_mw = base_mw or unit.mva
    require_valid(model, values)
    kept = {name: float(values[name]) for name in (*FIELDS[model], *DEADBAND_FIELDS) if name in values}
    form = _linear_form(model, kept, unit.p_mw / base_mw)
    droop_pu = float(f"{unit.mva / base_mw / form.gain_pu:.5g}")
    t_gov_s = round(form.lag_s, 4)
    fast_fraction = round(form.fast_fraction, 4)
    ceiling_mw = float(f"{_ceiling_pu(model, kept) * base_mw:.9g}")
    return replace(
        unit,
        droop_pu=droop_pu,
        t_gov_s=t_gov_s,
        fast_fraction=fast_fraction,
        p_max_mw=max(ceiling_mw, unit.p_mw),
        governor=Governor(model, tuple(kept.items()), base_mw / unit.mva, (droop_pu, t_gov_s, fast_fraction)),
    )


def require_valid(model: str, values: Values) -> None:
    """Refuse values that the model's diagram cannot run on."""
    require_choice("governor model", model, FIELDS)
    if missing := [name for name in FIELDS[model] if name not in values]:
        raise InputError(f"{model} lacks {', '.join(missing)}; give every field")
    for name, value in values.items():
        require_number(name, value)
        if NEVER_NEGATIVE.fullmatch(name):
            require_number(name, value, at_least=0)
    if 0 in (values.get(name) for name in ("R", "K", "Rselect")) or (model == "IEESGO" and not values["K1"]):
        raise NoDroopError("the governor has no gain or no droop (isochronous)")
    for name in MODELS[model].positive.split():
        require_number(name, values[name], above=0)
    if "K7" in values and values["K1"] + values["K3"] + values["K5"] + values["K7"] < 1e-6:
        raise NoDroopError("the turbine's fractions K1, K3, K5 and K7 add up to nothing")
    if any((np.diff(axis) <= 0).any() for axis in MODELS[model].curve(values)):
        raise InputError("the points of the valve's curve must rise, with zeros only for those that are unused")


def has_diagram(unit: Generator) -> bool:
    """Tell whether a unit runs on a block diagram. One whose linear governor was edited runs on that."""
    return unit.governor is not None and unit.governor.linear == (unit.droop_pu, unit.t_gov_s, unit.fast_fraction)


def warn_of_edited_governors(grid: Grid) -> None:
    """Warn of the units that have lost their block diagram to an edit."""
    if edited := [unit.name for unit in grid.machines if unit.governor and not has_diagram(unit)]:
        message = (
            f"droop_pu, t_gov_s or fast_fraction was changed for {len(edited)} of the units, such as {edited[0]}, "
            "so these run on those three values, and not on their governors' block diagrams"
        )
        warnings.warn(message, UflsWarning, stacklevel=2)


def turbine_of(unit: Generator) -> Turbine:
    """Return the governor that a machine runs on. One that has none gets the simple governor, with no gain."""
    if unit.governor and has_diagram(unit):
        model = unit.governor.model
        base_mw = unit.governor.rating_pu * unit.mva
        values = dict(unit.governor.values)
        require_valid(model, values)
    else:
        model = SIMPLE
        base_mw = unit.mva
        droop_pu = unit.droop_pu or math.inf
        values = {"R": droop_pu, "T": unit.t_gov_s, "F": unit.fast_fraction, "low_pu": -FAR_PU, "high_pu": FAR_PU}
    most_pu = math.inf if unit.p_max_mw is None else unit.p_max_mw / base_mw
    return Turbine(model, base_mw, _constants(model, values, unit.p_mw / base_mw, most_pu))


def power_along(unit: Generator, fall_pu: Sequence[float], step_s: float) -> list[float]:
    """Return the MW that a machine's governor adds in each step, if its speed is made to fall by these amounts."""
    model, base_mw, c = turbine_of(unit)
    step = MODELS[model].step
    state = MODELS[model].at_rest()
    return [base_mw * step(state, c, deadband(-fall, c.dbL, c.dbH), -fall, 0.0, step_s) for fall in fall_pu]


def _ceiling_pu(model: str, values: Values) -> float:
    """Return the most that a turbine can give for good."""
    row = MODELS[model]
    curve = row.curve(values)
    fully_open_pu = float(np.interp(values[row.highest], curve.positions, curve.outputs))
    return min(fully_open_pu, row.load_limit(values))


def _constants(model: str, values: Values, output_pu: float, most_pu: float) -> Constants:
    """Work out the constants. A unit that starts past a limit stays there, and goes no further."""
    row = MODELS[model]
    curve = row.curve(values)
    start = float(np.interp(output_pu, curve.outputs, curve.positions))
    lowest = values[row.lowest]
    highest = values[row.highest]
    if values.get("IBLOCK") in (1, 3) and lowest == 0:
        lowest = start
    # A load limiter lets the valve overshoot, so only a p_max_mw below it is a stop.
    if most_pu < row.load_limit(values) * (1 - 1e-6) or most_pu <= output_pu:
        highest = min(highest, float(np.interp(most_pu, curve.outputs, curve.positions)))
    derived = {
        "dbL": -abs(values.get("dbL", 0.0)),
        "dbH": abs(values.get("dbH", 0.0)),
        "start": start,
        "low": min(lowest - start, 0.0),
        "high": max(highest - start, 0.0),
        "load_room": min(max(row.load_limit(values) - output_pu, 0.0), FAR_PU),
    }
    return CONSTANTS[model](**{**values, **derived})


def _linear_form(model: str, values: Values, output_pu: float) -> LinearForm:
    linear_values = {name: LINEAR_VALUES.get(name, value) for name, value in values.items()}
    constants = _constants(model, linear_values, output_pu, math.inf)
    unlimited = constants._replace(low=-FAR_PU, high=FAR_PU, load_room=FAR_PU)
    form = fit_linear_form(frequency_response(MODELS[model], unlimited))
    if form is None:
        raise NoDroopError("the governor has no gain")
    return form
