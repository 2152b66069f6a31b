"""Grid folders with further tables: all of a grid survives, and no table is missed or taken up without a word."""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from ufls_core.errors import InputError, UflsWarning
from ufls_planner.formats.folder.grid_folder import grid_files, write_grid
from ufls_planner.formats.sources import load_grid
from ufls_planner.simulator.turbines import has_diagram

pytestmark = pytest.mark.filterwarnings("ignore::ufls_core.errors.UflsWarning")

CASES = Path(__file__).parent / "case_files"
RAW = CASES / "relays-buried" / "case.raw"
RELEASED = Path(__file__).parents[2] / "release" / "v1" / "grid"


@pytest.fixture(scope="module")
def grid():
    grid = load_grid(RAW, RAW.with_suffix(".dyr"))
    units = (replace(grid.generators[0], trip_hz=57.5, trip_s=2.0), *grid.generators[1:])
    return replace(grid, generators=units, load_damping=1 / 3, legacy_der_pct=20.0, damper_s=0.01)


@pytest.fixture
def folder(grid, tmp_path):
    write_grid(grid, tmp_path / "grid")
    return tmp_path / "grid"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_everything_survives_and_assumptions_are_said_again(grid, folder):
    with pytest.warns(UflsWarning, match="CMLDBLU1"):
        assert load_grid(folder) == grid
    assert (folder / "grid.toml").read_text().startswith("format_version = 3")  # for its buses' names


def test_a_grid_with_nothing_new_is_written_as_the_release_wrote_it():
    assert grid_files(load_grid(RELEASED)) == {path.name: path.read_bytes().decode() for path in RELEASED.iterdir()}


def test_a_version_1_folder_keeps_its_own_columns_and_files(tmp_path):
    folder = Path(shutil.copytree(RELEASED, tmp_path / "grid"))
    grid = load_grid(folder)
    pd.read_csv(folder / "generators.csv", dtype=str).assign(governor="yes").to_csv(
        folder / "generators.csv", index=False
    )
    (folder / "governors.csv").write_text("my notes")
    with pytest.warns(UflsWarning, match="governors.csv: this table is not used"):
        assert load_grid(folder) == grid
    write_grid(grid, folder)
    assert (folder / "governors.csv").read_text() == "my notes"


def test_the_tables_may_be_workbooks(grid, folder):
    for path in list(folder.glob("*.csv")):
        pd.read_csv(path).to_excel(path.with_suffix(".xlsx"), index=False)
        path.unlink()
    assert load_grid(folder).generators == grid.generators


def test_a_later_export_sets_the_earlier_tables_aside(folder):
    write_grid(plain := load_grid("wscc9"), folder)
    assert {path.stem for path in (folder / "backup-1").iterdir()} == {"governors", "unit_trips", "bus_loads"}
    shutil.copy(folder / "backup-1" / "unit_trips.csv", folder)
    with pytest.warns(UflsWarning, match="unit_trips.csv: this table is not used"):
        assert load_grid(folder) == plain


def test_an_exported_table_as_dynamics_brings_its_governors_or_is_refused(grid, folder, tmp_path):
    assert load_grid(RAW, folder / "generators.csv") == grid
    write_grid(load_grid(RAW), tmp_path / "typical")
    mixed = load_grid(tmp_path / "typical", folder / "generators.csv")
    assert (mixed.generators, mixed.damper_s) == (grid.generators, grid.damper_s)
    with pytest.raises(InputError, match=r"row 2, column dyr_model: this calls for governors\.csv"):
        load_grid(RAW, shutil.copy(folder / "generators.csv", tmp_path))


def test_typical_dynamics_say_so_after_an_export(tmp_path):
    write_grid(load_grid(CASES / "swing-over-pmax" / "case.m"), tmp_path)
    assert "typical values" in load_grid(RAW, tmp_path / "generators.csv").assumptions[0]
    assert "60 Hz is assumed" in load_grid(tmp_path).assumptions[-1]
    edit(tmp_path / "grid.toml", "nominal_hz = 60.0", "nominal_hz = 50")
    with pytest.warns(UflsWarning, match="typical values"):
        assert "60 Hz" not in " ".join(load_grid(tmp_path).assumptions)


def test_an_edited_governor_is_fitted_again(folder):
    edit(folder / "governors.csv", "1_1,R,0.05", "1_1,R,0.04")
    with pytest.warns(UflsWarning, match="governor of 1_1 was edited"):
        unit = load_grid(folder).generators[0]
    assert has_diagram(unit) and (dict(unit.governor.values)["R"], unit.droop_pu) == (0.04, pytest.approx(0.04))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("governors.csv", "1_1,R,", "1_1,Rp,", "row 2, column parameter: 'Rp' is unknown"),
        ("governors.csv", "1_1,T1,0.4\n", "", "TGOV1 of unit 1_1, TGOV1 lacks T1"),
        ("governors.csv", "1_1,T1,0.4", "1_1,T1,-1", "TGOV1 of unit 1_1, T1"),
        ("generators.csv", "TGOV1", "TGOV9", "column dyr_model: 'TGOV9' is unknown"),
        ("generators.csv", "57.5", "0.95", "row 2, column trip_hz"),
        ("unit_trips.csv", "59.6", "0.99", "row 2, column low_hz"),
        ("unit_trips.csv", "2_1,", "2_2,", "has 0 rows for 2_1"),
        ("grid.toml", "legacy_der_pct = 20.0", "legacy_der_pct = 120", "legacy_der_pct: 120"),
        ("grid.toml", "assumptions = [", "assumptions = [1,", "assumptions: this is not a list"),
    ],
)
def test_a_bad_edit_names_its_place(folder, name, old, new, message):
    edit(folder / name, old, new)
    with pytest.raises(InputError, match=rf"{name}.*{message}"):
        load_grid(folder)


def test_the_names_of_buses_and_substations_come_back(tmp_path):
    grid = load_grid("wscc9")
    grid = replace(grid, buses=(replace(grid.buses[0], label="=ALOHA 69", substation="007"), *grid.buses[1:]))
    write_grid(grid, tmp_path)
    assert (tmp_path / "grid.toml").read_text().startswith("format_version = 3")
    assert load_grid(tmp_path) == grid
