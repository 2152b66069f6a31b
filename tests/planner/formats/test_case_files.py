"""Small case files, each with one thing that a reader could drop or invent, and public cases against a count."""

import csv
import os
import re
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
from scipy.integrate import solve_ivp

import ufls_core as ufls
from ufls_core.errors import InputError
from ufls_planner.cli import main

CASES = Path(__file__).parent / "case_files"
PUBLIC = Path(os.environ.get("UFLS_PUBLIC_GRIDS", CASES / "none"))


def opened(path, dynamics=None):
    """The grid, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        grid = ufls.load_grid(path, dynamics)
    return grid, [str(warning.message) for warning in caught]


def case(name, dyr="case.dyr"):
    path = CASES / name
    return opened(path, path.with_name(dyr) if path.with_name(dyr).exists() else None)


@pytest.fixture
def changed(tmp_path):
    def changed(name, old="", new="", more_dyr=""):
        text, dyr = (CASES / name).read_text(), (CASES / name).with_name("case.dyr")
        assert old in text
        (path := tmp_path / Path(name).name).write_text(text.replace(old, new))
        (tmp_path / "case.dyr").write_text(dyr.read_text() + more_dyr if dyr.exists() else "")
        return opened(path, tmp_path / "case.dyr" if dyr.exists() else None)

    return changed


def records(grid):
    return [replace(bus, substation="") for bus in grid.buses], grid.branches, grid.generators


def outputs_mw(grid):
    return {unit.name: unit.p_mw for unit in grid.generators}


def one(said, pattern):
    (line,) = [line for line in said if re.search(pattern, line)]
    return line


@pytest.mark.parametrize(
    "name",
    [
        "plain-terminators/case.raw",
        "plain-terminators/label.raw",
        "rev34-substation-shunt/case.raw",
        "metered-end-unquoted/case.raw",
        "off-branch-unknown-bus/case.raw",
        "revision-refused/case.raw",
        "revision-refused/rev36.raw",
        "unit-on-load-bus/case.raw",
    ],
)
def test_these_are_all_the_same_grid(name):
    grid, _ = case(name)
    assert (grid.load_mw, sum(outputs_mw(grid).values()), grid.inertia_mws) == (360, 360, 2420)
    assert records(grid) == records(case("plain-terminators/control.raw")[0])


def test_a_clean_case_assumes_only_its_dampers():
    grid, said = case("plain-terminators/control.raw")
    assert len(said) == 1 and "damper windings" in one(grid.assumptions, "")


def test_transformers_follow_a_plain_terminator():
    assert len(case("transformers-dropped/case.raw")[0].branches) == 4
    assert case("transformers-dropped/split.raw")[0].island.max() == 0


def test_an_omitted_machine_base_is_the_system_base():
    assert {unit.mva for unit in case("no-mbase/case.raw")[0].generators} == {1000}


def test_a_missing_title_is_named():
    with pytest.raises(InputError, match="line 3: this was taken as a title"):
        case("missing-title-line/case.raw")


@pytest.mark.parametrize("filler", ["9999", "10000", "2500", "1E+05", "123456.7"])
def test_a_filler_maximum_is_known_by_its_size(changed, filler):
    grid, said = changed("pt-10000-filler/case.raw", "10000", filler)
    assert grid.inertia_mws == pytest.approx(1778, abs=0.5)
    assert "360 MW" in one(said, "both fillers")


def test_a_filler_maximum_passes_no_check(capsys):
    assert main(["check", str(CASES / "pt-10000-filler/case.raw"), "--settings", "none", "--jobs", "1"]) == 1
    assert "FAIL" in capsys.readouterr().out


def test_reactive_sources_have_no_inertia():
    grid, said = case("reactive-sources-inertia/case.m")
    assert grid.inertia_mws == pytest.approx(2120)
    assert "3_1, 4_1" in one(said, "reactive sources")


def test_a_shortfall_is_shared_within_the_limits(changed):
    grid, said = case("swing-over-pmax/case.m")
    # The swing unit takes the 30 MW that it can. The others share 140 MW by their headroom of 200 and 140.
    assert outputs_mw(grid) == pytest.approx({"1_1": 60, "2_1": 100 + 140 * 200 / 340, "2_2": 60 + 140 * 140 / 340})
    assert grid.inertia_mws == pytest.approx(2489, abs=0.5)
    assert "--area" in one(said, "170 MW short")
    grid, said = changed("swing-over-pmax/case.m", "3 1 200", "3 1 600")
    assert outputs_mw(grid) == pytest.approx({"1_1": 60, "2_1": 300, "2_2": 200})
    assert "--area" in one(said, r"200 MW \(26 %\) short")


def test_a_vsc_link_stays_in_the_balance():
    found = outputs_mw(case("vsc-infeed/case.raw")[0])
    assert found == {"1_1": 120, "2_1": 100, "2_2": 60, "5_1": 130, "3_DC1": 80, "5_DC1": -80}


def test_a_dc_infeed_can_be_lost():
    grid, said = case("dc-infeed/case.raw")
    assert "300 MW (4_DC1)" in one(said, "DC links")
    assert ufls.simulate(grid, ufls.Settings(), "4_DC1").nadir_hz < 59


def test_a_file_that_stops_before_its_dc_lines_must_balance(changed):
    for name, is_whole in (("plain-terminators/control.raw", True), ("dc-infeed/case.raw", False)):
        rest = (CASES / name).read_text().partition("BEGIN AREA DATA")[2]
        if is_whole:
            assert one(changed(name, rest)[1], "stops before its DC line data")
        else:
            with pytest.raises(InputError, match="300 MW is not accounted for"):
                changed(name, rest)


@pytest.mark.parametrize("flag", "12")
def test_the_baseload_flag_stops_the_upward_response(changed, flag):
    grid, said = changed("baseload-flag/case.raw", "270.0,0.0,2", f"270.0,0.0,{flag}")
    assert "200 MW (1_1)" in one(said, "BASLOD")

    def slopes(_, state):
        """One mass of 2,100 MW s that has lost 60 MW, and the TGOV1 of unit 2_1, with 50 MW of headroom."""
        speed_pu, valve_mw, reheat_mw = state
        opening = (-speed_pu / 0.05 * 150 - valve_mw) / 0.4
        power_mw = valve_mw / 3 + reheat_mw * 2 / 3
        return (power_mw - 60) / (2 * 2100), opening if valve_mw < 50 else 0, (valve_mw - reheat_mw) / 6

    after_20_s_hz = 60 * (1 + solve_ivp(slopes, (0, 20), [0, 0, 0], max_step=0.01).y[0, -1])
    assert ufls.simulate(grid, ufls.Settings(), "2_2").nadir_hz == pytest.approx(after_20_s_hz, abs=0.03)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("unit-on-load-bus/case.raw", r"type 1.* 40 MW \(3_1\)"),
        ("limit-above-rating/case.raw", "700 MW above"),
        ("limit-above-rating/case.raw", "headroom is 700 MW"),
        ("output-above-mbase/case.raw", r"MBASE.* 200 MW \(1_1\)"),
    ],
)
def test_what_is_doubtful_is_said_with_its_megawatts_and_kept_with_the_grid(name, pattern):
    grid, said = case(name)
    assert one(grid.assumptions, pattern) in one(said, pattern)


def test_implausible_inertia_is_said(changed):
    assert "0.7 s of the generation" in one(changed("plain-terminators/control.raw", "0,300,", "0,0.001,", "".join(
        f"2 'GENCLS' {k} 1.1 0 /\n" for k in "12"))[1], "inertia is 253 MW s")  # fmt: skip


def test_a_folder_that_is_short_of_generation_says_so():
    assert "--area" in one(opened(CASES / "importing-island")[1], r"540 MW \(25 %\) short")


def test_relays_in_a_dyr_file_are_not_buried():
    grid, said = case("relays-buried/case.raw")
    assert [(t.bus, t.low_hz, t.high_hz, t.pickup_s, t.breaker_s) for t in grid.generators[1].trips] == [
        ("2", 59.6, 61, 0.1, 0.05)
    ]
    assert "--settings case.dyr" in one(said, "LDSHBL")
    assert "ignored" in one(said, "CMLDBLU1")
    assert "3 exciters" in said[-1]


@pytest.mark.parametrize(
    ("record", "limits_hz"),
    [
        ("9 'FRQTPAT' 3 2 2 58.5 100 0.1 0 /", {"2_2": (58.5, None)}),
        ("9 'FRQDCAT' 2 2 1 -100 61.5 0.1 0 /", {"2_1": (None, 61.5), "2_2": (None, 61.5)}),
        ("0 'USRMDL' 0 'FRQTPA' 0 2 6 4 0 1 1 1 '1' 0 0 0 57 62 0.1 0.08 /", {"1_1": (57, 62)}),
        ("9 'FRQTPAT' 1 1 1 -0.02 0.03 0.1 0 /", {}),
        ("9 'FRQTPAT' 1 1 1 0.98 100 0.1 0 /", {}),
        ("9 'FRQTPAT' 1 1 1 47.5 52 0.1 0 /", {}),
        ("9 'FRQTPAT' 77 1 1 57 62 0.1 0 /", {}),
    ],
)
def test_frequency_relays_and_their_range(changed, record, limits_hz):
    grid, said = changed("plain-terminators/control.raw", more_dyr=record)
    assert {u.name: (t.low_hz, t.high_hz) for u in grid.generators for t in u.trips} == limits_hz
    assert limits_hz or "line 7" in one(said, r"not applied to 1 unit with 200 MW")


def ieel(first, ending, load, a7):
    return f"{first} 'IEEL{ending}' '{load}' 1 0 0 1 0 0 {a7} 0 1 0 0 2 0 0 /\n"


@pytest.mark.parametrize(
    ("dyr", "damping"),
    [
        (ieel(0, "AL", "*", 1.5), 1.5),
        (ieel(3, "BL", "1", 1.8), 1.0),
        (ieel(3, "BL", "2", 1.8), 0.0),
        (ieel(3, "BL", "*", 0) + ieel(0, "AL", "*", 1.8), 0.8),
        (ieel(5, "AR", "*", 0.9), 0.4),
        (ieel(6, "ZN", "*", 0.9) + ieel(5, "AR", "*", 9), 0.4),
        (ieel(7, "OW", "1", 0.9), 0.4),
    ],
)
def test_load_damping_is_weighted_by_load(changed, dyr, damping):
    old, new = "4,'1',1,1,1,160,0.0,0.0,0.0,0.0,0.0,1", "4,'1',1,5,6,160,0.0,0.0,0.0,0.0,0.0,7"
    assert changed("plain-terminators/control.raw", old, new, dyr)[0].load_damping == pytest.approx(damping)


def test_ignored_models_are_told_apart_and_the_weightiest_leads(tmp_path):
    der = " ".join(["1"] * 37 + ["59.3", "60.5", "0.16", "0.16"] + ["0"] * 6)
    (tmp_path / "case.dyr").write_text(
        "1 'GENCLS' 1 5 0 /\n2 'GENCLS' 1 4 0 /\n1 'WEHGOV' 1 0.05 /\n2 'TGOV1' 1 0.05 0.4 1 0 2 6 0 /\n"
        f"1 'ESST4B' 1 0 /\n2 'USRMDL' 1 'OURS' 5 0 0 1 0 0 9 /\n2 'USRMDL' 2 'DERAU1' 101 1 6 41 9 23 {der} /\n"
    )
    _, said = opened(CASES / "plain-terminators/control.raw", tmp_path / "case.dyr")
    assert re.search(r"governor \(WEHGOV\) is not modelled.* 200 MW \(1_1\)", said[0])
    assert re.search(r"may bear on frequency: OURS, on 1 unit with 100 MW", said[1])
    assert re.search(r"DERAU1.*59.3 Hz for 0.16 s.* 60 MW \(2_2\)", said[2])
    assert "1 exciter" in said[-1] and not re.search("WEHGOV|OURS", said[-1])


@pytest.mark.parametrize(
    ("values", "pattern"),
    [
        ("0.1 -0.1 1 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0 0.036 -0.036", "in Hz"),
        ("0 -0.1 1 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0 0 0", "cannot open"),
    ],
)
def test_a_doubtful_governor_is_named(changed, values, pattern):
    record = f"1 'USRMDL' 1 'IEEEG1SDU' 5 0 0 23 6 3 20 0.2 0 0.1 {values} 0 /"
    grid, said = changed("plain-terminators/control.raw", more_dyr=record)
    assert grid.generators[0].governor.model == "IEEEG1" and "200 MW (1_1)" in one(said, pattern)


def counted_apart(raw, dyr):
    """Load, generation and inertia of a comma-separated case of revision 33 or 34, by its comments."""
    text = re.sub(r"(?m)^@!.*\n", "", raw.read_text(errors="replace"))

    def rows(name):
        lines = re.search(rf"BEGIN {name} DATA.*\n((?s:.*?))^ *0 */", text, re.MULTILINE)[1].splitlines()
        return list(csv.reader(lines, quotechar="'", skipinitialspace=True))

    load_mw = sum(float(row[5]) + float(row[7]) + float(row[9]) for row in rows("LOAD") if int(row[2]))
    units = {(row[0], row[1].strip()): row for row in rows("GENERATOR") if int(row[14])}
    inertia_mws = 0
    for record in dyr.read_text().split("/"):
        bus, model, number, *values = [*record.replace("'", " ").replace(",", " ").split(), "", "", ""]
        if model in ("GENROU", "GENSAL") and (bus, number) in units:
            inertia_mws += float(values[4 if model == "GENROU" else 3]) * float(units[bus, number][8])
    return load_mw, sum(float(row[2]) for row in units.values()), inertia_mws


@pytest.mark.slow
@pytest.mark.parametrize("raw", sorted(PUBLIC.glob("*.[rR][aA][wW]")), ids=lambda path: path.stem)
def test_public_cases_against_a_separate_count(raw, tmp_path):
    """Set UFLS_PUBLIC_GRIDS to a folder of NAME.raw and NAME*.dyr pairs."""
    (dyr,) = PUBLIC.glob(f"{raw.stem}*.dyr")
    grid, said = opened(raw, dyr)
    found = (grid.load_mw, sum(outputs_mw(grid).values()), grid.inertia_mws)
    assert found == pytest.approx(counted_apart(raw, dyr), rel=1e-9)
    assert len(said) <= 10 and all(len(line) <= 260 and "\n" not in line for line in said)
    ufls.write_grid(grid, tmp_path)
    assert opened(tmp_path)[0] == grid
