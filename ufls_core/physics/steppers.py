"""Integrators that advance a batch of grids, shaped (outages, schemes), through known injections."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ufls_core.errors import InputError
from ufls_core.physics.dynamics import Dynamics, StateSpace, state_space, trapezoidal_rule
from ufls_core.records.grid import Floats

Rule = Callable[[StateSpace, float], tuple[Floats, Floats]]


class Stepper(Protocol):
    def advance(self, power_pu: Floats, steps: int) -> Floats:
        """Return frequency deviations (steps, outages, schemes, rotors) at the end of each step, per unit.

        `power_pu` is the mean injection over each step. Its first axis has `steps` entries, or one for all.
        """


def _times(values: Floats, matrices: Floats) -> Floats:
    """(steps, outages, schemes, n) times each outage's (n, m) matrix, in one product an outage."""
    steps, outages, schemes, _ = values.shape
    product = values.swapaxes(0, 1).reshape(outages, steps * schemes, -1) @ matrices
    return product.reshape(outages, steps, schemes, -1).swapaxes(0, 1)


def _transposed(matrices: Sequence[Floats]) -> Floats:
    return np.array([matrix.T for matrix in matrices])


def _each_step(values: Floats, steps: int) -> Floats:
    return np.broadcast_to(values, (steps, *values.shape[1:]))


class LinearStepper:
    """One matrix product a step, for governors without limits."""

    def __init__(self, models: Sequence[Dynamics], schemes: int, step_s: float, rule: Rule) -> None:
        systems = [state_space(model) for model in models]
        phis, gammas = zip(*(rule(system, step_s) for system in systems), strict=True)
        self.phi, self.gamma = _transposed(phis), _transposed(gammas)
        self.output = _transposed([system.c for system in systems])
        self.state = np.zeros((len(models), schemes, self.phi.shape[-1]))

    def advance(self, power_pu: Floats, steps: int) -> Floats:
        states = _each_step(_times(power_pu, self.gamma), steps).copy()
        for state in states:
            state += self.state @ self.phi
            self.state = state
        return _times(states, self.output)


class LimitedTrapezoidalStepper(LinearStepper):
    """Eq. 14 with governor limits: the implicit step is iterated between rotors and governors."""

    def __init__(self, models: Sequence[Dynamics], schemes: int, step_s: float) -> None:
        swing_only = [replace(model, gain_pu=0 * model.gain_pu) for model in models]
        super().__init__(swing_only, schemes, step_s, trapezoidal_rule)
        self.incidence = models[0].incidence
        self.gain = np.array([model.gain_pu for model in models])[:, None]
        self.fast, self.headroom = models[0].fast_fraction, models[0].headroom_pu
        self.blend = step_s / (2 * models[0].lag_s + step_s)
        self.demand = self.lagged = self.mechanical = np.zeros((len(models), schemes, len(self.fast)))

    def advance(self, power_pu: Floats, steps: int) -> Floats:
        return np.array([self._step(power) for power in _each_step(power_pu, steps)])

    def _step(self, power_pu: Floats) -> Floats:
        free, mechanical = self.state @ self.phi, self.mechanical
        for _ in range(200):
            state = free + (power_pu + (self.mechanical + mechanical) / 2 @ self.incidence.T) @ self.gamma
            speed: Floats = state @ self.output
            demand = -self.gain * (speed @ self.incidence)
            lagged = self.lagged + self.blend * (self.demand + demand - 2 * self.lagged)
            lagged = np.minimum(lagged, self.headroom)
            guess = mechanical
            mechanical = np.minimum(self.fast * demand + (1 - self.fast) * lagged, self.headroom)
            if np.abs(mechanical - guess).max() < 1e-11:
                self.state, self.demand, self.lagged, self.mechanical = state, demand, lagged, mechanical
                return speed
        raise InputError("the governors are too fast for this time step; use the replay clock")


class ModalStepper:
    """Continuous time with governor limits, at two rotors x rotors products a step.

    The undamped swing modes turn exactly, however stiff. Damping and governors act on each step's mean
    frequency, which is of second order in the step.
    """

    def __init__(self, models: Sequence[Dynamics], schemes: int, step_s: float) -> None:
        first = models[0]
        rad_s, shapes = map(np.array, zip(*map(_swing_modes, models), strict=True))
        self.to_modes, self.to_rotors = shapes, shapes.swapaxes(1, 2)
        self.machines_to_modes = np.ascontiguousarray(shapes[:, first.network.rotor_of_machine])
        self.modes_to_machines = self.machines_to_modes.swapaxes(1, 2)
        gain = np.array([model.gain_pu for model in models])
        damping = np.array([model.damping_pu for model in models])

        def filled(values: np.ndarray) -> np.ndarray:
            # Arrays of the batch's full shape multiply several times faster than broadcast ones.
            values = np.atleast_2d(values)[:, None]
            return np.broadcast_to(values, (len(models), schemes, values.shape[-1])).copy()

        turn = rad_s * step_s
        sinc = np.sinc(turn / (2 * np.pi))
        # The mean over a step hides a fast mode from damping, so that share is applied to the mode itself.
        hidden = (1 - sinc**2) * np.einsum("om,omr->or", damping, self.machines_to_modes**2)
        self.rotation = filled(np.exp(1j * turn - hidden * step_s / 2))
        self.mean_of_state = filled(sinc * np.exp(0.5j * turn))
        self.mean_of_force = filled(sinc**2 * step_s / 2)
        self.impulse = self.mean_of_state * step_s

        decay = np.exp(-step_s / first.lag_s)
        self.decay = filled(decay)
        self.mean_decay = filled((1 - first.fast_fraction) * (1 - decay) * first.lag_s / step_s)
        self.negative_gain, self.damping = filled(-gain), filled(damping)
        self.headroom = filled(first.headroom_pu)

        self.modes = np.zeros_like(self.rotation)  # real part: the mode's frequency deviation
        self.lagged = np.zeros_like(self.decay)
        self.control_force = np.zeros_like(self.mean_of_force)

    def advance(self, power_pu: Floats, steps: int) -> Floats:
        speeds = np.empty((steps, *self.modes.shape))
        for step, injected in enumerate(_each_step(_times(power_pu, self.to_modes), steps)):
            speed, lagged, mechanical = self.unlimited(self.modes, self.lagged, injected + self.control_force)
            self.lagged = np.minimum(lagged, self.headroom)
            self.control_force = self.control(np.minimum(mechanical, self.headroom), speed)
            self.modes *= self.rotation
            self.modes += self.impulse * (injected + self.control_force)
            speeds[step] = self.modes.real
        return _times(speeds, self.to_rotors)

    def unlimited(self, modes: np.ndarray, lagged: Floats, force: Floats) -> tuple[Floats, Floats, Floats]:
        """Over one step, with no limit: each machine's mean speed, its governor's next state, and its mean power."""
        speed = ((modes * self.mean_of_state).real + self.mean_of_force * force) @ self.modes_to_machines
        demand = self.negative_gain * speed
        behind = lagged - demand
        return speed, demand + self.decay * behind, demand + self.mean_decay * behind

    def control(self, mechanical: Floats, speed: Floats) -> Floats:
        """The force of governors and damping on each mode."""
        force: Floats = (mechanical - self.damping * speed) @ self.machines_to_modes
        return force


class FusedModalStepper:
    """`ModalStepper` as one matrix product and one clip a step. With few machines, that is much quicker.

    The step is linear but for the limits, so its matrix is its result on the rows of an identity.
    """

    def __init__(self, models: Sequence[Dynamics], schemes: int, step_s: float) -> None:
        modal, headroom = ModalStepper(models, 1, step_s), models[0].headroom_pu
        rotors, machines = models[0].incidence.shape
        edges = np.cumsum([rotors, rotors, machines, machines, machines])
        real, imaginary, lagged, mechanical, speed, power = np.split(np.eye(edges[-1] + rotors), edges, axis=1)
        # A step's control force depends on the clip, so it reaches the modes at the start of the next product.
        control, injected = modal.control(mechanical, speed), power @ modal.to_modes
        modes = real + 1j * imaginary + modal.impulse * control
        speed, lagged, mechanical = modal.unlimited(modes, lagged, injected + control)
        turned = modes * modal.rotation + modal.impulse * injected
        step = np.concatenate([turned.real, turned.imag, lagged, mechanical, speed], axis=-1)
        self.phi, self.gamma = map(np.ascontiguousarray, np.split(step, edges[-1:], axis=1))
        self.output = modes.real[:, : edges[-1]] @ modal.to_rotors
        self.ceiling = np.r_[np.full(2 * rotors, np.inf), headroom, headroom, np.full(machines, np.inf)]
        self.state = np.zeros((len(models), schemes, edges[-1]))

    def advance(self, power_pu: Floats, steps: int) -> Floats:
        states = _each_step(_times(power_pu, self.gamma), steps).copy()
        for state in states:
            state += self.state @ self.phi
            self.state = np.minimum(state, self.ceiling, out=state)
        return _times(states, self.output)


def _swing_modes(model: Dynamics) -> tuple[Floats, Floats]:
    """Natural frequencies and inertia-normalised shapes (rotors, modes), padded with empty modes."""
    inertia_s = model.rotor_inertia_s
    live = np.flatnonzero(inertia_s)
    scale = inertia_s[live] ** -0.5
    eigenvalues, vectors = np.linalg.eigh(model.stiffness_pu[np.ix_(live, live)] * np.outer(scale, scale))
    rad_s, shapes = np.zeros(len(inertia_s)), np.zeros((len(inertia_s),) * 2)
    rad_s[: len(live)] = np.sqrt(model.omega_base_rad_s * np.maximum(eigenvalues, 0))
    shapes[:, : len(live)] = model.spread[:, live] @ (scale[:, None] * vectors)
    return rad_s, shapes
