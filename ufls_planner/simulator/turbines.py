"""A unit's governor: which values it can run on, and its constants at the unit's output."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.equipment import Governor
from ufls_core.records.grid import Generator, Grid
from ufls_core.records.require import require_choice, require_number
from ufls_planner.records.units import most_mw, responds
from ufls_planner.simulator.governors.blocks import Constants, deadband
from ufls_planner.simulator.governors.models import CONSTANTS, FAR_PU, MODELS, SIMPLE, Values
from ufls_planner.simulator.linear_form import LinearForm, fit_linear_form, frequency_response
from ufls_planner.wording import first_few

# The fields of each model with a block diagram. Any may also have a deadband.
FIELDS = {name: tuple(model.fields.split()) for name, model in MODELS.items() if name != SIMPLE}
DEADBAND_FIELDS = ("dbH", "dbL")
STAGE_FRACTIONS = ("K1", "K3", "K5", "K7")  # of the one shaft of IEEEG1 or WSIEG1 that a machine is on
# The values that leave only the linear part of a diagram.
LINEAR_VALUES = {
    **dict.fromkeys(("db", "db1", "db2", "fdbd1", "fdbd2"), 0.0),  # deadbands and backlash
    **dict.fromkeys(("Kimw", "Kpload", "Kiload", "Ka"), 0.0),  # the load controller and the limiters
    **dict.fromkeys(("Dt", "Dturb", "Dm"), 0.0),  # damping, which is no part of the droop
    **dict.fromkeys(("Uo", "Uc", "VELM", "Ropen", "Rclose", "dPmax", "dPmin"), FAR_PU),  # rate limits
    **dict.fromkeys(("maxerr", "minerr", "femax", "femin"), 1.0),  # limits on the error
}


class NoGainError(InputError):
    """A governor's values leave it nothing to answer frequency with."""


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
    # The diagram scales stage fractions to add up to 1. Where that would make the turbine stronger, its base shrinks.
    if (total := shaft_fraction(kept)) < 1 - 1e-6:
        kept |= {name: kept[name] / total for name in STAGE_FRACTIONS}
        base_mw *= total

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
        p_max_mw=max(ceiling_mw, unit.p_mw) if can_open(model, kept) else unit.p_mw,
        governor=Governor(model, tuple(kept.items()), base_mw / unit.mva, (droop_pu, t_gov_s, fast_fraction)),
    )


def require_valid(model: str, values: Values) -> None:
    """Refuse values that the model's diagram cannot run on."""
    require_choice("governor model", model, FIELDS)
    row = MODELS[model]
    if missing := [name for name in FIELDS[model] if name not in values]:
        raise InputError(f"{model} lacks {', '.join(missing)}; give every field")
    for name, value in values.items():
        require_number(name, value)
    for name in row.never_negative.split():
        require_number(name, values[name], at_least=0)
    for name in row.gains.split():
        if values[name] == 0:
            raise NoGainError(f"{name}: with 0 the governor has no gain; give a value above 0")
    for name in row.positive.split():
        require_number(name, values[name], above=0)
    for name, allowed in row.choices.items():
        if values[name] not in allowed:
            raise InputError(f"{name}: {values[name]:g} is unknown; choose from {', '.join(map(str, allowed))}")
    if shaft_fraction(values) < 1e-6:
        raise NoGainError("the turbine's fractions K1, K3, K5 and K7 add up to nothing")
    curve = row.curve(values)
    if (np.diff(curve.positions) <= 0).any() or (np.diff(curve.outputs) < 0).any():
        raise InputError("the points of the valve's curve must rise, with zeros only for those that are unused")


def shaft_fraction(values: Values) -> float:
    """Return the sum of a steam turbine's stage fractions, or 1 for a model that has none."""
    return sum(values[name] for name in STAGE_FRACTIONS) if "K7" in values else 1.0


def can_open(model: str, values: Values) -> bool:
    """Tell whether a governor's values let the output rise at all."""
    return all(values[name] for name in MODELS[model].opening.split())


def has_diagram(unit: Generator) -> bool:
    """Tell whether a unit runs on a block diagram.

    It runs on its linear governor instead if that was edited, or if the diagram is for the other kind of unit.
    """
    if unit.governor is None or unit.governor.linear != (unit.droop_pu, unit.t_gov_s, unit.fast_fraction):
        return False
    require_choice("governor model", unit.governor.model, FIELDS)
    model = MODELS[unit.governor.model]
    return model.for_machine if unit.h_s else model.for_inverter


def warn_of_unused_governors(grid: Grid) -> None:
    """Warn of the units whose block diagram, or whole governor, does not act."""
    if edited := [unit.name for unit in grid.generators if unit.governor and not has_diagram(unit)]:
        message = (
            f"the droop, time constant, fast fraction or inertia was changed for {len(edited)} of the units, such as "
            f"{edited[0]}, so these run on the first three, and not on their governors' block diagrams"
        )
        warnings.warn(message, UflsWarning, stacklevel=2)
    if pumps := [unit.name for unit in grid.machines if unit.droop_pu and not responds(unit)]:
        message = f"a machine that draws power has no turbine to open, so the governor of {first_few(pumps)} is ignored"
        warnings.warn(message, UflsWarning, stacklevel=2)


def turbine_of(unit: Generator) -> Turbine:
    """Return the governor that a unit runs on. One that does not respond gets the simple governor, with no gain."""
    if unit.governor and has_diagram(unit) and responds(unit):
        model = unit.governor.model
        base_mw = unit.governor.rating_pu * unit.mva
        values = dict(unit.governor.values)
        require_valid(model, values)
    else:
        model = SIMPLE
        base_mw = unit.mva
        values = {
            "R": unit.droop_pu if unit.droop_pu and responds(unit) else math.inf,
            "T": unit.t_gov_s,
            "F": unit.fast_fraction,
            "low_pu": -FAR_PU if unit.h_s else -unit.charge_mw / base_mw,
            "high_pu": FAR_PU,
        }
    return Turbine(model, base_mw, _constants(model, values, unit.p_mw / base_mw, most_mw(unit) / base_mw))


class RunningGovernor:
    """A unit's governor on plain floats, for use outside the compiled loop. It starts at rest.

    With `at_rated_speed`, the governor answers the change in speed, but the turbine behind it does not feel that.
    """

    def __init__(self, unit: Generator, *, at_rated_speed: bool = False) -> None:
        self._at_rated_speed = at_rated_speed
        self._turbine = turbine_of(unit)
        self._step = MODELS[self._turbine.model].step
        self._state = MODELS[self._turbine.model].at_rest()

    def advance(self, slip_pu: float, electric_mw: float, step_s: float) -> float:
        """Take a step with these changes in speed and in electrical power, and return the MW that it adds."""
        base_mw = self._turbine.base_mw
        c = self._turbine.constants
        speed_pu = deadband(slip_pu, c.dbL, c.dbH)
        shaft_pu = 0.0 if self._at_rated_speed else slip_pu
        return float(base_mw * self._step(self._state, c, speed_pu, shaft_pu, electric_mw / base_mw, step_s))


def power_along(
    unit: Generator, fall_pu: Sequence[float], step_s: float, *, at_rated_speed: bool = False
) -> list[float]:
    """Return the MW that a unit's governor adds in each step, if frequency is made to fall by these amounts.

    The governor measures no rise in electrical power, so one that has a droop on that gives more than it really would.
    `RunningGovernor` explains `at_rated_speed`.
    """
    governor = RunningGovernor(unit, at_rated_speed=at_rated_speed)
    return [governor.advance(-fall, 0.0, step_s) for fall in fall_pu]


def _ceiling_pu(model: str, values: Values) -> float:
    """Return the most that a turbine can give for good."""
    row = MODELS[model]
    values = row.as_run(values)
    curve = row.curve(values)
    fully_open_pu = float(np.interp(values[row.highest], curve.positions, curve.outputs))
    return min(fully_open_pu, row.load_limit(values))


def _constants(model: str, values: Values, output_pu: float, most_pu: float) -> Constants:
    """Work out the constants. A unit that starts past a limit stays there, and goes no further."""
    row = MODELS[model]
    values = row.as_run(values)
    curve = row.curve(values)
    start = float(np.interp(output_pu, curve.outputs, curve.positions))
    lowest = values[row.lowest]
    highest = values[row.highest]
    if values.get("IBLOCK") in (1, 3) and lowest == 0:  # WSIEG1's switch that keeps the valve from closing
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
    if "Dup" in values:  # of an inverter's two gains, the one for a fall matters here, if it has that
        linear_values |= dict.fromkeys(("Dup", "Ddn"), values["Dup"] or values["Ddn"])
    constants = _constants(model, linear_values, output_pu, math.inf)
    unlimited = constants._replace(low=-FAR_PU, high=FAR_PU, load_room=FAR_PU)
    form = fit_linear_form(frequency_response(MODELS[model], unlimited))
    if form is None:
        raise NoGainError("the governor has no gain")
    return form
