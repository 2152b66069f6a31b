"""Spread runs over the cores. The compiled loop lets go of Python's lock, so threads are enough."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ufls_core.parallel import with_progress
from ufls_core.records.require import require_count

Item = TypeVar("Item")
Result = TypeVar("Result")

LANES = 8  # the runs that the loop advances together
PIECE_BUS_SAMPLES = 1e6  # for each lane: a few milliseconds of work


def core_count() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_pieces(runs: Sequence[Item], bus_samples: float) -> list[Sequence[Item]]:
    """Cut runs of `bus_samples` each into pieces that fill the lanes, and are each worth a call."""
    size = LANES * max(1, min(16, int(PIECE_BUS_SAMPLES / bus_samples)))
    return [runs[start : start + size] for start in range(0, len(runs), size)]


def on_threads(
    function: Callable[[Item], Result], items: Sequence[Item], *, jobs: int | None = None, progress: str | None = None
) -> Iterator[Result]:
    """Yield `function(item)` in order, on `jobs` cores (all by default). `progress` labels a bar."""
    jobs = core_count() if jobs is None else jobs
    require_count("jobs", jobs)
    pool = ThreadPoolExecutor(jobs)
    try:
        yield from with_progress((pool.map if jobs > 1 else map)(function, items), len(items), progress)
    finally:
        pool.shutdown(cancel_futures=True)
