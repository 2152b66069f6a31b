"""Running independent pieces of work on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, Self

from ufls_core.errors import InputError
from ufls_core.parallel import KEEPS_DYING

CONNECT_TIMEOUT_S = 10


class _Hidden:
    """Dask does not look inside this, and so never takes a user's tuples or names for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


class Cluster:
    """A connection to the scheduler at `address`, for use in a `with`."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask; install it with: pip install 'ufls-core[cluster]'") from None
        mend = "give the address that `dask scheduler` prints, as tcp://HOST:PORT"
        if not address.partition("://")[2 if "://" in address else 0].rpartition(":")[0].strip():
            raise InputError(f"scheduler: {address!r} is not a host and a port; {mend}")
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(f"scheduler: no Dask scheduler answers at {address!r}; {mend}") from None
        try:
            self._client.wait_for_workers(1, timeout=6 * CONNECT_TIMEOUT_S)
        except TimeoutError:
            self._client.close()
            raise InputError(f"the scheduler at {address!r} has no workers; start some with `dask worker`") from None
        self._address = address
        self._shared: tuple[object, Any] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._client.close()

    def map(self, function: Callable[[Any, Any], Any], shared: object, items: Sequence[Any]) -> Iterator[Any]:
        """Yield `function(shared, item)` in order. `shared` travels to each worker once."""
        from distributed import KilledWorker

        try:
            if items and (self._shared is None or self._shared[0] is not shared):
                # As a task, and not as scattered data, so that it outlives a worker.
                self._shared = shared, self._client.submit(_kept, _Hidden(shared), pure=False)
            sent = self._shared and self._shared[1]
            for future in [self._client.submit(_call, _Hidden((function, item)), sent, pure=False) for item in items]:
                yield future.result()
        except KilledWorker:
            raise InputError(KEEPS_DYING) from None
        except (CancelledError, ConnectionError):
            raise InputError(f"the scheduler at {self._address!r} went away; restart it, and run this again") from None


def _kept(hidden: _Hidden) -> _Hidden:
    return hidden


def _call(call: _Hidden, shared: _Hidden) -> Any:
    function, item = call.value
    return function(shared.value, item)
