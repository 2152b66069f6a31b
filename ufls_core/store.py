"""Stored solves: JSON files named by a digest of their inputs and of the code that made them."""

import ast
import hashlib
import json
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
from scipy import sparse

from ufls_core.atomic import write_atomically

FORMAT_VERSION = 1
PACKAGE_PREFIX = "ufls_"
UNTRACKED = "untracked-"


@dataclass(frozen=True)
class Store:
    """Writes to `folder`. Reads from it, then from each folder in `also_read`."""

    folder: Path
    also_read: Sequence[Path] = ()

    def load(self, key: str) -> Any:
        """Return the stored value, or None if there is none or the file is damaged."""
        for folder in (self.folder, *self.also_read):
            try:
                entry = json.loads((folder / f"{key}.json").read_bytes())
                if entry["format_version"] == FORMAT_VERSION and entry["checksum"] == digest(entry["value"]):
                    return entry["value"]
            except (OSError, ValueError, KeyError, TypeError):
                continue
        return None

    def save(self, key: str, value: object, *, code: str, known_digest: str | None = None) -> None:
        """Store a JSON value. `code` names the module that computed it; one who saves often passes its digest."""
        made_by = {"module": code, "digest": known_digest or code_digest(code)}
        entry = {"format_version": FORMAT_VERSION, "code": made_by, "checksum": digest(value), "value": value}
        if not made_by["digest"].startswith(UNTRACKED):
            write_atomically(self.folder / f"{key}.json", json.dumps(entry, separators=(",", ":")) + "\n")


def store_key(kind: str, inputs: object, *, code: str) -> str:
    """Return a name that changes with the inputs, the module `code`, or any of the project's that it imports."""
    return f"{kind}-{digest([inputs, code_digest(code)])}"


def digest(value: object) -> str:
    """Return a digest of nested records, containers, arrays and numbers."""
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()[:20]


def _canonical(value: object) -> object:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | np.integer | np.bool_):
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
    if isinstance(value, sparse.csr_array):
        return _canonical([value.indptr, value.indices, value.data])
    raise TypeError(f"a {type(value).__name__} cannot be part of a stored solve")


def code_digest(module: str) -> str:
    """Return a digest of a module's source and constants, and of all that it imports from this project.

    If the core's loaded code is not its source, because either was changed since the import, the digest never repeats.
    """
    found: dict[str, object] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in found or (path := _source_path(name)) is None:
            continue
        in_core = name.startswith("ufls_core.")
        text = path.read_text(encoding="utf-8") if in_core else _first_text(path)
        try:
            imports, tree, code = _parsed(text)
        except SyntaxError:  # saved in the middle of an edit
            return UNTRACKED + uuid.uuid4().hex
        found[name] = text
        waiting += imports
        if in_core:
            loaded = import_module(name)
            if not _is_loaded(loaded, tree, code):
                return UNTRACKED + uuid.uuid4().hex
            constants = {key: value for key, value in vars(loaded).items() if key.isupper()}
            found[name] = text, json.dumps(constants, default=lambda value: type(value).__name__, skipkeys=True)
    if module not in found:
        raise ValueError(f"{module} is not a module of this package")
    return _digest_of_sources(tuple(found.items()))


@cache
def _source_path(name: str) -> Path | None:
    package, *inside = name.split(".")
    if not inside or not package.startswith(PACKAGE_PREFIX):
        return None
    path = Path(import_module(package).__path__[0]).joinpath(*inside).with_suffix(".py")
    return path if path.is_file() else None


@cache
def _first_text(path: Path) -> str:
    """Return a file as it was when first read. Outside the core, that is near enough to its import."""
    return path.read_text(encoding="utf-8")


@cache
def _digest_of_sources(sources: tuple[tuple[str, object], ...]) -> str:
    return digest(dict(sources))


@cache
def _parsed(text: str) -> tuple[list[str], ast.Module, CodeType]:
    """Return the names that a source imports, its tree, and its code."""
    tree, imports = ast.parse(text), []
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module:
            imports += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
    return imports, tree, compile(text, "", "exec", dont_inherit=True)


def _is_loaded(owner: object, tree: ast.Module | ast.ClassDef, code: CodeType) -> bool:
    """Return whether a module or class holds the very functions that its source defines or imports."""
    compiled = {inner.co_name: inner for inner in code.co_consts if isinstance(inner, CodeType)}
    held, same = vars(owner), []
    for node in tree.body:
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith(PACKAGE_PREFIX):
            source = import_module(str(node.module))
            same += [held.get(each.asname or each.name) is getattr(source, each.name, owner) for each in node.names]
        elif isinstance(node, ast.ClassDef):
            same.append(node.name in held and _is_loaded(held[node.name], node, compiled[node.name]))
        elif isinstance(node, ast.FunctionDef):
            function = held.get(node.name)
            for _ in node.decorator_list:
                inner = (getattr(function, name, None) for name in ("fget", "func", "__wrapped__"))
                function = next(filter(None, inner), function)
            defaults = [value for value in (*node.args.defaults, *node.args.kw_defaults) if value]
            values = [
                *(getattr(function, "__defaults__", None) or ()),
                *(getattr(function, "__kwdefaults__", None) or {}).values(),
            ]
            same.append(getattr(function, "__code__", None) == compiled[node.name])
            same += [a.value == b for a, b in zip(defaults, values, strict=False) if isinstance(a, ast.Constant)]
    return all(same)
