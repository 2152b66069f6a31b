"""Compiled code is kept under the source that it was made from."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import ufls_planner

TINY_LOOP = "def answer(out):\n    out[0] = {}\n"
RUN = """
import sys
from pathlib import Path

import numpy as np

from ufls_planner.simulator.governors import tiny

if sys.argv[1:]:
    Path(tiny.__file__).write_text(sys.argv[1])

from ufls_planner.simulator.compiled import CompiledLoop

out = np.zeros(1)
CompiledLoop(tiny.answer, modules=[tiny])(out)
print(int(out[0]))
"""


def test_an_edit_in_a_sub_folder_is_compiled_even_if_it_falls_between_import_and_first_run(tmp_path):
    package = tmp_path / "ufls_planner"
    shutil.copytree(Path(ufls_planner.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "simulator" / "governors" / "tiny.py").write_text(TINY_LOOP.format(1))

    def run(*edit):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", RUN, *edit]
        return int(subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True).stdout)

    assert run() == 1
    assert list((tmp_path / "cache").rglob("*.nbc"))
    assert run(TINY_LOOP.format(22)) == 1  # this process imported the old file
    assert run() == 22
