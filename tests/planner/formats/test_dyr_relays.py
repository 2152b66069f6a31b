"""LDSH and LDS3 records, both ways. The expected amounts are worked out from the records' definition."""

import random
from dataclasses import astuple, replace

import pytest
from cli_support import ufls

from ufls_core import Branch, Bus, Generator, Grid, InputError, Relay, Settings, load_grid, load_settings
from ufls_core.errors import UflsWarning
from ufls_core.records.equipment import Load
from ufls_planner.formats.settings_file import read_settings, write_settings

pytestmark = pytest.mark.filterwarnings("error::ufls_core.errors.UflsWarning")

GRID = Grid(
    (
        Bus("1", area="1"),
        Bus("2", 100, 20, area="1", loads=(Load("1", 0.6, "1", "7", "4"), Load("A", 0.4, "2", "8", "4"))),
        Bus("3", 50, area="2"),
    ),
    (Branch("1", "2", 0.1), Branch("1", "3", 0.1)),
    (Generator("1_1", "1", 130, 200, 5),),
)
TENTH = "59.5 0.2 0.1  0 0 0  0 0 0  0.05 /\n"
UNUSED = " 0 0 0 0" * 3


@pytest.fixture
def read(tmp_path):
    def save_and_read(text):
        (tmp_path / "relays.DYR").write_text(text)
        return load_settings(tmp_path / "relays.DYR", GRID).relays

    return save_and_read


@pytest.mark.parametrize(
    ("start", "shed_mw"),
    [
        ("2 'LDSHBL' 1", {"2": 6}),
        ("02,'ldshbl','a ',", {"2": 4}),
        ("2 'LDSHBL' *", {"2": 10}),
        ("3 'LDSHBL' 1", {"3": 5}),
        ("2 'LDSHAR' '*'", {"2": 4, "3": 5}),  # a load's own area counts, not its bus's
        ("2 'LDSHAR' 1", {"3": 5}),
        ("7 'LDSHZN' *", {"2": 6}),
        ("4 'LDSHOW' *", {"2": 10}),
        ("0 'LDSHAL' *", {"2": 10, "3": 5}),
        ("0 'LDSHAL' 1", {"2": 6, "3": 5}),
    ],
)
def test_each_ending_finds_its_loads(read, start, shed_mw):
    relays = read(f"1 'GENCLS' 1 5 0 /\n{start} {TENTH}")
    assert relays == tuple(Relay("1", 59.5, bus, mw, 0.2, 0.05) for bus, mw in shed_mw.items())


def test_the_fields_of_both_families(read):
    relays = read(
        "3 'LDSHBL' 1 59.1 0.3 0.1  59.3 0.4 0.2  58.7 0.5 0.3  0.08 / note\n"
        f"2 'LDS3BL' A 0 '0 ' 0\n 59.3 0.4 0.08 0.25\n 59.5 15 1.33D-1 0.5\n{UNUSED} 0 /\n"
    )
    assert relays == (
        Relay("1", 59.5, "2", 20, 15, 0.133),
        Relay("2", 59.3, "2", 10, 0.4, 0.08),
        Relay("2", 59.3, "3", 10, 0.4, 0.08),
        Relay("3", 59.1, "3", 5, 0.3, 0.08),
        Relay("4", 58.7, "3", 15, 0.5, 0.08),
    )


def test_rounded_fractions_never_shed_more_than_the_load(read):
    relays = read("3 'LDSHBL' 1 59.5 0.2 .3334 59.3 0.2 .3334 59.1 0.2 .3334 0.1 /")
    assert sum(relay.shed_mw for relay in relays) == pytest.approx(50)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (f"2 'LDS3BL' 1 1 '1' 0 59 0.1 0.1 0.1 0 0 0 0{UNUSED} 0.05 /", "transfer trips .* trips 1_1 with 130.0 MW"),
        (f"2 'LDS3BL' 1 0 '0' 1 59 0.1 0.1 0.1 0 0 0 0{UNUSED} 0 /", "shunts"),
        *[(f"{start} {TENTH}", r"match no load .*\(line 2\)") for start in ("9 'LDSHBL' 1", "2 'LDSHBL' 7")],
        (f"0 'LDSHAL' * {TENTH}", "several records"),
        ("2 'LVSHBL' 1 0 0.9 1 0.1 0 0 0 0 0 0 0.1 /", "LVSHBL relays are not modelled"),
        ("2 'DLSHBL' 1 59 0.1 0.1 0 0 0 0 0 0 0.1 0.5 0 0 /", "DLSHBL relays are not modelled"),
    ],
)
def test_what_is_not_modelled_is_named(read, record, message):
    with pytest.warns(UflsWarning, match=message):
        read(f"3 'LDSHBL' 1 {TENTH}{record}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 'GENCLS' 1 5 0 /", "no LDSH or LDS3 relay"),
        (f"9 'LDSHBL' 1 {TENTH}", "no LDSH or LDS3 relay .* match no load"),
        ("3 'LDSHBL' 1 59.5 0.2 0.1 0.05 /", "line 1: LDSHBL has 4 values; give 10"),
        (f"3 'LDSHBL' 1 {TENTH.replace('0.1', '10')}", "line 1: .* add up to 10 of it"),
        (f"3 'LDSHBL' 1 {TENTH.replace('0.1', '-0.1')}", "line 1, LDSHBL, frac1: -0.1 is not allowed"),
        (f"3 'LDSHBL' 1 {TENTH.replace('0.2', 'x')}", "'x' is not a finite number"),
        (f"3 'LDSHBL' 1 {TENTH.replace('59.5', '49')}", "50 Hz table"),
        (f"1 'GENCLS' 1 5 0\n3 'LDSHBL' 1 {TENTH}", "runs on into a LDSHBL record"),
    ],
)
def test_bad_records_name_the_place(read, text, message):
    with pytest.raises(InputError, match=f"relays.DYR.*{message}"):
        read(text)


def test_any_scheme_of_five_stages_reads_back(tmp_path):
    rng = random.Random(0)
    for _ in range(30):
        timings = [(rng.uniform(58, 59.9), rng.uniform(0, 20), rng.uniform(0, 0.2)) for _ in range(rng.randint(1, 5))]
        relays = [
            Relay(str(stage), hz, bus, rng.uniform(0.01, 10), *timers)
            for stage, (hz, *timers) in enumerate(sorted(timings, reverse=True), start=1)
            for bus in "23"
        ]
        halves = [replace(relay, shed_mw=relay.shed_mw / 2, feeder=half) for relay in relays for half in "AB"]
        write_settings(Settings(rng.sample(halves, len(halves))), tmp_path / "out.dyr", grid=GRID)
        for back, relay in zip(read_settings(tmp_path / "out.dyr", GRID).relays, relays, strict=True):
            assert astuple(back) == pytest.approx(astuple(relay), abs=1e-8)


def test_an_export_gives_the_same_check(tmp_path):
    grid = load_grid("ieee39_textbook")
    write_settings(load_settings("npcc", grid), tmp_path / "npcc.dyr", grid=grid)
    options = ("--json", "--jobs", 1, "--max-outages", 6)
    old, new = (
        ufls("check", "ieee39_textbook", "--settings", each, *options) for each in ("npcc", tmp_path / "npcc.dyr")
    )
    assert new.json["tls_pct"] > 0
    for key in ("passed", "failed", "nadir_hz", "peak_hz", "margin_hz", "mean_tls_pct"):
        assert new.json[key] == pytest.approx(old.json[key], abs=1e-7)


def test_andes_splits_an_export_into_the_right_fields(tmp_path):
    psse = pytest.importorskip("andes.io.psse")
    relays = (Relay("1", 59.5, "2", 10, 0.2, 0.05), Relay("2", 59.1, "2", 25), Relay("2", 59.1, "3", 20))
    write_settings(Settings(relays), tmp_path / "out.dyr", grid=GRID)
    assert "has not been run in PSS" in (tmp_path / "out.dyr").read_text()
    ((model, records),) = psse._read_dyr_dict(str(tmp_path / "out.dyr")).items()
    two_stages = [0, 0, 0, 59.5, 0.2, 0.05, 0.1, 59.1, 0.3, 0.1, 0.25, *[0] * 13]
    assert model == "LDS3BL"
    assert records.to_numpy().tolist() == [
        [2, 1, *two_stages],
        [2, "A", *two_stages],
        [3, 1, 0, 0, 0, 59.1, 0.3, 0.1, 0.4, *[0] * 17],
    ]


@pytest.mark.parametrize(
    ("relays", "grid", "message"),
    [
        ([Relay(str(n), 59.5 - n / 10, "2", 1) for n in range(6)], GRID, "bus 2 needs up to 6; .* --stages 5"),
        ([Relay("1", 59.5, "2", 10, der_mw=9)], GRID, "would relieve 8 MW, not 1 MW"),
        ([Relay("1", 59.5, "3", 60)], GRID, "more than its sheddable load"),
        ([Relay("1", 59.5, "2", 10)], None, "needs the grid"),
        ([Relay("1", 59.5, "T", 1)], Grid((Bus("T", 9),), (), (Generator("G", "T", 9, 20, 5),)), "bus T has none"),
    ],
)
def test_a_file_that_would_differ_is_never_written(tmp_path, relays, grid, message):
    with pytest.raises(InputError, match=f"out.dyr: .*{message}"):
        write_settings(Settings(relays), tmp_path / "out.dyr", grid=grid)
    assert not list(tmp_path.iterdir())
