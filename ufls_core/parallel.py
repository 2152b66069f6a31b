"""Running independent pieces of work on several cores, with progress on standard error."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing import parent_process, resource_tracker
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ufls_core.errors import InputError
from ufls_core.records.require import require_count

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_RESTARTS = 3
PARENT_POLL_S = 0.5
KEEPS_DYING = "worker processes keep dying, perhaps for lack of memory; use fewer jobs, and run it again"


def parallel_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    jobs: int | None = None,
    progress: str | None = None,
) -> Iterator[Result]:
    """Yield `function(item)` in order, on `jobs` cores (all by default). `progress` labels a bar."""
    waiting: dict[int, Result] = {}
    due = 0
    for index, result in as_finished(function, items, jobs=jobs, progress=progress):
        waiting[index] = result
        while due in waiting:
            yield waiting.pop(due)
            due += 1


def as_finished(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    jobs: int | None = None,
    progress: str | None = None,
) -> Iterator[tuple[int, Result]]:
    """Yield each item's index and result as soon as it is known. What a killed worker held is run again."""
    jobs = cpu_count() if jobs is None else jobs
    require_count("jobs", jobs)
    if jobs == 1 or len(items) <= 1:
        return with_progress((on_one_thread(function, *each) for each in enumerate(items)), len(items), progress)
    return with_progress(_on_local_cores(function, items, jobs), len(items), progress)


def with_progress(results: Iterator[Result], total: int, label: str | None) -> Iterator[Result]:
    """Yield `results`, with a bar on standard error if there is a label."""
    yield from tqdm(results, total=total, desc=label, disable=label is None, file=sys.stderr, leave=False)


def on_one_thread(function: Callable[[Item], Result], index: int, item: Item) -> tuple[int, Result]:
    """Run one item on one BLAS thread, so that workers do not fight for cores and their number changes nothing."""
    with threadpool_limits(limits=1):
        return index, function(item)


def _on_local_cores(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int
) -> Iterator[tuple[int, Result]]:
    left = dict(enumerate(items))
    watch = {"initializer": _end_with_parent, "initargs": (os.getpid(),)}
    for _ in range(1 + MOST_RESTARTS):
        tasks = [delayed(on_one_thread)(function, *numbered) for numbered in left.items()]
        try:
            with Parallel(n_jobs=jobs, return_as="generator_unordered", batch_size=1, **watch) as pool:
                with _ctrl_c_held():
                    finished = pool(tasks)
                for index, result in finished:
                    del left[index]
                    yield index, result
        except BrokenProcessPool:
            continue
        return
    raise InputError(KEEPS_DYING)


def _end_with_parent(parent_id: int) -> None:
    """Make this worker exit once its parent is gone. A parent that is killed outright cannot stop it."""

    def watch() -> None:
        if sys.platform == "win32":  # where an orphan keeps its parent's id
            parent_process().join()
        else:
            while os.getppid() == parent_id:
                time.sleep(PARENT_POLL_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Hide Ctrl-C from the workers started here, so that they print no tracebacks. This process stops them."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its first start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
