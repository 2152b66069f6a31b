"""The former name of `equations.eq22_printed`."""

from types import SimpleNamespace
from typing import Any

from ufls_core.milp.equations import eq22_printed
from ufls_core.milp.task import IdealTask


def build_printed(*task: Any) -> Any:
    return SimpleNamespace(milp=SimpleNamespace(binary=eq22_printed(IdealTask(*task)).milp.integer))
