"""Stored solves, the scratch folder, and the notebook runner."""

import shutil
from dataclasses import replace

import nbformat
import pandas as pd
import pytest
from small_grids import one_machine

from ufls_core import Limits, Objective, aos, store
from ufls_study import runner
from ufls_study.workspace import FRESH_VARIABLE, OUTPUT_VARIABLE, SOLVER_VARIABLE, Workspace

TASK = aos.IdealTask(one_machine(), ("lost",), Limits(stages=1, stage_cap_pct=60, horizon_s=5), Objective())


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("notebooks", "ufls_core"):
        (tmp_path / folder).mkdir()
    (tmp_path / "Makefile").touch()
    monkeypatch.chdir(tmp_path / "notebooks")
    for variable in (OUTPUT_VARIABLE, FRESH_VARIABLE, SOLVER_VARIABLE):
        monkeypatch.setenv(variable, "")
    return tmp_path


@pytest.fixture
def solved(monkeypatch):
    """The tasks that reach the solver."""
    tasks, solve = [], aos._solve
    monkeypatch.setattr(aos, "_solve", lambda task: tasks.append(task) or solve(task))
    return tasks


def test_a_solve_is_reused_only_for_the_same_inputs_and_if_whole(tmp_path, solved):
    kept, other = store.Store(tmp_path), replace(TASK, objective=Objective(shed_weight=0.3))
    first = aos.solve_all([TASK], jobs=1, store=kept)
    assert aos.solve_all([TASK], jobs=1, store=kept) == first
    (path,) = tmp_path.iterdir()
    aos.solve_all([TASK, other], jobs=1, store=kept)
    path.write_text(path.read_text().replace("59.5", "59.4"))
    assert aos.solve_all([TASK], jobs=1, store=kept) == first
    assert solved == [TASK, other, TASK]


@pytest.mark.parametrize(("edited", "stale"), [("physics/dynamics.py", True), ("aos.py", False)])
def test_a_key_follows_the_solving_code_alone(tmp_path, monkeypatch, edited, stale):
    before = store.code_digest("ufls_core.ideal")
    shutil.copytree(store._package_folder("ufls_core"), tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "copy" / edited).open("a") as file:
        file.write("changed = True\n")
    monkeypatch.setattr(store, "_package_folder", lambda _: tmp_path / "copy")
    assert (store.code_digest.__wrapped__("ufls_core.ideal") != before) == stale


def test_by_hand_published_solves_are_read_and_only_scratch_is_written(checkout, solved, monkeypatch):
    aos.solve_all([TASK], jobs=1, store=store.Store(checkout / "results" / "solves"))
    workspace = Workspace()
    aos.solve_all([TASK], jobs=1, store=workspace.store)
    workspace.table("mine", pd.DataFrame({"a": [1]}))
    assert len(solved) == 1
    assert workspace.find("tables/mine.csv") == checkout / "scratch" / "results" / "tables" / "mine.csv"
    assert not (checkout / "results" / "tables").exists()

    monkeypatch.setenv(FRESH_VARIABLE, "1")
    aos.solve_all([TASK], jobs=1, store=Workspace().store)
    assert len(solved) == 2


def write_notebook(path, code):
    parameters = nbformat.v4.new_code_cell("size = 1", metadata={"tags": ["parameters"]})
    notebook = nbformat.v4.new_notebook(cells=[parameters, nbformat.v4.new_code_cell(code)])
    notebook.metadata = {"kernelspec": runner.KERNEL, "language_info": {"name": "python"}}
    nbformat.write(notebook, path)


WRITES = "import os, pathlib\nout = pathlib.Path(os.environ['UFLS_OUTPUT'], 'results')\nout.mkdir(parents=True)\n"


def test_publishing_changes_nothing_unless_every_notebook_runs(checkout):
    write_notebook(checkout / "notebooks" / "01_good.ipynb", WRITES + "(out / 'a.csv').write_text('new')")
    write_notebook(checkout / "notebooks" / "02_bad.ipynb", "1 / 0")
    assert runner.main([]) == 1
    assert not (checkout / "results").exists()
    (checkout / "notebooks" / "02_bad.ipynb").unlink()
    assert runner.main([]) == 0
    assert (checkout / "results" / "a.csv").read_text() == "new"
    assert "papermill" not in (checkout / "notebooks" / "01_good.ipynb").read_text()


def test_one_notebook_takes_its_own_parameters_and_refuses_others(checkout, capsys):
    write_notebook(checkout / "notebooks" / "01_one.ipynb", "print(size)")
    assert runner.main(["--only", "01", "--parameters", "size=[3,4]"]) == 0
    assert nbformat.read(checkout / "scratch" / "notebooks" / "01_one.ipynb", 4).cells[-1].outputs[0].text == "[3, 4]\n"
    for arguments, message in (
        (["--only", "01", "--parameters", "sise=3"], "has no parameter 'sise'; it has size"),
        (["--only", "01", "--parameters", "size"], "KEY=VALUE"),
        (["--only", "07"], "must match one of: 01_one"),
    ):
        assert runner.main(arguments) == 2
        assert message in capsys.readouterr().err
