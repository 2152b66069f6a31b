"""A numba type for `LANES` floats that move together, one for each run, in the processor's vector registers.

With it the time loop is written as for one run. Each operation rounds as it would on single floats, so a run's
result depends neither on its neighbours nor on the processor.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ufls_planner.simulator.threads import LANES

VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    """One value of each run."""


class _Rows(types.Type):
    """The rows of a (rows, LANES) array, from some row on."""


LANES_TYPE, ROWS_TYPE = _Lanes("Lanes"), _Rows("Rows")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(_Rows)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR.as_pointer()))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Put a number in every lane."""
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, VECTOR(ir.Undefined), ir.VectorType(ir.IntType(32), LANES)(None))


def _teach(function: Any, operands: Sequence[Any], result: Any, emit: Callable[..., Any]) -> None:
    """Let `function` take these kinds of operand. `emit` gets a builder, and numbers spread over the lanes."""

    def typed(*kinds: Any) -> Any:
        return result if len(kinds) == len(operands) and all(map(isinstance, kinds, operands)) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = zip(values, signature.args, operands, strict=True)
        return emit(builder, *(_spread(context, builder, v, k) if o is types.Number else v for v, k, o in each))

    typers = {1: lambda a: typed(a), 2: lambda a, b: typed(a, b), 3: lambda a, b, c: typed(a, b, c)}
    type_callable(function)(lambda _: typers[len(operands)])
    lower_builtin(function, *operands)(generate)


def _bits(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(LANES)), ir.IntType(64))


def _row(builder: Any, view: Any, index: Any) -> Any:
    return builder.gep(view, [builder.zext(index, ir.IntType(64))])


def _store(builder: Any, view: Any, index: Any, value: Any) -> Any:
    builder.store(value, _row(builder, view, index), align=8)
    return ir.IntType(8).as_pointer()(None)  # numba's None


_BINARY: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((operator.add, operator.iadd), ir.IRBuilder.fadd),
    **dict.fromkeys((operator.sub, operator.isub), ir.IRBuilder.fsub),
    operator.mul: ir.IRBuilder.fmul,
    operator.truediv: ir.IRBuilder.fdiv,
    min: lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b),
    max: lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b),
    # A comparison gives a whole number with a bit for each lane.
    operator.lt: lambda builder, a, b: _bits(builder, builder.fcmp_ordered("<", a, b)),
    operator.le: lambda builder, a, b: _bits(builder, builder.fcmp_ordered("<=", a, b)),
}
for _function, _emit in _BINARY.items():
    for _pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        _teach(_function, _pair, types.int64 if _function in (operator.lt, operator.le) else LANES_TYPE, _emit)
_teach(operator.neg, [_Lanes], LANES_TYPE, ir.IRBuilder.fneg)
_teach(operator.getitem, [_Rows, types.Integer], LANES_TYPE, lambda b, view, i: b.load(_row(b, view, i), align=8))
for _kind in (_Lanes, types.Number):
    _teach(operator.setitem, [_Rows, types.Integer, _kind], types.none, _store)


@intrinsic
def rows(_: Any, array: Any) -> Any:
    """View a contiguous array whose last axis is the lanes. Indexing the view reads or writes a whole row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, VECTOR.as_pointer())

    return ROWS_TYPE(array), generate


@intrinsic
def rows_from(_: Any, view: Any, index: Any) -> Any:
    """View the rows from `index` on."""
    return ROWS_TYPE(view, types.int64), lambda _, builder, __, values: _row(builder, *values)


def record_reader(record: Any) -> Any:
    """Make a compiled function that reads the first floats of an array as the named tuple `record`."""
    kind = types.NamedUniTuple(types.float64, len(record._fields), record)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        fields = [builder.load(builder.gep(data, [ir.IntType(64)(index)])) for index in range(kind.count)]
        return context.make_tuple(builder, kind, fields)

    return intrinsic(lambda _, array: (kind(array), generate))
