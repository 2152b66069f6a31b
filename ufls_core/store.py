"""Stored solves: JSON files named by a digest of their inputs and of the code that made them."""

import ast
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ufls_core.atomic import write_atomically

FORMAT_VERSION = 1
PACKAGE_PREFIX = "ufls_"


@dataclass(frozen=True)
class Store:
    """Writes to `folder`. Reads from it, then from each folder in `also_read`."""

    folder: Path
    also_read: Sequence[Path] = ()

    def load(self, key: str) -> Any:
        """The stored value, or None if there is none or the file is damaged."""
        for folder in (self.folder, *self.also_read):
            try:
                entry = json.loads((folder / f"{key}.json").read_bytes())
                if entry["format_version"] == FORMAT_VERSION and entry["checksum"] == digest(entry["value"]):
                    return entry["value"]
            except (OSError, ValueError, KeyError, TypeError):
                continue
        return None

    def save(self, key: str, value: object, *, code: str) -> None:
        """Store a JSON value. `code` names the module that computed it."""
        entry = {
            "format_version": FORMAT_VERSION,
            "code": {"module": code, "digest": code_digest(code)},
            "checksum": digest(value),
            "value": value,
        }
        write_atomically(self.folder / f"{key}.json", json.dumps(entry, separators=(",", ":")) + "\n")


def store_key(kind: str, inputs: object, *, code: str) -> str:
    """A name that changes with the inputs, the module `code`, or any of the package's modules it imports."""
    return f"{kind}-{digest([inputs, code_digest(code)])}"


def digest(value: object) -> str:
    """A digest of nested records, containers, arrays and numbers."""
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()[:20]


def _canonical(value: object) -> object:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        # Ten digits: the last bits of a sum differ between Python versions.
        rounded = float(f"{value:.10g}")
        return int(rounded) if rounded.is_integer() else rounded
    if is_dataclass(value):
        return {field.name: _canonical(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_canonical(item) for item in value]
    raise TypeError(f"a {type(value).__name__} cannot be part of a stored solve")


@cache
def code_digest(module: str) -> str:
    """A digest of a module's source and of the source of all that it imports from this project."""
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        package, *inside = name.split(".")
        if name in sources or not inside or not package.startswith(PACKAGE_PREFIX):
            continue
        path = _package_folder(package).joinpath(*inside).with_suffix(".py")
        if not path.is_file():
            continue
        sources[name] = path.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(sources[name])):
            if isinstance(node, ast.ImportFrom) and node.module:
                waiting += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
            elif isinstance(node, ast.Import):
                waiting += [alias.name for alias in node.names]
    if module not in sources:
        raise ValueError(f"{module} is not a module of this package")
    return digest(sources)


def _package_folder(package: str) -> Path:
    return Path(import_module(package).__path__[0])
