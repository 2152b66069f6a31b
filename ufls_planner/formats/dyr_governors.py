"""PSS/E turbine governors, and the rule that reduces each to a droop, a lag and a fast fraction.

Each model is linearised into a transfer function from the fall in speed to mechanical power. The reduced
governor has the same gain in steady state, and the same gain and phase at the pace of a frequency dip.
"""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

DIP_RAD_S = 0.3  # a period of 21 s, which puts the nadir 5 to 10 s after the loss
STEADY = 1e-9j  # not 0, where an integrator has no value
LONGEST_LAG_S = 300.0

Values = Mapping[str, float]


@dataclass(frozen=True)
class Turbine:
    """A linearised governor, per unit on its turbine's base."""

    response: Callable[[complex], complex]
    p_max_pu: float
    damping_pu: float = 0.0


class Reduced(NamedTuple):
    gain_pu: float
    t_gov_s: float
    fast_fraction: float


def reduce_response(response: Callable[[complex], complex]) -> Reduced:
    """K, T and F of K (F + (1 - F) / (1 + s T)). A response of that form comes back exactly."""
    gain_pu = response(STEADY).real
    at_dip = response(1j * DIP_RAD_S) / gain_pu
    if at_dip.real >= 1 or (at_dip.imag > -1e-9 and at_dip.real > 0.5):
        return Reduced(gain_pu, 0.0, 1.0)  # it does not lag
    inverse = 1 / (1 - at_dip)  # = (1 + 1 / (j w T)) / (1 - F)
    fast_fraction = 1 - 1 / inverse.real
    if fast_fraction >= 0 and inverse.imag < 0:
        lag_s = -inverse.real / inverse.imag / DIP_RAD_S
    else:  # it lags more than one lag can; take the nearest point of the half circle 1 / (1 + j w T)
        fast_fraction, lag_s = 0.0, math.tan(abs(cmath.phase(at_dip - 0.5)) / 2) / DIP_RAD_S
    return Reduced(gain_pu, min(lag_s, LONGEST_LAG_S), fast_fraction)


def _lag(s: complex, *times_s: float) -> complex:
    return 1 / math.prod((1 + s * time_s for time_s in times_s), start=1 + 0j)


def _tgov1(v: Values, output_pu: float) -> Turbine:
    return Turbine(lambda s: (1 + s * v["T2"]) * _lag(s, v["T1"], v["T3"]) / v["R"], v["VMAX"], v["Dt"])


def _gast(v: Values, output_pu: float) -> Turbine:
    # In steady state, the exhaust temperature loop holds the output at AT.
    return Turbine(lambda s: _lag(s, v["T1"], v["T2"]) / v["R"], min(v["VMAX"], v["AT"]), v["Dt"])


def _ieesgo(v: Values, output_pu: float) -> Turbine:
    def response(s: complex) -> complex:
        stages = 1 - v["K2"] + v["K2"] * _lag(s, v["T5"]) * (1 - v["K3"] + v["K3"] * _lag(s, v["T6"]))
        return v["K1"] * (1 + s * v["T2"]) * _lag(s, v["T1"], v["T3"], v["T4"]) * stages

    return Turbine(response, v["PMAX"])


def _ieeeg1(v: Values, output_pu: float) -> Turbine:
    """One shaft, whose stage fractions are K1, K3, K5 and K7 (see `ieeeg1_shafts`)."""

    def response(s: complex) -> complex:
        lags_s = (v["T4"], v["T5"], v["T6"], v["T7"])
        stages = sum(v[f"K{2 * k + 1}"] * _lag(s, *lags_s[: k + 1]) for k in range(4))
        return v["K"] * (1 + s * v["T2"]) * _lag(s, v["T1"], v["T3"]) * stages

    return Turbine(response, v["PMAX"])


def ieeeg1_shafts(v: Values, count: int) -> list[tuple[float, Values]]:
    """For each of `count` shafts, its share of the power and its own stage fractions. The shares sum to 1."""
    fractions = [[v[f"K{2 * k + 1 + shaft}"] for k in range(4)] for shaft in range(count)]
    total = sum(map(sum, fractions))
    return [
        (sum(stages) / total, {**v, **{f"K{2 * k + 1}": stage / total for k, stage in enumerate(stages)}})
        for stages in fractions
    ]


def _hygov(v: Values, output_pu: float) -> Turbine:
    flow_pu = max(output_pu, 0.0) / v["At"] + v["qNL"]

    def response(s: complex) -> complex:
        gate = 1 / (v["R"] + v["r"] * v["Tr"] * s * (1 + s * v["Tf"]) / (1 + s * v["Tr"]))
        water = (1 - s * v["Tw"] * (flow_pu - v["qNL"])) * _lag(s, v["Tw"] * flow_pu / 2)
        return v["At"] * gate * _lag(s, v["Tg"]) * water

    return Turbine(response, v["At"] * (v["GMAX"] - v["qNL"]), v["Dturb"] * flow_pu)


def _ggov1(v: Values, output_pu: float) -> Turbine:
    def response(s: complex) -> complex:
        control = v["Kpgov"] + v["Kigov"] / s + v["Kdgov"] * s * _lag(s, v["Tdgov"])
        valve = _lag(s, v["Tact"])
        power = valve * v["Kturb"] * (1 + s * v["Tc"]) * _lag(s, v["Tb"]) * cmath.exp(-s * v["Teng"])
        droop_signal = {1: power * _lag(s, v["Tpelec"]), -1: valve}.get(int(v["Rselect"]), 1)
        return control * power / (1 + control * v["R"] * droop_signal)

    load_limit_pu = v["Ldref"] if v["Kpload"] > 0 else math.inf
    return Turbine(response, min(v["Kturb"] * (v["Vmax"] - v["Wfnl"]), load_limit_pu), max(v["Dm"], 0.0))


class GovernorModel(NamedTuple):
    fields: str  # in the order of the record
    linearise: Callable[[Values, float], Turbine]  # from the values and the unit's output


GOVERNORS = {
    "TGOV1": GovernorModel("R T1 VMAX VMIN T2 T3 Dt", _tgov1),
    "GAST": GovernorModel("R T1 T2 T3 AT KT VMAX VMIN Dt", _gast),
    "IEESGO": GovernorModel("T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", _ieesgo),
    "IEEEG1": GovernorModel("JBUS M K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8", _ieeeg1),
    "HYGOV": GovernorModel("R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL", _hygov),
}
# The variants with a deadband, which is left out, and a turbine rating.
GOVERNORS |= {f"{name}D": model._replace(fields=f"{model.fields} dbH dbL Trate") for name, model in GOVERNORS.items()}
GOVERNORS["GGOV1"] = GovernorModel(
    "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng Tfload Kpload "
    "Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown",
    _ggov1,
)
