"""The AC grid as the relays meet it: lose units, shed load, take a step, read the buses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ufls_core.records.grid import Floats, Grid
from ufls_core.records.outage import Outage, OutageModel

Powers = NDArray[np.inexact[Any]]  # MW + j Mvar at each bus of the grid, in per unit
LoadModel = Literal["constant_power", "current", "impedance"]
# The power of voltage that each load model's MW and Mvar go with.
EXPONENTS: dict[LoadModel, tuple[int, int]] = {"constant_power": (0, 0), "current": (1, 2), "impedance": (2, 2)}
LOAD_MODELS = tuple(EXPONENTS)
# Outside these, ANDES's power flow would turn a load into an impedance.
ANY_VOLTAGE = {"vmin": 0.01, "vmax": 10}
# Voltages jump at a switching and states do not: a step this short solves for the jump alone.
SWITCHING_STEP_S = 1e-5
STEP_HALVINGS = 4
# The tolerance is on the last correction, which is applied, so the error left is far smaller.
NEWTON_ITERATIONS, NEWTON_TOLERANCE = 30, 1e-3
# ANDES also accepts a step whose corrections only go back and forth. No bus may then be further out of balance.
LARGEST_MISMATCH_PU = 1e-2


@dataclass(frozen=True)
class AndesModel:
    """An ANDES system in its steady state. Its first buses, and its loads, are in the order of `grid.buses`.

    A unit is either one of `injections`, or a machine that has the unit's name.
    """

    system: Any
    load_pu: Powers  # gross
    der_pu: Powers
    injections: Mapping[str, Powers] = field(default_factory=dict)


class Plant:
    """`switch` and `advance` return False when the AC equations have no solution that Newton's method finds."""

    def __init__(self, grid: Grid, model: AndesModel, loads: LoadModel) -> None:
        self.grid, self._model, self._system, self._exponents = grid, model, model.system, EXPONENTS[loads]
        self._system.TDS.config.update(max_iter=NEWTON_ITERATIONS, tol=NEWTON_TOLERANCE)
        self._system.PQ.config.update(**dict.fromkeys(("p2p", "p2i", "p2z", "q2q", "q2i", "q2z"), 1))
        self._system.PQ.get_inputs(refresh=True)
        self._initial_voltage_pu = self.voltage_pu
        self._load_mw, self._der_mw = np.array([(bus.load_mw, bus.der_mw) for bus in grid.buses], dtype=float).T
        # The shares still connected: of the load, of the DER's feeders, and of the DER on those.
        self._load_on, self._der_on, self._der_running = np.ones((3, len(grid.buses)))
        self._injected_pu = sum(model.injections.values(), np.zeros_like(model.load_pu))

        kinds = [kind for kind in self._system.SynGen.models.values() if kind.n]
        self._machines = {name: place for place, name in enumerate(name for kind in kinds for name in kind.idx.v)}
        self._inertia = np.concatenate([kind.M.v for kind in kinds])  # 0 once a machine is off
        self._speed_at = np.concatenate([kind.omega.a for kind in kinds])
        self._angle_at = np.concatenate([kind.delta.a for kind in kinds])
        buses = [grid.bus_index[grid.generator_by_name[name].bus] for name in self._machines]
        self._island = grid.island[buses]
        # A long grid may start with its rotors far apart.
        self._widest_rad = np.maximum(np.pi, self._rotor_spreads_rad() + np.pi / 2)

    @property
    def voltage_pu(self) -> Floats:
        return np.array(self._system.Bus.v.v[: len(self.grid.buses)])

    @property
    def angle_rad(self) -> Floats:
        return np.array(self._system.Bus.a.v[: len(self.grid.buses)])

    @property
    def coi_hz(self) -> float:
        return self.grid.nominal_hz * float(self._system.dae.x[self._speed_at] @ self._inertia / self._inertia.sum())

    @property
    def island_speed_pu(self) -> Floats:
        """The speed of each island's centre of inertia."""
        count, deviation_pu = self.grid.island.max() + 1, self._system.dae.x[self._speed_at] - 1
        inertia = np.bincount(self._island, self._inertia, count).clip(min=1e-12)
        return np.asarray(1 + np.bincount(self._island, self._inertia * deviation_pu, count) / inertia)

    @property
    def is_out_of_step(self) -> bool:
        return bool((self._rotor_spreads_rad() > self._widest_rad).any())

    def lose(self, outage: Outage, outage_model: OutageModel) -> None:
        """Trip the units or, in the paper's model, take their mechanical power and leave them running."""
        for name in outage:
            if name in self._model.injections:
                self._injected_pu = self._injected_pu - self._model.injections[name]
            elif outage_model == "paper":
                kind = self._system.SynGen.idx2model(name)
                kind.tm0.v[kind.idx2uid(name)] = 0
            else:
                self._system.set_status("SynGen", name, 0)
                self._inertia[self._machines[name]] = 0

    def shed(self, bus: int, load_mw: float, der_mw: float) -> float:
        """Open a feeder, with its share of the Mvar. Return the MW of its DER that was still running."""
        self._load_on[bus] -= load_mw / self._load_mw[bus]
        if der_mw and self._der_mw[bus]:
            self._der_on[bus] -= der_mw / self._der_mw[bus]
        return float(der_mw * self._der_running[bus])

    def trip_legacy_der(self, bus: int) -> float:
        """Trip the bus's legacy DER, and return the MW of it that was still connected."""
        before, self._der_running[bus] = self._der_running[bus], 1 - self.grid.legacy_der_pct / 100
        return float((before - self._der_running[bus]) * self._der_on[bus] * self._der_mw[bus])

    def switch(self) -> bool:
        """Solve for the voltages that follow a loss or a shedding."""
        self._connect()
        return self._step(SWITCHING_STEP_S, refresh=True)

    def advance(self, step_s: float, halvings: int = STEP_HALVINGS) -> bool:
        """Take one trapezoidal step, or two of half the length if it fails."""
        if self.grid.load_damping:
            self._connect()
        if self._step(step_s):
            return True
        return halvings > 0 and all(self.advance(step_s / 2, halvings - 1) for _ in range(2))

    def _rotor_spreads_rad(self) -> Floats:
        online = self._inertia > 0
        angle_rad, island = self._system.dae.x[self._angle_at[online]], self._island[online]
        ahead, behind = np.full((2, self._island.max() + 1), -np.inf)
        np.maximum.at(ahead, island, angle_rad)
        np.maximum.at(behind, island, -angle_rad)
        return np.asarray(ahead + behind)

    def _connect(self) -> None:
        load_pu, loads = self._load_on * self._model.load_pu, self._system.PQ
        relief = self.grid.load_damping * (self.island_speed_pu[self.grid.island] - 1) * (self._load_mw > 0)
        fixed_pu = -self._injected_pu - self._der_on * self._der_running * self._model.der_pu
        active = (loads.Ppf, loads.Ipeq, loads.Req), fixed_pu.real, load_pu.real * (1 + relief)
        reactive = (loads.Qpf, loads.Iqeq, loads.Xeq), fixed_pu.imag, load_pu.imag
        for (terms, fixed, varying), exponent in zip((active, reactive), self._exponents, strict=True):
            terms[0].v[:], terms[1].v[:], terms[2].v[:] = fixed, 0, 0
            terms[exponent].v[:] += varying / self._initial_voltage_pu**exponent

    def _step(self, step_s: float, *, refresh: bool = False) -> bool:
        # Not TDS.run: it knows no breakers, and grinds on through a collapse with ever shorter steps.
        routine, equations = self._system.TDS, self._system.dae
        routine.h, routine.config.honest, routine.busted, routine.chatter = step_s, int(refresh), False, False
        equations.t += step_s
        if routine.itm_step():
            if not routine.chatter or abs(equations.g[: 2 * self._system.Bus.n]).max() < LARGEST_MISMATCH_PU:
                return True
            routine.method.restore_state(routine, (routine.x0, routine.y0, routine.f0))
            routine.last_converged = False
        equations.t -= step_s
        return False
