"""PSS/E files: the real pairs in the andes package, edited copies of one, and each governor's record."""

import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import powerio
import pytest

from ufls_core.errors import InputError, UflsWarning
from ufls_planner.formats.sources import load_grid

pytestmark = pytest.mark.filterwarnings("ignore::ufls_core.errors.UflsWarning")

CASES = Path(find_spec("andes").origin).parent / "cases"
PAIRS = [(raw, dyr) for raw in sorted(CASES.glob("*/*.raw")) for dyr in sorted(raw.parent.glob("*.dyr"))]
# Units 1_1, 2_1 and 3_1 give 71.627, 163 and 85 MW, on 500, 250 and 100 MVA.
RAW = (CASES / "wscc9/wscc9_3wxfr.raw").read_text()
MACHINES = "1 'GENCLS' 1 4 0 /\n2 'GENCLS' 1 3 1 /\n3 'GENCLS' 1 2 0 /\n"
GGOV1 = "1 1 0.04 1 0.05 -0.05 10 2 0 1 1 0.15 0.5 1.5 0.2 0.1 0 0 3 2 0.67 1 0 0.1 -0.1 0 0.1 10 0.1 200 0 4 5 99 -99"
# With droop on the valve, Kturb / R on 200 MW, less the fuel flow that falls with speed (Flag = 1).
VALVE_GAIN_MW = 1.5 * 200 / 0.04 - (163 + 1.5 * 0.2 * 200)


@pytest.fixture
def load(tmp_path):
    def load(raw=RAW, dyr=None):
        (tmp_path / "case.RAW").write_text(raw)
        (tmp_path / "case.DYR").write_text(dyr or "")
        return load_grid(tmp_path / "case.RAW", dyr and tmp_path / "case.DYR")

    return load


def edited(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize(("raw", "dyr"), PAIRS, ids=lambda path: path.name)
def test_every_pair_loads_and_every_record_is_accounted_for(raw, dyr):
    with pytest.warns(UflsWarning) as caught:
        grid = load_grid(raw, dyr)
    assert len(grid.machines) == len(grid.generators)
    said = "\n".join(str(warning.message) for warning in caught)
    models = re.findall(r"(?m)^\s*\d+\s+'(\w+)\s*'", dyr.read_text())
    passed_over = sum(map(int, re.findall(r"(\d+) (?:exciter|stabiliser|voltage control)", said)))
    passed_over += sum(map(int, re.findall(r"sets it is 0, in (\d+) unit", said)))
    assert len(models) == len(grid.machines) + sum(bool(unit.governor) for unit in grid.machines) + passed_over
    assert len(caught) <= 10


@pytest.mark.parametrize(
    ("raw", "dyr", "inertia_mws", "nominal_hz", "base_mva"),
    [
        ("npcc/npcc.raw", "npcc/npcc_full.dyr", 565_876, 60, 100),
        ("wecc/wecc.raw", "wecc/wecc_full.dyr", 418_788, 60, 100),
        ("nordic44/N44_BC.raw", "nordic44/N44_BC.dyr", 445_546, 50, 1000),
    ],
)
def test_inertia_is_what_andes_computes(raw, dyr, inertia_mws, nominal_hz, base_mva):
    grid = load_grid(CASES / raw, CASES / dyr)
    assert grid.inertia_mws == pytest.approx(inertia_mws, abs=1)
    assert (grid.nominal_hz, grid.base_mva) == (nominal_hz, base_mva)


@pytest.mark.parametrize("revision", ["psse34", "psse35"])
def test_later_revisions_with_der_and_switches(load, revision):
    raw = powerio.emit(powerio.parse(RAW.encode(), format="psse", name="case.raw"), revision).text
    assert load(raw) == load()
    lines = raw.split("\n")
    first = next(k for k, line in enumerate(lines) if "BEGIN LOAD" in line) + 1
    lines[first : first + 2] = [
        "@! I,ID,STAT",
        "5,'1',1,1,1,125,50,0,0,0,0,1,1,0,20,0,1",
        "6,'1',1,1,1,90,30,0,0,0,0,1,1,0,30,0,0",
    ]
    switches = next(k for k, line in enumerate(lines) if "BEGIN SYSTEM SWITCHING" in line) + 1
    lines.insert(switches, f"4,7,'1',0.0001,{'0,' * 12}1,1,1,2,'closed'")
    grid = load("@!IC,SBASE,REV\n" + "\n".join(lines))
    assert (grid.load_mw, grid.der_mw) == (315, 20)
    assert ("4", "7") in [(branch.from_bus, branch.to_bus) for branch in grid.branches]


def reactance_between(branches, first, second):
    """The Thevenin reactance between two of the buses 4, 5 and 6."""
    ends = np.array([[(bus == b.from_bus) - (bus == b.to_bus) for bus in "456"] for b in branches])
    probe = np.array([(bus == first) - (bus == second) for bus in "456"])
    return probe @ np.linalg.pinv(ends.T / [b.x_pu for b in branches] @ ends) @ probe


@pytest.mark.parametrize("x31", [0.3, 0.25, 0.35])
def test_three_windings_keep_their_measured_reactances(load, x31):
    raw = edited(RAW, "0.03000, 0.30000", f"0.03000, {x31}")
    windings = load(raw).branches[9:]
    assert [reactance_between(windings, *pair) for pair in ("45", "56", "64")] == pytest.approx([0.1, 0.2, x31])
    (left,) = load(edited(raw, "'3WINDXFR',1", "'3WINDXFR',2")).branches[9:]
    assert (left.from_bus, left.to_bus, left.x_pu) == ("4", "6", pytest.approx(x31))


def test_ids_bases_and_status(load):
    raw = edited(RAW, "    2,'1 ',   163.000", "    1,'g2',   163.000")
    raw = edited(raw, "    3,'1 ',    85.000", "    1,'2 ',    85.000")
    raw = edited(raw, "250.000,   0.00000,   1.00000,   0.00000,   0.00000", "0, 0, 0.25, 0, 0.1")
    raw = edited(raw, "    5,     4,'1 '", "    5,    -4,'1 '")
    grid = load(raw, "1 'GENCLS' 'G2' 3 0 /\n1 'GENCLS' 2 2 0 /")
    assert [(g.name, g.mva, g.h_s, g.xd_prime_pu) for g in grid.generators] == [
        ("1_1", 500, 0, None),
        ("1_G2", 100, 3, 0.35),
        ("1_2", 100, 2, 1),
    ]
    off = edited(RAW, "1.00000,1,  100.0,    90.000", "1.00000,0,  100.0,    90.000")
    with pytest.warns(UflsWarning, match="1 record for units that are not in service"):
        assert load(off, MACHINES).inertia_mws == 2750
    wind = edited(RAW, "0, 1.0000\n0 / END OF GENERATOR", "1, 1.0000\n0 / END OF GENERATOR")
    assert [g.h_s for g in load(wind).generators] == [4, 4, 0]


def test_a_comment_may_touch_the_last_value(load):
    raw = edited(edited(RAW, "60.00       /", "60.00/"), "0 / END OF LOAD", "0/END OF LOAD")
    assert load(raw) == load()
    assert load(edited(raw, "'Bus1        '", "'400/230 kV'")).buses[0].label == "400/230 kV"


def test_equipment_that_is_left_out_is_reported(load):
    facts = "'F',5,0,1,0,0,1,9999,9999,.9,1.1,1,0,.05,100,1,0,0,0\n"
    with pytest.warns(UflsWarning, match="1 shunt FACTS device"):
        load(edited(RAW, "BEGIN FACTS CONTROL DEVICE DATA\n", "BEGIN FACTS CONTROL DEVICE DATA\n" + facts))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("125.000", "NaN", "line 14, PL"),
        ("    8,'1 ',1", "   88,'1 ',1", "line 16, I: unknown bus 88"),
        ("100.00, 33", "0, 33", "line 1, SBASE"),
        ("100.00, 33", "100.00, 29", "line 1, REV: the file is of revision 29"),
        ("  0,    100.00", "  1,    100.00", "line 1, IC"),
        ("    2,'1 ',   163", "    1,'1 ',   163", "line 20, ID: unit 1_1 is a duplicate"),
        ("   250.000", "  -250.000", "line 20, MBASE"),
        pytest.param(RAW[1500:], "", "stops before", id="cut in the generators"),
        pytest.param(RAW[RAW.index("    2,    7,    0") :], "", "stops before", id="cut in the transformers"),
        pytest.param(RAW, "\n", "empty", id="empty"),
    ],
)
def test_a_bad_raw_file_names_the_place(load, old, new, message):
    with pytest.raises(InputError, match=f"case.RAW.*{message}"):
        load(edited(RAW, old, new))


@pytest.mark.parametrize(
    "record",
    [
        "2 'GENROU' 1 8 .03 .4 .05 6.5 2 1.8 1.7 .3 .55 .25 .2 0 0 /",
        "/ a comment\n2,'genroe','1 ',8,.03,.4,.05,\n 0.65D+01,2,1.8,1.7,\n\n .3,.55,.25,.2,0,0/ Smith's unit",
        "2 GENSAL 1 8 .03 .05 6.5 2 1.8 1.7 .3 .25 .2 0 0 /",
        "2 'GENTRA' 1 8 6.5 2 1.8 1.7 .3 0 0 0 /",
        "2 'USRMDL' 1 'GENTPJU1' 1 1 0 16 6 1 8 .03 .4 .05 6.5 2 1.8 1.7 .3 .55 .25 .25 .2 0 0 0 /",
    ],
)
def test_machine_models(load, record):
    with pytest.warns(UflsWarning, match=r"later record.*\(2_1\)"):
        unit = load(dyr=MACHINES + record).generator_by_name["2_1"]
    assert (unit.mva, unit.h_s, unit.damping_pu, unit.xd_prime_pu, unit.droop_pu) == (250, 6.5, 2, 0.3, None)


@pytest.mark.parametrize(
    ("record", "droop_pu", "t_gov_s", "fast_fraction", "p_max_mw"),
    [
        ("'TGOV1' 1 0.04 0 0.9 0 2 8 0.5", 0.04, 8, 0.25, 225),
        ("'TGOV1' 1 0.04 0.5 0.6 0 6 6 0", 0.04, 0.5, 0, 163),
        ("'TGOV1D' 1 0.04 0 0.9 0 2 8 0.5 0 0 200", 0.05, 8, 0.25, 180),
        ("'GAST' 1 0.05 0.4 0 3 0.8 2 1 0 0", 0.05, 0.4, 0, 200),
        ("'IEESGO' 1 0 0 0 0 7 0 25 0.7 0.4 0.95 0", 0.04, 7, 0.3, 237.5),
        ("'IEEEG1' 1 0 0 20 0 0 0 1 -1 1 0 0 0.3 0 7 0.4 0 0 0.3 0 0 0 0", 0.05, 7, 0.3, 250),
        # With no water column, HYGOV is (1 + s Tr) / (1 + s Tr (1 + r / R)).
        ("'HYGOV' 1 0.05 0.2 5 0 0 0.1 1 0 0 1.25 0.5 0.1", 0.04, 25, 0.2, 281.25),
        # The deadband variants end in dbH, dbL and Trate. The machine has 250 MVA, and Trate = 0 stands for that.
        ("'GASTD' 1 0.05 0.4 0 3 0.9 2 1 0 0.5 0.001 -0.002 200", 0.0625, 0.4, 0, 180),
        ("'GASTD' 1 0.05 0.4 0 3 0.9 2 1 0 0.5 0.001 -0.002 0", 0.05, 0.4, 0, 225),
        ("'IEESGOD' 1 0 0 0 0 7 0 25 0.7 0.4 0.95 0 0.001 -0.002 200", 0.05, 7, 0.3, 190),
        ("'IEEEG1D' 1 0 0 20 0 0 0 1 -1 1 0 0 0.3 0 7 0.4 0 0 0.3 0 0 0 0 0.001 -0.002 200", 0.0625, 7, 0.3, 200),
        ("'HYGOVD' 1 0.05 0.2 5 0 0 0.1 1 0 0 1.25 0.5 0.1 0.001 -0.002 200", 0.05, 25, 0.2, 225),
    ],
)
def test_governors_of_first_order_come_back(load, record, droop_pu, t_gov_s, fast_fraction, p_max_mw):
    unit = load(dyr=f"{MACHINES}2 {record} /").generator_by_name["2_1"]
    found = (unit.droop_pu, unit.t_gov_s, unit.fast_fraction, unit.p_max_mw)
    assert found == pytest.approx((droop_pu, t_gov_s, fast_fraction, p_max_mw), rel=2e-3, abs=1e-6)


@pytest.mark.parametrize(("signal", "gain_mw"), [("1", 200 / 0.04), ("-1", VALVE_GAIN_MW), ("-2", VALVE_GAIN_MW)])
def test_ggov1_uses_its_turbine_rating_and_droop_signal(load, signal, gain_mw):
    unit = load(dyr=f"{MACHINES}2 'GGOV1' 1 {signal}{GGOV1[1:]} /").generator_by_name["2_1"]
    assert (unit.mva / unit.droop_pu, unit.p_max_mw) == pytest.approx((gain_mw, 200), rel=1e-4)
    assert 5 < unit.t_gov_s < 20  # near (1 + R Kturb Kp) / (R Kturb Ki) = 13 s


def test_a_cross_compound_set_shares_gain_and_headroom(load):
    record = "2 'IEEEG1' 1 3 '1' 20 0 0 0 1 -1 1 0 0 0.3 0 7 0.3 0.4 0 0 0 0 0 0 /"
    _, high, low = load(dyr=MACHINES + record).generators
    shares = np.array([163, 85]) / 248
    assert (high.mva / high.droop_pu, low.mva / low.droop_pu) == pytest.approx(shares * 7000, rel=1e-4)
    assert (high.p_max_mw - 163, low.p_max_mw - 85) == pytest.approx(shares * 102)
    assert (high.fast_fraction, low.fast_fraction, low.t_gov_s) == pytest.approx((0.5, 0, 7))


@pytest.mark.parametrize(
    "record", ["'TGOV1' 1 0 1 1 0 2 8 0", "'IEESGO' 1 0 0 0 0 7 0 0 0.7 0.4 1 0", "'GAST' 1 0 1 1 3 1 2 1 0 0"]
)
def test_a_governor_without_gain_is_reported(load, record):
    with pytest.warns(UflsWarning, match="sets it is 0.*2_1"):
        assert load(dyr=f"{MACHINES}2 {record} /").generator_by_name["2_1"].droop_pu is None


@pytest.mark.parametrize(
    ("dyr", "message"),
    [
        (MACHINES + "2 'GENCLS' 1 NaN 0 /", "line 4, GENCLS of unit 2_1, H: 'NaN'"),
        (MACHINES + "2 'GENCLS' 1 3 -1 /", "line 4, GENCLS of unit 2_1, D"),
        (MACHINES + "2 'GENCLS' 1 3,5 0 /", "line 4: .* 3 values; give 2"),
        (MACHINES + "2 'TGOV1' 1 -0.05 1 1 0 2 8 0 /", "line 4, TGOV1 of unit 2_1, R"),
        (MACHINES + "2 'TGOV1' 1 0.05\n 1 1", "line 4: .* cut short"),
        ("1 'SEXS' 1 1 2 3\n" + MACHINES, "line 1: .* runs on into a GENCLS"),
        ("9 'GENCLS' 1 3 0 /", "belong together"),
    ],
)
def test_a_bad_dyr_file_names_the_place(load, dyr, message):
    with pytest.raises(InputError, match=f"case.DYR.*{message}"):
        load(dyr=dyr)


def test_two_loads_with_one_id_are_both_kept_and_that_is_said(load):
    line = next(line for line in RAW.splitlines(keepends=True) if re.match(r"\s*5,'1 ',", line))
    once = load(RAW, MACHINES)
    with pytest.warns(UflsWarning, match="repeat an ID"):
        twice = load(edited(RAW, line, 2 * line), MACHINES)
    assert twice.buses[twice.bus_index["5"]].load_mw == 2 * once.buses[once.bus_index["5"]].load_mw > 0
