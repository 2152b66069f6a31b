"""The committed results against a fresh simulation of the committed settings, and against the paper."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from ufls_core import load_grid, load_settings, simulate
from ufls_core.store import Store, code_digest, digest
from ufls_study.calibration import best_splits, scan_splits, with_machines
from ufls_study.cases import CASE_NAMES, paper_case
from ufls_study.comparison import score
from ufls_study.latex import latex_table
from ufls_study.paper_numbers import TABLE_FILES, paper_table
from ufls_study.runner import numbered_notebooks
from ufls_study.summary import results_page

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "results"


def table(name, **options):
    return pd.read_csv(RESULTS / "tables" / f"{name}.csv", **options)


def simulated(name, method, clock):
    grid = load_grid(RESULTS / name / "grid")
    for scenario, outage in pd.read_csv(RESULTS / name / "scenarios.csv")[["scenario", "outage"]].to_numpy():
        stem = f"ideal_{scenario}" if method == "ideal" else method
        settings = load_settings(RESULTS / name / "settings" / f"{stem}.csv", grid)
        yield simulate(grid, settings, outage, clock=clock, outage_model="paper")


@pytest.mark.parametrize("name", CASE_NAMES)
@pytest.mark.parametrize(("suffix", "clock"), [("", "paper"), ("_replay", "replay")])
def test_each_table_is_what_its_settings_give(name, suffix, clock):
    rows = table(name + suffix, index_col="method")
    assert list(rows.index[:3]) == ["ideal", "aos", "conventional"]
    for method, row in rows.iterrows():
        runs = pd.DataFrame(run.metrics() for run in simulated(name, method, clock))
        worst = [runs["nadir_hz"].min(), runs["tls_pct"].max(), runs["df_ss_hz"].max()]
        assert list(row[["nadir_hz", "tls_pct", "df_ss_hz"]]) == pytest.approx(worst, abs=6e-5)


@pytest.mark.parametrize("name", CASE_NAMES)
def test_each_solve_is_confirmed_bounded_and_within_the_limits(name):
    solves, case = pd.read_csv(RESULTS / name / "solves.csv"), paper_case(name)
    assert digest(load_grid(RESULTS / name / "grid").generators) == digest(case.grid.generators)
    for solve, run in zip(solves.itertuples(), simulated(name, "ideal", "paper"), strict=True):
        size_hz = abs(run.bus_hz - 60)
        eq15 = size_hz.max(axis=0).mean() / 1.5 + 0.2 * run.tls_pct / 30 + size_hz[-1].mean() / 0.7
        assert (solve.objective, solve.simulated_objective) == pytest.approx((eq15, eq15), abs=1e-4)
        assert 0 < solve.lower_bound <= solve.objective
        assert (solve.status == "optimal") == (solve.lower_bound >= 0.9999 * solve.objective)
        assert max(solve.variables, solve.constraints) <= 2000
        assert run.nadir_hz >= 58.5 and run.df_ss_hz <= 0.7
        stages = pd.DataFrame(run.trips).groupby("stage").agg({"shed_mw": "sum", "threshold_hz": "first"})
        assert stages["shed_mw"].max() <= 0.075 * case.grid.load_mw + 1e-5
        assert (np.diff([59.6, *stages["threshold_hz"]]) < -0.1 + 1e-6).all()


def test_case_one_and_the_validation_are_near_the_papers():
    misses = (table("case1", index_col="method") - paper_table("II")).abs().loc[["ideal", "conventional"]]
    assert (misses[["nadir_hz", "tls_pct", "df_ss_hz"]] <= [0.05, 1.5, 0.03]).all(axis=None)
    assert (table("validation")[["mae_hz", "max_hz"]] <= [0.03, 0.25]).all(axis=None)


def test_the_built_in_grid_is_the_calibrated_one():
    case = paper_case("case1")
    (fit,) = best_splits(scan_splits(case.grid, list(case.scenarios.values()), [0.2])).itertuples()
    fitted = with_machines(case.grid, fit.damping_pu, fit.gain_pu, fit.t_gov_s)
    assert digest(fitted) == digest(case.grid)


def test_the_comparison_and_both_readmes_quote_the_tables():
    comparison = table("paper_comparison").fillna({"likely_cause": ""})
    assert (len(comparison), comparison["fitted"].sum()) == (40, 3)
    for number in comparison.itertuples():
        assert number.reproduced == table(TABLE_FILES[number.table], index_col=0).loc[number.row, number.metric]
        missed = abs(number.reproduced - number.paper) > (3 if number.metric == "tls_pct" else 0.1)
        assert missed == bool(number.likely_cause) != number.within_tolerance
    assert (RESULTS / "README.md").read_text(encoding="utf-8") == results_page(comparison, table("claims"))

    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    assert score(comparison).partition(" With TLS")[0] in readme
    for _, numbers in comparison[comparison["table"] == "II"].groupby("row"):
        assert " | ".join(f"{n.paper:.2f} / {n.reproduced:.2f}" for n in numbers.itertuples()) in readme


def test_stored_solves_are_whole_and_come_from_this_code():
    paths = list((RESULTS / "solves").glob("*.json"))
    assert paths
    for path in paths:
        assert Store(path.parent).load(path.stem) is not None, f"{path.name} is damaged"
        code = json.loads(path.read_bytes())["code"]
        assert code["digest"] == code_digest(code["module"]), "the solving code has changed: run make reproduce"


@pytest.mark.parametrize("path", numbered_notebooks(ROOT), ids=lambda path: path.stem)
def test_each_notebook_is_executed_and_holds_no_path(path):
    """nbval would pass a notebook that was never run."""
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert str(ROOT) not in path.read_text(encoding="utf-8")


def test_each_latex_table_holds_its_csv():
    for path in (RESULTS / "tables").glob("*.csv"):
        tex = path.with_suffix(".tex").read_text(encoding="utf-8")
        printed = [float(number) for number in re.findall(r"\$(-?\d+\.\d+)\$", tex)]
        exact = [value for value in pd.read_csv(path).select_dtypes("float").to_numpy().ravel() if value == value]
        assert printed == pytest.approx(exact, abs=0.0051), path.name


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_tables_compile_whatever_the_names(tmp_path):
    hostile = latex_table(pd.DataFrame({"bus_#1": ["[A&B] 100% $x_1^2$", r"*\input{x} ~<|>"], "load_mw": [1.0, None]}))
    tables = [hostile, *(path.read_text(encoding="utf-8") for path in (RESULTS / "tables").glob("*.tex"))]
    body = "\n".join(tables)
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(source, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-2000:]
