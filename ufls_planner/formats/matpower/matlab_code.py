"""Follow the MATLAB code of a MATPOWER case file. Nothing is executed, and what is not understood is refused.

Many cases end with code that converts kW to MW or ohms to per unit. Skipping it would misread them.
"""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ufls_core.errors import InputError
from ufls_core.records.grid import Floats
from ufls_core.records.sizes import MAX_BUSES
from ufls_planner.formats.matpower.matlab_statements import CONTINUED, TEXT, statements

NUMERIC_FIELDS = ("baseMVA", "bus", "gen", "branch", "dcline")
# What MATPOWER's index functions return, in order: each name with its column, counted from 1.
INDEX_FUNCTIONS = {
    "idx_bus": "PQ=1 PV=2 REF=3 NONE=4 BUS_I=1 BUS_TYPE=2 PD=3 QD=4 GS=5 BS=6 BUS_AREA=7 VM=8 VA=9 BASE_KV=10 ZONE=11 "
    "VMAX=12 VMIN=13 LAM_P=14 LAM_Q=15 MU_VMAX=16 MU_VMIN=17",
    "idx_brch": "F_BUS=1 T_BUS=2 BR_R=3 BR_X=4 BR_B=5 RATE_A=6 RATE_B=7 RATE_C=8 TAP=9 SHIFT=10 BR_STATUS=11 PF=14 "
    "QF=15 PT=16 QT=17 MU_SF=18 MU_ST=19 ANGMIN=12 ANGMAX=13 MU_ANGMIN=20 MU_ANGMAX=21",
    "idx_gen": "GEN_BUS=1 PG=2 QG=3 QMAX=4 QMIN=5 VG=6 MBASE=7 GEN_STATUS=8 PMAX=9 PMIN=10 MU_PMAX=22 MU_PMIN=23 "
    "MU_QMAX=24 MU_QMIN=25 PC1=11 PC2=12 QC1MIN=13 QC1MAX=14 QC2MIN=15 QC2MAX=16 RAMP_AGC=17 RAMP_10=18 RAMP_30=19 "
    "RAMP_Q=20 APF=21",
}
INDICES = {
    function: {name: float(column) for name, column in re.findall(r"(\w+)=(\d+)", names)}
    for function, names in INDEX_FUNCTIONS.items()
}
FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
# Python's parser reads the expressions, with @ for .* and // for ./
OPERATORS: Mapping[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.MatMult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.divide,
    ast.Pow: np.power,
}
LONGEST_EXPRESSION = 2_000
NOT_UNDERSTOOD = (ValueError, SyntaxError, LookupError, TypeError, RecursionError, OverflowError)


class CaseScript:
    """The fields that a case file builds, and the line on which each row of a matrix was written."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.fields: dict[str, Floats] = {}
        self.lines: dict[str, list[int]] = {}
        self.fuels: list[str] = []
        self.bus_names: list[str] = []
        self._struct = "mpc"
        self._variables: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "true": 1.0, "false": 0.0}
        running: list[bool] = []  # for each open `if`, whether its present branch runs
        for line, statement in statements(path, text):
            try:
                keyword = re.split(r"\W", statement, maxsplit=1)[0]
                if keyword == "if":
                    running.append(all(running) and bool(self._evaluate(statement[2:]).item()))
                elif statement == "else":
                    running[-1] = not running[-1]
                elif statement in ("end", "endif", "endfunction"):
                    running = running[:-1]
                elif keyword in ("else", "elseif", "for", "parfor", "while", "switch", "try"):
                    raise ValueError(keyword)
                elif all(running) and statement == "return":
                    break
                elif all(running):
                    self._run(line, statement)
            except InputError:
                raise
            except NOT_UNDERSTOOD:
                raise InputError(
                    f"{path}, line {line}: cannot follow the code {' '.join(statement.split())[:70]!r}, which may "
                    "change the case; remove it, or load the case in MATPOWER and write it out with savecase"
                ) from None

    def _run(self, line: int, statement: str) -> None:
        if found := re.match(r"function\s+\[?\s*(\w+)\s*\]?\s*=", statement):
            if self.fields:
                raise ValueError("a second function")
            if found[1] == "chgtab":
                raise InputError(f"{self.path}: this is a table of changes to a case; give the case itself")
            self._struct = found[1]
        elif re.match(r"function\s*\[", statement):
            raise InputError(f"{self.path}, line {line}: this is a version 1 case; write it out with savecase")
        elif statement == "define_constants":
            for indices in INDICES.values():
                self._variables |= indices
        else:
            target, source = map(str.strip, statement.split("=", 1))
            before_source = statement[: statement.index(source, len(target))]
            self._assign(line + before_source.count(CONTINUED), target, source)

    def _assign(self, line: int, target: str, source: str) -> None:
        if field := re.fullmatch(rf"{self._struct}\.(?P<name>\w+)\s*(?P<part>.*)", target, re.DOTALL):
            if field["part"]:
                self._assign_part(field["name"], target, source)
            else:
                self._assign_field(line, field["name"], source)
        elif target == self._struct:
            self._replace_case(source)
        elif target.startswith("["):
            names = re.findall(r"\w+|~", target)
            self._variables |= zip(names, INDICES[source.removesuffix("()")].values(), strict=False)
        elif target.isidentifier():
            self._variables[target] = self._evaluate(source).copy()
        else:
            raise ValueError("not an assignment")

    def _assign_field(self, line: int, name: str, source: str) -> None:
        """Set a whole field. Costs and others that nothing here reads are passed over."""
        if name == "genfuel":
            self.fuels = [fuel.lower() for fuel in _texts(source)]
        elif name == "bus_name":
            with suppress(ValueError):  # they move no result
                self.bus_names = _texts(source)
        elif name in NUMERIC_FIELDS and re.fullmatch(r"\[[^\[\]]*\]", source):
            self.fields[name], self.lines[name] = self._matrix(line, name, source[1:-1])
        elif name in NUMERIC_FIELDS:
            self.fields[name] = self._evaluate(source).copy()
            self.lines[name] = [line] * len(self.fields[name])

    def _assign_part(self, name: str, target: str, source: str) -> None:
        if name == "genfuel":
            raise ValueError("not a whole list of names")
        if name not in NUMERIC_FIELDS:
            return
        place = _parsed(target)
        if not isinstance(place, ast.Call):
            raise ValueError("not a part of a matrix")
        index = self._index(place)
        value = self._evaluate(source)
        if value.size > 1 and value.shape != self.fields[name][index].shape:
            raise ValueError("sizes differ")
        self.fields[name][index] = value

    def _replace_case(self, source: str) -> None:
        if not self.fields and source in ("struct", "struct()", "[]"):
            return
        call = re.fullmatch(rf"scale_load\s*\((.*),\s*{self._struct}\s*\)", source, re.DOTALL)
        if not call:
            raise ValueError("not a uniform scale_load")
        factor = self._evaluate(call[1]).item()
        self.fields["bus"][:, [_place("PD"), _place("QD")]] *= factor
        gen = self.fields["gen"]
        is_load = (gen[:, _place("PMIN")] < 0) & (gen[:, _place("PMAX")] == 0)
        gen[is_load, _place("PG")] *= factor

    def _matrix(self, line: int, name: str, body: str) -> tuple[Floats, list[int]]:
        rows: list[list[float]] = []
        lines = []
        path = str(self.path)
        for text in body.split("\n"):
            for row in text.split(";"):
                if cells := row.replace(",", " ").split():
                    where = f"{path}, line {line}"
                    try:
                        rows.append(list(map(float, cells)))
                    except ValueError:
                        rows.append([self._cell(where, column, cell) for column, cell in enumerate(cells, start=1)])
                    lines.append(line)
                    if len(cells) != len(rows[0]):
                        raise InputError(
                            f"{where}: this row of {self._struct}.{name} has {len(cells)} columns and the first has "
                            f"{len(rows[0])}; make them equal, and write numbers with a decimal point"
                        )
            line += 1 + text.count(CONTINUED)
            if name == "bus" and len(rows) > MAX_BUSES:
                raise InputError(f"{self.path}: the case is over the limit of {MAX_BUSES:,} buses; reduce it")
        return np.array(rows, dtype=float, ndmin=2) if rows else np.zeros((0, 0)), lines

    def _cell(self, where: str, column: int, cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            with suppress(*NOT_UNDERSTOOD):
                return float(self._evaluate(cell).item())
        raise InputError(f"{where}, column {column}: {cell[:40]!r} is not a number; give a number")

    def _evaluate(self, source: str) -> Floats:
        with np.errstate(all="ignore"):  # a result that is not finite is refused where it is used
            return self._value(_parsed(source))

    def _value(self, node: ast.expr) -> Floats:
        value: Any
        match node:
            case ast.Constant(value=int() | float() as number):
                value = number
            case ast.Name(id=name):
                value = self._variables[name]
            case ast.Attribute(value=ast.Name(id=struct), attr=name) if struct == self._struct:
                value = self.fields[name]
            case ast.List(elts=elements):
                value = [self._value(element).item() for element in elements]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                value = self._value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp():
                value = self._operation(node)
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name not in self._variables:
                value = FUNCTIONS[name](self._value(argument))
            case ast.Call(func=matrix):
                value = self._value(matrix)[self._index(node)]
            case _:
                raise ValueError("not arithmetic")
        return np.atleast_2d(np.asarray(value, dtype=float))

    def _operation(self, node: ast.BinOp) -> Any:
        left = self._value(node.left)
        right = self._value(node.right)
        element_by_element = {
            ast.Mult: 1 in (left.size, right.size),
            ast.Div: right.size == 1,
            # a^b^c groups from the left in MATLAB, and from the right in Python.
            ast.Pow: left.size == right.size == 1 and "**" not in ast.unparse(node.right),
        }.get(type(node.op), left.shape == right.shape or 1 in (left.size, right.size))
        if not element_by_element:
            raise ValueError("matrix algebra")
        return OPERATORS[type(node.op)](left, right)

    def _index(self, call: ast.Call) -> tuple[Any, ...]:
        axes = []
        for argument, length in zip(call.args, self._value(call.func).shape, strict=True):
            every = isinstance(argument, ast.Name) and argument.id == "_ALL"
            places = np.arange(1.0, length + 1) if every else self._value(argument).ravel()
            if not np.isin(places, np.arange(1, length + 1)).all():
                raise ValueError("outside the matrix")
            axes.append(places.astype(int) - 1)
        return np.ix_(*axes)


def _texts(source: str) -> list[str]:
    """Return the names in a cell array."""
    if not re.fullmatch(r"\{[\s,;]*\}", re.sub(TEXT, "", source)):
        raise ValueError("not a list of names")
    return [text[1:-1].replace("''", "'").strip() for text in re.findall(TEXT, source)]


def _place(column: str) -> int:
    """Return the place of a column of the bus or the generator matrix, counted from 0."""
    return int((INDICES["idx_bus"] | INDICES["idx_gen"])[column]) - 1


def _parsed(source: str) -> ast.expr:
    if len(source) > LONGEST_EXPRESSION or re.search(r"[@\n]|//|\*\*", source):
        raise ValueError("not plain arithmetic")
    source = " ".join(source.split())
    source = re.sub(r"\[([^\[\]]*)\]", lambda row: f"[{','.join(row[1].replace(',', ' ').split())}]", source)
    for matlab, python in ((".*", "@"), ("./", "//"), (".^", "^"), ("^", "**"), (":", " _ALL ")):
        source = source.replace(matlab, python)
    return ast.parse(source, mode="eval").body
