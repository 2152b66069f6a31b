"""Input that is legal but probably not meant, and what a verdict leaves unsaid."""

import pytest
from cli_support import ufls

from ufls_core import InputError, load_grid, load_settings, write_grid, write_settings

FILES = {
    "buses.csv": "bus,load_mw\nplant,0\ntown,100\n",
    "branches.csv": "from_bus,to_bus,x_pu\nplant,town,0.1\n",
    "generators.csv": "generator,bus,p_mw,mva,h_s,damping_pu,droop_pu,t_gov_s,p_max_mw\n"
    "A,plant,80,150,5,1,0.05,0.5,140\nB,town,20,40,4,1,0.04,0.5,35\n",
    "relays.csv": "stage,threshold_hz,bus,shed_mw,pickup_s,breaker_s\n1,59.5,town,8,0.3,0.1\n",
}


@pytest.fixture
def check(tmp_path):
    def run(*options, edits=()):
        files = dict(FILES)
        for name, old, new in edits:
            assert old in files[name]
            files[name] = files[name].replace(old, new)
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return ufls("check", tmp_path, "--settings", tmp_path / "relays.csv", "--jobs", 1, *options)

    return run


def test_sound_files_give_no_warning(check):
    assert check("--json").json["warnings"] == []


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("generators.csv", "0.04", "4"), "generators.csv, row 3, column droop_pu: 4 is a droop of 400 %"),
        (("buses.csv", "100", "100000"), "the units give 100.0 MW and the net load is 100,000.0 MW"),
        (("generators.csv", "80,150", "80000,150"), "the units give 80,020.0 MW"),
        (("relays.csv", "0.3,", "300,"), "relays.csv, row 2, column pickup_s: 300 s is unusually long"),
        (("relays.csv", ",0.1", ",6"), "relays.csv, row 2, column breaker_s: 6 s is unusually long"),
    ],
)
def test_a_slip_of_unit_is_a_warning(check, edit, words):
    assert any(words in warning for warning in check("--json", edits=[edit]).json["warnings"])


def test_a_check_names_the_units_that_it_never_loses(check):
    assert "A (80.0 %): larger than any outage tried" in check().out
    assert "Never lost" not in check("--max-imbalance", 80).out


def test_the_report_doubts_a_filler_limit_and_an_imbalance_over_islands(check, tmp_path):
    edits = [
        ("generators.csv", "0.5,140", "0.5,9999"),
        ("generators.csv", "0.5,35\n", "0.5,35\nC,isle,30,50,4,1,0.04,0.5,45\n"),
        ("buses.csv", "100\n", "100\nisle,30\n"),
    ]
    for changes in ([], edits):
        check("--out", tmp_path / "out", edits=changes)
        page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
        assert ("far above the rating of A," in page) == ("that island&#39;s net load" in page) == bool(changes)


def test_negative_load_explains_why_more_than_the_total_can_be_shed(check, tmp_path):
    check(edits=[("buses.csv", "plant,0", "plant,-10")])
    assert "90.0 MW: -10.0 MW of negative load and 100.0 MW, of which 100.0 MW" in ufls("info", tmp_path).out


def test_readers_and_writers_explain_swapped_arguments(tmp_path):
    grid = load_grid("wscc9")
    settings = load_settings("conventional", grid)
    for call, arguments, words in [
        (load_grid, [grid], "not a name or a path"),
        (load_settings, ["conventional", "wscc9"], "not a Grid"),
        (load_settings, [grid, "conventional"], "not a Grid"),
        (write_grid, [tmp_path / "grid", grid], "not a Grid"),
        (write_settings, [tmp_path / "settings.csv", settings], "not a Settings"),
        (write_settings, [settings, tmp_path / "settings.xlsx"], "end the name with .csv"),
    ]:
        with pytest.raises(InputError, match=words):
            call(*arguments)
    assert not list(tmp_path.iterdir())
