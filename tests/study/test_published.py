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
from ufls_study.calibration import load_reading
from ufls_study.cases import CASE_NAMES, default_reading, paper_case
from ufls_study.claims import claims_score
from ufls_study.comparison import score
from ufls_study.latex import latex_table
from ufls_study.paper_numbers import TABLE_FILES, paper_table
from ufls_study.runner import numbered_notebooks
from ufls_study.sensitivity import count_matches, sensitivity_page
from ufls_study.summary import results_page
from ufls_study.table_text import CAPTIONS, heading
from ufls_study.workspace import OUTPUT_VARIABLE, Workspace

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "results"


def table(name, **options):
    return pd.read_csv(RESULTS / "tables" / f"{name}.csv", **options)


def prose(path):
    return " ".join((ROOT / path).read_text(encoding="utf-8").split())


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
        worst.append(100 * runs["shed_mw"].max() / paper_case(name).grid.net_load_mw)
        assert list(row[["nadir_hz", "tls_pct", "df_ss_hz", "tls_net_pct"]]) == pytest.approx(worst, abs=6e-5)


@pytest.mark.parametrize("name", CASE_NAMES)
def test_aos_is_the_mean_of_the_ideal_settings(name):
    def amounts_mw(path):
        return pd.read_csv(path).groupby(["stage", "bus"])["shed_mw"].sum()

    ideal = pd.concat(map(amounts_mw, (RESULTS / name / "settings").glob("ideal_*.csv")), axis=1).fillna(0)
    assert ideal.shape[1] == 6
    assert amounts_mw(RESULTS / name / "settings" / "aos.csv").sub(ideal.mean(axis=1), fill_value=0).abs().max() < 1e-5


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


def test_the_default_reading_is_the_one_that_notebook_00_published(tmp_path, monkeypatch):
    monkeypatch.setenv(OUTPUT_VARIABLE, str(tmp_path))
    monkeypatch.chdir(ROOT)
    assert load_reading(Workspace()) == default_reading()
    assert f"Seed {default_reading().beta_seed}," in prose("docs/paper/assumptions.md")


def test_the_comparison_and_both_readmes_quote_the_tables():
    comparison, claims = table("paper_comparison").fillna({"likely_cause": ""}), table("claims")
    assert len(comparison) == 36
    for number in comparison.itertuples():
        ours = table(TABLE_FILES[number.table], index_col=0).loc[number.row]
        assert number.reproduced == ours[number.metric]
        off, most = (ours["tls_net_pct"], 3) if number.metric == "tls_pct" else (number.reproduced, 0.1)
        assert (abs(off - number.paper) > most) == bool(number.likely_cause) != number.within_tolerance
        assert number.fitted == (number.row == "conventional")
    page = results_page(comparison, claims, table("validation_comparison"))
    assert (RESULTS / "README.md").read_text(encoding="utf-8") == page

    readme = prose("README.md")
    assert score(comparison) in readme and claims_score(claims) in readme
    for _, numbers in comparison[comparison["table"] == "II"].groupby("row"):
        assert " | ".join(f"{n.paper:.2f} / {n.reproduced:.2f}" for n in numbers.itertuples()) in readme
    closer = [(ends := table(name, index_col=0)["df_ss_hz"])["aos"] < ends["conventional"] for name in CASE_NAMES[:4]]
    assert closer == [True, True, True, False] and "in Cases I to III, but not in IV" in readme
    solves = {name: pd.read_csv(RESULTS / name / "solves.csv") for name in CASE_NAMES}
    no_der_pct = solves.pop("case4_no_der")["gap_pct"].max()
    assert pd.concat([table("pareto"), table("gamma1"), *solves.values()])["gap_pct"].max() <= 10
    assert "are under 10 %" in readme and f"reach {no_der_pct:.0f} %" in readme


def test_the_sensitivity_tables_agree_with_the_published_cases_and_the_readme():
    readings, cases, steps = (table(f"sensitivity_{name}") for name in ("readings", "cases", "steps"))
    assert (RESULTS / "sensitivity.md").read_text(encoding="utf-8") == sensitivity_page(readings, cases, steps)
    assert list(count_matches(cases)["matches"]) == list(readings["matches"])
    published = pd.concat(table(name) for name in ("case2", "case3", "case4"))
    stale = "the published cases have changed: run make sensitivity"
    assert list(cases["df_ss_hz"][:9]) == pytest.approx(list(published["df_ss_hz"]), abs=1e-3), stale

    grid = paper_case("case1").grid
    for row in steps.itertuples():
        settings = load_settings(RESULTS / "steps" / f"{row.step_s:g}.csv", grid)
        stepped = simulate(grid, settings, "33+39", clock="paper", outage_model="paper", step_s=row.step_s)
        replayed = simulate(grid, settings, "33+39", outage_model="paper")
        assert (stepped.df_ss_hz, replayed.df_ss_hz) == pytest.approx((row.df_ss_hz, row.replay_df_ss_hz), abs=6e-5)
    for column in ("df_ss_hz", "replay_df_ss_hz"):
        assert "{:.2f}, {:.2f} and {:.2f} Hz".format(*steps[column]) in prose("README.md")


def test_the_walk_throughs_example_runs():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "paper" / "README.md").read_text("utf-8"), flags=re.S)
    names = {}
    exec(code, names)
    assert 0 < sum(relay.shed_mw for relay in names["solution"].settings.relays) <= 1250


def test_stored_solves_are_whole():
    paths = list((RESULTS / "solves").glob("*.json"))
    assert paths
    for path in paths:
        assert Store(path.parent).load(path.stem) is not None, f"{path.name} is damaged"


@pytest.mark.slow
def test_stored_solves_come_from_this_code():
    """For a release. A stale solve only costs time: its notebook solves again, and nbval compares the outputs."""
    for path in (RESULTS / "solves").glob("*.json"):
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
        assert path.stem in CAPTIONS and rf"\label{{tab:{path.stem}}}" in tex, path.name


@pytest.mark.parametrize(
    ("column", "text"),
    [
        ("aos", "AOS"),
        ("replay_df_ss_hz", "Replay: final deviation (Hz)"),
        ("andes_tls_pct", "ANDES: TLS (% of gross load)"),
        ("mean_shed_mw", "Mean shed (MW)"),
    ],
)
def test_a_heading_is_as_a_person_writes_it(column, text):
    assert heading(column) == text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_tables_compile_whatever_the_names(tmp_path):
    names = {"bus_#1": ["[A&B] 100% $x_1^2$", r"*\input{x} ~<|>"], "load_mw": [1.0, None]}
    hostile = latex_table(pd.DataFrame(names), "my_#table}")
    tables = [hostile, *(path.read_text(encoding="utf-8") for path in (RESULTS / "tables").glob("*.tex"))]
    body = "\\clearpage\n".join(tables)
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(source, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-2000:]
