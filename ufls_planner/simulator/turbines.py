"""A unit's governor: its constants at the unit's output, and the linear governor that stands for it."""

import cmath
import math
import re
import warnings
from collections import namedtuple
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.equipment import Governor
from ufls_core.records.grid import Generator, Grid
from ufls_core.records.require import require_choice, require_number
from ufls_planner.simulator.blocks import deadband
from ufls_planner.simulator.governors import DERIVED, FAR_PU, MODELS, STATES, Values

SIMPLE = "SIMPLE"
# The fields of each model with a block diagram. Any may also have the deadband `dbH` and `dbL`.
FIELDS = {name: tuple(model.fields.split()) for name, model in MODELS.items() if name != SIMPLE}
CONSTANTS: dict[str, Any] = {
    name: namedtuple(name, [*DERIVED, *model.fields.split()]) for name, model in MODELS.items()
}
# A negative T2 stands for a water column.
NEVER_NEGATIVE = re.compile(r"T(?!2$).*|K|KT|Dt|Dturb|VELM|Uo|Ropen|maxerr|db[12]?|K[pid](gov|load)|Ka|Aset")
DIP_RAD_S = 0.3  # a period of 21 s, which puts the nadir 5 to 10 s after the loss
STEADY_RAD_S = 1e-6  # not 0, where an integrator has no value
PROBE_STEP_S, PROBE_PU = 0.01, 1e-8
LONGEST_LAG_S = 300.0


class NoDroopError(InputError):
    """A governor is isochronous or has no gain, so it cannot share a change of load with others."""


def with_governor(unit: Generator, model: str, values: Values, base_mw: float | None = None) -> Generator:
    """Give a unit a block diagram, with the linear governor and the `p_max_mw` that follow from it.

    `values` has the model's `FIELDS`, and may have `dbH` and `dbL`. They are on `base_mw`, by default the unit's mva.
    """
    base_mw = base_mw or unit.mva
    require_valid(model, values)
    kept = tuple((name, float(values[name])) for name in (*FIELDS[model], "dbH", "dbL") if name in values)
    gain_pu, t_gov_s, fast_fraction = _reduced(_response(model, dict(kept), unit.p_mw / base_mw))
    linear = (float(f"{unit.mva / base_mw / gain_pu:.5g}"), round(t_gov_s, 4), round(fast_fraction, 4))
    row = MODELS[model]
    ceiling_pu = min(float(np.interp(values[row.travel[1]], *row.curve(values))), row.load_limit(values))
    return replace(
        unit,
        droop_pu=linear[0],
        t_gov_s=linear[1],
        fast_fraction=linear[2],
        p_max_mw=max(float(f"{ceiling_pu * base_mw:.9g}"), unit.p_mw),
        governor=Governor(model, kept, base_mw / unit.mva, linear),
    )


def require_valid(model: str, values: Values) -> None:
    """Refuse values that the model's diagram cannot run on."""
    require_choice("governor model", model, FIELDS)
    if missing := [name for name in FIELDS[model] if name not in values]:
        raise InputError(f"{model} lacks {', '.join(missing)}; give every field")
    for name, value in values.items():
        require_number(name, value, **({"at_least": 0} if NEVER_NEGATIVE.fullmatch(name) else {}))
    if 0 in (values.get(name) for name in ("R", "K", "Rselect")) or (model == "IEESGO" and not values["K1"]):
        raise NoDroopError("the governor has no gain or no droop (isochronous)")
    for name in MODELS[model].positive.split():
        require_number(name, values[name], above=0)
    if "K7" in values and sum(values[f"K{k}"] for k in (1, 3, 5, 7)) < 1e-6:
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


def governor_of(unit: Generator) -> tuple[str, float, Any]:
    """Return a machine's model, its turbine's base in MW, and its constants. With no governor, the gain is 0."""
    if unit.governor and has_diagram(unit):
        model, values, base_mw = unit.governor.model, dict(unit.governor.values), unit.governor.rating_pu * unit.mva
        require_valid(model, values)
    else:
        model, base_mw = SIMPLE, unit.mva
        values = {"R": unit.droop_pu or math.inf, "T": unit.t_gov_s, "F": unit.fast_fraction}
        values |= {"low_pu": -FAR_PU, "high_pu": FAR_PU}
    most_pu = math.inf if unit.p_max_mw is None else unit.p_max_mw / base_mw
    return model, base_mw, _constants(model, values, unit.p_mw / base_mw, most_pu)


def power_along(unit: Generator, fall_pu: Sequence[float], step_s: float) -> list[float]:
    """Return the MW that a machine's governor adds in each step, if its speed is made to fall by these amounts."""
    model, base_mw, c = governor_of(unit)
    step, states = MODELS[model].step, [0.0] * STATES
    return [base_mw * step(states, c, deadband(-fall, c.dbL, c.dbH), -fall, 0.0, step_s) for fall in fall_pu]


def _constants(model: str, values: Values, output_pu: float, most_pu: float) -> Any:
    """Work out the constants. A unit that starts past a limit stays there, and goes no further."""
    row = MODELS[model]
    positions, outputs = row.curve(values)
    start = float(np.interp(output_pu, outputs, positions))
    lowest, highest = (values[name] for name in row.travel)
    if values.get("IBLOCK") in (1, 3) and lowest == 0:
        lowest = start
    # A load limiter lets the valve overshoot, so only a p_max_mw below it is a stop.
    if most_pu < row.load_limit(values) * (1 - 1e-6) or most_pu <= output_pu:
        highest = min(highest, float(np.interp(most_pu, outputs, positions)))
    derived = {
        "dbL": -abs(values.get("dbL", 0.0)),
        "dbH": abs(values.get("dbH", 0.0)),
        "start": start,
        "low": min(lowest - start, 0.0),
        "high": max(highest - start, 0.0),
        "load_room": min(max(row.load_limit(values) - output_pu, 0.0), FAR_PU),
    }
    return CONSTANTS[model](**{**values, **derived})


def _response(model: str, values: Values, output_pu: float) -> Callable[[float], complex]:
    """Linearise a diagram by probing its step: power over the fall in speed, at a frequency in rad/s."""
    free = {"db": 0.0, "db1": 0.0, "db2": 0.0, "Kimw": 0.0, "Kpload": 0.0, "Ka": 0.0, "maxerr": 1.0, "minerr": -1.0}
    free |= dict.fromkeys(("Dt", "Dturb", "Dm"), 0.0)  # damping, and no part of the droop
    free |= dict.fromkeys(("Uo", "Uc", "VELM", "Ropen", "Rclose"), FAR_PU)
    values = {name: free.get(name, value) for name, value in values.items()}
    constants = _constants(model, values, output_pu, math.inf)._replace(low=-FAR_PU, high=FAR_PU, load_room=FAR_PU)

    def probed(inputs: list[float]) -> list[float]:
        *states, speed, electric = inputs
        power = MODELS[model].step(states, constants, speed, speed, electric, PROBE_STEP_S)
        return [*states, power]

    # Downwards in power, since a unit may sit at the top of its curve.
    matrix = np.array([probed(row) for row in np.diag([-PROBE_PU] * STATES + [PROBE_PU, -PROBE_PU]).tolist()])
    matrix = matrix.T / -PROBE_PU

    def at(rad_s: float) -> complex:
        shift = cmath.exp(1j * rad_s * PROBE_STEP_S) * np.eye(STATES) - matrix[:STATES, :STATES]
        states = np.linalg.solve(shift, matrix[:STATES, STATES:])
        of_speed, of_electric = matrix[STATES, :STATES] @ states + matrix[STATES, STATES:]
        return complex(of_speed / (1 - of_electric))  # this slowly, electrical power is mechanical power

    return at


def _reduced(response: Callable[[float], complex]) -> tuple[float, float, float]:
    """Fit K, T and F of K (F + (1 - F) / (1 + s T)): the same steady gain, and the same answer to a dip."""
    gain_pu = response(STEADY_RAD_S).real
    if not gain_pu > 1e-6:
        raise NoDroopError("the governor has no gain")
    at_dip = response(DIP_RAD_S) / gain_pu
    if at_dip.real >= 1 - 1e-6 or (at_dip.imag > -1e-9 and at_dip.real > 0.5):
        return gain_pu, 0.0, 1.0  # it does not lag
    inverse = 1 / (1 - at_dip)  # = (1 + 1 / (j w T)) / (1 - F)
    fast_fraction = 1 - 1 / inverse.real
    if fast_fraction >= 0 and inverse.imag < 0:
        lag_s = -inverse.real / inverse.imag / DIP_RAD_S
    else:  # it lags more than one lag can; take the nearest point of the half circle 1 / (1 + j w T)
        fast_fraction, lag_s = 0.0, math.tan(abs(cmath.phase(at_dip - 0.5)) / 2) / DIP_RAD_S
    return gain_pu, min(lag_s, LONGEST_LAG_S), fast_fraction
