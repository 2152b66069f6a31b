"""The compiled loop against the core's exact simulator, and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from small_grids import one_machine, random_grid

from ufls_core import (
    Branch,
    Bus,
    Generator,
    Grid,
    InputError,
    Relay,
    Settings,
    check,
    load_grid,
    preset_settings,
    simulate,
)
from ufls_core.physics import simulation as linear
from ufls_core.physics.relays import RelayBank
from ufls_core.records.equipment import UnitTrip
from ufls_planner.records.interval import Interval
from ufls_planner.simulator.runs import run_trials
from ufls_planner.simulator.sparse_grid import sparse_grid

NONE = Settings()


def in_the_loop(grid):
    """The same grid, with a limit that never binds, so that the core cannot take it."""
    return replace(grid, generators=tuple(replace(unit, p_max_mw=1e9) for unit in grid.generators))


def with_awkward_branches(grid):
    """A series capacitor, a bus tie, an isolated empty bus, and a second machine on a bus."""
    buses = (*grid.buses, Bus("middle"), Bus("tied", 5.0), Bus("alone"))
    branches = (*grid.branches, Branch("b0", "middle", 0.2), Branch("middle", "b3", -0.08), Branch("b2", "tied", 0))
    return replace(
        grid, buses=buses, branches=branches, generators=(*grid.generators, replace(grid.generators[1], name="twin"))
    )


@pytest.mark.parametrize("outage_model", ["removed", "paper"])
@pytest.mark.parametrize(
    ("grid", "outage", "tolerance_hz"),
    [
        (load_grid("ieee39_textbook").without_governor_limits(), "31+38", 3e-4),
        (load_grid("ieee39"), "33+39", 5e-3),
        (with_awkward_branches(random_grid(3, transient=True, der=True)), "lost", 1e-3),
        (with_awkward_branches(random_grid(4, der=True)), "lost", 5e-3),
    ],
)
def test_the_two_simulators_agree_on_a_linear_grid(grid, outage, tolerance_hz, outage_model):
    settings = preset_settings(grid)
    exact = linear.simulate(grid, settings, outage, outage_model=outage_model, horizon_s=8)
    run = simulate(in_the_loop(grid), settings, outage, outage_model=outage_model, horizon_s=8)
    assert exact.trips and run.net_shed_mw == pytest.approx(exact.net_shed_mw)
    assert run.bus_hz == pytest.approx(exact.bus_hz, abs=tolerance_hz)
    assert run.coi_hz == pytest.approx(exact.coi_hz, abs=tolerance_hz)
    assert sorted(t.time_s for t in run.trips) == pytest.approx(sorted(t.time_s for t in exact.trips), abs=5e-3)


def test_on_the_papers_clock_the_loop_trips_on_the_same_samples():
    grid = one_machine(damping_pu=2, droop_pu=0.1, t_gov_s=4)
    settings = Settings((Relay("1", 59.5, "a", 5), Relay("2", 59.1, "a", 8, pickup_s=0.25, breaker_s=0)))
    exact, run = (simulate(each, settings, "lost", clock="paper") for each in (grid, in_the_loop(grid)))
    assert len(exact.trips) == 2 and [t.time_s for t in run.trips] == pytest.approx([t.time_s for t in exact.trips])
    assert run.bus_hz == pytest.approx(exact.bus_hz, abs=2e-3)


def test_machines_on_a_stiff_tie_stay_stable_at_a_coarse_step():
    units = [Generator(name, bus, 40, 50, 3, 2, 0.05, 5, 50) for name, bus in ("ga", "hb")]
    grid = Grid((Bus("a", 90), Bus("b")), (Branch("a", "b", 1e-5),), (*units, Generator("lost", "b", 10, 10, 0)))
    fine, coarse = (simulate(grid, NONE, "lost", step_s=step_s) for step_s in (0.001, 0.1))
    assert coarse.collapsed_at_s is None and coarse.coi_hz.min() == pytest.approx(fine.coi_hz.min(), abs=5e-3)


def test_a_run_does_not_depend_on_its_neighbours():
    grid = load_grid("ieee39_textbook")
    outages = [(unit.name,) for unit in grid.generators] + [tuple(unit.name for unit in grid.generators[1:])]
    bank = RelayBank.from_settings(grid, [preset_settings(grid, "npcc")])
    together = run_trials(sparse_grid(grid), bank, outages[::-1], horizon_s=20)
    assert np.isfinite(together.collapsed_at_s).tolist() == [True] + [False] * 10
    for run, outage in enumerate(outages[::-1]):
        assert (run_trials(sparse_grid(grid), bank, [outage], horizon_s=20).lowest_hz == together.lowest_hz[run]).all()


def test_load_damping_acts_on_the_load_that_is_still_connected():
    grid = replace(one_machine(), load_damping=8)
    assert simulate(grid, NONE, "lost", horizon_s=40).df_ss_hz == pytest.approx(60 * 20 / (8 * 100), abs=1e-6)
    shed = simulate(grid, Settings((Relay("1", 59.5, "a", 15),)), "lost", horizon_s=40)
    assert shed.df_ss_hz == pytest.approx(60 * 5 / (8 * 85), abs=1e-6)


@pytest.mark.parametrize(
    ("threshold_hz", "short_mw"),
    [
        (59.9, 20 - 5 * 0.6 + 0.5 * 38),  # the relay takes its DER first, and half of the rest trips
        (58.8, 20 + 0.5 * 40 - 5 * (1 - 0.2)),  # half the DER trips first, and the relay takes only what is left
    ],
)
def test_legacy_der_trips_once_whichever_goes_first(threshold_hz, short_mw):
    grid = replace(one_machine(der_mw=40, damping_pu=12), legacy_der_pct=50)
    run = simulate(grid, Settings((Relay("1", threshold_hz, "a", 5),)), "lost", horizon_s=30)
    assert run.df_ss_hz == pytest.approx(60 * short_mw / 1200, abs=1e-6)
    assert run.der_tripped_mw == pytest.approx(short_mw - 20 + run.net_shed_mw)


def test_legacy_der_also_trips_when_too_much_is_shed():
    grid = replace(one_machine(der_mw=10, lost_mw=5, damping_pu=20), legacy_der_pct=100)
    run = simulate(grid, Settings((Relay("1", 59.95, "a", 40),)), "lost")
    assert run.peak_hz > 60.5 and run.der_tripped_mw == pytest.approx(6)


@pytest.mark.parametrize("h_s", [0, 4])
def test_a_unit_that_trips_is_lost_and_fails_the_outage(h_s):
    touchy = Generator("touchy", "a", 6, 10, h_s, xd_prime_pu=0.3, trip_hz=59.8, trip_s=0.5)
    grid = one_machine(damping_pu=50, xd_prime_pu=0.3)
    grid = replace(grid, generators=(*grid.generators, touchy))
    run, (result,) = simulate(grid, NONE, "lost"), check(grid, NONE, ["lost"]).results
    ((time_s, name),) = run.unit_trips
    assert (name, time_s) == ("touchy", pytest.approx(run.time_s[run.bus_hz[:, 0] < 59.8][0] + 0.5, abs=0.011))
    assert run.df_ss_hz == pytest.approx(60 * 26 / 5000, abs=1e-3)
    assert result.margin_hz > 0 and result.tripped_units == ("touchy",) and not result.passed
    assert check(grid, NONE, ["lost+touchy"]).passed  # a unit that is already lost cannot trip


def test_a_grid_whose_last_machine_trips_has_collapsed():
    run = simulate(one_machine(damping_pu=50, trips=(UnitTrip("a", 59.9, 61, 1, 0.1),)), NONE, "lost")
    assert run.collapsed_at_s == pytest.approx(run.unit_trips[0][0], abs=0.011)


@pytest.mark.parametrize("clock", ["paper", "replay"])
@pytest.mark.parametrize(("lost_mw", "edge_hz"), [(20, 48), (-20, 72)])
def test_a_run_stops_when_it_collapses(lost_mw, edge_hz, clock):
    grid = one_machine(lost_mw=lost_mw)  # 1.2 Hz a second
    run, (result,) = simulate(grid, NONE, "lost", clock=clock), check(grid, NONE, ["lost"]).results
    assert [run.collapsed_at_s, result.collapsed_at_s] == pytest.approx([10, 10], abs=0.011)
    assert run.bus_hz[-1, 0] == pytest.approx(edge_hz, abs=0.13) and result.nadir_hz > 47.9 and not result.passed


def two_islands():
    units = [Generator(name, bus, mw, 100, 5, 20) for name, bus, mw in (("ga", "a", 100), ("gb", "b", 40))]
    return Grid((Bus("a", 100), Bus("b", 50)), (), (*units, Generator("lost", "b", 10, 10, 0)))


def test_the_centre_of_inertia_is_that_of_the_island_that_is_hit():
    run = simulate(two_islands(), NONE, "lost")
    assert run.coi_hz == pytest.approx(run.bus_hz[:, 1]) and (run.bus_hz[:, 0] == 60).all() and run.nadir_hz < 59.8


def test_each_islands_units_follow_its_own_load():
    now = Interval("night", 1, {"b": 25.0}).applied_to(two_islands(), "scaled")
    assert [(unit.p_mw, unit.mva) for unit in now.generators] == [(100, 100), (20, 50), (5, 5)]


@pytest.mark.parametrize(("x_pu", "cause"), [(-0.1, "singular"), (-0.09, "unstable")])
def test_negative_reactances_that_no_grid_could_have_are_refused(x_pu, cause):
    second = Generator("far", "b", 1, 100, 5, xd_prime_pu=0.3) if cause == "unstable" else None
    grid = in_the_loop(one_machine(droop_pu=0.05, xd_prime_pu=0.3))
    grid = replace(
        grid,
        buses=(*grid.buses, Bus("b", 1)),
        branches=(Branch("a", "b", 0.1), Branch("a", "b", x_pu)),
        generators=tuple(filter(None, (*grid.generators, second))),
    )
    with pytest.raises(InputError, match=cause):
        simulate(grid, NONE, "lost")
