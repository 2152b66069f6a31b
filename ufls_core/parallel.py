"""Running independent pieces of work on several cores, with progress on standard error."""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    jobs: int | None = None,
    progress: str | None = None,
) -> Iterator[Result]:
    """Yield `function(item)` in order, on `jobs` cores (all by default). `progress` labels a bar."""
    jobs = cpu_count() if jobs is None else jobs
    if jobs == 1 or len(items) <= 1:
        results = (_on_one_thread(function, item) for item in items)
    else:
        results = Parallel(n_jobs=jobs, return_as="generator")(delayed(_on_one_thread)(function, i) for i in items)
    yield from tqdm(results, total=len(items), desc=progress, disable=progress is None, file=sys.stderr, leave=False)


def _on_one_thread(function: Callable[[Item], Result], item: Item) -> Result:
    # One BLAS thread: workers do not fight for cores, and the result does not depend on their number.
    with threadpool_limits(limits=1):
        return function(item)
