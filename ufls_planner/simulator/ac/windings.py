"""A synchronous machine's field and damper windings, in the form of PSS/E's GENROU and GENSAL.

Values are per unit on the machine's rating. A phasor in the rotor's frame has d as its real part, and q as its
imaginary part. The network sees the machine as the voltage behind its subtransient impedance.
"""

import cmath
import math
from typing import Any, NamedTuple

from ufls_planner.simulator.ac.saturation import extra_current
from ufls_planner.simulator.governors.blocks import BlockState, Signal

# The kinds of rotor. They are floats, as all of a device's constants are.
CLASSICAL = 0.0  # a constant voltage behind `x_sub`
ROUND = 1.0
SALIENT = 2.0


class Windings(NamedTuple):
    """A salient rotor has no transient winding in the q axis: its `xq_transient` is `xq`."""

    rotor: float
    resistance: float
    x_sub: float  # X'', the same in both axes
    # A classical machine does not use the rest.
    x_leakage: float = 0.0
    xd: float = 1.0
    xq: float = 1.0
    xd_transient: float = 1.0
    xq_transient: float = 1.0
    d_transient_s: float = math.inf  # the open-circuit time constants
    q_transient_s: float = math.inf
    d_damper_s: float = math.inf
    q_damper_s: float = math.inf
    knee_pu: float = 0.0
    saturation_gain: float = 0.0


class Fluxes(NamedTuple):
    """Each winding's flux, and what its last step leaves for the next."""

    field: BlockState  # E'q
    d_damper: BlockState
    q_transient: BlockState  # E'd
    q_damper: BlockState
    field_carried: BlockState
    d_damper_carried: BlockState
    q_transient_carried: BlockState
    q_damper_carried: BlockState


class SteadyMachine(NamedTuple):
    """A machine at rest."""

    rotor: complex  # turns a phasor from the rotor's frame into the network's
    fluxes: tuple[float, ...]  # in the order of `Fluxes`
    field_pu: float  # its field voltage, which is also its field current
    torque_pu: float


def steady_machine(c: Windings, voltage: complex, current: complex) -> SteadyMachine:
    """Return the state in which a machine gives this current at this terminal voltage."""
    inner = voltage + complex(c.resistance, c.x_sub) * current
    on_q_axis = inner
    if c.rotor != CLASSICAL:
        on_q_axis += 1j * (c.xq - c.x_sub) * current
    if c.rotor == ROUND:
        on_q_axis += inner * _q_share(c) * extra_current(abs(inner), c.knee_pu, c.saturation_gain) / abs(inner)
    rotor = cmath.rect(1.0, cmath.phase(on_q_axis) - math.pi / 2)
    inner /= rotor
    current /= rotor
    torque_pu = (inner * current.conjugate()).real
    if c.rotor == CLASSICAL:
        return SteadyMachine(rotor, _steady_fluxes(field=inner.imag), field_pu=0.0, torque_pu=torque_pu)
    field = inner.imag + (c.xd_transient - c.x_sub) * current.real
    d_damper = field - (c.xd_transient - c.x_leakage) * current.real
    q_transient = inner.real - (c.xq_transient - c.x_sub) * current.imag
    q_damper = q_transient + (c.xq_transient - c.x_leakage) * current.imag
    field_pu = field + (c.xd - c.xd_transient) * current.real + _saturation(c, field, inner).imag
    fluxes = _steady_fluxes(field=field, d_damper=d_damper, q_transient=q_transient, q_damper=q_damper)
    return SteadyMachine(rotor, fluxes, field_pu, torque_pu)


def _steady_fluxes(**by_name: float) -> tuple[float, ...]:
    """Return values in the order of `Fluxes`. Those that are not given are 0."""
    return tuple(by_name.get(name, 0.0) for name in Fluxes._fields)


def inner_voltage(state: Fluxes, c: Windings) -> Any:
    """Return the voltage behind the subtransient impedance, in the rotor's frame."""
    if c.rotor == CLASSICAL:
        return complex(state.q_transient.value, state.field.value)
    on_q = state.d_damper.value + _weight(c, c.xd_transient) * (state.field.value - state.d_damper.value)
    on_d = state.q_damper.value + _weight(c, c.xq_transient) * (state.q_transient.value - state.q_damper.value)
    return complex(on_d, on_q)


def rotor_currents(state: Fluxes, c: Windings, inner: Any, current: Any) -> Any:
    """Return the currents of the two transient windings: the q axis's as the real part, the field's as the other."""
    field = state.field.value
    q_transient = state.q_transient.value
    from_d_damper = _coupling(c, c.xd_transient) * (field - state.d_damper.value)
    from_q_damper = _coupling(c, c.xq_transient) * (q_transient - state.q_damper.value)
    d_reaction = _weight(c, c.xd_transient) * current.real + from_d_damper
    q_reaction = from_q_damper - _weight(c, c.xq_transient) * current.imag
    in_field = field + (c.xd - c.xd_transient) * d_reaction
    in_q_axis = q_transient + (c.xq - c.xq_transient) * q_reaction
    return complex(in_q_axis, in_field) + _saturation(c, field, inner)


def advance_fluxes(state: Fluxes, c: Windings, current: Any, in_rotor: Any, field_pu: Signal, step_s: float) -> None:
    """Advance the four windings by one step. `in_rotor` is the result of `rotor_currents`."""
    d_damper = state.field.value - state.d_damper.value - (c.xd_transient - c.x_leakage) * current.real
    q_damper = state.q_transient.value - state.q_damper.value + (c.xq_transient - c.x_leakage) * current.imag
    field_speedup = _speedup(c, c.xd, c.xd_transient)
    q_speedup = _speedup(c, c.xq, c.xq_transient)
    _advance(state.field, state.field_carried, field_pu - in_rotor.imag, step_s / c.d_transient_s, field_speedup)
    _advance(state.q_transient, state.q_transient_carried, -in_rotor.real, step_s / c.q_transient_s, q_speedup)
    _advance(state.d_damper, state.d_damper_carried, d_damper, step_s / c.d_damper_s, c.xd_transient / c.x_sub)
    _advance(state.q_damper, state.q_damper_carried, q_damper, step_s / c.q_damper_s, c.xq_transient / c.x_sub)


def _advance(flux: BlockState, carried: BlockState, drive: Signal, share: float, speedup: float) -> None:
    """Advance T dflux/dt = drive, where `share` is the step over T.

    Against a stiff bus, a winding settles `speedup` times faster than T, which can be within one step. That part
    takes the trapezoidal rule, and the rest the Adams-Bashforth rule. Both are of second order.
    """
    stiffness = 0.5 * share * speedup
    move = (1.5 * share * drive + carried.value) * (1 / (1 + stiffness))
    carried.value = stiffness * move - 0.5 * share * drive
    flux.value = flux.value + move


def _saturation(c: Windings, field: Signal, inner: Any) -> Any:
    """Return what saturation adds to `rotor_currents`. A salient rotor saturates in the d axis alone."""
    if c.rotor == SALIENT:
        return complex(0.0 * field, extra_current(field, c.knee_pu, c.saturation_gain))
    size = math.sqrt(inner.real * inner.real + inner.imag * inner.imag)
    factor = extra_current(size, c.knee_pu, c.saturation_gain) / size
    return complex(_q_share(c) * factor * inner.real, factor * inner.imag)


def _q_share(c: Windings) -> float:
    return (c.xq - c.x_leakage) / (c.xd - c.x_leakage)


def _weight(c: Windings, x_transient: float) -> float:
    """Return the transient winding's share in an axis's subtransient flux. The damper has the rest."""
    return (c.x_sub - c.x_leakage) / (x_transient - c.x_leakage)


def _coupling(c: Windings, x_transient: float) -> float:
    return (1 - _weight(c, x_transient)) / (x_transient - c.x_leakage)


def _speedup(c: Windings, x_synchronous: float, x_transient: float) -> float:
    weight = _weight(c, x_transient)
    return 1 + (x_synchronous - x_transient) * (_coupling(c, x_transient) + weight * weight / c.x_sub)
