"""The environment that make gives to the notebooks."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CPU_INFO = Path("/proc/cpuinfo")
PRINT_KERNELS = """
import json, numpy, scipy.linalg, threadpoolctl
blas = [pool["architecture"] for pool in threadpoolctl.threadpool_info() if pool["internal_api"] == "openblas"]
print(json.dumps({"blas": blas, "numpy": numpy.show_config("dicts")["SIMD Extensions"]["found"]}))
"""


@pytest.mark.skipif(not (CPU_INFO.exists() and "avx512f" in CPU_INFO.read_text()), reason="needs AVX-512")
def test_make_holds_an_avx512_processor_to_the_kernels_of_the_published_results():
    """NumPy renames its features now and then, and ignores a name that it does not know."""
    printed = subprocess.run(
        ["make", "--silent", "--eval", 'kernels: ; "$$INTERPRETER" -c "$$PROGRAM"', "kernels"],
        cwd=ROOT,
        env={"PATH": os.environ["PATH"], "INTERPRETER": sys.executable, "PROGRAM": PRINT_KERNELS},
        capture_output=True,
        text=True,
        check=True,
    )
    kernels = json.loads(printed.stdout)
    assert set(kernels["blas"]) == {"Haswell"}
    assert kernels["numpy"] == ["X86_V3"]
