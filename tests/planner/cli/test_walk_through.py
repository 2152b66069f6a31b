"""The planner's walk-through, run as it is written."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from cli_support import ufls

PAGE = Path(__file__).parents[3] / "docs" / "planner" / "README.md"


def run_page(text):
    """Run each block. The lines of a `text` block must be in what the command before it printed."""
    printed = []
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", text, flags=re.S):
        if kind == "python":
            exec(block, {})
        elif kind == "csv":
            Path("relays.csv").write_text(block)
        elif kind == "sh":
            run = ufls(*shlex.split(block)[1:])
            assert run.status == 0, run.err + run.out
            printed.append([line.split() for line in run.out.splitlines()])
        else:
            assert [line for line in block.splitlines() if line.split() not in printed[-1]] == []
    return printed


def test_the_walk_through_as_far_as_the_check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(run_page(PAGE.read_text(encoding="utf-8").partition("## 5.")[0])) == 3
    assert "North 3" in Path("today/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_whole_walk_through(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *_, compared, exported, _ = run_page(PAGE.read_text(encoding="utf-8"))
    table = pd.read_csv("compared/outages.csv")
    assert table.shed_mw.mean() < table.against_shed_mw.mean()
    assert [line for line in exported if line not in compared] == [["Settings", "settings.dyr"]]
    assert any(Path("verified").iterdir())
