"""The package as a user installs it, in an empty environment outside the checkout: `make test-install`."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[2]
CASE_I = """
import json
import ufls_core as ufls

grid = ufls.load_grid("ieee39")
solution = ufls.solve_ideal(grid, "33+39")
result = ufls.simulate(grid, solution.settings, "33+39", clock="paper", outage_model="paper")
print(json.dumps({**result.metrics(), "file": ufls.__file__}))
"""
TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 50 0 99 -99 1 120 1 100 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
"""


def run(folder, *command):
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def wheel(folder):
    """Built from the source distribution, so that a file missing from either one shows."""
    run(folder, sys.executable, "-m", "build", "--outdir", folder / "dist", ROOT)
    return next((folder / "dist").glob("*.whl"))


def git_url(folder):
    """The last commit, not the working tree."""
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_installed_package_works_alone(tmp_path, source):
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    python = scripts / "python"
    run(tmp_path, python, "-m", "pip", "install", "--quiet", "--no-compile", source(tmp_path))

    def ufls(words):
        return json.loads(run(tmp_path, scripts / "ufls", *words.split(), "--json"))

    installed = {
        item["name"].lower() for item in json.loads(run(tmp_path, python, "-m", "pip", "list", "--format=json"))
    }
    assert "ufls-core" in installed
    assert not [name for name in installed if name.startswith(("jupyter", "ipy", "notebook", "papermill", "andes"))]

    (tmp_path / "two.m").write_text(TWO_BUSES)
    assert ufls("info two.m")["load_mw"] == 50
    assert ufls("info ieee39 --export grid")["buses"] == 39
    assert ufls("simulate grid --settings conventional --outage 33+39 --out run")["shed_mw"] > 0
    assert ufls("check grid --settings conventional --out report")["passed"]
    assert ufls("design grid --max-imbalance 12 --out design")["passed"]
    for name in ("run/frequency.png", "report/report.html", "design/settings.csv"):
        assert (tmp_path / name).stat().st_size > 0

    solved = json.loads(run(tmp_path, python, "-c", CASE_I))
    assert Path(solved["file"]).is_relative_to(tmp_path)
    # The Ideal row of the paper's Table II is 59.03 Hz, 25.96 % and 0.01 Hz.
    assert solved["nadir_hz"] > 59.03 - 0.05
    assert solved["tls_pct"] == pytest.approx(25.96, abs=1.5)
    assert solved["df_ss_hz"] < 0.01 + 0.03
