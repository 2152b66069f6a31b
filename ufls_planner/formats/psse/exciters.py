"""Map each exciter model of a .dyr file onto the one diagram of the simulator (docs/planner/voltages.md).

To add a model, name its fields in `dyr_models.MODELS`, and give it a function in `EXCITERS`.
"""

import cmath
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ufls_planner.simulator.ac.exciter import (
    NO_LIMIT,
    OF_AMPLIFIER,
    OF_EXCITER_CURRENT,
    RECTIFIER_DROP,
    Exciter,
)
from ufls_planner.simulator.ac.saturation import extra_current, saturation_through

Values = Mapping[str, float]
# The static exciter of most machines in the public synthetic cases: a transient gain of 10, and a ceiling of 5 pu.
TYPICAL = Exciter(gain=100.0, lead_s=1.0, lag_s=10.0, amplifier_s=0.05, low=-4.0, high=5.0)


class Terminal(NamedTuple):
    """A machine's operating point, per unit on its rating."""

    voltage: complex
    current: complex
    field_pu: float


# Static exciters.


def _sexs(v: Values, at: Terminal) -> Exciter:
    lead_s = v["TA/TB"] * v["TB"]
    return Exciter(v["K"], lead_s=lead_s, lag_s=v["TB"], amplifier_s=v["TE"], low=v["EMIN"], high=v["EMAX"])


def _scrx(v: Values, at: Terminal) -> Exciter:
    exciter = _sexs(v, at)
    return exciter if v["CSWITCH"] else _fed_from_bus(exciter)._replace(gain=v["K"] * abs(at.voltage))


def _exac4(v: Values, at: Terminal) -> Exciter:
    exciter = _regulator(v)._replace(error_low=v["VIMIN"], error_high=v["VIMAX"])
    return exciter._replace(ceiling_drop=v["KC"])


def _exst1(v: Values, at: Terminal) -> Exciter:
    return _fed_from_bus(_exac4(v, at))


def _esst1a(v: Values, at: Terminal) -> Exciter:
    exciter = _exst1(v, at)._replace(second_lead_s=v["TC1"], second_lag_s=v["TB1"], low=v["VAMIN"])
    return exciter._replace(high=v["VAMAX"] + v["KC"] * at.field_pu, limiter_gain=v["KLR"], limiter_from=v["ILR"])


def _esst3a(v: Values, at: Terminal) -> Exciter:
    """The inner loop around the field voltage is closed by hand, unless its feedback is at its limit."""
    supply = _supply(v, at)
    feedback = v["KG"] if v["KG"] * at.field_pu < v["VGMAX"] else 0.0
    loop = 1 + v["KM"] * supply.start_pu * feedback
    inner_gain = v["KM"] * supply.start_pu / loop
    exciter = _regulator(v)._replace(gain=v["KA"] * inner_gain, second_lag_s=v["TM"] / loop)
    exciter = exciter._replace(error_low=v["VIMIN"], error_high=v["VIMAX"])
    return _on_supply(exciter, supply, inner_gain, v)


def _esst4b(v: Values, at: Terminal) -> Exciter:
    """The inner PI, closed by hand around the field voltage, is a lead-lag."""
    supply = _supply(v, at)
    exciter = Exciter(sensor_s=v["TR"], amplifier_s=v["TA"])
    inner_gain = v["KPM"] * supply.start_pu / (1 + v["KPM"] * supply.start_pu * v["KG"])
    if v["KIM"] and v["KG"]:
        inner_gain = 1 / v["KG"]
        lag_s = (1 + v["KPM"] * supply.start_pu * v["KG"]) / (v["KIM"] * supply.start_pu * v["KG"])
        exciter = exciter._replace(lead_s=v["KPM"] / v["KIM"], lag_s=lag_s)
    exciter = exciter._replace(gain=v["KPR"] * inner_gain, integral_gain=v["KIR"] * inner_gain)
    return _on_supply(exciter, supply, inner_gain, v)


def _expic1(v: Values, at: Terminal) -> Exciter:
    supply = _supply(v, at) if v["KP"] or v["KI"] else _Supply(1.0, NO_LIMIT, 1.0, 0.0)
    most = min(v["VR1"], v["VRMAX"])
    least = max(v["VR2"], v["VRMIN"])
    exciter = Exciter(
        gain=v["KA"] * v["TA1"] * supply.start_pu,
        integral_gain=v["KA"] * supply.start_pu,
        sensor_s=v["TR"],
        lead_s=v["TA3"],
        lag_s=v["TA2"],
        amplifier_s=v["TA4"],
        feedback_gain=v["KF"],
        feedback_s=v["TF1"] + v["TF2"],
    )
    exciter = _within_supply(exciter, supply, least, most)
    ceiling = v["EFDMAX"] + exciter.ceiling_drop * at.field_pu
    exciter = exciter._replace(low=max(exciter.low, v["EFDMIN"]), high=min(exciter.high, ceiling))
    return _rotating(exciter, v) if v["TE"] else exciter


# Exciters with a DC generator.


def _dc1(v: Values, at: Terminal) -> Exciter:
    """As in PSS/E, a VRMAX of 0 just reaches E2, and a KE of 0 starts the amplifier at a tenth of its ceiling."""
    exciter = _rotating(_regulator(v), v)
    if not v["VRMAX"]:
        high = (v["SE2"] + max(v["KE"], 0.0)) * v["E2"] or NO_LIMIT
        exciter = exciter._replace(low=-high, high=high)
    if not v["KE"] and exciter.high < NO_LIMIT:
        saturated = extra_current(at.field_pu, exciter.knee_pu, exciter.saturation_gain)
        exciter = exciter._replace(self_excitation=(exciter.high / 10 - saturated) / at.field_pu)
    return exciter


def _dc2(v: Values, at: Terminal) -> Exciter:
    return _fed_from_bus(_dc1(v, at))


def _ieeet2(v: Values, at: Terminal) -> Exciter:
    """The two lags of its feedback are taken as one."""
    return _dc1(v, at)._replace(feedback_of=OF_AMPLIFIER, feedback_s=v["TF"] + v["TF2"])


def _ieeet3(v: Values, at: Terminal) -> Exciter:
    """The compound source adds what it does at the start."""
    source_pu = abs(v["KP"] * at.voltage + 1j * v["KI"] * at.current)
    added_pu = min(math.sqrt(max(source_pu**2 - (0.78 * at.field_pu) ** 2, 0.0)), v["VBMAX"])
    exciter = _regulator(v)._replace(exciter_s=v["TE"], self_excitation=v["KE"])
    return exciter._replace(low=v["VRMIN"] + added_pu, high=v["VRMAX"] + added_pu)


# Exciters with an AC generator and a rectifier.


def _exac1(v: Values, at: Terminal) -> Exciter:
    return _rotating(_regulator(v), v)._replace(
        demagnetising=v["KD"],
        rectifier_drop=RECTIFIER_DROP * v["KC"],
        least_output=0.0,
        feedback_of=OF_EXCITER_CURRENT,
    )


def _esac1a(v: Values, at: Terminal) -> Exciter:
    return _exac1(v, at)._replace(low=max(v["VAMIN"], v["VRMIN"]), high=min(v["VAMAX"], v["VRMAX"]))


def _exac2(v: Values, at: Terminal) -> Exciter:
    """The inner loop around the exciter's field current is closed by hand, and its limiter is a ceiling."""
    loop = 1 + v["KB"] * v["KH"]
    high = min(v["VRMAX"], v["KB"] * v["VAMAX"] / loop)
    if limiter_gain := v["KB"] * v["KL"]:
        high = min(high, v["VLR"] * limiter_gain / (1 + limiter_gain))
    low = max(v["VRMIN"], v["KB"] * v["VAMIN"] / loop)
    return _exac1(v, at)._replace(gain=v["KA"] * v["KB"] / loop, exciter_s=v["TE"] / loop, low=low, high=high)


def _esac6a(v: Values, at: Terminal) -> Exciter:
    """The limiter on the exciter's field current is a ceiling."""
    exciter = _fed_from_bus(_exac1(v, at))._replace(second_lead_s=v["TK"], second_lag_s=v["TA"], amplifier_s=0.0)
    high = min(v["VAMAX"], (v["VAMAX"] + v["KH"] * v["VFELIM"]) / (1 + v["KH"])) if v["VHMAX"] else v["VAMAX"]
    return exciter._replace(low=v["VAMIN"], high=high)


def _ac8b(v: Values, at: Terminal) -> Exciter:
    """The PID is a PI after a lead-lag, and the limit on the exciter's field current is a ceiling."""
    lead_s = v["TDR"] + v["KDR"] / v["KPR"] if v["KPR"] else v["TDR"]
    return _exac1(v, at)._replace(
        gain=v["KA"] * v["KPR"],
        integral_gain=v["KA"] * v["KIR"],
        lead_s=lead_s,
        lag_s=v["TDR"],
        low=max(v["VRMIN"], v["KA"] * v["VPIDMIN"]),
        high=min(v["VRMAX"], v["KA"] * v["VPIDMAX"], v["VFEMAX"] or NO_LIMIT),
    )


EXCITERS: dict[str, Callable[[Values, Terminal], Exciter]] = {
    "SEXS": _sexs,
    "SCRX": _scrx,
    "EXAC4": _exac4,
    "ESAC4A": _exac4,
    "EXST1": _exst1,
    "ESST1A": _esst1a,
    "ESST3A": _esst3a,
    "ESST4B": _esst4b,
    "EXPIC1": _expic1,
    "IEEET1": _dc1,
    "IEEEX1": _dc1,
    "ESDC1A": _dc1,
    "EXDC2": _dc2,
    "ESDC2A": _dc2,
    "IEEET2": _ieeet2,
    "IEEET3": _ieeet3,
    "EXAC1": _exac1,
    "ESAC1A": _esac1a,
    "EXAC2": _exac2,
    "ESAC6A": _esac6a,
    "AC8B": _ac8b,
}


def _regulator(v: Values) -> Exciter:
    """Return the blocks that most models have under the same names."""
    return Exciter(
        gain=v["KA"],
        sensor_s=v["TR"],
        lead_s=v.get("TC", 0.0),
        lag_s=v.get("TB", 0.0),
        amplifier_s=v["TA"],
        low=v["VRMIN"],
        high=v["VRMAX"],
        feedback_gain=v.get("KF", 0.0),
        feedback_s=v.get("TF", 1.0),
    )


def _rotating(exciter: Exciter, v: Values) -> Exciter:
    saturation = saturation_through(v["E1"], v["SE1"], v["E2"], v["SE2"])
    return exciter._replace(
        exciter_s=v["TE"], self_excitation=v["KE"], knee_pu=saturation.knee_pu, saturation_gain=saturation.gain
    )


def _fed_from_bus(exciter: Exciter) -> Exciter:
    """Let the limits go with the terminal voltage."""
    return exciter._replace(low=-NO_LIMIT, high=NO_LIMIT, low_per_volt=exciter.low, high_per_volt=exciter.high)


class _Supply(NamedTuple):
    """The voltage VB that feeds a static exciter's bridge."""

    start_pu: float
    per_volt: float  # of the terminal voltage, before the drop
    most_pu: float
    drop: float  # for each unit of field current


def _supply(v: Values, at: Terminal) -> _Supply:
    """The source's share from the machine's current is taken to go with voltage, as the rest does."""
    potential = cmath.rect(v["KP"], math.radians(v.get("THETAP", 0.0)))
    source_pu = abs(potential * at.voltage + 1j * (v["KI"] + potential * v.get("XL", 0.0)) * at.current)
    drop = RECTIFIER_DROP * v["KC"]
    most_pu = v.get("VBMAX") or NO_LIMIT
    return _Supply(min(source_pu - drop * at.field_pu, most_pu), source_pu / abs(at.voltage), most_pu, drop)


def _on_supply(exciter: Exciter, supply: _Supply, inner_gain: float, v: Values) -> Exciter:
    """Give the tighter of the outer regulator's limits and the inner one's."""
    least = max(v["VMMIN"], v["VRMIN"] * inner_gain / supply.start_pu)
    most = min(v["VMMAX"], v["VRMAX"] * inner_gain / supply.start_pu)
    return _within_supply(exciter, supply, least, most)


def _within_supply(exciter: Exciter, supply: _Supply, least: float, most: float) -> Exciter:
    """Keep the field voltage between these multiples of the supply."""
    return exciter._replace(
        low=least * supply.start_pu,
        high=most * supply.most_pu,
        high_per_volt=most * supply.per_volt,
        ceiling_drop=most * supply.drop,
    )
