"""A digest of the code behind a result, so that a stored result of other code is never reused.

Comments, docstrings and layout do not count. In a notebook, the code that is loaded may differ from the files: a
function was patched, or a file was saved after its import. Reusing a result would then ignore the patch, and storing
one would file it under code that did not make it. So the core's loaded functions are also compared with their source.
"""

import ast
import hashlib
import json
import uuid
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from types import CodeType, ModuleType

PROJECT_PREFIX = "ufls_"
# Starts the digest of code that differs from its source. Such a digest never repeats.
UNTRACKED = "untracked-"


@dataclass(frozen=True)
class _Source:
    tree: ast.Module
    code: CodeType
    imports: tuple[str, ...]
    digest: str


def code_digest(module: str) -> str:
    """Return a digest of a module's statements and constants, and of all that it imports from this project."""
    digests: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        path = _source_path(name)
        if name in digests or path is None:
            continue
        in_core = name.startswith("ufls_core.")
        try:
            source = _parse(path.read_text(encoding="utf-8") if in_core else _text_when_first_read(path))
        except SyntaxError:  # saved in the middle of an edit
            return UNTRACKED + uuid.uuid4().hex
        waiting += source.imports
        digests[name] = source.digest
        if in_core:
            loaded = import_module(name)
            if not _matches_source(loaded, source.tree, source.code):
                return UNTRACKED + uuid.uuid4().hex
            digests[name] += _constants(loaded)
    if module not in digests:
        raise ValueError(f"{module} is not a module of this package")
    return _sha256(json.dumps(digests, sort_keys=True))


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@cache
def _source_path(name: str) -> Path | None:
    package, *inside = name.split(".")
    if not inside or not package.startswith(PROJECT_PREFIX):
        return None
    path = Path(import_module(package).__path__[0]).joinpath(*inside).with_suffix(".py")
    return path if path.is_file() else None


@cache
def _text_when_first_read(path: Path) -> str:
    """Outside the core, the first reading is near enough to the import."""
    return path.read_text(encoding="utf-8")


@cache
def _parse(text: str) -> _Source:
    tree = ast.parse(text)
    imports = []
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module:
            imports.append(node.module)
            imports += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
    code = compile(text, "", "exec", dont_inherit=True)
    return _Source(tree, code, tuple(imports), _sha256(json.dumps(_statements(tree))))


def _statements(node: object) -> object:
    """Return a syntax tree as lists, without docstrings. Empty fields are left out: each Python version adds some."""
    if isinstance(node, list):
        return [_statements(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.AST):
        fields = {name: _statements(value) for name, value in ast.iter_fields(node) if value not in (None, [])}
        return [type(node).__name__, fields]
    return repr(node)


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _constants(module: ModuleType) -> str:
    constants = {name: value for name, value in vars(module).items() if name.isupper()}
    return json.dumps(constants, default=lambda value: type(value).__name__, skipkeys=True, sort_keys=True)


def _matches_source(owner: object, tree: ast.Module | ast.ClassDef, code: CodeType) -> bool:
    """Return whether a module or class holds the very functions that its source defines or imports."""
    compiled = {inner.co_name: inner for inner in code.co_consts if isinstance(inner, CodeType)}
    held = vars(owner)
    for node in tree.body:
        matches = True
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith(PROJECT_PREFIX):
            origin = import_module(str(node.module))
            matches = all(held.get(a.asname or a.name) is getattr(origin, a.name, owner) for a in node.names)
        elif isinstance(node, ast.ClassDef):
            matches = node.name in held and _matches_source(held[node.name], node, compiled[node.name])
        elif isinstance(node, ast.FunctionDef):
            matches = _function_matches(held.get(node.name), node, compiled[node.name])
        if not matches:
            return False
    return True


def _function_matches(function: object, node: ast.FunctionDef, code: CodeType) -> bool:
    for _ in node.decorator_list:  # a property, a cached property or a wrapper
        inner = (getattr(function, name, None) for name in ("fget", "func", "__wrapped__"))
        function = next(filter(None, inner), function)
    if getattr(function, "__code__", None) != code:
        return False
    # Default values are no part of the bytecode.
    written = [value for value in (*node.args.defaults, *node.args.kw_defaults) if value]
    loaded = [*(getattr(function, "__defaults__", None) or ())]
    loaded += (getattr(function, "__kwdefaults__", None) or {}).values()
    pairs = zip(written, loaded, strict=False)
    return all(default.value == value for default, value in pairs if isinstance(default, ast.Constant))
