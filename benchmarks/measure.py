"""Wall time, CPU time and peak memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import psutil

Result = TypeVar("Result")
Rows = Iterator[dict[str, object]]
POLL_S = 0.1


class ProcessRun(NamedTuple):
    cost: dict[str, Any]  # seconds of wall time and of CPU time, and megabytes
    printed: str


def timed(function: Callable[[], Result]) -> tuple[float, Result]:
    start_s = time.perf_counter()
    result = function()
    return time.perf_counter() - start_s, result


def run_python(*arguments: object, python: str | None = None, folder: str | None = None) -> ProcessRun:
    """Run a new process in `folder`, and return its cost, start-up included, and what it printed.

    Memory is the peak resident total of it and its workers.
    """
    peak_bytes = 0
    start_cpu_s = _children_cpu_s()
    start_s = time.perf_counter()
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen([python or sys.executable, *map(str, arguments)], stdout=out, stderr=log, cwd=folder)
        while process.returncode is None:
            with suppress(psutil.NoSuchProcess):
                parent = psutil.Process(process.pid)
                family = (parent, *parent.children(recursive=True))
                peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
            with suppress(subprocess.TimeoutExpired):
                process.wait(POLL_S)
        seconds = time.perf_counter() - start_s
        out.seek(0)
        log.seek(0)
        printed = out.read()
        errors = log.read()
    # Status 1 is also a verdict of `ufls`: the criteria are not met.
    if process.returncode not in (0, 1) or "Traceback" in errors:
        raise RuntimeError(f"{arguments} failed:\n{errors[-2000:]}")
    cost = {"seconds": seconds, "cpu_s": _children_cpu_s() - start_cpu_s, "megabytes": round(peak_bytes / 1e6)}
    return ProcessRun(cost, printed)


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system
