"""A numba type for `LANES` floats that move together, one for each run, in the processor's vector registers.

With it the time loop is written as for one run. Each operation rounds as it would on single floats, so a run's
result depends neither on its neighbours nor on the processor. Compiled code may use:

- `rows(array)`, a view of an array whose last axis is the lanes. `view[k]` reads or writes row k, and `view.value`
  the first row. `rows_from(view, k)` is the view from row k on.
- `+ - * /`, `min` and `max`, between such rows or with plain numbers.
- `<`, `<=` and `>`, which give a whole number with one bit for each lane.

This file teaches numba those operations, by saying which LLVM instructions stand for each.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr,
    lower_setattr,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from ufls_planner.simulator.lane_memory import LANES

# Nothing in a loop allocates, and without numba's runtime no array is reference counted.
COMPILE_OPTIONS = {"error_model": "numpy", "_nrt": False}
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
INDEX = ir.IntType(64)


class Lanes(types.Type):
    """One value of each run."""


class LaneRows(types.Type):
    """The rows of a (rows, LANES) array, from some row on."""


LANES_TYPE = Lanes("Lanes")
ROWS_TYPE = LaneRows("Rows")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(LaneRows)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR.as_pointer()))


def teach(function: Any, operands: Sequence[Any], result: Any, emit: Callable[..., Any]) -> None:
    """Let compiled code call `function` on these kinds of operand.

    `emit` writes the instructions. It gets an LLVM builder and the operands, with each number put in every lane.
    """

    def result_type(*kinds: Any) -> Any:
        return result if all(map(isinstance, kinds, operands)) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            in_every_lane(builder, context.cast(builder, value, kind, types.float64))
            if operand is types.Number
            else value
            for value, kind, operand in zip(values, signature.args, operands, strict=True)
        ]
        return emit(builder, *arguments)

    # numba reads the number of operands from the signature.
    typers = {1: lambda a: result_type(a), 2: lambda a, b: result_type(a, b), 3: lambda a, b, c: result_type(a, b, c)}
    type_callable(function)(lambda _: typers[len(operands)])
    lower_builtin(function, *operands)(generate)


def in_every_lane(builder: Any, number: Any) -> Any:
    """Write the instructions that copy one float into every lane."""
    in_first_lane = builder.insert_element(VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    all_from_first = ir.VectorType(ir.IntType(32), LANES)(None)
    return builder.shuffle_vector(in_first_lane, VECTOR(ir.Undefined), all_from_first)


# Arithmetic and comparisons.


def _choice(comparison: str) -> Callable[..., Any]:
    """Return the instructions that take, in each lane, the left value if the comparison holds, or else the right."""
    return lambda builder, left, right: builder.select(builder.fcmp_ordered(comparison, left, right), left, right)


def _bits(comparison: str) -> Callable[..., Any]:
    """Return the instructions that set one bit for each lane in which the comparison holds."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        truths = builder.fcmp_ordered(comparison, left, right)
        return builder.zext(builder.bitcast(truths, ir.IntType(LANES)), INDEX)

    return emit


_ARITHMETIC: dict[Any, Callable[..., Any]] = {
    operator.add: ir.IRBuilder.fadd,
    operator.iadd: ir.IRBuilder.fadd,
    operator.sub: ir.IRBuilder.fsub,
    operator.isub: ir.IRBuilder.fsub,
    operator.mul: ir.IRBuilder.fmul,
    operator.truediv: ir.IRBuilder.fdiv,
    min: _choice("<"),
    max: _choice(">"),
}
for _pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
    for _function, _emit in _ARITHMETIC.items():
        teach(_function, _pair, LANES_TYPE, _emit)
    teach(operator.lt, _pair, types.int64, _bits("<"))
    teach(operator.le, _pair, types.int64, _bits("<="))
    teach(operator.gt, _pair, types.int64, _bits(">"))
teach(operator.neg, [Lanes], LANES_TYPE, ir.IRBuilder.fneg)


# Reading and writing rows.


def _row(builder: Any, view: Any, index: Any) -> Any:
    return builder.gep(view, [builder.zext(index, INDEX)])


def _load(builder: Any, view: Any, index: Any) -> Any:
    return builder.load(_row(builder, view, index), align=8)


def _store(builder: Any, view: Any, index: Any, value: Any) -> Any:
    builder.store(value, _row(builder, view, index), align=8)
    return ir.IntType(8).as_pointer()(None)  # numba's None


teach(operator.getitem, [LaneRows, types.Integer], LANES_TYPE, _load)
teach(operator.setitem, [LaneRows, types.Integer, Lanes], types.none, _store)
teach(operator.setitem, [LaneRows, types.Integer, types.Number], types.none, _store)


@infer_getattr
class _FirstRow(AttributeTemplate):
    """`view.value`, which lets a view stand for a governor's `BlockState`."""

    key = LaneRows

    def resolve_value(self, view: Any) -> Any:
        return LANES_TYPE


@lower_getattr(LaneRows, "value")
def _read_first_row(context: Any, builder: Any, kind: Any, view: Any) -> Any:
    return _load(builder, view, INDEX(0))


@lower_setattr(LaneRows, "value")
def _write_first_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view, value = values
    return _store(builder, view, INDEX(0), value)


@intrinsic
def rows(_: Any, array: Any) -> Any:
    """View a contiguous array whose last axis is the lanes. Indexing the view reads or writes a whole row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, VECTOR.as_pointer())

    return ROWS_TYPE(array), generate


@intrinsic
def rows_from(_: Any, view: Any, index: Any) -> Any:
    """View the rows from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _row(builder, *values)

    return ROWS_TYPE(view, types.int64), generate


@register_jitable(**COMPILE_OPTIONS)
def fill(values: Any, number: float) -> None:
    """Set every row and lane of an array to one number."""
    view = rows(values)
    for row in range(len(values)):
        view[row] = number


# Names for positions. Neither reader costs anything once it is compiled.


def record_reader(record: Any) -> Any:
    """Make a compiled function that reads the first floats of an array as the named tuple `record`."""
    kind = types.NamedUniTuple(types.float64, len(record._fields), record)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        fields = [builder.load(builder.gep(data, [INDEX(index)])) for index in range(kind.count)]
        return context.make_tuple(builder, kind, fields)

    return intrinsic(lambda _, array: (kind(array), generate))


def state_reader(record: Any) -> Any:
    """Make a compiled function that gives the first rows of a view the names of the named tuple `record`."""
    kind = types.NamedUniTuple(ROWS_TYPE, len(record._fields), record)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = [_row(builder, values[0], INDEX(index)) for index in range(kind.count)]
        return context.make_tuple(builder, kind, fields)

    return intrinsic(lambda _, view: (kind(view), generate))
