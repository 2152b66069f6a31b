"""Compile the time loop with numba, once, and keep the result for later processes."""

import hashlib
import inspect
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.event import Listener, install_listener
from numba.extending import register_jitable

from ufls_planner.simulator import blocks, governors, relay_logic, sparse_solve, time_loop
from ufls_planner.simulator.time_loop import run_groups

# Nothing in the loop allocates, and without numba's runtime no array is reference counted.
OPTIONS = {"error_model": "numpy", "_nrt": False}
_FIRST_CALL = threading.Lock()


class _Announcer(Listener):
    def __init__(self) -> None:
        self.said = False

    def on_start(self, event: Any) -> None:
        if not self.said and sys.stderr is not None:
            print("ufls: compiling the simulator; later runs start at once", file=sys.stderr, flush=True)
        self.said = True

    def on_end(self, event: Any) -> None:
        """Say nothing more."""


def run_compiled(*arguments: Any) -> None:
    """Call `run_groups`, compiled. Other threads run meanwhile."""
    with _FIRST_CALL:
        loop = _loop()
        if not loop.signatures:
            with install_listener("numba:compile", _Announcer()):
                loop.compile(tuple(map(numba.typeof, arguments)))
    loop(*arguments)


@cache
def _loop() -> Any:
    for module in (blocks, governors, sparse_solve, relay_logic, time_loop):
        for function in _public_functions(module):
            register_jitable(forceinline=module in (blocks, governors), **OPTIONS)(function)
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))).digest()

    def loop(common: Any, nodes: Any, units: Any, relays: Any, events: Any, state: Any, out: Any) -> int:
        run_groups(common, nodes, units, relays, events, state, out)
        # numba's cache watches only this file and this closure, so the closure holds a digest of the others.
        return len(source)

    try:
        return numba.njit(loop, cache=True, nogil=True, **OPTIONS)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(loop, nogil=True, **OPTIONS)


def _public_functions(module: Any) -> list[Callable[..., Any]]:
    found = inspect.getmembers(module, inspect.isfunction)
    return [each for name, each in found if each.__module__ == module.__name__ and each.__qualname__ == name]
