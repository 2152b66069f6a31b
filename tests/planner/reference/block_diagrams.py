"""Governors as differential equations in absolute variables, written from the published diagrams alone.

The diagrams are those of IEEE PES-TR1 (2013) and the PSS/E model library. Nothing here comes from the product.
Each function takes a record's values and the starting power, in per unit of the turbine. It returns the starting
state and `rates(state, speed deviation, electrical power) -> (rates, mechanical power)`.
`binding` collects the name of each limit that acts, so that a test can show that it reached them.
"""

import numpy as np

GGOV1_SAMPLE_S = 0.01  # its acceleration limiter works on the last sample of its own output


class Limits:
    def __init__(self):
        self.binding = set()

    def clip(self, name, value, low, high):
        if low <= value <= high:
            return value
        self.binding.add(f"{name} {'high' if value > high else 'low'}")
        return min(max(value, low), high)

    def stop(self, name, state, rate, low, high):
        """Return the rate of an integrator that does not wind up."""
        if (state >= high and rate > 0) or (state <= low and rate < 0):
            self.binding.add(f"{name} {'high' if rate > 0 else 'low'}")
            return 0.0
        return rate

    def dead(self, value, low, high):
        return value - self.clip("deadband", value, low, high) if high > low else value

    def speed(self, p, speed):
        return self.dead(speed, p.get("dbL", 0), p.get("dbH", 0))


def held(state, low, high):
    """Return the output of a limited integrator, whose state the solver may carry a little past its stop."""
    return min(max(state, low), high)


def lead_lag(state, given, lead_s, lag_s):
    """Return the rate and the output of (1 + s lead) / (1 + s lag)."""
    if not lag_s:
        return 0.0, given
    rate = (given - state) / lag_s
    return rate, state + lead_s * rate


def lag(state, given, lag_s):
    return lead_lag(state, given, 0.0, lag_s)


def simple(p, start, limits):
    def rates(x, speed, _):
        demand = limits.clip("position", start - speed / p["R"], p.get("PMIN", -np.inf), p["PMAX"])
        rate, lagged = lag(x[0], demand, p["T"])
        return [rate], p["fast"] * demand + (1 - p["fast"]) * lagged

    return [start], rates


def tgov1(p, start, limits):
    def rates(x, speed, _):
        demand = start - limits.speed(p, speed) / p["R"]
        valve = limits.stop("position", x[0], (demand - x[0]) / p["T1"], p["VMIN"], p["VMAX"])
        reheater, power = lead_lag(x[1], held(x[0], p["VMIN"], p["VMAX"]), p["T2"], p["T3"])
        return [valve, reheater], power - p["Dt"] * speed

    return [start, start], rates


def gast(p, start, limits):
    def rates(x, speed, _):
        valve, fuel, exhaust = held(x[0], p["VMIN"], p["VMAX"]), *x[1:]
        allowed = p["AT"] + p["KT"] * (p["AT"] - exhaust)
        demand = limits.clip("temperature", start - limits.speed(p, speed) / p["R"], -np.inf, allowed)
        opening = limits.stop("position", valve, (demand - valve) / p["T1"], p["VMIN"], p["VMAX"])
        return [opening, (valve - fuel) / p["T2"], (fuel - exhaust) / p["T3"]], fuel - p["Dt"] * speed

    return [start] * 3, rates


def ieesgo(p, start, limits):
    def rates(x, speed, _):
        first, sensed = lag(x[0], p["K1"] * limits.speed(p, speed), p["T1"])
        second, cut = lead_lag(x[1], sensed, p["T2"], p["T3"])
        chest, high = lag(x[2], limits.clip("position", start - cut, p["PMIN"], p["PMAX"]), p["T4"])
        reheater, middle = lag(x[3], p["K2"] * high, p["T5"])
        crossover, low = lag(x[4], p["K3"] * middle, p["T6"])
        return [first, second, chest, reheater, crossover], (1 - p["K2"]) * high + (1 - p["K3"]) * middle + low

    return [0, 0, start, p["K2"] * start, p["K2"] * p["K3"] * start], rates


def ieeeg1(p, start, limits):
    """IEEEG1 on one shaft. With the further values of WSIEG1, also its deadband, backlash, curve and blocking."""
    excess = max(sum(p[f"K{k}"] for k in (1, 3, 5, 7)), 1)  # the cautious interpretation of fractions above 1
    stages = [(p[f"T{4 + k}"], p[f"K{1 + 2 * k}"] / excess) for k in range(4)]
    flow = start / sum(share for _, share in stages)
    gates, flows = ([p.get(f"{name}{k}", 0) for k in range(1, 6)] for name in ("GV", "PGV"))
    if not any(gates):
        gates = flows = [-10, 10]
    setting, play = float(np.interp(flow, flows, gates)), p.get("db2", 0)
    low = setting if p.get("IBLOCK") in (1, 3) and p["PMIN"] == 0 else p["PMIN"]
    high = setting if p.get("IBLOCK") in (2, 3) and p["PMAX"] == 0 else p["PMAX"]

    def rates(x, speed, _):
        sensed = limits.dead(limits.speed(p, speed), -p.get("db1", 0), p.get("db1", 0))
        control, cut = lead_lag(x[0], p["K"] * sensed, p["T2"], p["T1"])
        servo = held(x[1], low, high)
        gate = held(x[2], servo - play, servo + play)
        moving = limits.clip("rate", (setting - cut - gate) / p["T3"], p["Uc"], p["Uo"])
        moving = limits.stop("position", servo, moving, low, high)
        is_taken_along = (servo - x[2]) * np.sign(moving) >= play or not play
        steam, power, changes = float(np.interp(gate, gates, flows)), 0.0, []
        for state, (lag_s, share) in zip(x[3:], stages, strict=True):
            change, steam = lag(state, steam, lag_s)
            changes.append(change)
            power += share * steam
        return [control, moving, moving * is_taken_along, *changes], power

    return [0, setting, setting, *[flow] * 4], rates


def hygov(p, start, limits):
    opening = start / p["At"] + p["qNL"]

    def rates(x, speed, _):
        error, desired, gate, flow = x[0], held(x[1], p["GMIN"], p["GMAX"]), *x[2:]
        filtering = (p["R"] * (opening - desired) - limits.speed(p, speed) - error) / p["Tf"]
        moving = limits.clip("rate", (filtering + error / p["Tr"]) / p["r"], -p["VELM"], p["VELM"])
        moving = limits.stop("position", desired, moving, p["GMIN"], p["GMAX"])
        flow = flow if p["Tw"] else gate
        head = (flow / gate) ** 2
        power = p["At"] * head * (flow - p["qNL"]) - p["Dturb"] * gate * speed
        return [filtering, moving, (desired - gate) / p["Tg"], (1 - head) / (p["Tw"] or 1)], power

    return [0, opening, opening, opening], rates


def ggov1(p, start, limits):
    """Both integrators track the selected output. The dead time is four all-pass sections."""
    fuel_at_rest = start / p["Kturb"] + p["Wfnl"]

    def rates(x, speed, electrical):
        measured, reset, integral, washed, last, valve, turbine, shield, probe, load_integral, slow_speed = x[:11]
        measuring, measured = lag(measured, electrical, p["Tpelec"])
        resetting = limits.stop("reset", reset, p["Kimw"] * (start - measured), -1.1 * p["R"], 1.1 * p["R"])
        fed_back = {1: measured - start, 0: 0.0, -1: valve - fuel_at_rest, -2: last - fuel_at_rest}[p["Rselect"]]
        error = limits.dead(reset - limits.speed(p, speed) - p["R"] * fed_back, -p["db"], p["db"])
        error = limits.clip("error", error, p["minerr"], p["maxerr"])
        slope = (error - washed) / p["Tdgov"] if p["Tdgov"] else 0.0
        by_speed = p["Kpgov"] * error + integral + p["Kdgov"] * slope

        fuel = valve * (1 + speed * p["Flag"])
        heating, radiated = lead_lag(shield, fuel * (1 + speed) ** min(p["Dm"], 0), p["Tsa"], p["Tsb"])
        room = p["Ldref"] / p["Kturb"] + p["Wfnl"] - probe
        if p["Kpload"]:
            by_load = min(1.0, p["Kpload"] * room + load_integral)
        else:  # an integrator that goes on from the selected output, or no limiter at all
            by_load = min(1.0, last + p["Kiload"] * GGOV1_SAMPLE_S * room) if p["Kiload"] else 1.0
        acceleration = (speed - slow_speed) / p["Ta"]
        by_acceleration = last + p["Ka"] * GGOV1_SAMPLE_S * (p["Aset"] - acceleration)
        stroke = limits.clip("temperature", by_speed, -np.inf, by_load if by_load < 1 else np.inf)
        stroke = limits.clip("acceleration", min(stroke, by_load), -np.inf, by_acceleration)
        stroke = limits.clip("position", stroke, p["Vmin"], p["Vmax"])

        burnt, delaying = p["Kturb"] * (fuel - p["Wfnl"]), []
        for state in x[11:]:
            change, burnt = lead_lag(state, burnt, -p["Teng"] / 8, p["Teng"] / 8)
            delaying.append(change)
        turning, power = lead_lag(turbine, burnt, p["Tc"], p["Tb"])
        return [
            *(measuring, resetting, p["Kigov"] * (error + (stroke - by_speed) / p["Kpgov"]), slope),
            (stroke - last) / GGOV1_SAMPLE_S,
            limits.clip("rate", (stroke - valve) / p["Tact"], p["Rclose"], p["Ropen"]),
            *(turning, heating, (radiated - probe) / p["Tfload"]),
            *(p["Kiload"] / (p["Kpload"] or np.inf) * (stroke - load_integral), acceleration, *delaying),
        ], power - max(p["Dm"], 0) * speed

    return [start, 0, fuel_at_rest, 0, fuel_at_rest, fuel_at_rest, start, *[fuel_at_rest] * 3, 0, *[start] * 4], rates


def degov1(p, start, limits):
    """The actuator's integrator comes last, and does not wind up. The dead time is four all-pass sections."""

    def rates(x, speed, electrical):
        box, box_rate, first, second, throttle, measured = *x[:4], held(x[4], p["TMIN"], p["TMAX"]), x[5]
        measuring, measured = lag(measured, electrical, p["TE"])
        fed_back = measured if p["DroopControl"] else throttle
        error = p["DROOP"] * (start - fed_back) - limits.speed(p, speed)
        if p["T1"] and p["T2"]:
            box_rates = [box_rate, (error - box - p["T1"] * box_rate) / (p["T1"] * p["T2"])]
            control = box + p["T3"] * box_rate
        else:
            change, control = lead_lag(box, error, p["T3"], p["T1"])
            box_rates = [change, 0.0]
        first_rate, lagged = lag(first, control, p["T5"])
        second_rate, led = lead_lag(second, lagged, p["T4"], p["T6"])
        moving = limits.stop("position", x[4], p["K"] * led, p["TMIN"], p["TMAX"])
        torque, delaying = throttle, []
        for state in x[6:]:
            change, torque = lead_lag(state, torque, -p["TD"] / 8, p["TD"] / 8)
            delaying.append(change)
        return [*box_rates, first_rate, second_rate, moving, measuring, *delaying], torque * (1 + speed)

    return [0, 0, 0, 0, start, start, *[start] * 4], rates


def repca1(p, start, limits):
    """The active power path of WECC's REPC_A, then REEC_A's power order. It measures its own output."""

    def rates(x, speed, _):
        output = held(x[3], p["Pmin"], p["Pmax"])
        measuring, measured = lag(x[0], output, p["Tp"])
        fall = limits.dead(-speed, p["fdbd1"], p["fdbd2"])
        wanted = start + fall * (p["Dup"] if fall > 0 else p["Ddn"])
        error = limits.clip("error", wanted - measured, p["femin"], p["femax"])
        integrating = limits.stop("position", x[1], p["Kig"] * error, p["Pmin"], p["Pmax"])
        asked = limits.clip("position", p["Kpg"] * error + held(x[1], p["Pmin"], p["Pmax"]), p["Pmin"], p["Pmax"])
        sending, reference = lag(x[2], asked, p["Tg"])
        moving = limits.clip("rate", (reference - output) / p["Tpord"], p["dPmin"], p["dPmax"])
        return [measuring, integrating, sending, moving], output

    return [start] * 4, rates


DIAGRAMS = {
    "SIMPLE": simple,
    "TGOV1": tgov1,
    "GAST": gast,
    "IEESGO": ieesgo,
    "IEEEG1": ieeeg1,
    "WSIEG1": ieeeg1,
    "HYGOV": hygov,
    "GGOV1": ggov1,
    "DEGOV1": degov1,
    "REPCA1": repca1,
}
