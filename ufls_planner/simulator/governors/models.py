"""The table of governors. The `.dyr` reader, the grid folder, the linear form and the time loop all follow from it."""

import math
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ufls_planner.simulator.governors import gas, hydro, simple, steam
from ufls_planner.simulator.governors.blocks import BlockState, Constants, Signal

Values = Mapping[str, float]  # a model's fields, by name

SIMPLE = "SIMPLE"
FAR_PU = 1e3  # stands for no limit, where infinity would not do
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
    if not values["GV2"]:
        return _straight()
    used = [point for point in range(1, 6) if values[f"GV{point}"]]
    positions = [values[f"GV{point}"] for point in used]
    outputs = [values[f"PGV{point}"] for point in used]
    return ValveCurve([0.0, *positions], [0.0, *outputs])


class GovernorModel(NamedTuple):
    """One kind of governor."""

    step: Callable[[Any, Constants, Signal, Signal, Signal, float], Signal]
    state: Any  # the named tuple of its blocks' states
    fields: str  # in the order of its PSS/E record
    lowest: str  # the field that holds the valve's lowest position
    highest: str
    positive: str = ""  # the fields that must be above 0
    curve: Callable[[Values], ValveCurve] = lambda _: _straight()
    load_limit: Callable[[Values], float] = lambda _: math.inf  # the steady output that a limiter allows

    def at_rest(self) -> Any:
        """Return a state for running the model on plain floats."""
        return self.state(*(BlockState() for _ in self.state._fields))


_IEEEG1_FIELDS = "K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
MODELS = {
    SIMPLE: GovernorModel(
        simple.simple,
        simple.SimpleState,
        fields="R T F low_pu high_pu",
        lowest="low_pu",
        highest="high_pu",
    ),
    "TGOV1": GovernorModel(
        steam.tgov1,
        steam.Tgov1State,
        fields="R T1 VMAX VMIN T2 T3 Dt",
        lowest="VMIN",
        highest="VMAX",
        positive="R",
    ),
    "GAST": GovernorModel(
        gas.gast,
        gas.GastState,
        fields="R T1 T2 T3 AT KT VMAX VMIN Dt",
        lowest="VMIN",
        highest="VMAX",
        positive="R",
        load_limit=lambda values: values["AT"],
    ),
    "IEESGO": GovernorModel(
        steam.ieesgo,
        steam.IeesgoState,
        fields="T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN",
        lowest="PMIN",
        highest="PMAX",
        positive="K1",
    ),
    "IEEEG1": GovernorModel(
        steam.ieeeg1,
        steam.Ieeeg1State,
        fields=_IEEEG1_FIELDS,
        lowest="PMIN",
        highest="PMAX",
        positive="K",
    ),
    "WSIEG1": GovernorModel(
        steam.wsieg1,
        steam.Ieeeg1State,
        fields=f"{_IEEEG1_FIELDS} db1 err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK",
        lowest="PMIN",
        highest="PMAX",
        positive="K",
        curve=_wsieg1_curve,
    ),
    "HYGOV": GovernorModel(
        hydro.hygov,
        hydro.HygovState,
        fields="R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL",
        lowest="GMIN",
        highest="GMAX",
        positive="R r Tr At",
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
        positive="R Kturb",
        curve=lambda values: _straight(values["Kturb"], values["Wfnl"]),
        load_limit=lambda values: values["Ldref"] if values["Kpload"] else math.inf,
    ),
}

# The type of each model's `c`.
CONSTANTS: dict[str, Any] = {
    name: namedtuple(name, [*DERIVED, *model.fields.split()]) for name, model in MODELS.items()
}
# The time loop gives every unit room for the largest model.
STATE_COUNT = max(len(model.state._fields) for model in MODELS.values())
CONSTANT_COUNT = max(len(constants._fields) for constants in CONSTANTS.values())
