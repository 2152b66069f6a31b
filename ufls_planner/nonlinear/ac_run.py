"""One closed-loop run of the AC model."""

import math
import time
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ufls_core.errors import InputError
from ufls_core.physics.simulation import Simulation, Trip
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.outage import OUTAGE_MODELS, OutageLike, OutageModel, as_outage, leaves_no_machine, outage_label
from ufls_core.records.require import require_choice, require_number
from ufls_core.records.settings import Settings
from ufls_core.records.sizes import MAX_HORIZON_S
from ufls_planner.nonlinear.ac_relays import Relays
from ufls_planner.nonlinear.backend import quiet
from ufls_planner.nonlinear.matching import ac_network_of
from ufls_planner.nonlinear.plant import LOAD_MODELS, LoadModel, Plant

# voltage: a bus is below COLLAPSED_PU. network: the AC equations have no solution. angle: rotors are 180 degrees apart.
Collapse = Literal["voltage", "network", "angle"]
COLLAPSED_PU = 0.5
SHORTEST_STEP_S, LONGEST_STEP_S = 0.001, 0.1


@dataclass(frozen=True, eq=False)
class NonlinearReplay(Simulation):
    """A `Simulation` with voltages. After a collapse the traces stop, and the metrics cover only the time before it."""

    voltage_pu: Floats = field(repr=False)  # (samples, buses)
    collapse: Collapse | None
    collapsed_at_s: float | None
    integration_s: float = field(repr=False)  # wall time of the time-domain run alone

    @property
    def collapsed(self) -> bool:
        return self.collapse is not None

    @property
    def lowest_voltage_pu(self) -> float:
        return float(self.voltage_pu.min())


def replay_nonlinear(
    grid: Grid,
    settings: Settings,
    outage: OutageLike,
    *,
    horizon_s: float = 20.0,
    outage_model: OutageModel = "removed",
    loads: LoadModel = "constant_power",
    step_s: float = 0.02,
) -> NonlinearReplay:
    """What `simulate` does, in ANDES, on the 9-bus or 39-bus network. The run stops at a collapse.

    Bus frequency is the rate of change of the voltage angle, without its jumps at switching.
    A breaker opens at the step nearest to its time. DER has constant power under either load model.
    """
    require_choice("outage model", outage_model, OUTAGE_MODELS)
    require_choice("loads", loads, LOAD_MODELS)
    require_number("horizon", horizon_s, above=0, at_most=MAX_HORIZON_S)
    require_number("step_s", step_s, at_least=SHORTEST_STEP_S, at_most=LONGEST_STEP_S)
    network, units = ac_network_of(grid), as_outage(grid, outage)
    settings.require_fits(grid)
    if leaves_no_machine(grid, units):
        raise InputError(f"outage {outage_label(units)} loses every machine; keep at least one")

    time_s = np.linspace(0, horizon_s, max(1, math.ceil(horizon_s / step_s - 1e-9)) + 1)
    with quiet():
        plant = Plant(grid, network, loads)
        started_s = time.perf_counter()
        plant.lose(units, outage_model)
        loop = _Loop(grid, plant, Relays(grid, settings))
        collapse, ended_s = loop.run(time_s)
    trips = [
        Trip(at_s, r.stage, r.bus, r.threshold_hz, r.shed_mw, r.shed_mw * float(1 - grid.beta[grid.bus_index[r.bus]]))
        for r, at_s in zip(settings.relays, loop.opened_at_s.tolist(), strict=True)
        if math.isfinite(at_s)
    ]
    return NonlinearReplay(
        grid=grid,
        outage=units,
        time_s=time_s[: len(loop.coi_hz)],
        bus_hz=_at_step_ends(np.array(loop.mid_step_hz).reshape(-1, len(grid.buses)), grid.nominal_hz),
        coi_hz=np.array(loop.coi_hz),
        trips=tuple(sorted(trips, key=lambda trip: trip.time_s)),
        voltage_pu=np.array(loop.voltage_pu),
        collapse=collapse,
        collapsed_at_s=ended_s if collapse else None,
        integration_s=time.perf_counter() - started_s,
    )


class _Loop:
    """The plant and its relays, and the readings so far."""

    def __init__(self, grid: Grid, plant: Plant, relays: Relays) -> None:
        self.grid, self.plant, self.relays = grid, plant, relays
        self.coi_hz, self.voltage_pu = [grid.nominal_hz], [plant.voltage_pu]
        self.mid_step_hz: list[Floats] = []
        self.opened_at_s = np.full(len(relays.bus), np.inf)

    def run(self, time_s: Floats) -> tuple[Collapse | None, float]:
        """Return the collapse, if any, and the time at which the run ended."""
        plant, step_s = self.plant, float(time_s[1])
        for now_s in time_s[:-1].tolist():
            opening = (self.relays.opens_at_s <= now_s + step_s / 2) & np.isinf(self.opened_at_s)
            self.opened_at_s[opening] = now_s
            if (now_s == 0 or opening.any()) and not plant.switch(self._connected_share()):
                return "network", now_s
            before_rad = plant.angle_rad
            if not plant.advance(step_s):
                return "network", now_s
            self.mid_step_hz.append(self.grid.nominal_hz + (plant.angle_rad - before_rad) / (2 * np.pi * step_s))
            self.coi_hz.append(plant.coi_hz)
            self.voltage_pu.append(plant.voltage_pu)
            if self.voltage_pu[-1].min() < COLLAPSED_PU:
                return "voltage", now_s + step_s
            if plant.rotor_spread_rad > np.pi:
                return "angle", now_s + step_s
            self.relays.observe(now_s + step_s / 2, self.mid_step_hz[-1])
        return None, float(time_s[-1])

    def _connected_share(self) -> Floats:
        load_mw = np.array([bus.load_mw for bus in self.grid.buses], dtype=float)
        shed_mw = np.bincount(self.relays.bus, self.relays.shed_mw * np.isfinite(self.opened_at_s), len(load_mw))
        share: Floats = 1 - shed_mw / np.where(load_mw > 0, load_mw, np.inf)
        return share


def _at_step_ends(mid_step_hz: Floats, nominal_hz: float) -> Floats:
    """Average the steps on both sides of each sample. The last sample has only one."""
    following_hz = np.vstack([mid_step_hz[1:], mid_step_hz[-1:]])
    return np.vstack([np.full(mid_step_hz.shape[1], nominal_hz), (mid_step_hz + following_hz) / 2])
