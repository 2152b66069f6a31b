"""The shape of the source: a thin core. `make lint` holds the layers."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = [ROOT / "ufls_core", ROOT / "ufls_planner", ROOT / "notebooks" / "ufls_study"]
CORE_ALONE = """
import sys

sys.modules.update(ufls_planner=None, ufls_study=None, numba=None)  # importing them now fails
import ufls_core as ufls

for name, outage in (("wscc9", "3"), ("ieee39", "33+39")):
    grid = ufls.load_grid(name)
    for clock in ("paper", "replay"):
        assert ufls.simulate(grid, ufls.load_settings("conventional", grid), outage, clock=clock).trips
print(ufls.solve_aos(grid, ["33+39"], effort=0.1, jobs=1).ideal[0].objective)
"""


def test_loading_simulating_and_solving_the_papers_grids_need_only_the_core():
    done = subprocess.run([sys.executable, "-c", CORE_ALONE], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert 0 < float(done.stdout) < 2


def test_no_two_classes_share_a_name():
    sources = [path.read_text(encoding="utf-8") for package in PACKAGES for path in package.rglob("*.py")]
    names = Counter(name for source in sources for name in re.findall(r"^class _?(\w+)", source, flags=re.M))
    assert [name for name, count in names.items() if count > 1] == []
