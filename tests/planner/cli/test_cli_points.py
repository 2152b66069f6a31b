"""Further cases as operating points: --point, and its Python call."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from cli_support import ufls

import ufls_core
from ufls_core import Branch, Bus, Generator, Grid, OperatingPoint, UflsWarning, load_grid, write_grid

CASE_FILES = Path(__file__).parents[1] / "formats" / "case_files" / "plain-terminators"
HAWAII_LISTS = Path(__file__).parents[1] / "formats" / "lists" / "hawaii"
RELAYS = (
    "Feeder,Bus,MW,Hz,Delay (s),Breaker (s)\nA,Town,12,59.5,0.1,0.1\nB,Farm,4,59.3,0.1,0.1\nC,Town,12,59.1,0.1,0.1\n"
)


def system(name, town_mw, farm_mw, outputs_mw):
    """Return units with little headroom that feed a town, a farm if `farm_mw` is given, and another area."""
    buses = [Bus("Plant", area="1"), Bus("Town", town_mw, area="1"), Bus("Abroad", 50, area="2")]
    if farm_mw is not None:
        buses.append(Bus("Farm", farm_mw, area="1"))
    units = [
        Generator(unit, "Plant", p_mw, 1.5 * p_mw, 5, 0, droop_pu=0.05, t_gov_s=2, p_max_mw=1.02 * p_mw)
        for unit, p_mw in outputs_mw.items()
    ]
    abroad_mw = sum(bus.load_mw for bus in buses) - sum(outputs_mw.values())
    units.append(Generator("X", "Abroad", abroad_mw, 100, 5))
    return Grid(buses, [Branch("Plant", bus.name, 0.05) for bus in buses[1:]], units, name=name, load_damping=1)


PEAK = system("peak", 80, 20, {"A": 15, "B": 25, "C": 55})
LIGHT = system("light", 40, 15, {"B": 24, "D": 29})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("relays.csv").write_text(RELAYS)
    write_grid(PEAK, "peak")
    write_grid(LIGHT, "light")


def check(*more, grid="peak"):
    return ufls("check", grid, "--settings", "relays.csv", "--jobs", 1, "--json", *more)


def test_a_point_is_its_own_check_with_the_relays_scaled_by_hand():
    run = check("--point", "spring=light", "--out", "out")
    base, spring = run.json["points"]
    assert (base["point"], spring["point"]) == ("base case", "spring")
    peak_alone = check().json

    assert check(grid="light").json["passed"]  # falsely: the list keeps its peak MW
    Path("relays.csv").write_text(RELAYS.replace(",12,", ",6,").replace(",4,", ",3,"))
    light_alone = check(grid="light").json

    for key in ("passed", "outages", "failed_outages", "margin_hz", "mean_shed_mw"):
        assert (base[key], spring[key]) == (peak_alone[key], light_alone[key])
    assert (base["passed"], spring["passed"], run.json["passed"], run.status) == (True, False, False, 1)
    assert run.json["worst_point"] == "spring"
    outages = pd.read_csv("out/outages.csv").groupby("point").outage.agg(set).to_dict()
    assert outages == {"base case": {"A", "B"}, "spring": {"B"}}
    assert "Grid at spring" in Path("out/report.html").read_text(encoding="utf-8")


def test_the_python_call_gives_the_same():
    points = [OperatingPoint("peak", PEAK), OperatingPoint("spring", LIGHT, ["D"])]
    study = ufls_core.check_points(PEAK, ufls_core.load_settings("relays.csv", PEAK), points)
    assert [relay.shed_mw for relay in study.checks["spring"].settings.relays] == [6, 3, 6]
    assert [result.outage for result in study.checks["spring"].results] == [("D",)]
    assert min(result.margin_hz for result in study.checks["peak"].results) == pytest.approx(check().json["margin_hz"])


def test_a_bus_that_a_case_lacks_is_named_with_its_mw():
    write_grid(system("bare", 40, None, {"B": 10, "D": 29}), "bare")
    assert (
        "At x, the case lacks 1 bus with relays, so 4 MW cannot be shed: bus Farm (4 MW)."
        in check("--point", "x=bare").err
    )


def test_a_renumbered_case_is_doubted():
    def labelled(grid, label):
        return replace(grid, buses=[replace(bus, label=label if bus.name == "Town" else "") for bus in grid.buses])

    settings = ufls_core.load_settings("relays.csv", PEAK)
    with pytest.warns(UflsWarning, match="bus Town is OAK and not ELM"):
        ufls_core.check_points(labelled(PEAK, "ELM"), settings, [OperatingPoint("x", labelled(LIGHT, "OAK"))])


def test_each_case_is_cut_at_the_area_with_its_own_ties():
    run = check("--point", "spring=light", "--area", "1", "--max-imbalance", 50)
    assert [point["ties_mw"] for point in run.json["points"]] == [5, 2]
    assert any(note.startswith("At spring: The ties") for note in run.json["warnings"])


def test_a_case_shares_the_dyr_unless_it_has_its_own():
    shutil.copy(CASE_FILES / "case.raw", "a,b.raw")
    shutil.copy(CASE_FILES / "case.dyr", "a.dyr")
    Path("bare.dyr").write_text("".join(line for line in Path("a.dyr").read_text().splitlines(True) if "GEN" in line))
    points = ("--point", "same=a,b.raw", "--point", "bare=a,b.raw,bare.dyr")
    run = ufls("check", "a,b.raw", "--dynamics", "a.dyr", "--settings", "none", "--json", "--jobs", 1, *points)
    base, same, bare = (point["nadir_hz"] for point in run.json["points"])
    assert bare < same == base


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["light"], "is not a name and a case"),
        (["=light"], "is not a name and a case"),
        (["x=light,"], "it is empty"),
        (["x=nowhere"], "--point x: nowhere: there is no such grid"),
        (["x=light", "--point", "X=peak"], "name of another point"),
        (["Base case=light"], "name of GRID itself"),
        (["x=wscc9"], "has none of the buses of peak"),
        (["x=fifty"], "is at 50 Hz"),
    ],
)
def test_a_bad_point_is_refused(more, message):
    write_grid(replace(LIGHT, nominal_hz=50), "fifty")
    run = check("--point", *more)
    assert (run.status, message in run.err) == (2, True), run.err


@pytest.mark.slow
@pytest.mark.skipif("BENCH_GRIDS" not in os.environ, reason="BENCH_GRIDS does not name the folder of public cases")
@pytest.mark.filterwarnings("ignore::ufls_core.errors.UflsWarning")
def test_the_lists_for_hawaii40():
    raw, dyr = (Path(os.environ["BENCH_GRIDS"], f"Hawaii40_20231026.{ending}") for ending in ("RAW", "dyr"))
    grid = load_grid(raw, dyr)
    today = ufls_core.load_settings(HAWAII_LISTS / "today.csv", grid)
    assert ufls_core.load_settings(HAWAII_LISTS / "by-name.csv", grid) == today
    by_case, by_pv = (ufls_core.read_profiles(HAWAII_LISTS / f"points-{name}.csv", grid) for name in ("case", "pv"))
    assert by_case == by_pv

    write_grid(grid.with_demand(load_mw={bus.name: 0.8 * bus.load_mw for bus in grid.buses}), "lighter")
    how = ("--settings", HAWAII_LISTS / "peak-mw.csv", "--max-outages", 20, "--network", "dc", "--jobs", 1, "--json")
    run = ufls("check", raw, "--dynamics", dyr, *how, "--point", "light=lighter", "--out", "out")
    table = pd.read_csv("out/outages.csv").query("point == 'light' and not searched")
    assert run.status == 1
    assert (len(table), (~table.passed).sum()) == (20, 1)


@pytest.mark.slow
def test_a_design_passes_at_every_case():
    flags = ("--stage-cap", 15, "--stages", 3, "--point", "spring=light", "--jobs", 1, "--json")
    run = ufls("design", "peak", *flags, "--against", "relays.csv", "--out", "new")
    assert [(point["point"], point["passed"]) for point in run.json["points"]] == [
        ("base case", True),
        ("spring", True),
    ]
    assert not run.json["against"]["passed"]
    shutil.copy("new/settings.csv", "relays.csv")
    assert check("--point", "spring=light").json["points"] == run.json["points"]
