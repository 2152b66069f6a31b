"""Small cases whose verdict turns on a turbine's limits, each held to a value from outside the simulator."""

import shutil
from pathlib import Path

import pytest
from cli_support import ufls
from scipy_reference import integrate
from seeded_cases import read_quietly

from ufls_core.records.settings import Settings
from ufls_planner.formats.sources import load_settings
from ufls_planner.simulator.closed_loop import simulate

CASES = Path(__file__).parent / "cases"


def named(fields, *values):
    return dict(zip(fields.split(), values, strict=True))


# The files' governors, typed again so that the reference does not lean on the reader.
TGOV1 = "R T1 VMAX VMIN T2 T3 Dt"
IEEEG1 = "K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 T5 K3 T6 K5 T7 K7"
STEAM = ("TGOV1", named(TGOV1, 0.05, 0.5, 1, 0, 2.1, 7, 0))
SMALL_STEAM = ("TGOV1", named(TGOV1, 0.05, 0.4, 1, 0, 2, 6, 0))
REHEAT = ("IEEEG1", named(IEEEG1, 20, 0.2, 0, 0.1, 0.1, -0.1, 1, 0, 0.3, 0.3, 7, 0.7, 0, 0, 0, 0))
WATER_AS_STEAM = ("IEEEG1", named(IEEEG1, 20, 30, 3.5, 0.5, 0.1, -0.1, 1, 0, 0, -2, 0.5, 3, 0, 0, 0, 0))
HYDRO = named("R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL", 0.05, 0.4, 6, 0.05, 0.5, 0.2, 1, 0, 1.5, 1.2, 0.5, 0.08)
DEADBAND = {"dbH": 0.0006, "dbL": -0.0006}


def run(command, folder, *options, dynamics="case.dyr"):
    return ufls(command, CASES / folder / "case.raw", "--dynamics", CASES / folder / dynamics, *options)


def grid_of(folder, dynamics="case.dyr"):
    return read_quietly(CASES / folder / "case.raw", CASES / folder / dynamics)


def reference(grid, governors, settings, outage, horizon_s=20):
    on_bases = {name: (*governor, grid.generator_by_name[name].mva) for name, governor in governors.items()}
    return integrate(grid, on_bases, settings, outage, horizon_s)


@pytest.mark.parametrize(
    ("folder", "nadir_hz"), [("valve-free", 59.779), ("valve-limit", 58.981), ("hydro-dip", 59.189)]
)
def test_the_nadir_is_that_of_the_block_diagram(folder, nadir_hz):
    result = run("simulate", folder, "--settings", "none", "--outage", "3_1", "--json").json
    assert result["nadir_hz"] == pytest.approx(nadir_hz, abs=0.002)


def test_a_design_for_limited_valves_holds(tmp_path):
    assert run("design", "valve-design", "--out", tmp_path, "--jobs", 1).status == 0
    grid = grid_of("valve-design")
    settings = load_settings(tmp_path / "settings.csv", grid)
    assert reference(grid, {"1_1": STEAM, "2_1": STEAM}, settings, "3_1", 60).prc_006_margin_hz > 0


def test_a_water_column_trips_a_fourth_stage_and_overshoots():
    assert run("check", "hydro-overshoot", "--settings", "npcc").status == 1
    grid = grid_of("hydro-overshoot")
    settings = load_settings("npcc", grid)
    ours = simulate(grid, settings, "3_1")
    assert {trip.stage for trip in ours.trips} == {"1", "2", "3", "4"}
    expected = reference(grid, dict.fromkeys(("1_1", "2_1"), ("HYGOV", HYDRO)), settings, "3_1")
    assert ours.peak_hz == pytest.approx(expected.peak_hz, abs=0.005)
    assert ours.peak_hz == pytest.approx(61.88, abs=0.02)


@pytest.mark.parametrize(
    ("folder", "dynamics", "outage", "governors"),
    [
        ("wsieg1-dropped", "case.dyr", "2_2", {"1_1": REHEAT, "2_1": SMALL_STEAM}),
        ("wsieg1-dropped", "control.dyr", "2_2", {"1_1": REHEAT, "2_1": SMALL_STEAM}),
        ("wsieg1-dropped", "usrmdl.dyr", "2_2", {"1_1": ("TGOV1", SMALL_STEAM[1] | DEADBAND), "2_1": SMALL_STEAM}),
        ("tgov1du", "case.dyr", "3_1", {"1_1": ("TGOV1", SMALL_STEAM[1] | DEADBAND | {"T1": 0.5})}),
        ("negative-k1", "case.dyr", "3_1", {"1_1": WATER_AS_STEAM}),
    ],
)
def test_a_variant_keeps_its_governor(folder, dynamics, outage, governors):
    grid = grid_of(folder, dynamics)
    expected = reference(grid, governors, Settings(), outage, 10)
    assert simulate(grid, Settings(), outage, horizon_s=10).nadir_hz == pytest.approx(expected.nadir_hz, abs=0.005)


def test_a_units_own_relay_fails_the_check():
    result = run("check", "relays-buried", "--settings", "conventional")
    assert result.status == 1 and "2_1" in result.out
    simulated = run("simulate", "relays-buried", "--settings", "conventional", "--outage", "2_2", "--json").json
    assert simulated["tripped_units"] == ["2_1"]


def test_a_collapse_is_named_and_timed():
    options = ("--settings", "none", "--outage", "1_1")
    result = run("simulate", "negative-frequency", *options, "--json").json
    assert result["collapsed"] and result["nadir_hz"] > 47
    assert "collapsed after" in run("simulate", "negative-frequency", *options).out
    expected = reference(grid_of("negative-frequency"), dict.fromkeys(("2_1", "2_2"), SMALL_STEAM), Settings(), "1_1")
    # The reference ends 11 Hz from nominal, and the simulator 12 Hz.
    assert result["collapsed_at_s"] == pytest.approx(expected.time_s[-1] * 12 / 11, rel=0.05)


@pytest.mark.parametrize(
    ("folder", "nadir_hz", "warning"),
    [
        ("lead-without-lag", 59.451, "T2 has no effect"),
        ("lead-without-lag-ggov1", 59.274, "Kdgov has no effect"),
        ("ieeeg1-stage-fractions", 59.151, "add up to less than 1"),
        ("wsieg1-curve-repeated-point", 59.557, ""),
    ],
)
def test_edge_values_give_the_nadir_of_other_simulators_equations(folder, nadir_hz, warning):
    result = run("simulate", folder, "--settings", "none", "--outage", "2_1", "--json")
    assert result.json["nadir_hz"] == pytest.approx(nadir_hz, abs=0.002)
    assert warning in result.err


@pytest.mark.parametrize(
    ("folder", "headroom_mw", "warning"),
    [("ggov1-stroke-above-one", 20, "stroke stops at 1"), ("ggov1-integral-load-limiter", 50, "as an integrator")],
)
def test_ggov1_keeps_its_limits_without_kpload(folder, headroom_mw, warning):
    info = run("info", folder, "--json")
    assert info.json["headroom_mw"] == pytest.approx(headroom_mw) and warning in info.err
    assert simulate(grid_of(folder), Settings(), "2_1", horizon_s=60).collapsed_at_s
    assert run("check", folder, "--settings", "none").status == 1


def test_a_pump_has_no_headroom():
    info = run("info", "pump-governor", "--json")
    assert info.json["headroom_mw"] == pytest.approx(30) and "draws power" in info.err
    assert simulate(grid_of("pump-governor"), Settings(), "3_1", horizon_s=120).collapsed_at_s


def test_a_pump_that_its_relay_drops_is_load_shed():
    assert run("check", "pump-trip-fails", "--settings", "conventional").status == 0
    result = run("simulate", "pump-trip-fails", "--settings", "none", "--outage", "3_1", "--json").json
    assert (result["shed_mw"], result["net_shed_mw"], result["tripped_units"]) == (100, 100, [])


def test_a_large_classical_machine_leaves_the_others_their_dampers():
    result = run("check", "damper-diluted", "--settings", "conventional", "--max-imbalance", 1, "--json")
    assert result.status == 0
    nadir_hz = simulate(grid_of("damper-diluted"), Settings(), "3_1", horizon_s=60).nadir_hz
    assert nadir_hz == pytest.approx(59.977, abs=0.02)  # ANDES's, which has real windings


def test_an_isochronous_governor_brings_frequency_back():
    assert simulate(grid_of("isochronous-dropped"), Settings(), "3_1", horizon_s=120).df_ss_hz < 1e-4


def test_a_batterys_droop_saves_an_island(tmp_path):
    folder = CASES / "island-with-battery"
    assert ufls("check", folder, "--settings", folder / "two-stages.csv").status == 0
    without = shutil.copytree(folder, tmp_path / "grid")
    units = (folder / "generators.csv").read_text()
    (without / "generators.csv").write_text(units.replace("0.01,0.15,10,", ",,,"))
    assert ufls("check", without, "--settings", folder / "two-stages.csv").status == 1
