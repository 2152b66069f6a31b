"""The table of governors. The `.dyr` reader, the grid folder, the linear form and the time loop all follow from it."""

import math
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ufls_planner.simulator.governors import diesel, gas, hydro, inverter, simple, steam
from ufls_planner.simulator.governors.blocks import BlockState, Constants, Signal

Values = Mapping[str, float]  # a model's fields, by name

SIMPLE = "SIMPLE"
FAR_PU = 1e3  # stands for no limit, where infinity would not do
CURVE_POINTS = 5  # of WSIEG1
# The constants that every model gets beside its own fields.
DERIVED = (
    "dbL",  # the deadband on speed, below and above
    "dbH",
    "start",  # the valve's initial position
    "low",  # how far the valve may move from there, down and up
    "high",
    "load_room",  # how far the output may rise before a load limiter holds it
)


class ValveCurve(NamedTuple):
    """A turbine's steady output at some positions of its valve. It is straight between them."""

    positions: Sequence[float]
    outputs: Sequence[float]


def _straight(gain: float = 1.0, no_load: float = 0.0) -> ValveCurve:
    return ValveCurve(positions=(no_load - FAR_PU, no_load + FAR_PU), outputs=(-gain * FAR_PU, gain * FAR_PU))


def _wsieg1_curve(values: Values) -> ValveCurve:
    points = _used_points(values)
    if not points:
        return _straight()
    first_position, _ = points[0]
    if first_position != 0:
        points.insert(0, (0.0, 0.0))
    return ValveCurve(positions=[position for position, _ in points], outputs=[output for _, output in points])


def _used_points(values: Values) -> list[tuple[float, float]]:
    """Return the points of WSIEG1's curve, if it has one. A point that is all zeros, or a repeat, is unused."""
    given = [(values[f"GV{number}"], values[f"PGV{number}"]) for number in range(1, CURVE_POINTS + 1)]
    points = list(dict.fromkeys(point for point in given if point != (0, 0)))
    has_curve = any(position for position, _ in given[1:])
    return points if has_curve else []


def _wsieg1_as_run(values: Values) -> Values:
    """Put the curve's points first, and fill the other places with its last."""
    if not _used_points(values):
        return values
    curve = _wsieg1_curve(values)
    points = list(zip(curve.positions, curve.outputs, strict=True))[-CURVE_POINTS:]
    points += points[-1:] * (CURVE_POINTS - len(points))
    as_run = dict(values)
    for number, (position, output) in enumerate(points, start=1):
        as_run[f"GV{number}"] = position
        as_run[f"PGV{number}"] = output
    return as_run


def _ggov1_as_run(values: Values) -> Values:
    """Stop the stroke at 1, where the diagram limits it whether or not the load limiter is on."""
    return {**values, "Vmax": min(values["Vmax"], 1.0)}


class GovernorModel(NamedTuple):
    """One kind of governor. Each list of fields is their names, with spaces between."""

    step: Callable[[Any, Constants, Signal, Signal, Signal, float], Signal]
    state: Any  # the named tuple of its blocks' states
    fields: str  # in the order of its PSS/E record
    lowest: str  # the field that holds the valve's lowest position
    highest: str
    never_negative: str = ""
    positive: str = ""  # the diagram divides by these
    choices: Mapping[str, tuple[int, ...]] = {}  # the values that each switch may have
    gains: str = ""  # with one of these at 0, there is no governor
    opening: str = ""  # with one of these at 0, the output cannot rise
    closing: str = ""  # or fall
    lag_of_lead: Mapping[str, str] = {}  # a lead has no effect if all its lags are 0
    curve: Callable[[Values], ValveCurve] = lambda _: _straight()
    load_limit: Callable[[Values], float] = lambda _: math.inf  # the steady output that a limiter allows
    as_run: Callable[[Values], Values] = lambda values: values  # the values that `step` gets for those of a record
    for_machine: bool = True
    for_inverter: bool = False

    def idle_leads(self, values: Values) -> list[str]:
        """Return the leads that have a value and no effect, as their blocks are bypassed."""
        bypassed = (lead for lead, lags in self.lag_of_lead.items() if not any(values[lag] for lag in lags.split()))
        return [lead for lead in bypassed if values[lead]]

    def at_rest(self) -> Any:
        """Return a state for running the model on plain floats."""
        return self.state(*(BlockState() for _ in self.state._fields))


# A steam turbine's lead T2 may be negative, to stand for a water column.
_IEEEG1 = GovernorModel(
    steam.ieeeg1,
    steam.Ieeeg1State,
    fields="K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8",
    lowest="PMIN",
    highest="PMAX",
    never_negative="K T1 T3 Uo T4 T5 T6 T7",
    gains="K",
    opening="Uo",
    closing="Uc",
    lag_of_lead={"T2": "T1"},
)
MODELS = {
    SIMPLE: GovernorModel(
        simple.simple,
        simple.SimpleState,
        fields="R T F low_pu high_pu",
        lowest="low_pu",
        highest="high_pu",
        for_inverter=True,
    ),
    "TGOV1": GovernorModel(
        steam.tgov1,
        steam.Tgov1State,
        fields="R T1 VMAX VMIN T2 T3 Dt",
        lowest="VMIN",
        highest="VMAX",
        never_negative="R T1 T3 Dt",
        gains="R",
        lag_of_lead={"T2": "T3"},
    ),
    "GAST": GovernorModel(
        gas.gast,
        gas.GastState,
        fields="R T1 T2 T3 AT KT VMAX VMIN Dt",
        lowest="VMIN",
        highest="VMAX",
        never_negative="R T1 T2 T3 KT Dt",
        gains="R",
        load_limit=lambda values: values["AT"],
    ),
    "IEESGO": GovernorModel(
        steam.ieesgo,
        steam.IeesgoState,
        fields="T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN",
        lowest="PMIN",
        highest="PMAX",
        never_negative="T1 T3 T4 T5 T6 K1",
        gains="K1",
        lag_of_lead={"T2": "T3"},
    ),
    "IEEEG1": _IEEEG1,
    "WSIEG1": _IEEEG1._replace(
        step=steam.wsieg1,
        fields=f"{_IEEEG1.fields} db1 err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK",
        never_negative=f"{_IEEEG1.never_negative} db1 db2",
        choices={"IBLOCK": (0, 1, 2, 3)},
        curve=_wsieg1_curve,
        as_run=_wsieg1_as_run,
    ),
    "HYGOV": GovernorModel(
        hydro.hygov,
        hydro.HygovState,
        fields="R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL",
        lowest="GMIN",
        highest="GMAX",
        never_negative="R Tf Tg VELM Tw At Dturb",
        positive="r Tr",
        gains="At",
        opening="VELM",
        curve=lambda values: _straight(values["At"], values["qNL"]),
    ),
    "GGOV1": GovernorModel(
        gas.ggov1,
        gas.Ggov1State,
        fields=(
            "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng Tfload "
            "Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown"
        ),
        lowest="Vmin",
        highest="Vmax",
        never_negative=(
            "R Tpelec maxerr Kpgov Kigov Kdgov Tdgov Tact Kturb Tb Tc Teng Tfload Kpload Kiload Ropen Kimw Aset Ka Ta "
            "Trate db Tsa Tsb"
        ),
        choices={"Rselect": (gas.ON_ELECTRICAL_POWER, gas.ISOCHRONOUS, gas.ON_VALVE, gas.ON_STROKE), "Flag": (0, 1)},
        gains="Kturb",
        opening="Ropen maxerr",
        closing="Rclose minerr",
        lag_of_lead={"Kdgov": "Tdgov", "Tc": "Tb", "Tsa": "Tsb"},
        curve=lambda values: _straight(values["Kturb"], values["Wfnl"]),
        load_limit=lambda values: values["Ldref"] if values["Kpload"] or values["Kiload"] else math.inf,
        as_run=_ggov1_as_run,
    ),
    "DEGOV1": GovernorModel(
        diesel.degov1,
        diesel.Degov1State,
        fields="DroopControl T1 T2 T3 K T4 T5 T6 TD TMAX TMIN DROOP TE",
        lowest="TMIN",
        highest="TMAX",
        never_negative="T1 T2 T3 K T4 T5 T6 TD DROOP TE",
        choices={"DroopControl": (0, 1)},
        gains="K",
        lag_of_lead={"T3": "T1", "T4": "T5 T6"},
    ),
    # The last three fields are those of the inverters' own control.
    "REPCA1": GovernorModel(
        inverter.repca1,
        inverter.Repca1State,
        fields="Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup dPmax dPmin Tpord",
        lowest="Pmin",
        highest="Pmax",
        never_negative="Kpg Kig Tp femax Tg Ddn Dup dPmax Tpord",
        opening="Dup femax dPmax",
        closing="femin dPmin",
        for_machine=False,
        for_inverter=True,
    ),
}

# The type of each model's `c`.
CONSTANTS: dict[str, Any] = {
    name: namedtuple(name, [*DERIVED, *model.fields.split()]) for name, model in MODELS.items()
}
# The time loop gives every unit room for the largest model.
STATE_COUNT = max(len(model.state._fields) for model in MODELS.values())
CONSTANT_COUNT = max(len(constants._fields) for constants in CONSTANTS.values())
