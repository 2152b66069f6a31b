"""Margins, and Ideal settings that hold with timers in continuous time."""

from dataclasses import replace

import numpy as np
import pytest
from small_grids import one_machine, random_grid

from ufls_core import InputError, Limits, Objective, Settings, SolveError, ideal, simulate, solve_aos, solve_ideal
from ufls_core.milp import confirmed_solve
from ufls_study.cases import paper_case

pytestmark = pytest.mark.filterwarnings("ignore::ufls_core.errors.FirstDipWarning")
LIMITS = Limits(stages=2, stage_cap_pct=15, horizon_s=6, settling_band_hz=1.2)


def assert_holds_in_replay(grid, solution, limits):
    run = simulate(grid, solution.settings, solution.outage, horizon_s=limits.horizon_s, outage_model="paper")
    assert len(run.trips) == len(solution.settings.relays) > 0
    assert run.df_ss_hz == pytest.approx(solution.df_ss_hz, abs=0.05)
    assert solution.simulated_objective == pytest.approx(ideal.simulated_objective(run, Objective()), abs=1e-5)
    assert grid.nominal_hz - run.nadir_hz <= limits.floor_drop_hz and run.df_ss_hz <= limits.settling_band_hz
    return run


@pytest.mark.parametrize("shift_hz", [-0.019, 0.019])
def test_a_threshold_can_move_within_the_margin_and_change_no_trip(shift_hz):
    grid = random_grid(2, der=True)
    settings = solve_ideal(grid, "lost", limits=replace(LIMITS, margin_hz=0.02), effort=0.2).settings
    moved = Settings([replace(relay, threshold_hz=relay.threshold_hz + shift_hz) for relay in settings.relays])
    runs = [
        simulate(grid, each, "lost", horizon_s=6, clock="paper", outage_model="paper") for each in (settings, moved)
    ]
    assert len(runs[0].trips) > 1
    assert np.array_equal(runs[0].bus_hz, runs[1].bus_hz)


@pytest.mark.parametrize(
    "changes", [{}, {"pickup_s": 0.25, "breaker_s": 0.08}, {"breaker_s": 0}, {"step_s": 0.05}, {"margin_hz": 0.015}]
)
@pytest.mark.filterwarnings("error:.*rounded")
def test_a_setting_for_the_replay_clock_holds_there(changes):
    grid = random_grid(3, der=True, transient=True)
    limits = replace(LIMITS, **changes)
    (solution,) = solve_aos(grid, ["lost"], limits=limits, clock="replay", effort=0.1).ideal
    assert_holds_in_replay(grid, solution, limits)
    assert solution.margin_hz >= limits.margin_hz


def test_a_replay_that_misses_the_nadir_is_solved_again_at_a_shorter_step():
    """Frequency falls 1.2 Hz a second, until the breaker opens 0.4 s after the threshold."""
    limits = Limits(stages=1, stage_cap_pct=60, horizon_s=3, step_s=0.2, pickup_s=0.2, breaker_s=0.2)
    solution = solve_ideal(one_machine(), "lost", limits=limits, clock="replay")
    assert solution.step_s < 0.2
    run = assert_holds_in_replay(one_machine(), solution, limits)
    assert run.nadir_hz == pytest.approx(solution.thresholds_hz[0] - 1.2 * 0.4, abs=0.01)
    assert run.nadir_hz == pytest.approx(solution.nadir_hz, abs=0.05)


def test_the_printed_form_gives_the_same_on_the_replay_clock():
    options = {"limits": replace(LIMITS, stages=1, horizon_s=1.8, settling_band_hz=1.5), "clock": "replay"}
    grid = random_grid(0, buses=4, loads=2)
    printed = solve_ideal(grid, "lost", formulation="printed", **options)
    assert solve_ideal(grid, "lost", **options).objective == pytest.approx(printed.objective, abs=3e-4)


def test_a_setting_that_never_holds_is_not_returned(monkeypatch):
    monkeypatch.setattr(confirmed_solve, "REPLAY_WITHIN_HZ", 0)
    monkeypatch.setattr(confirmed_solve, "REPLAY_MARGINS_HZ", (0.002,))
    with pytest.raises(SolveError, match="no setting held with timers in continuous time"):
        solve_ideal(one_machine(), "lost", limits=Limits(stages=1, stage_cap_pct=60, horizon_s=3), clock="replay")


def test_a_bad_clock_or_margin_is_refused():
    with pytest.raises(InputError, match="clock"):
        solve_ideal(one_machine(), "lost", clock="real")
    with pytest.raises(InputError, match="margin_hz"):
        Limits(margin_hz=20)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case1", "case2", "case3", "case4"])
def test_each_of_the_papers_outages_replays_as_it_was_solved(name):
    case = paper_case(name)
    aos = solve_aos(case.grid, list(case.scenarios.values()), limits=case.limits, clock="replay")
    runs = [assert_holds_in_replay(case.grid, solution, case.limits) for solution in aos.ideal]
    assert [run.nadir_hz for run in runs] == pytest.approx([each.nadir_hz for each in aos.ideal], abs=0.05)
    assert name != "case1" or np.median([run.df_ss_hz for run in runs]) <= 0.15
