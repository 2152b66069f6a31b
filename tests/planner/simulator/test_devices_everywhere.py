"""Batteries, pumps, diesels and dampers on every path besides the time loop: each is used rightly, or refused."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from seeded_cases import Case, governor_values
from small_grids import one_machine

import ufls_core as ufls
from ufls_core import Branch, Bus, Generator, Grid, InputError, Settings, UflsWarning
from ufls_core.physics import simulation as linear
from ufls_core.physics.dynamics import beyond_linear, linear_part
from ufls_planner.design.lower_bound import least_shed_mw, steady_need_mw
from ufls_planner.records.criteria import PRC_006, Criteria, Piece
from ufls_planner.simulator.turbines import with_governor

CRITERIA = Criteria("flat", 60.0, (Piece(59.0),), (Piece(62.0),), 59.4, 60.6, 60.0)
BATTERY = Generator("battery", "a", 0.0, 10.0, 0.0, droop_pu=0.01, t_gov_s=0.1, p_max_mw=8.0, charge_mw=6.0)
PLANT = {"Kpg": 0.5, "Kig": 2, "Tp": 0.1, "fdbd1": 0, "fdbd2": 0, "femax": 1, "femin": -1}
PLANT |= {"Pmax": 2, "Pmin": -2, "Tg": 0.2, "Ddn": 20, "Dup": 25}
LIMITS = {"dPmax": 1, "dPmin": -1, "PMAX": 0.9, "PMIN": -0.5, "Imax": 1.1, "Tpord": 0.05}


def with_units(*units, **machine):
    grid = one_machine(**machine)
    return replace(grid, generators=(*grid.generators, *units))


@pytest.mark.parametrize(
    ("unit", "named"),
    [
        (BATTERY, "inverters with a droop"),
        (Generator("pump", "a", -10, 12, 3, droop_pu=0.05), "governors of pumps"),
        (Generator("damped", "a", 1, 12, 3, damper_s=0.02), "damper windings"),
    ],
)
def test_the_papers_model_refuses_them_or_says_that_it_leaves_them_out(unit, named):
    grid = with_units(unit, damping_pu=20)
    with pytest.raises(InputError, match=named):
        linear.simulate(grid, Settings(), "lost")
    assert not beyond_linear(linear_part(grid))


def test_a_pumps_droop_does_nothing():
    pump = Generator("pump", "a", -10, 12, 3, droop_pu=0.05)
    with pytest.warns(UflsWarning, match="draws power"):
        run = ufls.simulate(with_units(pump, damping_pu=20), Settings(), "lost")
    assert run.df_ss_hz == pytest.approx(60 * 20 / 2000, abs=1e-4)


@pytest.mark.parametrize("outage_model", ["removed", "paper"])
def test_the_steady_need_counts_a_battery_unless_it_is_lost(outage_model):
    grid = with_units(BATTERY, damping_pu=2)
    need_mw = steady_need_mw(grid, [("lost",), ("lost", "battery")], CRITERIA, outage_model)
    assert need_mw == pytest.approx([20 - 2 - 8, 20 - 2])
    exactly = Settings((ufls.Relay("1", 59.9, "a", need_mw[0]),))
    run = ufls.simulate(grid, exactly, "lost", horizon_s=100, outage_model=outage_model)
    assert run.bus_hz[-1, 0] >= CRITERIA.settle_low_hz


@pytest.mark.parametrize("kind", ["battery", "isochronous", "pump"])
def test_no_scheme_that_passes_sheds_less_than_the_lower_bound(kind):
    diesel = Generator("diesel", "a", 2, 10, 1)
    unit = {
        "battery": BATTERY,
        "isochronous": with_governor(
            diesel, "DEGOV1", governor_values("DEGOV1", np.random.default_rng(0)) | {"DROOP": 0}
        ),
        "pump": Generator("pump", "a", -8, 10, 0, trip_hz=59.8),
    }[kind]
    grid = with_units(unit, damping_pu=2)
    (bound_mw,) = least_shed_mw(grid, [("lost",)], CRITERIA, "removed")
    schemes = (Settings((ufls.Relay("1", 59.9, "a", shed_mw),)) for shed_mw in np.arange(7, 20, 0.5))
    results = (ufls.check(grid, scheme, ["lost"], criteria=CRITERIA, jobs=1).results[0] for scheme in schemes)
    least_mw = next(result.shed_mw for result in results if result.passed)
    assert least_mw - 2.5 < bound_mw <= least_mw


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        ("DEGOV1", {}),
        ("GGOV1", {"Flag": 1, "Dm": 0, "Ldref": 2}),
        ("GGOV1", {"Flag": 0, "Dm": -2, "Ldref": 0.83, "Vmax": 1}),
    ],
)
def test_the_lower_bound_holds_for_a_turbine_that_gives_less_as_it_slows(model, changes):
    """With 3 MW of headroom and 20 MW lost, a scheme that sheds 17.8 MW at once keeps the turbine near its speed."""
    grid = one_machine()
    values = governor_values(model, np.random.default_rng(0), top=0.83) | changes
    grid = replace(grid, generators=(with_governor(grid.generators[0], model, values), grid.generators[1]))
    assert ufls.check(grid, Settings((ufls.Relay("1", 59.9, "a", 17.8, 0.1, 0.05),)), ["lost"], jobs=1).passed
    (bound_mw,) = least_shed_mw(grid, [("lost",)], PRC_006, "removed")
    assert 15 < bound_mw <= 17


def test_an_isochronous_governors_linear_form_follows_it_through_a_dip():
    values = governor_values("GGOV1", np.random.default_rng(0), top=2) | {"Rselect": 0, "db": 0, "maxerr": 1}
    grid = one_machine(lost_mw=2)
    unit = with_governor(grid.generators[0], "GGOV1", values)
    diagram, fitted = (
        ufls.simulate(replace(grid, generators=(each, grid.generators[1])), Settings(), "lost", horizon_s=60)
        for each in (unit, replace(unit, governor=None, p_max_mw=None))
    )
    assert 60 - fitted.nadir_hz == pytest.approx(60 - diagram.nadir_hz, rel=0.3)
    assert max(fitted.df_ss_hz, diagram.df_ss_hz) < 0.002


def test_an_area_and_an_interval_keep_a_battery():
    units = (Generator("near", "a", 60, 100, 5, 20, damper_s=0.01), Generator("far", "b", 90, 100, 5), BATTERY)
    whole = Grid((Bus("a", 100, area="1"), Bus("b", 50, area="2")), (Branch("a", "b", 0.1),), units)
    with pytest.warns(UflsWarning, match="ties"):
        area = ufls.cut_area(whole, ["1"])
    assert ufls.simulate(area, Settings(), "ties").df_ss_hz == pytest.approx(60 * (40 - 8) / 2000, abs=1e-4)
    assert area.generator_by_name["near"].damper_s == 0.01
    halved = ufls.Interval("night", 1, {"a": 50, "b": 25}).applied_to(whole, "scaled").generator_by_name["battery"]
    assert (halved.mva, halved.p_max_mw, halved.charge_mw) == (5, 4, 3)


def plant_case(values=PLANT, control="REECC1", **options):
    case = Case()
    lost = case.star(np.random.default_rng(1), ["DEGOV1", "TGOV1"], 0.8, 0.1)
    case.bus(7, 2, load_mw=30)
    case.line(7, 1, 0.01)
    case.unit(7, 30, 100, h_s=0)
    case.plant(7, values, control, LIMITS, **options)
    return case, lost


@pytest.mark.parametrize(
    ("changes", "options", "expected", "assumed"),
    [
        ({}, {}, (0.04, 90, 50), "stored energy is taken to suffice"),
        ({}, {"control": "REECB1"}, (0.04, 90, 0), "stored energy is taken to suffice"),
        ({}, {"charge": (0.1, 0.9, 0.1)}, (0.04, 30, 50), "no headroom"),
        ({"Dup": 0}, {"control": "REECA1"}, (0.05, 30, 0), ""),
        ({}, {"is_on": False}, (None, None, 0), "ignores frequency"),
        ({"Dup": 0, "Ddn": 0}, {}, (None, None, 0), "ignores frequency"),
        ({"Tg": -1}, {}, (None, None, 0), "cannot be used"),
    ],
)
def test_what_a_plant_controller_gives(tmp_path, changes, options, expected, assumed):
    grid = plant_case(PLANT | changes, **options)[0].write(tmp_path)
    unit = grid.generator_by_name["7_1"]
    assert (unit.droop_pu, unit.p_max_mw, unit.charge_mw) == pytest.approx(expected)
    sentences = " ".join(grid.assumptions)
    assert assumed in sentences and ("ignores frequency" in sentences) == (unit.droop_pu is None)


@pytest.mark.filterwarnings("ignore::ufls_core.errors.UflsWarning")
def test_a_folder_holds_every_device(tmp_path):
    case, lost = plant_case()
    case.dyr.append("5 'GENROU' 1 7 0.03 0.6 0.05 4 0 1.8 1.7 0.3 0.5 0.25 0.15 0.05 0.3 /")
    grid = case.write(tmp_path)
    assert (grid.damper_s, [unit.damper_s for unit in grid.machines]) == (0.02, [0, None, 0])
    grid = replace(grid, generators=(*grid.generators, replace(BATTERY, bus="1")))
    ufls.write_grid(grid, tmp_path / "grid")
    again = ufls.load_grid(tmp_path / "grid")
    assert again == grid and (tmp_path / "grid" / "grid.toml").read_text().startswith("format_version = 3")
    assert (ufls.simulate(again, Settings(), lost).bus_hz == ufls.simulate(grid, Settings(), lost).bus_hz).all()


@pytest.mark.filterwarnings("ignore::ufls_core.errors.UflsWarning")
def test_the_damper_of_a_stored_folder_is_still_that_of_every_machine(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "release" / "v2" / "grid", tmp_path / "grid")
    stored = ufls.load_grid(folder)
    assert stored.damper_s and all(unit.damper_s is None for unit in stored.generators)
    units = tuple(replace(unit, damper_s=stored.damper_s) for unit in stored.generators)
    spelt_out = replace(stored, generators=units, damper_s=0.0)
    lost = stored.generators[-1].name
    assert (ufls.simulate(stored, Settings(), lost).bus_hz == ufls.simulate(spelt_out, Settings(), lost).bus_hz).all()


def test_a_folder_of_an_older_version_is_told_that_its_inverters_droop_now_acts(tmp_path):
    ufls.write_grid(with_units(replace(BATTERY, charge_mw=0.0)), tmp_path)
    with warnings.catch_warnings(action="error"):
        ufls.load_grid(tmp_path)
    toml = tmp_path / "grid.toml"
    toml.write_text(toml.read_text().replace("format_version = 3", "format_version = 1"))
    with pytest.warns(UflsWarning, match="droop of the inverter battery acts"):
        ufls.load_grid(tmp_path)


def case_with_plant_and_pump():
    case = Case()
    case.bus(1, 3)
    case.bus(2, 2, load_mw=850)
    case.bus(3, 2)
    case.bus(4, 2)
    for bus in (1, 3, 4):
        case.line(bus, 2, 0.005)
    case.unit(1, 800, 1250, damping_pu=5)
    lost = case.unit(2, 80, 100, h_s=0)
    case.unit(3, 10, 100, h_s=0)
    case.plant(3, PLANT, "REECC1", LIMITS)
    case.unit(4, -40, 50)
    case.dyr += ["4 'TGOV1' 1 0.05 0.4 1 0 2 6 0 /", "1 'FRQTPAT' 4 4 1 59.7 100 0.1 0.08 /"]
    return case, lost


@pytest.mark.filterwarnings("ignore:With voltages")
def test_the_model_with_voltages_agrees_on_a_plant_controller_a_pump_and_an_isochronous_diesel(tmp_path):
    case, lost = case_with_plant_and_pump()
    case.governor(1, "DEGOV1", governor_values("DEGOV1", np.random.default_rng(1), top=0.65) | {"DROOP": 0}, 1250)
    grid = case.write(tmp_path)
    without = ufls.simulate(grid, Settings(), lost)
    with_voltages = ufls.simulate(grid, Settings(), lost, network="ac", loads="constant_power")
    assert with_voltages.shed_mw == without.shed_mw == 40
    assert with_voltages.coi_hz == pytest.approx(without.coi_hz, abs=0.01)


def test_andes_agrees_on_a_plant_controller_and_a_pump(tmp_path):
    pytest.importorskip("andes")
    case, lost = case_with_plant_and_pump()
    short = replace(CRITERIA, horizon_s=5.0)
    (result,) = ufls.verify(case.write(tmp_path), Settings(), [lost], criteria=short, step_s=0.04, jobs=1).results
    for run in (result.andes, result.linear):
        assert (run.shed_mw, run.unit_trips) == (40, ())
    assert result.andes.coi_hz[-1] == pytest.approx(result.linear.coi_hz[-1], abs=0.005)
