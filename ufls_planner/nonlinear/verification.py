"""Run a scheme on a PSS/E case's own AC data in ANDES, and judge it (docs/planner/verify.md)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter
from pathlib import Path

import numpy as np

from ufls_core.errors import InputError
from ufls_core.physics.simulation import Simulation
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.outage import Outage, OutageLike, as_outages, leaves_no_machine
from ufls_core.records.require import require_kind, require_number
from ufls_core.records.settings import Settings
from ufls_planner.checking.check import Check, OutageResult, check
from ufls_planner.checking.outage_sets import OutageSet
from ufls_planner.formats.case_grid import case_in, case_of
from ufls_planner.formats.psse.psse_case import PsseCase
from ufls_planner.nonlinear.ac_run import COLLAPSES, NonlinearReplay, require_run_options, run_plant, survivable
from ufls_planner.nonlinear.backend import NoSteadyStateError, quiet, require_andes
from ufls_planner.nonlinear.plant import LoadModel, Plant
from ufls_planner.nonlinear.psse.model import build_case
from ufls_planner.nonlinear.psse.substitutions import Change, Substitutions
from ufls_planner.records.criteria import Criteria, criteria_for
from ufls_planner.records.ties import tie_unit
from ufls_planner.simulator.closed_loop import simulate
from ufls_planner.wording import first_few

# PRC-006-5, R3.3: a level of volts per hertz in per unit, and the seconds in all that a generator bus may be above it.
VOLTS_PER_HERTZ = {1.18: 2.0, 1.10: 45.0}


@dataclass(frozen=True, eq=False)
class VerifiedOutage:
    """One outage in both models. `andes` is None if the case has no steady state there."""

    linear_result: OutageResult
    linear: Simulation = field(repr=False)
    andes: NonlinearReplay | None = field(repr=False)
    problems: tuple[str, ...]  # why it does not pass
    margin_hz: float = math.nan  # the least, to either curve or to the settling band
    volts_per_hertz_pu: Floats = field(default_factory=lambda: np.empty(0), repr=False)  # the highest, at each sample

    @property
    def outage(self) -> Outage:
        return self.linear.outage

    @property
    def passed(self) -> bool:
        return not self.problems


@dataclass(frozen=True, eq=False)
class Verification:
    """The outages that ANDES ran, the linear check that they came from, and what ANDES replaced or left out."""

    linear_check: Check = field(repr=False)
    loads: LoadModel
    results: tuple[VerifiedOutage, ...]
    changes: tuple[Change, ...] = field(repr=False)

    @property
    def unverified_failures(self) -> tuple[OutageResult, ...]:
        """The outages that fail in the linear model, and that ANDES did not run."""
        run = {result.outage for result in self.results}
        return tuple(result for result in self.linear_check.failures if result.outage not in run)

    @property
    def passed(self) -> bool:
        return all(result.passed for result in self.results) and not self.unverified_failures


def verify(
    grid: Grid,
    settings: Settings,
    outages: OutageSet | Sequence[OutageLike] | None = None,
    *,
    case: str | Path | None = None,
    dynamics: str | Path | None = None,
    worst: int = 3,
    criteria: Criteria | None = None,
    loads: LoadModel = "constant_power",
    step_s: float = 0.02,
    jobs: int | None = None,
    progress: bool = False,
) -> Verification:
    """Run outages in ANDES on the .raw and .dyr files that `grid` was read from, with the relays in the loop.

    Every outage of a list is run. Of an `OutageSet`, or of a check's default outages, only the `worst` are.
    """
    criteria = criteria_for(grid, criteria)
    require_kind("settings", settings, Settings)
    require_run_options(loads, criteria.horizon_s, step_s)
    require_number("worst", worst, at_least=1)
    psse_case = _case_for(grid, case, dynamics)
    require_andes()
    if is_listed := outages is not None and not isinstance(outages, OutageSet):
        outages = list(dict.fromkeys(survivable(grid, outage) for outage in as_outages(grid, outages)))
    linear_check = check(grid, settings, outages, criteria=criteria, jobs=jobs, progress=progress)
    chosen = linear_check.results if is_listed else _worst(linear_check, int(worst))

    changes, results, failure = Substitutions(grid), [], ""
    for number, result in enumerate(chosen, start=1):
        linear = simulate(grid, settings, result.outage, horizon_s=criteria.horizon_s)
        label = f"ANDES, outage {number} of {len(chosen)}" if progress else None
        with quiet():
            try:
                model = None if failure else build_case(grid, psse_case, step_s, changes)
            except NoSteadyStateError as error:
                model, failure = None, str(error)
            if model is None:
                results.append(VerifiedOutage(result, linear, None, (failure,)))
                continue
            plant = Plant(grid, model, loads)
            run = run_plant(plant, settings, result.outage, horizon_s=criteria.horizon_s, step_s=step_s, progress=label)
        results.append(_judged(result, linear, run, criteria, changes.listed()))
    return Verification(linear_check, loads, tuple(results), changes.listed())


def require_files(case: str | Path, dynamics: str | Path | None) -> tuple[Path, Path]:
    """Return the two paths, if they name a .raw and a .dyr file."""
    if not str(case).lower().endswith(".raw"):
        raise InputError(f"{case}: only a PSS/E .raw file holds the AC data that ANDES needs; give one")
    if not str(dynamics).lower().endswith(".dyr"):
        raise InputError(f"ANDES needs the machines, exciters and governors of {case}; give its .dyr as the dynamics")
    return Path(str(case)).expanduser(), Path(str(dynamics)).expanduser()


def _case_for(grid: Grid, case: str | Path | None, dynamics: str | Path | None) -> PsseCase:
    """Return the case to run. A grid whose loads or units are not the files' is refused, as the two would differ."""
    found = case_of(grid) if case is None else case_in(*require_files(case, dynamics))
    if found.ac_problem:
        raise InputError(found.ac_problem)
    if differences := found.differences(grid):
        raise InputError(
            f"{grid.name} differs from its .raw file and {found.models.path.name} in {first_few(differences)}; "
            "give the grid as load_grid reads those files, with no other load, dispatch, inertia or governors"
        )
    return found


def _worst(linear_check: Check, count: int) -> list[OutageResult]:
    """Return the outages nearest to each limit in turn, those that fail first."""
    live = [result for result in linear_check.results if not leaves_no_machine(linear_check.grid, result.outage)]
    if not live:
        raise InputError("every outage of the check loses all the machines of an island; name one that does not")
    ranked = (sorted(live, key=attrgetter(f"{limit}_margin_hz")) for limit in ("lower", "upper", "settling"))
    in_turn = {result.outage: result for result in chain.from_iterable(zip(*ranked, strict=True))}
    return sorted(in_turn.values(), key=attrgetter("passed"))[:count]


def _judged(
    result: OutageResult, linear: Simulation, run: NonlinearReplay, criteria: Criteria, changes: Sequence[Change]
) -> VerifiedOutage:
    lowest_hz, highest_hz = run.bus_hz.min(axis=1), run.bus_hz.max(axis=1)
    margins_hz = {
        "lower curve": (lowest_hz - criteria.lower_hz(run.time_s)).min(),
        "upper curve": (criteria.upper_hz(run.time_s) - highest_hz).min(),
    }
    problems = []
    if run.collapse:
        problems.append(f"stopped at {run.collapsed_at_s:.2f} s: {COLLAPSES[run.collapse]}")
    else:
        settling_hz = lowest_hz[-1] - criteria.settle_low_hz, criteria.settle_high_hz - highest_hz[-1]
        margins_hz["settling band"] = min(settling_hz)
    problems += [f"breaks the {limit} by {-hz:.3f} Hz" for limit, hz in margins_hz.items() if not hz >= 0]
    problems += [f"unit {name} trips at {time_s:.2f} s" for time_s, name in run.unit_trips]

    buses, flux_pu = _volts_per_hertz_pu(run)
    for level_pu, allowed_s in VOLTS_PER_HERTZ.items():
        above_s = np.diff(run.time_s) @ (flux_pu[1:] > level_pu)
        if above_s.max() > allowed_s:
            where = f"bus {buses[above_s.argmax()]} is above {level_pu:.2f} pu of volts per hertz"
            problems.append(f"{where} for {above_s.max():.1f} s, where {allowed_s:g} s is allowed")
    if not (problems or result.passed) and any(change.alters_governor for change in changes):
        problems.append("fails in the linear model, which ANDES cannot overrule while it alters a governor")
    margin_hz = math.nan if run.collapse else float(min(margins_hz.values()))
    return VerifiedOutage(result, linear, run, tuple(problems), margin_hz, flux_pu.max(axis=1))


def _volts_per_hertz_pu(run: NonlinearReplay) -> tuple[list[str], Floats]:
    """Return the buses of the units that the outage leaves, and their volts per hertz as (samples, buses)."""
    grid, ties = run.grid, tie_unit(run.grid)
    buses = list(dict.fromkeys(u.bus for u in grid.generators if u.name not in run.outage and u is not ties))
    columns = [grid.bus_index[bus] for bus in buses]
    return buses, run.voltage_pu[:, columns] * grid.nominal_hz / run.bus_hz[:, columns]
