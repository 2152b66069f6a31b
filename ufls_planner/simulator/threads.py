"""Spread runs over the cores. The compiled loop lets go of Python's lock, so threads are enough."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from joblib import cpu_count

from ufls_core.parallel import with_progress
from ufls_core.records.require import require_count
from ufls_planner.simulator.lane_memory import LANES

Item = TypeVar("Item")
Result = TypeVar("Result")

CHUNK_BUS_SAMPLES = 1e6  # for each lane: a few milliseconds of work
MOST_GROUPS = 16  # of lanes, in one chunk


def in_chunks(runs: Sequence[Item], bus_samples: float) -> list[Sequence[Item]]:
    """Cut runs of `bus_samples` each into chunks that fill the lanes, and are each worth a call."""
    groups = max(1, min(MOST_GROUPS, int(CHUNK_BUS_SAMPLES / bus_samples)))
    size = groups * LANES
    return [runs[start : start + size] for start in range(0, len(runs), size)]


def on_threads(
    function: Callable[[Item], Result], items: Sequence[Item], *, jobs: int | None = None, progress: str | None = None
) -> Iterator[Result]:
    """Yield `function(item)` in order, on `jobs` cores (all by default). `progress` labels a bar."""
    jobs = cpu_count() if jobs is None else jobs
    require_count("jobs", jobs)
    pool = ThreadPoolExecutor(jobs)
    try:
        results = pool.map(function, items) if jobs > 1 else map(function, items)
        yield from with_progress(results, len(items), progress)
    finally:
        pool.shutdown(cancel_futures=True)
