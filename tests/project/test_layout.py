"""The shape of the source: a thin core. `make lint` holds the layers."""

import subprocess
import sys

SOLVE_ALONE = """
import sys
import ufls_core as ufls

grid = ufls.load_grid("ieee39")
for name in [name for name in sys.modules if name.startswith(("ufls_planner", "ufls_study"))]:
    del sys.modules[name]
sys.modules.update(ufls_planner=None, ufls_study=None, numba=None)  # importing them now fails
print(ufls.solve_aos(grid, ["33+39"], effort=0.1, jobs=1).ideal[0].objective)
"""


def test_a_solve_needs_only_the_core():
    done = subprocess.run([sys.executable, "-c", SOLVE_ALONE], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert 0 < float(done.stdout) < 2
