"""The shape of the source: a thin core. `make lint` holds the layers."""

import subprocess
import sys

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
