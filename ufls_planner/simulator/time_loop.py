"""The time loop: leapfrog steps of the swing equation on the sparse network, for `LANES` runs at a time.

Bus frequency is Y^-1 (admittance x speed), one sparse solve a step (eq. 13). A machine's electrical power moves
with its speed less its bus's frequency, and jumps when a breaker opens (eq. 11). docs/planner/simulator.md has more.
"""

import math
from collections.abc import Callable
from typing import Any

from numba.extending import register_jitable

from ufls_planner.simulator.blocks import deadband
from ufls_planner.simulator.governors import MODELS, STATES
from ufls_planner.simulator.lanes import record_reader, rows, rows_from
from ufls_planner.simulator.loop_state import Common, Events, Relays, State, Traces
from ufls_planner.simulator.relay_logic import TRIPPING, UNIT_TRIPS, watch
from ufls_planner.simulator.sparse_grid import Nodes, Units
from ufls_planner.simulator.sparse_solve import clear, factorise, solve
from ufls_planner.simulator.threads import LANES
from ufls_planner.simulator.turbines import CONSTANTS

# A reactance of these multiples of step^2 omega / M is added to a machine's. The first cancels the leapfrog's error
# in the frequency of swings (Numerov's method). The second is a floor that keeps the stiffest swing stable.
ADDED, LEAST = 1 / 12, 0.3


def _governors() -> Any:
    """Chain the rows of `MODELS` into one function of a model's number."""

    def link(number: int, step: Callable[..., Any], record: Any, rest: Any) -> Any:
        read = record_reader(record)

        def govern(model: int, x: Any, constants: Any, slip: Any, electric: Any, step_s: float) -> Any:
            if model != number:
                return rest(model, x, constants, slip, electric, step_s)
            c = read(constants)
            return step(x, c, deadband(slip, c.dbL, c.dbH), slip, electric, step_s)

        return register_jitable(forceinline=True, error_model="numpy", _nrt=False)(govern)

    chain = register_jitable(lambda model, x, constants, slip, electric, step_s: 0.0 * slip)
    for number, (name, model) in reversed(list(enumerate(MODELS.items()))):
        chain = link(number, model.step, CONSTANTS[name], chain)
    return chain


govern = _governors()


def run_groups(
    common: Common, nodes: Nodes, units: Units, relays: Relays, events: Events, state: State, out: Traces
) -> None:
    """Simulate every run from t = 0 to the last sample."""
    for group in range(len(out.lowest)):
        begin(common, nodes, units, events, state, group * LANES)
        arriving = 1
        for step in range(out.lowest.shape[1] - 1):
            happened = watch(common, relays, state, out, group * LANES, step)
            if happened & UNIT_TRIPS:
                trip_units(nodes, units, state, out, group, step * common.step_s)
            if happened or step == 0:
                share_damping(common, nodes, units, state)
            if happened or arriving:
                inject(nodes, units, state)
            arriving = happened
            advance(common, nodes, units, state)
            record(common, units, state, out, group, step + 1)
            if common.stops_early and is_recovering(common, state, out, group, step + 1):
                break


def begin(common: Common, nodes: Nodes, units: Units, events: Events, state: State, first_run: int) -> None:
    """Put a group of runs in the steady state, and lose their units."""
    for values in (
        *(state.frequency, state.frequency_before, state.arriving, state.arriving_next, state.der_shed),
        *(state.der_tripped, state.due_s, state.speed, state.electric, state.mechanical, state.step_loss),
        state.governor,
    ):
        clear(values)
    for entry in range(len(state.since_s)):
        rows(state.since_s)[entry] = math.inf
    for node in range(len(nodes.diagonal)):
        rows(state.connected)[node] = nodes.load_pu[node]
    for lane in range(LANES):
        run = first_run + lane
        state.response[0, lane], state.damping_factor[0, lane] = events.factors[run, 1], events.factors[run, 2]
        for unit in range(len(units.node)):
            is_machine, lost = unit < len(units.inertia_s), events.lost[run, unit]
            online = 1.0 if is_machine and common.keeps_rotor else 1 - lost
            state.online[unit, lane] = online
            state.arriving[units.node[unit], lane] -= (1 - online) * units.output_pu[unit]
            if is_machine:
                inertia_s = units.inertia_s[unit] * events.factors[run, 0]
                unit_pu = common.step_s**2 * common.omega_base_rad_s / inertia_s
                least_pu = LEAST * unit_pu * (1 + 2 * common.damper_s / common.step_s) - units.network_pu[unit]
                state.admittance[unit, lane] = online / max(units.reactance_pu[unit] + ADDED * unit_pu, least_pu)
                state.inverse_inertia[unit, lane] = online / inertia_s
                state.step_loss[unit, lane] = lost * units.output_pu[unit]
                state.weight[unit, lane] = online * inertia_s * (nodes.island[units.node[unit]] == events.island[run])
    factorise(nodes, units, state)


def trip_units(nodes: Nodes, units: Units, state: State, out: Traces, group: int, time_s: float) -> None:
    """Take out the units whose relays have opened. An island that loses its last machine collapses."""
    machines = len(units.inertia_s)
    for unit in range(len(units.node)):
        for lane in range(LANES):
            if state.online[unit, lane] != TRIPPING:
                continue
            state.online[unit, lane], given_pu = 0.0, units.output_pu[unit]
            if unit < machines:
                left = 0.0
                for other in range(machines):
                    if nodes.island[units.node[other]] == nodes.island[units.node[unit]]:
                        left += state.online[other, lane]
                if not left:
                    collapse(state, out, group * LANES + lane, time_s)
                    continue
                given_pu += state.electric[unit, lane]
                state.admittance[unit, lane] = state.inverse_inertia[unit, lane] = state.weight[unit, lane] = 0.0
                state.speed[unit, lane] = state.electric[unit, lane] = 0.0
            state.arriving[units.node[unit], lane] -= given_pu
    factorise(nodes, units, state)


def share_damping(common: Common, nodes: Nodes, units: Units, state: State) -> None:
    """Give each machine its own damping, and that of the connected load in the shares in which it feeds that load."""
    damping, share, factor = rows(state.damping), rows(state.frequency_before), rows(state.damping_factor)[0]
    if common.load_damping:
        for node in range(len(nodes.diagonal)):
            share[node] = max(rows(state.connected)[node], 0.0)
        solve(nodes, state, state.frequency_before)  # free until the next step
    for machine in range(len(units.inertia_s)):
        load = rows(state.admittance)[machine] * share[units.node[machine]]
        damping[machine] = factor * (units.damping_pu[machine] + common.load_damping * load)


def inject(nodes: Nodes, units: Units, state: State) -> None:
    """Let the machines take up the power that arrives at the buses (eq. 11)."""
    angle, later, electric = rows(state.arriving), rows(state.arriving_next), rows(state.electric)
    solve(nodes, state, state.arriving)
    for machine in range(len(units.inertia_s)):
        electric[machine] -= rows(state.admittance)[machine] * angle[units.node[machine]]
    for node in range(len(nodes.diagonal)):
        angle[node], later[node] = later[node], 0.0


def advance(common: Common, nodes: Nodes, units: Units, state: State) -> None:
    """Advance the machines by one step (eq. 4-5), and solve for the buses' frequencies."""
    frequency, before, step_s = rows(state.frequency), rows(state.frequency_before), common.step_s
    speed, electric, mechanical = rows(state.speed), rows(state.electric), rows(state.mechanical)
    admittance, damping, response = rows(state.admittance), rows(state.damping), rows(state.response)[0]
    per_response, damping_factor = 1.0 / response, rows(state.damping_factor)[0]
    for node in range(len(nodes.diagonal)):
        before[node], frequency[node] = frequency[node], 0.0
    for machine in range(len(units.inertia_s)):
        node, base_pu = units.node[machine], units.turbine_pu[machine]
        rate = common.omega_base_rad_s * admittance[machine] * (speed[machine] - before[node])
        electric[machine] += step_s * rate
        drawn = electric[machine] + common.damper_s * rate + rows(state.step_loss)[machine]
        per_power = step_s * rows(state.inverse_inertia)[machine]
        midway = speed[machine] + 0.5 * per_power * (mechanical[machine] - drawn - damping[machine] * speed[machine])
        load_damping = damping[machine] - damping_factor * units.damping_pu[machine]  # part of its electrical power
        measured = (electric[machine] + load_damping * midway) * per_response
        states = rows_from(rows(state.governor), machine * STATES)
        power = govern(units.model[machine], states, units.constants[machine], midway, measured * (1 / base_pu), step_s)
        mechanical[machine] = base_pu * response * power
        speed[machine] += per_power * (mechanical[machine] - drawn - damping[machine] * midway)
        frequency[node] += admittance[machine] * speed[machine]
    solve(nodes, state, state.frequency)


def record(common: Common, units: Units, state: State, out: Traces, group: int, sample: int) -> None:
    """Write one sample, and stop each run that has collapsed."""
    frequency, count = rows(state.frequency), len(state.frequency)
    lowest = highest = frequency[0]
    for node in range(count):
        lowest, highest = min(lowest, frequency[node]), max(highest, frequency[node])
    momentum = inertia = 0.0 * rows(state.response)[0]
    for machine in range(len(units.inertia_s)):
        momentum += rows(state.weight)[machine] * rows(state.speed)[machine]
        inertia += rows(state.weight)[machine]
    rows(out.lowest[group])[sample], rows(out.highest[group])[sample] = lowest, highest
    rows(out.centre[group])[sample] = momentum / inertia
    for node in range(out.largest.shape[1]):
        largest = rows(out.largest[group])
        largest[node] = max(largest[node], max(frequency[node], -frequency[node]))
    if sample == out.lowest.shape[1] - 1:
        for node in range(count):
            rows(out.final[group])[node] = frequency[node]
    if group == 0 and len(out.first_run):
        for node in range(count):
            out.first_run[sample, node] = state.frequency[node, 0]
    # A value that is not a number fails every comparison, and so collapses too.
    sound = (-common.collapse_pu < lowest) & (highest < common.collapse_pu) & (momentum <= inertia)
    for lane in range(LANES):
        if not sound >> lane & 1:
            collapse(state, out, group * LANES + lane, sample * common.step_s)


def is_recovering(common: Common, state: State, out: Traces, group: int, sample: int) -> bool:
    """Tell, once a second, whether no timer runs and every run's frequency is no lower than two seconds ago."""
    second, centre = max(1, int(1 / common.step_s)), rows(out.centre[group])
    if sample % second or sample < 2 * second or centre[sample] < centre[sample - 2 * second]:
        return False
    running = 0
    for place in range(len(state.due_s)):
        running |= rows(state.due_s)[place] < math.inf
    return not running


def collapse(state: State, out: Traces, run: int, time_s: float) -> None:
    """Note when a run collapsed, and hold its rotors and relays still."""
    if out.collapsed_at_s[run] < math.inf:
        return
    out.collapsed_at_s[run], lane = time_s, run % LANES
    for machine in range(len(state.speed)):
        state.speed[machine, lane] = state.inverse_inertia[machine, lane] = 0.0
    for place in range(len(state.due_s)):
        state.band_low[place, lane], state.band_high[place, lane] = -math.inf, math.inf
        state.due_s[place, lane] = math.inf
