"""Grid folders, settings and criteria: what is written reads back, and each error has its place."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.grid import Branch, Bus, Generator, Grid
from ufls_core.records.settings import Relay, Settings
from ufls_planner.formats.criteria_file import read_criteria
from ufls_planner.formats.folder.grid_folder import write_grid
from ufls_planner.formats.settings_file import write_settings
from ufls_planner.formats.sources import built_in_grids, load_grid, load_settings
from ufls_planner.output.folder_writer import write_folder
from ufls_planner.records.criteria import PRC_006, Piece

pytestmark = pytest.mark.filterwarnings("error::ufls_core.errors.UflsWarning")

DOCS = Path(__file__).parents[3] / "docs" / "formats"
UNITS = "generator,bus,p_mw,mva,h_s,damping_pu,droop_pu,t_gov_s\n"
STAGES = "stage,threshold_hz,bus,shed_mw\n"
FILES = {
    "buses.csv": "bus,load_mw\nNorth,0\n007,100\n",
    "branches.csv": "from_bus,to_bus,x_pu\nNORTH,7,0.1\n",
    "generators.csv": UNITS + "G,north,100,200,5,1,,\n",
}


@pytest.fixture
def folder(tmp_path):
    write_folder(tmp_path / "tiny", FILES)
    return tmp_path / "tiny"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_defaults_and_loose_references(folder):
    buses, units = (Bus("North"), Bus("007", 100)), (Generator("G", "North", 100, 200, 5, 1),)
    assert load_grid(folder) == Grid(buses, (Branch("North", "007", 0.1),), units, "tiny", 60, 100)


@pytest.mark.parametrize("name", built_in_grids())
def test_written_files_read_back_exactly(tmp_path, name):
    grid = replace(load_grid(name).with_inertia_scaled(1 / 3), name='a "b"\\\n\xa0é', base_mva=100 / 3)
    settings = load_settings("npcc", grid)
    write_grid(grid, tmp_path)
    write_settings(settings, tmp_path / "new" / "settings.csv")
    assert load_grid(tmp_path) == grid
    assert load_settings(tmp_path / "new" / "settings.csv", grid) == settings


def test_a_built_in_grid_needs_no_heavy_library():
    code = (
        "import sys; from ufls_planner.formats.sources import load_grid; load_grid('ieee39');"
        "print([name for name in ('powerio', 'openpyxl', 'pandas') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_table_may_be_a_workbook_but_not_both(folder):
    grid = load_grid(folder)
    pd.read_csv(folder / "generators.csv").to_excel(folder / "Generators.XLSX", index=False, engine="openpyxl")
    before = contents(folder)
    with pytest.raises(InputError, match="keep only one"):
        load_grid(folder)
    with pytest.raises(InputError, match="hold this table twice"):
        write_grid(grid, folder)
    assert contents(folder) == before
    (folder / "generators.csv").unlink()
    assert load_grid(folder) == grid


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("buses.csv", FILES["buses.csv"] + "\nNorth,5\n", "row 5, column bus: 'North' is a duplicate"),
        ("buses.csv", FILES["buses.csv"] + "Isle,5\n", "row 4, column bus: .* island with load"),
        ("buses.csv", "bus,load_mw,sheddable_mw\nNorth,0\n7,100,101\n", "row 3, column sheddable_mw"),
        ("buses.csv", "bus,load_mw\n", "has 0 buses"),
        pytest.param("buses.csv", "bus,load_mw\n" + "1,1\n" * 30_001, "has 30,001 buses", id="too many buses"),
        ("branches.csv", "from_bus,to_bus,x_pu\nNorth,8,0.1\n", "row 2, column to_bus: bus '8' is unknown"),
        ("generators.csv", UNITS + "G,North,100,0,5,1,,\n", "row 2, column mva: 0 is not allowed"),
        ("generators.csv", UNITS + "G,North,100,200,5,-1,,\n", "row 2, column damping_pu: .* unstable"),
        ("generators.csv", UNITS + "G,North,100,200,5,1,0.05,\n", "row 2, column t_gov_s: the cell is empty"),
        ("generators.csv", UNITS + "G,North,100,200,0,,,\n", "no unit has inertia"),
        ("generators.csv", UNITS.replace("\n", ",pmax\n"), "column pmax: .* p_max_mw"),
        ("generators.csv", UNITS.replace("\n", ",xd_prime\n"), "column xd_prime: .* xd_prime_pu"),
        ("grid.toml", "base_mva = -100", "base_mva: -100 is not allowed"),
        ("grid.toml", "base_mva = 1" + "0" * 400, "base_mva: .* too large"),
        ("grid.toml", "nominal_hz = nan", "nominal_hz: nan is not a finite number"),
        ("grid.toml", "nominal_Hx = 50", "did you mean nominal_hz"),
        ("grid.toml", "[grid]\nnominal_hz = 50", "'grid' is unknown"),
        ("grid.toml", "\nnominal_hz = 50,0", "line 2"),
        ("grid.toml", "format_version = 4\nnovelty = 1", "version 4 .* upgrade"),
        ("grid.toml.txt", "nominal_hz = 50", "rename it grid.toml"),
    ],
)
def test_a_bad_grid_names_the_place(folder, name, text, message):
    (folder / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load_grid(folder)


def test_a_folder_named_like_a_built_in_grid(folder, monkeypatch):
    monkeypatch.chdir(folder.rename(folder.with_name("ieee39")).parent)
    with pytest.warns(UflsWarning, match=r"write \./ieee39"):
        assert len(load_grid("ieee39").buses) == 39
    assert len(load_grid("./ieee39").buses) == 2


def test_sources_that_are_not_grids(folder):
    for source, message in [
        ("ieee93", "no such grid.*ieee39"),
        (folder / "buses.csv", "not a grid"),
        (folder.parent, "no buses.csv"),
        (folder / "absent.raw", "no such file"),
        ("", "empty"),
        ("x" * 5000, "cannot be opened|no such grid"),
    ]:
        with pytest.raises(InputError, match=message):
            load_grid(source)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,59,7,10\n1,59,8,10\n", "row 3, column bus: bus '8' is not in tiny"),
        ("1,59,7,10\n1.0,58,007,10\n", "row 3, column stage: .* duplicate"),
        ("1,59,7,60\n\n2,58,7,60\n", "row 4, column shed_mw: .* more than its sheddable load"),
        ("1,60.5,7,10\n", "row 2, column threshold_hz: .* not below"),
        ("1,49,7,10\n", "row 2, column threshold_hz: .* 50 Hz table"),
        ("1,59,7,-1\n", "row 2, column shed_mw"),
    ],
)
def test_bad_settings_name_the_place(folder, rows, message):
    (folder / "relays.csv").write_text(STAGES + rows)
    with pytest.raises(InputError, match=f"relays.csv, {message}"):
        load_settings(folder / "relays.csv", load_grid(folder))


def test_settings_by_name_and_without_rows(folder):
    grid = load_grid(folder)
    assert load_settings("None", grid) == Settings()
    assert load_settings("conventional", grid).relays[0] == Relay("1", 59.5, "007", 7.5)
    with pytest.raises(InputError, match=r"no such settings file.*conventional"):
        load_settings("conventionel", grid)
    write_settings(Settings(), folder / "relays.csv")
    with pytest.warns(UflsWarning, match="nothing is shed"):
        assert load_settings(folder / "relays.csv", grid) == Settings()


def test_the_documented_examples_load(tmp_path):
    write_folder(tmp_path, dict(zip(FILES, examples("grid-folder.md", "csv"), strict=True)))
    write_folder(tmp_path, {"grid.toml": examples("grid-folder.md", "toml")[0]})
    write_folder(tmp_path, {"settings.csv": examples("settings.md", "csv")[0]})
    assert load_settings(tmp_path / "settings.csv", load_grid(tmp_path)).stages == ("1", "2", "anti-stall")
    write_folder(tmp_path, dict(zip(("flat.toml", "prc.toml"), examples("criteria.md", "toml"), strict=True)))
    assert read_criteria(tmp_path / "prc.toml") == PRC_006
    assert read_criteria(tmp_path / "flat.toml").lower == (Piece(47.5),)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("until_s = 2 ", "untill_s = 2 ", "lower curve, piece 1: .* did you mean until_s"),
        ("until_s = 2 ", "until_s = 70 ", "lower curve, piece 2, until_s"),
        ("hz = 58.0", 'hz = "low"', "lower curve, piece 1, hz"),
        ("{ hz = 60.7 }", "60.7", "upper curve, piece 3: 60.7 is not a table"),
        ("nominal_hz = 60", "", "nominal_hz is missing"),
        ("horizon_s = 60", "horizon_s = 6000", "horizon_s: 6000 is not allowed"),
    ],
)
def test_bad_criteria_name_the_key(tmp_path, old, new, message):
    (tmp_path / "rules.toml").write_text(examples("criteria.md", "toml")[1].replace(old, new))
    with pytest.raises(InputError, match=f"rules.toml.*{message}"):
        read_criteria(tmp_path / "rules.toml")


def test_writing_a_grid_keeps_the_rest_of_the_folder(folder):
    write_folder(folder, {"notes/mine.txt": "keep"})
    write_grid(load_grid("wscc9"), folder)
    assert (folder / "notes/mine.txt").read_text() == "keep"
    assert {path.name for path in folder.iterdir()} == {*FILES, "grid.toml", "notes"}


@pytest.mark.parametrize("target", ["tiny", "new/deeper"])
@pytest.mark.parametrize("failure", [PermissionError(13, "Permission denied"), KeyboardInterrupt()])
def test_a_failed_write_changes_nothing(folder, monkeypatch, target, failure):
    before, rename = contents(folder.parent), Path.replace

    def fail_on_the_last(source, destination):
        if destination.name == "last.csv":
            raise failure
        return rename(source, destination)

    monkeypatch.setattr(Path, "replace", fail_on_the_last)
    with pytest.raises(InputError if isinstance(failure, OSError) else KeyboardInterrupt):
        write_folder(folder.parent / target, {"buses.csv": "new", "sub/plot.png": b"new", "last.csv": "new"})
    assert contents(folder.parent) == before


def test_output_that_has_no_place(folder):
    before = contents(folder.parent)
    for target, name in [(folder / "buses.csv", "a"), (folder.parent, "tiny"), (folder, "../a")]:
        with pytest.raises(InputError):
            write_folder(target, {"first": "x", name: "x"})
    assert contents(folder.parent) == before
