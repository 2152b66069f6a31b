"""The relay rules, as seeded properties: a plain timer reads the returned trace and must find the same trips."""

import numpy as np
import pytest
from small_grids import one_machine, random_grid

from ufls_core import Relay, Settings, UflsWarning, simulate


def random_problem(seed):
    rng, grid = np.random.default_rng(seed), random_grid(seed, der=True, limited=seed % 2, transient=seed % 3 == 0)
    relays = [
        Relay(str(stage), rng.uniform(58.8, 59.9), bus.name, rng.uniform(2, 12), *rng.integers((1, 0), (9, 4)) / 10)
        for stage in range(4)
        for bus in grid.buses
        if bus.load_mw
    ]
    return grid, Settings(tuple(relays))


def opening_time_s(relay, time_s, trace_hz, step_s):
    """Count samples below the threshold, and start again on recovery."""
    count = 0
    for now_s, hz in zip(time_s, trace_hz, strict=True):
        count = count + 1 if hz < relay.threshold_hz else 0
        if count * step_s > relay.pickup_s - 1e-9:
            return now_s + step_s + relay.breaker_s
    return np.inf


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("clock", "step_s", "tolerance_s"), [("paper", 0.1, 1e-9), ("replay", 0.002, 0.0021)])
def test_trips_follow_from_the_trace(seed, clock, step_s, tolerance_s):
    grid, settings = random_problem(seed)
    run = simulate(grid, settings, "lost", horizon_s=4.5, clock=clock, step_s=step_s)
    expected_s = {
        (relay.stage, relay.bus): opening_time_s(relay, run.time_s, run.bus_hz[:, grid.bus_index[relay.bus]], step_s)
        for relay in settings.relays
    }
    assert len(run.trips) == len({(trip.stage, trip.bus) for trip in run.trips}) > 0
    assert {(trip.stage, trip.bus): trip.time_s for trip in run.trips} == pytest.approx(
        {relay: time_s for relay, time_s in expected_s.items() if time_s < 4.5 + 1e-9}, abs=tolerance_s
    )


@pytest.mark.parametrize("seed", range(6))
def test_nothing_changes_before_the_first_breaker_and_relay_order_is_irrelevant(seed):
    grid, settings = random_problem(seed)
    run, free, backwards = (
        simulate(grid, scheme, "lost", horizon_s=4)
        for scheme in (settings, Settings(), Settings(settings.relays[::-1]))
    )
    before = run.time_s <= run.trips[0].time_s
    assert run.bus_hz[before] == pytest.approx(free.bus_hz[before], abs=1e-10)
    assert run.coi_hz[~before][1] > free.coi_hz[~before][1]
    assert backwards.bus_hz == pytest.approx(run.bus_hz, abs=1e-9)


# This machine falls at 1.2 Hz/s, and so crosses 59.5 Hz at 5/12 s.
@pytest.mark.parametrize(("clock", "opens_s"), [("replay", 5 / 12 + 0.4), ("paper", 0.9)])
def test_the_trip_time_of_a_ramp(clock, opens_s):
    (trip,) = simulate(one_machine(), Settings((Relay("1", 59.5, "a", 20),)), "lost", clock=clock).trips
    assert trip.time_s == pytest.approx(opens_s, abs=1e-9)


@pytest.mark.parametrize(("pickup_s", "trips"), [(0.79, 2), (0.81, 1)])
def test_a_dip_must_outlast_the_pickup_and_the_breaker_then_opens_regardless(pickup_s, trips):
    """Shedding twice the loss mirrors the ramp, so the dip below 59.5 Hz lasts 0.8 s."""
    settings = Settings((Relay("fast", 59.5, "a", 40), Relay("slow", 59.5, "a", 1, pickup_s, breaker_s=2)))
    assert len(simulate(one_machine(), settings, "lost", horizon_s=4).trips) == trips


def test_two_short_dips_do_not_add_up():
    grid = one_machine(droop_pu=0.02, t_gov_s=20)  # rings with a period of about 12.6 s
    free = simulate(grid, Settings(), "lost", horizon_s=30)
    edges_s = free.time_s[np.flatnonzero(np.diff(free.coi_hz < 59.0))]
    dips_s = edges_s[1::2] - edges_s[:-1:2]
    assert dips_s.sum() > dips_s.max() + 1
    assert not simulate(grid, Settings((Relay("1", 59.0, "a", 5, dips_s.max() + 0.1),)), "lost", horizon_s=30).trips


def test_a_back_feeding_relay_lowers_frequency():
    grid = one_machine(der_mw=150, damping_pu=20)
    run = simulate(grid, Settings((Relay("1", 59.5, "a", 10),)), "lost")
    assert run.net_shed_mw == pytest.approx(-5)
    assert run.df_ss_hz == pytest.approx(60 * 0.25 / 20)


@pytest.mark.parametrize(
    ("timers", "message"),
    [
        ({"pickup_s": 0.25}, "pickup_s of 0.25 s is rounded up to 0.3 s"),
        ({"breaker_s": 0.04}, "breaker_s of 0.04 s is rounded up to 0.1 s"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_timer_that_is_rounded_to_whole_steps_gets_a_warning(timers, message):
    grid = one_machine()
    settings = Settings((Relay("1", 59.5, "a", 20, **timers),))
    with pytest.warns(UflsWarning, match=message):
        simulate(grid, settings, "lost", clock="paper", horizon_s=2)
    simulate(grid, settings, "lost", clock="paper", horizon_s=2, step_s=0.01)
    simulate(grid, settings, "lost", horizon_s=2)
