"""The simulator against a separate integration of the block diagrams, and against itself at half the step."""

from dataclasses import replace

import numpy as np
import pytest
from scipy_reference import integrate
from seeded_cases import Case

from ufls_core.records.equipment import UnitTrip
from ufls_core.records.settings import Relay, Settings
from ufls_planner.records.presets import preset_settings
from ufls_planner.simulator.closed_loop import simulate

MODELS = ("SIMPLE", "TGOV1", "IEEEG1", "WSIEG1", "HYGOV", "GAST", "IEESGO", "GGOV1", "DEGOV1")
TOLERANCE_HZ, HALF_STEP_TOLERANCE_HZ = 0.02, 0.01
POSITION, RATE, DEADBAND = ({f"{name} high", f"{name} low"} for name in ("position", "rate", "deadband"))


def seeded_grid(folder, model, rng, loading, loss, **options):
    """Return a grid with two governors of this model, those governors for the reference, and the unit to lose."""
    case = Case()
    lost = case.star(rng, ["TGOV1" if model == "SIMPLE" else model] * 2, loading, loss, **options)
    grid = case.write(folder)
    if model == "SIMPLE":
        units = tuple(replace(unit, governor=None) for unit in grid.generators)
        grid = replace(grid, generators=units)
        for u in units[:2]:
            values = {"R": u.droop_pu, "T": u.t_gov_s, "fast": u.fast_fraction, "PMAX": u.p_max_mw / u.mva}
            case.governors[u.name] = ("SIMPLE", values, u.mva)
    return grid, case.governors, lost


def differences_hz(grid, governors, settings, lost, horizon_s):
    """Return the reference, and the gaps: in nadir, at any bus and time, and in nadir at half the step."""
    reference = integrate(grid, governors, settings, lost, horizon_s)
    horizon_s = reference.time_s[-1]  # it ends early if frequency runs away
    ours, finer = (simulate(grid, settings, lost, horizon_s=horizon_s, step_s=step_s) for step_s in (None, 0.005))
    assert ours.shed_mw == pytest.approx(reference.shed_mw)
    assert ours.der_tripped_mw == pytest.approx(reference.der_tripped_mw)
    assert [name for _, name in ours.unit_trips] == [name for _, name in reference.unit_trips]
    bus_hz = np.transpose([np.interp(reference.time_s, ours.time_s, column) for column in ours.bus_hz.T])
    gaps_hz = ours.nadir_hz - reference.nadir_hz, abs(bus_hz - reference.bus_hz).max(), ours.nadir_hz - finer.nadir_hz
    return reference, np.abs(gaps_hz)


def assert_close(gaps_hz):
    assert gaps_hz[0] < TOLERANCE_HZ and gaps_hz[1] < TOLERANCE_HZ and gaps_hz[2] < HALF_STEP_TOLERANCE_HZ


@pytest.mark.parametrize("count", [1, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", MODELS)
def test_seeded_loading_and_loss(tmp_path, model, count):
    worst_hz = np.zeros(3)
    for seed in range(count):
        rng = np.random.default_rng([MODELS.index(model), seed])
        deadband = (0.0006, -0.001) if seed % 3 == 2 and model not in ("SIMPLE", "WSIEG1") else None
        point = rng.uniform(0.5, 0.98), rng.uniform(0.05, 0.25)
        grid, governors, lost = seeded_grid(tmp_path, model, rng, *point, deadband=deadband)
        grid = replace(grid, damper_s=0.02 * (seed % 2))
        for settings in (Settings(), preset_settings(grid)):
            worst_hz = np.maximum(
                worst_hz, differences_hz(grid, governors, settings, lost, 10 if count == 1 else 30)[1]
            )
    print(f"{model}: nadir, trace and half step within {worst_hz.round(4)} Hz")
    assert_close(worst_hz)


@pytest.mark.parametrize(
    ("model", "changes", "limits"),
    [
        ("SIMPLE", {}, {"position high"}),
        ("TGOV1", {}, POSITION | DEADBAND),
        ("IEESGO", {}, POSITION | DEADBAND),
        ("GAST", {"AT": 0.83}, POSITION | DEADBAND | {"temperature high"}),
        ("IEEEG1", {"Uo": 0.03, "Uc": -0.05}, POSITION | RATE | DEADBAND),
        ("WSIEG1", {"Uo": 0.03, "Uc": -0.05, "db1": 0.001, "db2": 0.01}, POSITION | RATE | DEADBAND),
        ("WSIEG1", {"PMAX": 0, "PMIN": 0, "IBLOCK": 3}, POSITION),
        ("HYGOV", {"VELM": 0.02}, POSITION | RATE | DEADBAND),
        ("GGOV1", {"Ropen": 0.02, "Rclose": -0.02, "Ldref": 2, "maxerr": 0.05}, POSITION | RATE | DEADBAND),
        ("GGOV1", {"Ldref": 0.82, "maxerr": 0.01, "minerr": -0.01}, {"temperature high", "error high", "error low"}),
        ("GGOV1", {"Aset": 0.002, "Ldref": 2}, {"acceleration high"}),
        ("DEGOV1", {"DroopControl": 0}, POSITION | DEADBAND),
        ("DEGOV1", {"DroopControl": 1}, POSITION | DEADBAND),
        # Isochronous.
        ("DEGOV1", {"DROOP": 0}, POSITION),
        ("GGOV1", {"Rselect": 0, "Ldref": 2}, POSITION),
        ("HYGOV", {"R": 0}, POSITION),
        # Edge values.
        ("TGOV1", {"T3": 0}, POSITION),
        ("IEESGO", {"T2": 2, "T3": 0}, POSITION),
        ("IEEEG1", {"T1": 0, "T2": 3}, POSITION),
        ("HYGOV", {"Tw": 0}, POSITION),
        ("GGOV1", {"Kdgov": 2, "Tdgov": 0, "Tc": 1, "Tb": 0, "Tsb": 0, "Ldref": 0.82}, {"temperature high"}),
        ("GGOV1", {"Kpload": 0, "Ldref": 0.83}, {"temperature high"}),
        ("GGOV1", {"Kiload": 0, "Ldref": 0.85}, {"temperature high"}),
        ("DEGOV1", {"T2": 0, "T5": 0, "TD": 0, "TE": 0}, POSITION),
        ("DEGOV1", {"T1": 0}, POSITION),
    ],
)
def test_limits_that_bind_in_both_directions(tmp_path, model, changes, limits):
    deadband = None if model in ("SIMPLE", "WSIEG1") else (0.001, -0.002)
    options = {"top": 0.86, "bottom": 0.72, "deadband": deadband, **changes}
    grid, governors, lost = seeded_grid(tmp_path, model, np.random.default_rng(1), 0.8, 0.1, **options)
    # The governors open to their stops, and then one late stage sheds far too much.
    settings = Settings((Relay("1", 59.5, "1", 220.0, pickup_s=5.0),))
    reference, gaps_hz = differences_hz(grid, governors, settings, lost, 25)
    print(f"{model}: nadir, trace and half step within {gaps_hz.round(4)} Hz")
    assert reference.binding >= limits
    assert_close(gaps_hz)


def mixed_grid(folder):
    case = Case()
    lost = case.star(np.random.default_rng(2), ["TGOV1", "HYGOV", "GAST"], 0.85, 0.15)
    return case.write(folder), case.governors, lost


def test_load_damping_acts_on_the_load_that_is_left(tmp_path):
    grid, governors, lost = mixed_grid(tmp_path)
    settings = preset_settings(grid, "ercot")
    reference, gaps_hz = differences_hz(replace(grid, load_damping=2.0), governors, settings, lost, 15)
    assert reference.shed_mw and reference.nadir_hz > simulate(grid, settings, lost).nadir_hz + 0.04
    assert_close(gaps_hz)


def test_a_governor_that_measures_power_sees_the_load_fall(tmp_path):
    grid, governors, lost = seeded_grid(tmp_path, "GGOV1", np.random.default_rng(1), 0.7, 0.15, Rselect=1)
    assert_close(differences_hz(replace(grid, load_damping=2.0), governors, Settings(), lost, 20)[1])


def test_a_governor_that_measures_power_sees_that_of_the_damper(tmp_path):
    quick = {"DroopControl": 1, "TE": 0.02, "K": 15, "T4": 0.6, "TD": 0}
    grid, governors, lost = seeded_grid(tmp_path, "DEGOV1", np.random.default_rng(1), 0.7, 0.15, **quick)
    gaps_hz = differences_hz(replace(grid, damper_s=0.05), governors, Settings(), lost, 2)[1]
    assert gaps_hz.max() < 0.001  # without that power, it is 0.003


@pytest.mark.parametrize(("threshold_hz", "shed_mw", "der_mw"), [(59.0, 300, None), (59.9, 400, 10.0)])
def test_legacy_der_trips_on_a_fall_or_a_rise(tmp_path, threshold_hz, shed_mw, der_mw):
    grid, governors, lost = mixed_grid(tmp_path)
    buses = tuple(replace(b, load_mw=b.load_mw * 1.2, der_mw=b.load_mw * 0.2) for b in grid.buses)
    settings = Settings((Relay("1", threshold_hz, "1", shed_mw, 0.1, 0.05, der_mw=der_mw),))
    reference, gaps_hz = differences_hz(replace(grid, buses=buses, legacy_der_pct=40), governors, settings, lost, 10)
    assert reference.der_tripped_mw == pytest.approx(0.4 * (200 - (der_mw or 0)))
    assert_close(gaps_hz)


@pytest.mark.parametrize(
    "relay", [{"trip_hz": 59.4, "trip_s": 0.2}, {"trips": (UnitTrip("2", 57.0, 60.2, pickup_s=0.3, breaker_s=0.08),)}]
)
def test_a_unit_trips_by_its_own_relay(tmp_path, relay):
    grid, governors, lost = mixed_grid(tmp_path)
    grid = replace(grid, generators=(replace(grid.generators[0], **relay), *grid.generators[1:]))
    settings = Settings((Relay("1", 59.3, "1", 330.0),))
    reference, gaps_hz = differences_hz(grid, governors, settings, lost, 8)
    ((time_s, name),) = simulate(grid, settings, lost, horizon_s=8).unit_trips
    assert reference.unit_trips == [(pytest.approx(time_s, abs=0.011), name)]
    assert gaps_hz.max() < 0.03  # a unit's breaker opens at a step's edge, and frequency then falls by 3 Hz a second
