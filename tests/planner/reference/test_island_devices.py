"""Batteries, plant controllers, pumps and each machine's own damper, against the separate SciPy integration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy_reference import integrate
from seeded_cases import Case

from ufls_core import Bus, Generator, Grid, Relay, Settings, check, simulate

POSITION = {"position high", "position low"}
# The governors open, and then one late stage sheds far too much.
OVERSHOOT = Settings((Relay("1", 59.9, "1", 220.0, pickup_s=4.0),))
PLANT = {"Kpg": 0.5, "Kig": 2, "Tp": 0.1, "fdbd1": -0.0006, "fdbd2": 0.001, "femax": 0.2, "femin": -0.3}
PLANT |= {"Pmax": 2, "Pmin": -2, "Tg": 0.2, "Ddn": 60, "Dup": 100}


def steam_case():
    case = Case()
    return case, case.star(np.random.default_rng(1), ["TGOV1", "TGOV1"], 0.8, 0.1)


def assert_same_run(grid, governors, settings, outage, horizon_s=12, tolerance_hz=0.003):
    reference = integrate(grid, governors, settings, outage, horizon_s)
    ours = simulate(grid, settings, outage, horizon_s=horizon_s)
    assert ours.bus_hz == pytest.approx(reference.bus_hz, abs=tolerance_hz)
    return ours, reference


def with_battery(folder, **fields):
    case, lost = steam_case()
    grid = case.write(folder)
    fields = {"droop_pu": 0.005, "t_gov_s": 0.15, "p_max_mw": 30.0, "charge_mw": 20.0} | fields
    battery = Generator("battery", "2", 5.0, 40.0, 0.0, **fields)
    values = {"R": battery.droop_pu, "T": battery.t_gov_s, "fast": battery.fast_fraction}
    values |= {"PMAX": (battery.p_max_mw or 40) / 40, "PMIN": -battery.charge_mw / 40}
    governors = case.governors | {"battery": ("SIMPLE", values, 40)}
    return replace(grid, generators=(*grid.generators, battery)), governors, lost


@pytest.mark.parametrize("fields", [{}, {"t_gov_s": 0.0}, {"p_max_mw": None, "charge_mw": 0.0, "fast_fraction": 0.4}])
def test_a_battery_reaches_both_its_limits(tmp_path, fields):
    grid, governors, lost = with_battery(tmp_path, **fields)
    _, reference = assert_same_run(grid, governors, OVERSHOOT, lost)
    assert reference.binding >= POSITION  # the valves do not reach theirs


def test_a_battery_that_is_lost_or_trips_gives_nothing(tmp_path):
    grid, governors, lost = with_battery(tmp_path, trip_hz=59.7, trip_s=0.3)
    ours, _ = assert_same_run(grid, governors, Settings(), lost, 6, tolerance_hz=0.005)
    assert [name for _, name in ours.unit_trips] == ["battery"]
    assert_same_run(grid, governors, Settings(), f"{lost}+battery", 6)


def test_a_battery_holds_an_island_that_has_lost_nearly_all_its_inertia():
    units = (
        Generator("large", "a", 4, 20, 4, xd_prime_pu=0.3),
        Generator("small", "a", 0.2, 0.5, 1, xd_prime_pu=0.3),
        Generator("battery", "a", 0, 10, 0, droop_pu=0.02),
    )
    run = simulate(Grid((Bus("a", 4.2),), (), units), Settings(), "large", horizon_s=2)
    assert [run.nadir_hz, run.coi_hz[-1]] == pytest.approx([60 * (1 - 0.02 * 4 / 10)] * 2, abs=1e-4)


@pytest.mark.parametrize("control", ["REECA1", "REECB1", "REECC1"])
def test_a_plant_controller_from_a_dyr_file_reaches_its_limits(tmp_path, control):
    case, lost = steam_case()
    case.bus(7, 2, load_mw=30)
    case.line(7, 1, 0.01)
    plant = case.unit(7, 30, 100, h_s=0)
    limits = {"dPmax": 0.15, "dPmin": -0.2, "PMAX": 0.5, "PMIN": -0.1, "Imax": 1.1, "Tpord": 0.05}
    case.plant(7, PLANT, control, limits)
    values = PLANT | limits | {"Pmax": 0.5, "Pmin": -0.1 if control == "REECC1" else 0, "Tpord": 0.05 + 0.02}
    governors = case.governors | {plant: ("REPCA1", values, 100)}
    _, reference = assert_same_run(case.write(tmp_path), governors, OVERSHOOT, lost, tolerance_hz=0.005)
    assert reference.binding >= POSITION | {"rate high", "rate low", "error high", "error low", "deadband high"}


def test_each_machine_has_its_own_damper(tmp_path):
    case, lost = steam_case()
    grid = replace(case.write(tmp_path), damper_s=0.05)
    mixed = replace(grid, generators=(replace(grid.generators[0], damper_s=0.0), *grid.generators[1:]))
    ours, _ = assert_same_run(mixed, case.governors, Settings(), lost, 5, tolerance_hz=0.0002)
    assert abs(ours.bus_hz - simulate(grid, Settings(), lost, horizon_s=5).bus_hz).max() > 0.001


@pytest.mark.parametrize(
    ("p_mw", "trip_hz", "shed_mw"),
    [(-60, 59.7, 60), (-60, 60.2, 0), (-1, 59.7, 0)],
    ids=["pump", "pump tripped by a rise", "synchronous condenser"],
)
def test_only_a_pump_that_trips_on_a_fall_is_load_shed(tmp_path, p_mw, trip_hz, shed_mw):
    case, lost = steam_case()
    grid = case.write(tmp_path)
    pump = Generator("pump", "2", p_mw, 80, 3, 1, xd_prime_pu=0.3, trip_hz=trip_hz, trip_s=0.2)
    grid = replace(grid, generators=(*grid.generators, pump))
    ours, reference = assert_same_run(grid, case.governors, OVERSHOOT, lost, 8, tolerance_hz=0.01)
    assert [name for _, name in reference.unit_trips] == ["pump"]
    (result,) = check(grid, OVERSHOOT, [lost]).results
    for each in (ours, result):
        assert [each.shed_mw, each.net_shed_mw] == pytest.approx([reference.shed_mw + shed_mw] * 2)
    assert result.tripped_units == (() if shed_mw else ("pump",))
