"""Start ANDES quietly. It is an optional extra under the GPL, so it is imported here and only on demand."""

import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ufls_core.errors import UflsError
from ufls_core.store import digest

MODELS = ("Bus", "Line", "PQ", "PV", "Slack", "GENROU", "IEEET1", "TG2")
# The name under which ANDES imports the code that it generates.
CODE_MODULE = "pycode"


@contextmanager
def quiet() -> Iterator[None]:
    """A collapse is a result here, so ANDES need not log it, nor NumPy warn of the overflow."""
    logger = logging.getLogger("andes")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


def empty_system() -> Any:
    """An `andes.System` that can hold `MODELS`, ignores any andes.rc and writes no output."""
    system = _bare_system(pycode_path=str(_code_folder()))
    with _own_code_module():
        system.undill(autogen_stale=False)
    return system


def _andes() -> Any:
    try:
        import andes
    except ImportError as error:
        raise UflsError(f"the nonlinear check needs ANDES ({error}); install it: pip install 'andes>=2,<3'") from None
    return andes


def _bare_system(**options: str) -> Any:
    numpy_errors = ["Runtime.np_divide=ignore", "Runtime.np_invalid=ignore"]  # or it overrules `quiet`
    return _andes().System(default_config=True, no_output=True, no_undill=True, config_option=numpy_errors, **options)


@cache
def _code_folder() -> Path:
    """Generate code once a machine, beside ANDES's own; with no writable home, once a process."""
    name = f"ufls-{_andes().__version__}-{digest(MODELS)[:8]}"
    try:
        return _generated(Path.home() / ".andes" / name)
    except (OSError, RuntimeError):
        return _generated(Path(_process_folder().name) / name)


@cache
def _process_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def _generated(folder: Path) -> Path:
    """Left alone, ANDES generates all of its models, in place, where a second process may read half of them."""
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            partial, system = Path(scratch) / CODE_MODULE, _bare_system()
            partial.mkdir()
            for model in MODELS:
                system.models[model].prepare(quick=True, pycode_path=str(partial))
            (partial / "__init__.py").write_text(f"from . import {', '.join(MODELS)}\n")
            with suppress(OSError):  # another process was first, with the same code
                partial.rename(folder)
    if missing := [name for name in ("__init__", *MODELS) if not (folder / f"{name}.py").is_file()]:
        raise FileNotFoundError(folder / f"{missing[0]}.py")
    return folder


@contextmanager
def _own_code_module() -> Iterator[None]:
    """ANDES reuses whichever code is already imported. Keep ours and that of the caller's own systems apart."""

    def take_out() -> dict[str, Any]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == CODE_MODULE}

    theirs = take_out()
    try:
        yield
    finally:
        take_out()
        sys.modules.update(theirs)
