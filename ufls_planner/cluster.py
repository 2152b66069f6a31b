"""Running independent pieces of work on a Dask cluster."""

import operator
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial

from ufls_core.errors import InputError
from ufls_core.parallel import KEEPS_DYING, Item, Result, on_one_thread

CONNECT_TIMEOUT_S = 10


def on_cluster(function: Callable[[Item], Result], items: Sequence[Item], address: str) -> Iterator[tuple[int, Result]]:
    """Yield each item's index and result as the workers of the scheduler at `address` finish it."""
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
        calls = (partial(on_one_thread, function, *numbered) for numbered in enumerate(items))
        futures = [client.submit(operator.call, call, pure=False) for call in calls]
        try:
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
        except KilledWorker:
            raise InputError(KEEPS_DYING) from None
        except (CancelledError, ConnectionError):
            raise InputError(f"the scheduler at {address!r} went away; restart it, and run this again") from None
