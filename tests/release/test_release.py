"""Programs and files made for the release at 8924f98 still work. `v1/` is what that release showed and wrote."""

import json
import re
import shutil
from dataclasses import asdict

import papermill
import pytest
from release.surface import RELEASE, describe, flags, imported, outputs

import ufls_core as ufls
from ufls_planner.formats.options_file import read_design_options

ROOT = RELEASE.parents[2]
SURFACE = json.loads((RELEASE / "surface.json").read_text(encoding="utf-8"))
TARGETS = "help setup reproduce notebook lab test test-slow test-browser test-install lint bench lock"
QUICK_NOTEBOOKS = ("04", "11")


def assert_accepts_the_same_calls(old, new):
    def by_position(listed):
        return [name for name, kind, _ in listed if kind.startswith("POSITIONAL")]

    assert by_position(new)[: len(by_position(old))] == by_position(old)
    assert {name for name, _, _ in old} <= {name for name, _, _ in new}
    needed = {name for name, kind, has_default in new if not has_default and not kind.startswith("VAR")}
    assert needed <= {name for name, _, has_default in old if not has_default}


@pytest.mark.parametrize("name", SURFACE["names"])
def test_each_released_name_takes_the_released_arguments(name):
    old, new = SURFACE["names"][name], describe(imported(*name.split(":")))
    assert_accepts_the_same_calls(old.get("parameters", []), new.get("parameters", []))
    for member, listed in old.get("members", {}).items():
        assert_accepts_the_same_calls(listed, new["members"][member])


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_each_released_flag_remains(command):
    old, new = SURFACE["flags"][command], flags()[command]
    for flag, was in old.items():
        assert set(was["choices"]) <= set(new[flag]["choices"])
    assert all(old.get(flag, {}).get("required") for flag, now in new.items() if now["required"])


@pytest.mark.parametrize("command", SURFACE["outputs"])
def test_each_released_key_file_and_column_remains(command, tmp_path):
    assert set(SURFACE["outputs"][command]) <= set(outputs(command, tmp_path))


def test_each_released_make_target_remains():
    assert set(TARGETS.split()) <= set(re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), flags=re.M))


def assert_holds(old, new):
    """Every field of the old record has its value in the new one, which may have more."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(value, new[key])
    elif isinstance(old, list):
        for value, other in zip(old, new, strict=True):
            assert_holds(value, other)
    else:
        assert old == new


def test_the_files_that_the_release_wrote_open_whole():
    grid = ufls.load_grid(RELEASE / "grid")
    opened = {
        "grid": asdict(grid),
        "settings": asdict(ufls.load_settings(RELEASE / "settings.csv", grid)),
        "criteria": asdict(ufls.read_criteria(RELEASE / "criteria.toml")),
        "options": asdict(read_design_options(RELEASE / "options.toml")),
        "profiles": [asdict(interval) for interval in ufls.read_profiles(RELEASE / "profiles.csv", grid)],
    }
    assert_holds(json.loads((RELEASE / "records.json").read_text(encoding="utf-8")), opened)


def test_a_solve_that_the_release_stored_is_solved_again_and_kept(tmp_path):
    (old,) = shutil.copytree(RELEASE / "solves", tmp_path / "solves").iterdir()
    limits = ufls.Limits(stages=1, stage_cap_pct=30, horizon_s=5)
    ufls.solve_aos(ufls.load_grid("wscc9"), ["3"], limits=limits, effort=0.1, jobs=1, store=old.parent)
    assert old.exists() and len(list(old.parent.iterdir())) == 2


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=() if path.name.startswith(QUICK_NOTEBOOKS) else pytest.mark.slow)
        for path in sorted((RELEASE / "notebooks").glob("*.ipynb"))
    ],
)
def test_each_released_notebook_runs_unchanged(path, tmp_path, monkeypatch):
    monkeypatch.setenv("UFLS_OUTPUT", str(tmp_path))
    done = papermill.execute_notebook(shutil.copy(path, tmp_path), None, cwd=ROOT / "notebooks", progress_bar=False)
    assert any(cell.get("outputs") for cell in done.cells)
