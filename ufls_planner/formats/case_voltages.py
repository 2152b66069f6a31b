"""Make the model with voltages of a grid that was read from a .raw and a .dyr file (docs/planner/voltages.md)."""

import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.grid import Generator, Grid
from ufls_planner.formats.case.newton import NoPowerFlowError
from ufls_planner.formats.case.steady_state import SteadyState, holding_limits_mvar, steady_state
from ufls_planner.formats.case_grid import case_of
from ufls_planner.formats.psse import exciters, machines, stabilisers
from ufls_planner.formats.psse.dyr_models import Role
from ufls_planner.formats.psse.dyr_records import DyrRecord
from ufls_planner.formats.psse.exciters import EXCITERS, Terminal
from ufls_planner.formats.psse.machines import UnfitError, classical_windings, windings_of
from ufls_planner.formats.psse.psse_case import PsseCase
from ufls_planner.formats.psse.stabilisers import STABILISERS
from ufls_planner.formats.remarks import Remarks
from ufls_planner.records.ties import TIES, tie_unit
from ufls_planner.records.voltages import VOLTS_PER_HERTZ, NotJudgedError
from ufls_planner.simulator.ac.ac_grid import AcGrid, AcInfeed, AcMachine
from ufls_planner.simulator.ac.exciter import Exciter, started
from ufls_planner.simulator.ac.stabiliser import Stabiliser
from ufls_planner.simulator.ac.windings import CLASSICAL, Windings, steady_machine
from ufls_planner.wording import first_few, megawatts

# Differences from the file's solution that are worth a line.
NOTED_VOLTAGE_PU = 0.01
NOTED_SHARE_OF_LOAD = 0.002
NOTED_SHARE_OF_CHANGED_LOAD = 0.02  # scaling the dispatch always leaves some of the losses to the swing unit


def ac_grid_of(grid: Grid) -> AcGrid:
    """Return the grid's model with voltages. It is built once, with a warning for each assumption.

    Raises:
        InputError: The grid was not read from a `.raw` and a `.dyr` file.
        NotJudgedError: Its AC data are unusable, or have no power flow.
    """
    if "ac_grid" not in vars(grid):  # kept on the grid, as its cached properties are
        case = case_of(grid)
        try:
            built = _ModelMaker(grid, case).build()
        except NoPowerFlowError:
            raise NotJudgedError("the AC power flow does not converge, even before any outage") from None
        except InputError as error:
            raise NotJudgedError(str(error)) from None
        for sentence in built.assumptions:
            warnings.warn(sentence, UflsWarning, stacklevel=2)
        vars(grid)["ac_grid"] = built
    kept: AcGrid = vars(grid)["ac_grid"]
    return kept


class _ModelMaker:
    """Gives each unit its models at the power flow, and collects what is assumed on the way."""

    def __init__(self, grid: Grid, case: PsseCase) -> None:
        _require_same_equipment(grid, case.grid)
        self._grid = grid
        self._case = case
        self._state: SteadyState = steady_state(grid, case.grid, case.network)
        self._remarks = Remarks()

    def build(self) -> AcGrid:
        state = self._state
        built_machines = {unit.name: self._machine(unit) for unit in self._grid.machines}
        infeeds = list(self._infeeds())
        self._remark_on_power_flow()
        self._remark_on_limiters()
        self._remark_on_over_flux()
        return AcGrid(
            grid=self._grid,
            centres=tuple(state.index)[len(self._grid.buses) :],
            admittance=state.admittance,
            voltage=state.voltage,
            load_pu=state.load_pu,
            der_pu=state.der_pu,
            machines=built_machines,
            infeeds=infeeds,
            assumptions=self._remarks.assumptions,
        )

    def _machine(self, unit: Generator) -> AcMachine:
        voltage = self._state.voltage_at(unit.bus)
        current = (self._state.output_pu[unit.name] * self._grid.base_mva / unit.mva / voltage).conjugate()
        windings = self._windings(unit)
        start = steady_machine(windings, voltage, current)
        if windings.rotor == CLASSICAL:
            return AcMachine(windings, start, Exciter(), Stabiliser())
        exciter = self._compensated(unit, self._exciter(unit, Terminal(voltage, current, start.field_pu)))
        exciter, has_moved = started(exciter, voltage, current, start.field_pu)
        if has_moved:
            self._assume("an exciter's limit is moved to where it starts, in {units}", unit)
        return AcMachine(windings, start, exciter, self._stabiliser(unit))

    def _windings(self, unit: Generator) -> Windings:
        source = self._case.network.unit_by_name[unit.name]
        outside_pu = source.step_up_pu + source.source_pu.real
        record = self._record(Role.MACHINE, unit)
        if record and record.base == "GENCLS" and unit.xd_prime_pu:
            return classical_windings(complex(outside_pu.real, unit.xd_prime_pu))
        try:
            if record and "X'd" in (values := record.values()):
                return windings_of(values, outside_pu)
        except UnfitError:
            pass
        self._assume("typical windings stand for a machine record that is missing or cannot be run, in {units}", unit)
        return windings_of(machines.TYPICAL, outside_pu)

    def _exciter(self, unit: Generator, at: Terminal) -> Exciter:
        record = self._record(Role.EXCITER, unit)
        if record is None:
            self._assume("the field voltage is constant, for want of an exciter, in {units}", unit)
            return Exciter()
        if record.base not in EXCITERS:
            self._assume(f"a typical exciter stands for {record.name}, which is not modelled, in {{units}}", unit)
            return exciters.TYPICAL
        try:
            return _runnable(EXCITERS[record.base](record.values(), at))
        except (UnfitError, InputError, ZeroDivisionError):
            self._assume(f"a typical exciter stands for a {record.name} whose values do not fit, in {{units}}", unit)
            return exciters.TYPICAL

    def _compensated(self, unit: Generator, exciter: Exciter) -> Exciter:
        record = self._record(Role.COMPENSATOR, unit)
        if record is None:
            return exciter
        if record.has_layout:
            values = record.values()
            return exciter._replace(compensator_r=values["RC"], compensator_x=values["XC"])
        self._assume(f"the compensator {record.name} is left out of {{units}}", unit)
        return exciter

    def _stabiliser(self, unit: Generator) -> Stabiliser:
        record = self._record(Role.STABILISER, unit)
        if record is None:
            return Stabiliser()
        if record.base not in STABILISERS:
            self._assume(f"a typical stabiliser stands for {record.name}, which is not modelled, in {{units}}", unit)
            return stabilisers.TYPICAL
        try:
            values = record.values()
            stabiliser = STABILISERS[record.base](values)
        except (UnfitError, InputError):
            self._assume(f"a typical stabiliser stands for a {record.name} whose values do not fit, in {{units}}", unit)
            return stabilisers.TYPICAL
        if any(f"{abs(values.get(name, 0.0)):.0f}" not in ("0", unit.bus) for name in ("IB", "IB1", "IB2")):
            self._assume("a stabiliser measures its own bus in place of a remote one, in {units}", unit)
        return stabiliser

    def _infeeds(self) -> Iterator[AcInfeed]:
        base_mva = self._grid.base_mva
        for bus, power_pu in self._state.inflow_pu.items():
            yield AcInfeed(TIES, bus, power_pu)
        for unit in self._grid.generators:
            if unit.h_s or unit.name not in self._state.output_pu:
                continue
            source = self._case.network.unit_by_name[unit.name]
            power_pu = self._state.output_pu[unit.name]
            limits_mvar = holding_limits_mvar(source)
            if limits_mvar is None:
                self._assume("a DC link keeps the MW and Mvar of the power flow, at {units}", unit)
                yield AcInfeed(unit.name, unit.bus, power_pu)
                continue
            self._assume("a typical control holds the voltage, within the Mvar limits, of {units}", unit)
            least_pu, most_pu = (limit_mvar / base_mva - power_pu.imag for limit_mvar in limits_mvar)
            yield AcInfeed(unit.name, unit.bus, power_pu, min(least_pu, 0.0), max(most_pu, 0.0), unit.mva / base_mva)

    def _remark_on_power_flow(self) -> None:
        grid = self._grid
        path = self._case.models.path
        is_changed = bool(self._case.differences(grid))
        noted_mw = grid.load_mw * (NOTED_SHARE_OF_CHANGED_LOAD if is_changed else NOTED_SHARE_OF_LOAD)
        for unit in grid.machines:
            added_mw = self._state.output_pu[unit.name].real * grid.base_mva - unit.p_mw
            if abs(added_mw) > noted_mw:
                change = f"{megawatts(abs(added_mw))} {'more' if added_mw > 0 else 'less'}"
                self._remarks.assume(path, f"With voltages, the swing unit {unit.name} gives {change}.", abs(added_mw))
        if is_changed:
            sentence = (
                "With voltages, a load or dispatch that is not the file's keeps the file's power factors, generator "
                "voltages within their Mvar limits, taps and shunts."
            )
            self._remarks.assume(path, sentence)
        elif self._case.network.is_solved:
            stored_pu = [self._case.network.bus_by_name[bus.name].voltage_pu for bus in grid.buses]
            gaps_pu = abs(abs(self._state.voltage[: len(grid.buses)]) - stored_pu)
            if gaps_pu.max() > NOTED_VOLTAGE_PU:
                where = f"by up to {gaps_pu.max():.3f} pu, at bus {grid.buses[int(np.argmax(gaps_pu))].name}"
                self._remarks.assume(path, f"The AC power flow's voltages differ from the file's {where}.")

    def _remark_on_limiters(self) -> None:
        if records := self._case.models.every(Role.VOLTAGE_CONTROL):
            names = first_few(name for name, _ in Counter(record.name for record in records).most_common())
            sentence = f"With voltages, field limiters and switched or static Mvar controls are left out ({names})."
            self._remarks.assume(self._case.models.path, sentence)

    def _remark_on_over_flux(self) -> None:
        level_pu = min(VOLTS_PER_HERTZ)
        for unit in self._grid.generators:
            if unit.name in self._state.output_pu and abs(self._state.voltage_at(unit.bus)) > level_pu:
                self._assume(f"volts per hertz is above its limit of {level_pu:.2f} pu at rest, in {{units}}", unit)

    def _record(self, role: Role, unit: Generator) -> DyrRecord | None:
        return self._case.models.of(role).get(unit.name)

    def _assume(self, what: str, unit: Generator) -> None:
        as_read = self._case.grid.generator_by_name[unit.name]  # so that every operating point says the same
        self._remarks.assume_of(self._case.models.path, f"With voltages, {what}.", [as_read])


def _runnable(exciter: Exciter) -> Exciter:
    """Refuse constants on which the diagram would not regulate. As in PSS/E, a lead with no lag is passed by."""
    if min(value for name, value in exciter._asdict().items() if name.endswith("_s")) < 0:
        raise UnfitError
    if min(exciter.gain, exciter.integral_gain) < 0 or exciter.low >= exciter.high:
        raise UnfitError
    return exciter._replace(
        lead_s=exciter.lead_s if exciter.lag_s else 0.0,
        second_lead_s=exciter.second_lead_s if exciter.second_lag_s else 0.0,
        feedback_gain=exciter.feedback_gain if exciter.feedback_s else 0.0,
    )


def _require_same_equipment(grid: Grid, whole: Grid) -> None:
    """Refuse a grid with buses, branches or units that the AC data do not describe."""
    ties = tie_unit(grid)
    buses_of_units = {unit.name: unit.bus for unit in whole.generators}
    changed = [f"bus {name}" for name in grid.bus_index if name not in whole.bus_index]
    changed += [f"unit {u.name}" for u in grid.generators if u is not ties and buses_of_units.get(u.name) != u.bus]
    read = Counter(b for b in whole.branches if b.from_bus in grid.bus_index and b.to_bus in grid.bus_index)
    own = Counter(grid.branches)
    changed += [f"the branch from bus {b.from_bus} to bus {b.to_bus}" for b in (read - own) + (own - read)]
    if changed:
        raise InputError(f"the grid differs from its .raw file in {first_few(changed)}; make such changes in the file")
