"""Running independent tasks on several cores, with progress on standard error."""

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

PARENT_POLL_S = 0.5
KEEPS_DYING = "a worker process died, perhaps for lack of memory; use fewer jobs, and run it again"


def parallel_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    jobs: int | None = None,
    progress: str | None = None,
) -> Iterator[Result]:
    """Yield `function(item)` in order, on `jobs` cores (all by default). `progress` labels a bar."""
    jobs = cpu_count() if jobs is None else jobs
    require_count("jobs", jobs)
    if jobs == 1 or len(items) <= 1:
        results: Iterator[Result] = (on_one_thread(function, item) for item in items)
    else:
        results = _in_workers(function, items, jobs)
    return with_progress(results, len(items), progress)


def with_progress(results: Iterator[Result], total: int, label: str | None) -> Iterator[Result]:
    """Yield `results`. With a label, show a bar on standard error, unless that is redirected."""
    hidden = label is None or not _stderr_is_watched()
    yield from tqdm(results, total=total, desc=label, disable=hidden, file=sys.stderr, leave=False)


def _stderr_is_watched() -> bool:
    # Only a Jupyter server names the session, so a notebook that a program runs gets no bar.
    in_open_notebook = "ipykernel" in sys.modules and "JPY_SESSION_NAME" in os.environ
    return in_open_notebook or (sys.stderr is not None and sys.stderr.isatty())


def on_one_thread(function: Callable[[Item], Result], item: Item) -> Result:
    """Run one item on one BLAS thread, so that workers do not fight for cores and their number changes nothing."""
    with threadpool_limits(limits=1):
        return function(item)


def _in_workers(function: Callable[[Item], Result], items: Sequence[Item], jobs: int) -> Iterator[Result]:
    pool = Parallel(jobs, return_as="generator", batch_size=1, initializer=_end_with_parent, initargs=(os.getpid(),))
    try:
        with pool:
            with _ctrl_c_held():
                results = pool([delayed(on_one_thread)(function, item) for item in items])
            yield from results
    except BrokenProcessPool:
        raise InputError(KEEPS_DYING) from None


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
