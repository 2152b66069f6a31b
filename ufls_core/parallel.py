"""Running independent pieces of work on several cores or a Dask cluster, with progress on standard error."""

import operator
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from multiprocessing import resource_tracker
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ufls_core.errors import InputError
from ufls_core.records.validation import require_count

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_RESTARTS = 3
CONNECT_TIMEOUT_S = 10
KEEPS_DYING = "worker processes keep dying, perhaps for lack of memory; use fewer jobs, and run it again"


def parallel_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    jobs: int | None = None,
    progress: str | None = None,
    scheduler: str | None = None,
) -> Iterator[Result]:
    """Yield `function(item)` in order, on `jobs` cores (all by default). `progress` labels a bar."""
    waiting: dict[int, Result] = {}
    due = 0
    for index, result in as_finished(function, items, jobs=jobs, progress=progress, scheduler=scheduler):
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
    scheduler: str | None = None,
) -> Iterator[tuple[int, Result]]:
    """Yield each item's index and result as soon as it is known. What a killed worker held is run again."""
    jobs = cpu_count() if jobs is None else jobs
    require_count("jobs", jobs)
    if scheduler is not None and len(items):
        results = _on_cluster(function, items, scheduler)
    elif jobs == 1 or len(items) <= 1:
        results = (_on_one_thread(function, *numbered) for numbered in enumerate(items))
    else:
        results = _on_local_cores(function, items, jobs)
    yield from tqdm(results, total=len(items), desc=progress, disable=progress is None, file=sys.stderr, leave=False)


def _on_one_thread(function: Callable[[Item], Result], index: int, item: Item) -> tuple[int, Result]:
    # One BLAS thread: workers do not fight for cores, and the result does not depend on their number.
    with threadpool_limits(limits=1):
        return index, function(item)


def _on_local_cores(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int
) -> Iterator[tuple[int, Result]]:
    left = dict(enumerate(items))
    for _ in range(1 + MOST_RESTARTS):
        tasks = [delayed(_on_one_thread)(function, *numbered) for numbered in left.items()]
        try:
            with Parallel(n_jobs=jobs, return_as="generator_unordered", batch_size=1) as pool:
                with _ctrl_c_held():
                    finished = pool(tasks)
                for index, result in finished:
                    del left[index]
                    yield index, result
        except BrokenProcessPool:
            continue
        return
    raise InputError(KEEPS_DYING)


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Workers started here never see Ctrl-C, and so print no tracebacks: this process gets it, and stops them."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its first start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _on_cluster(
    function: Callable[[Item], Result], items: Sequence[Item], address: str
) -> Iterator[tuple[int, Result]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("a scheduler needs Dask; install it with: pip install 'ufls-core[cluster]'") from None
    mend = "give the address that `dask scheduler` prints, as tcp://HOST:PORT"
    if not address.partition("://")[2 if "://" in address else 0].rpartition(":")[0].strip():
        raise InputError(f"scheduler: {address!r} is not a host and a port; {mend}")
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"scheduler: no Dask scheduler answers at {address!r}; {mend}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise InputError(f"the scheduler at {address!r} has no workers; start some with `dask worker`") from None
        # The arguments travel inside one opaque call, so that Dask does not take a user's tuples or names for tasks.
        calls = (partial(_on_one_thread, function, *numbered) for numbered in enumerate(items))
        futures = [client.submit(operator.call, call, pure=False) for call in calls]
        try:
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
        except KilledWorker:
            raise InputError(KEEPS_DYING) from None
        except (CancelledError, ConnectionError):
            raise InputError(f"the scheduler at {address!r} went away; restart it, and run this again") from None
