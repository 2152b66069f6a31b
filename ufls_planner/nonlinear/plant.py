"""The AC grid as the relays meet it: lose units, shed load, take a step, read the buses."""

from typing import Literal

import numpy as np

from ufls_core.records.grid import Floats, Grid
from ufls_core.records.outage import Outage, OutageModel
from ufls_planner.nonlinear.ac_data import BASE_MVA, AcNetwork
from ufls_planner.nonlinear.system import reactive_load_mvar, steady_system

LoadModel = Literal["constant_power", "impedance"]
LOAD_MODELS = ("constant_power", "impedance")
# Voltages jump at a switching and states do not: a step this short solves for the jump alone.
SWITCHING_STEP_S = 1e-5
STEP_HALVINGS = 4
# The tolerance is on the last correction, which is applied, so the error left is far smaller.
NEWTON_ITERATIONS, NEWTON_TOLERANCE = 30, 1e-3


class Plant:
    """`switch` and `advance` return False when the AC equations have no solution that Newton's method finds."""

    def __init__(self, grid: Grid, network: AcNetwork, loads: LoadModel) -> None:
        self._grid, self._system = grid, steady_system(grid, network)
        self._system.TDS.config.update(max_iter=NEWTON_ITERATIONS, tol=NEWTON_TOLERANCE)
        self._system.PQ.config.update(p2p=1, p2z=1, q2q=1, q2z=1)
        self._system.PQ.get_inputs(refresh=True)
        self._online = np.ones(len(grid.generators), dtype=bool)
        # Complex power at each bus, in two parts: one that is fixed, and one that goes with voltage squared.
        gross_pu = ([bus.load_mw for bus in grid.buses] + 1j * reactive_load_mvar(grid, network)) / BASE_MVA
        resistive_pu = gross_pu * (loads == "impedance")
        self._fixed_pu = gross_pu - resistive_pu - np.array([bus.der_mw for bus in grid.buses]) / BASE_MVA
        self._admittance_pu = resistive_pu / self.voltage_pu**2
        self._connect(np.ones(len(grid.buses)))

    @property
    def voltage_pu(self) -> Floats:
        return np.array(self._system.Bus.v.v)

    @property
    def angle_rad(self) -> Floats:
        return np.array(self._system.Bus.a.v)

    @property
    def coi_hz(self) -> float:
        machines = self._system.GENROU
        return self._grid.nominal_hz * float(np.average(machines.omega.v, weights=machines.M.v * self._online))

    @property
    def rotor_spread_rad(self) -> float:
        return float(np.ptp(self._system.GENROU.delta.v[self._online]))

    def lose(self, outage: Outage, outage_model: OutageModel) -> None:
        """Trip the units or, in the paper's model, take their mechanical power and leave them running."""
        for index, unit in enumerate(self._grid.generators):
            if unit.name in outage and outage_model == "paper":
                self._system.GENROU.tm0.v[index] = 0
            elif unit.name in outage:
                self._system.set_status("GENROU", unit.bus, 0)
                self._online[index] = False

    def switch(self, connected_share: Floats) -> bool:
        """Leave this share of each bus's feeders on, with their Mvar and DER, and solve for the new voltages."""
        self._connect(connected_share)
        return self._step(SWITCHING_STEP_S, refresh=True)

    def advance(self, step_s: float, halvings: int = STEP_HALVINGS) -> bool:
        """One trapezoidal step, or two of half the length if it fails."""
        if self._step(step_s):
            return True
        return halvings > 0 and all(self.advance(step_s / 2, halvings - 1) for _ in range(2))

    def _connect(self, share: Floats) -> None:
        loads, fixed_pu, admittance_pu = self._system.PQ, share * self._fixed_pu, share * self._admittance_pu
        loads.Ppf.v[:], loads.Qpf.v[:] = fixed_pu.real, fixed_pu.imag
        loads.Req.v[:], loads.Xeq.v[:] = admittance_pu.real, admittance_pu.imag

    def _step(self, step_s: float, *, refresh: bool = False) -> bool:
        # Not TDS.run: it knows no breakers, and grinds on through a collapse with ever shorter steps.
        routine, equations = self._system.TDS, self._system.dae
        routine.h, routine.config.honest, routine.busted = step_s, int(refresh), False
        equations.t += step_s
        if not routine.itm_step():
            equations.t -= step_s
            return False
        # TG2 limits only its output. Hold its lag too, so that it does not wind up.
        governors = self._system.TG2
        lagged = governors.ll_x.a
        equations.x[lagged] = np.minimum(equations.x[lagged], governors.pmax.v - governors.tm0.v)
        return True
