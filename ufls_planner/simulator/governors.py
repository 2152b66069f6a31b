"""Turbine governors by their block diagrams. To add one, write its function and give it a row in `MODELS`.

A function advances the states `x` by one step, and returns the change in mechanical power. `speed` has passed
the deadband, `slip` has not, and `electric` is the change in electrical power; all are per unit on the turbine's
base. `c` holds the model's fields under their PSS/E names, and the `DERIVED` values.
The diagrams are those of IEEE PES-TR1 (2013), "Dynamic Models for Turbine-Governors in Power System Studies".
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ufls_planner.simulator.blocks import Signal, States, clip, deadband, integral, lag, lead_lag, servo

STATES = 12  # of the largest model
DERIVED = (
    *("dbL", "dbH"),  # the deadband on speed
    "start",  # the valve's initial position
    *("low", "high"),  # how far it may move from there
    "load_room",  # how far the output may rise before a load limiter holds it
)
LEAST_GATE_PU = 0.01  # a shut gate would divide by zero
FAR_PU = 1e3


def simple(x: States, c: Any, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance the governor of generators.csv: the demand is held to the headroom, then passes the lag."""
    demand = min(speed * (-1 / c.R), c.high)
    return c.F * demand + (1 - c.F) * lag(x, 0, demand, c.T, step_s)


def tgov1(x: States, c: Any, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance a steam turbine: a valve, then the reheater."""
    valve = servo(x, 0, speed * (-1 / c.R), c.T1, -math.inf, math.inf, c, step_s)
    return lead_lag(x, 1, valve, c.T2, c.T3, step_s) - c.Dt * slip


def gast(x: States, c: Any, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance a gas turbine: a valve and a combustor, held back by the exhaust temperature."""
    demand = min(speed * (-1 / c.R), (1 + c.KT) * c.load_room - c.KT * x[2])
    fuel = lag(x, 1, servo(x, 0, demand, c.T1, -math.inf, math.inf, c, step_s), c.T2, step_s)
    lag(x, 2, fuel, c.T3, step_s)
    return fuel - c.Dt * slip


def ieesgo(x: States, c: Any, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance a steam turbine: a limited demand, then three turbine stages."""
    demand = lead_lag(x, 1, lag(x, 0, -c.K1 * speed, c.T1, step_s), c.T2, c.T3, step_s)
    high = lag(x, 2, clip(demand, c.low, c.high), c.T4, step_s)
    middle = lag(x, 3, c.K2 * high, c.T5, step_s)
    return (1 - c.K2) * high + (1 - c.K3) * middle + lag(x, 4, c.K3 * middle, c.T6, step_s)


def ieeeg1(x: States, c: Any, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance a steam turbine: a valve with rate limits, then four turbine stages."""
    return steam_stages(x, c, steam_valve(x, c, speed, 0.0, step_s), step_s)


def wsieg1(x: States, c: Any, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance IEEEG1 with a deadband, backlash and a curve from the valve's position to its flow."""
    valve = steam_valve(x, c, deadband(speed, -c.db1, c.db1), x[1] - x[6], step_s)
    x[6] = clip(x[6], valve - c.db2, valve + c.db2)
    if not c.GV2:
        return steam_stages(x, c, x[6], step_s)
    flow = curve_piece(x[6], c.start, 0.0, 0.0, c.GV1, c.PGV1)
    flow += curve_piece(x[6], c.start, c.GV1, c.PGV1, c.GV2, c.PGV2)
    flow += curve_piece(x[6], c.start, c.GV2, c.PGV2, c.GV3, c.PGV3)
    flow += curve_piece(x[6], c.start, c.GV3, c.PGV3, c.GV4, c.PGV4)
    flow += curve_piece(x[6], c.start, c.GV4, c.PGV4, c.GV5, c.PGV5)
    return steam_stages(x, c, flow, step_s)


def steam_valve(x: States, c: Any, speed: Signal, play: Signal, step_s: float) -> Signal:
    """Advance IEEEG1's speed relay and valve. The position that is fed back lags the valve's by `play`."""
    demand = lead_lag(x, 0, -c.K * speed, c.T2, c.T1, step_s) + play
    return servo(x, 1, demand, c.T3, -abs(c.Uc), c.Uo, c, step_s)


def steam_stages(x: States, c: Any, flow: Signal, step_s: float) -> Signal:
    """Advance one shaft of IEEEG1's turbine, with its fractions scaled to add up to 1."""
    first = lag(x, 2, flow, c.T4, step_s)
    second = lag(x, 3, first, c.T5, step_s)
    third = lag(x, 4, second, c.T6, step_s)
    power = c.K1 * first + c.K3 * second + c.K5 * third + c.K7 * lag(x, 5, third, c.T7, step_s)
    return power * (1 / (c.K1 + c.K3 + c.K5 + c.K7))


def curve_piece(move: Signal, start: float, left: float, bottom: float, right: float, top: float) -> Signal:
    """Return what one straight piece of a curve adds to a move from `start`. An unused piece adds nothing."""
    slope = (top - bottom) / (right - left) if right > left else 0.0
    return slope * (clip(move + start, left, right) - clip(start, left, right))


def hygov(x: States, c: Any, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance a hydro turbine: a gate with transient droop, and a water column whose head falls when the gate opens."""
    before, asked = x[0], x[1]
    error = lag(x, 0, -speed - c.R * asked, c.Tf, step_s)
    move = (x[0] - before + error * (step_s / c.Tr)) * (1 / c.r)
    x[1] = clip(asked + clip(move, -c.VELM * step_s, c.VELM * step_s), c.low, c.high)
    start = max(c.start, LEAST_GATE_PU)
    gate = max(start + lag(x, 2, 0.5 * (asked + x[1]), c.Tg, step_s), LEAST_GATE_PU)
    ratio = (start + x[3]) / gate
    # Implicit in the flow, which settles quickly behind a small gate.
    flow = start + integral(x, 3, (1 - ratio * ratio) / (c.Tw + step_s * ratio / gate), step_s)
    head = (flow / gate) * (flow / gate)
    return c.At * (head * (flow - c.qNL) - (start - c.qNL)) - c.Dturb * gate * slip


def ggov1(x: States, c: Any, speed: Signal, slip: Signal, electric: Signal, step_s: float) -> Signal:
    """Advance a general turbine, whose valve follows the least of a PID governor and two limiters."""
    stroke = x[0]
    measured = lag(x, 1, electric, c.Tpelec, step_s)
    x[2] = clip(x[2] - c.Kimw * step_s * measured, -1.1 * c.R, 1.1 * c.R)
    droop = measured if c.Rselect == 1 else x[3] if c.Rselect == -1 else stroke
    error = clip(deadband(x[2] - speed - c.R * droop, -c.db, c.db), c.minerr, c.maxerr)
    governed = c.Kpgov * error + integral(x, 4, c.Kigov * error, step_s)
    governed += c.Kdgov * (lead_lag(x, 5, error, 1 + c.Tdgov, c.Tdgov, step_s) - error)
    loop = 1 + c.Kpgov * c.R * (c.Rselect == -2)  # the droop may be on this very signal
    governed = stroke + (governed - stroke) * (1 / loop)
    acceleration = lead_lag(x, 6, slip, 1 + c.Ta, c.Ta, step_s) - slip
    asked = min(governed, stroke + c.Ka * step_s * (c.Aset - acceleration)) if c.Ka else governed
    if c.Kpload:
        limited = min(c.Kpload * (c.load_room / c.Kturb - x[8]) + x[7], max(1 - c.start, 0.0))
        asked = min(asked, limited)
    x[0] = clip(asked, c.low, c.high)
    # Each integrator tracks the stroke, so that neither winds up while the other leads.
    x[4] += (x[0] - governed) * loop * (min(c.Kigov * step_s / c.Kpgov, 1.0) if c.Kpgov else 1.0)
    x[7] += (x[0] - x[7]) * (min(c.Kiload * step_s / c.Kpload, 1.0) if c.Kpload else 0.0)
    valve = servo(x, 3, x[0], c.Tact, -abs(c.Rclose), c.Ropen, c, step_s)
    fuel = valve + c.Flag * (c.start + valve) * slip
    power = min(c.Dm, 0.0)  # the exhaust sees fuel x speed ** Dm; these are three terms of its series
    heat = fuel + (c.start + fuel) * power * slip * (1 + (power - 1) / 2 * slip * (1 + (power - 2) / 3 * slip))
    lag(x, 8, lead_lag(x, 9, heat, c.Tsa, c.Tsb, step_s), c.Tfload, step_s)
    burnt = lead_lag(x, 10, fuel, -c.Teng / 2, c.Teng / 2, step_s)  # the dead time, after Pade
    return c.Kturb * lead_lag(x, 11, burnt, c.Tc, c.Tb, step_s) - max(c.Dm, 0.0) * slip


Values = Mapping[str, float]
Curve = tuple[Sequence[float], Sequence[float]]  # valve positions, and the steady output at each


def _line(gain: float = 1.0, idle: float = 0.0) -> Curve:
    return (idle - FAR_PU, idle + FAR_PU), (-gain * FAR_PU, gain * FAR_PU)


def _valve_curve(v: Values) -> Curve:
    points = [(0.0, 0.0)] + [(v[f"GV{k}"], v[f"PGV{k}"]) for k in range(1, 6) if v[f"GV{k}"]]
    return ([point[0] for point in points], [point[1] for point in points]) if v["GV2"] else _line()


class Model(NamedTuple):
    """One kind of governor."""

    step: Callable[[States, Any, Signal, Signal, Signal, float], Signal]
    fields: str  # in the order of its record
    travel: tuple[str, str]  # the fields that hold the valve's lowest and highest position
    positive: str = ""  # the fields that must be above 0
    curve: Callable[[Values], Curve] = lambda _: _line()
    load_limit: Callable[[Values], float] = lambda _: math.inf


_IEEEG1 = "K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
MODELS = {
    "SIMPLE": Model(simple, "R T F low_pu high_pu", ("low_pu", "high_pu")),
    "TGOV1": Model(tgov1, "R T1 VMAX VMIN T2 T3 Dt", ("VMIN", "VMAX"), "R"),
    "GAST": Model(gast, "R T1 T2 T3 AT KT VMAX VMIN Dt", ("VMIN", "VMAX"), "R", load_limit=lambda v: v["AT"]),
    "IEESGO": Model(ieesgo, "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", ("PMIN", "PMAX"), "K1"),
    "IEEEG1": Model(ieeeg1, _IEEEG1, ("PMIN", "PMAX"), "K"),
    "WSIEG1": Model(
        wsieg1,
        f"{_IEEEG1} db1 err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK",
        ("PMIN", "PMAX"),
        "K",
        _valve_curve,
    ),
    "HYGOV": Model(
        hygov,
        "R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL",
        ("GMIN", "GMAX"),
        "R r Tr At",
        lambda v: _line(v["At"], v["qNL"]),
    ),
    "GGOV1": Model(
        ggov1,
        "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng Tfload "
        "Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown",
        ("Vmin", "Vmax"),
        "R Kturb",
        lambda v: _line(v["Kturb"], v["Wfnl"]),
        lambda v: v["Ldref"] if v["Kpload"] else math.inf,
    ),
}
