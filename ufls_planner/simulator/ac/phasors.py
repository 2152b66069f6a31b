"""Complex numbers for the lanes of `lanes.py`: one phasor for each run. Compiled code may also use:

- `phasor_rows(array)`, a view that reads and writes two rows of an array as one phasor;
- `complex(real, imag)`, `.real`, `.imag` and `conj`;
- `+ - *` between phasors, or with real lanes or plain numbers on the right;
- `math.sqrt` of real lanes, and `where`, which chooses in each lane by the bits of a comparison.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr, models, register_model

from ufls_planner.simulator.lane_memory import LANES
from ufls_planner.simulator.lanes import INDEX, LANES_TYPE, VECTOR, Lanes, in_every_lane, teach

PAIR = ir.ArrayType(VECTOR, 2)


class Phasors(types.Type):
    """One complex value of each run."""


class PhasorRows(types.Type):
    """The rows of a (rows, LANES) array, in pairs: the real parts, then the imaginary."""


PHASORS_TYPE = Phasors("Phasors")
PHASOR_ROWS_TYPE = PhasorRows("PhasorRows")
register_model(Phasors)(lambda manager, kind: models.PrimitiveModel(manager, kind, PAIR))
register_model(PhasorRows)(lambda manager, kind: models.PrimitiveModel(manager, kind, PAIR.as_pointer()))


def conj(phasor: Any) -> Any:
    """Return the complex conjugate."""
    return phasor.conjugate()


def where(lanes: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen` in the lanes whose bit is set, and `other` in the rest."""
    return chosen if lanes else other


@intrinsic
def phasor_rows(_: Any, array: Any) -> Any:
    """View a contiguous array whose last axis is the lanes, two rows at a time."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, PAIR.as_pointer())

    return PHASOR_ROWS_TYPE(array), generate


def _spread(builder: Any, value: Any) -> Any:
    """Put a plain number in every lane. Lanes stay as they are."""
    return value if value.type == VECTOR else in_every_lane(builder, value)


def _parts(builder: Any, value: Any) -> tuple[Any, Any]:
    """Return the real and imaginary lanes of phasors, or of a plain complex number."""
    return _spread(builder, builder.extract_value(value, 0)), _spread(builder, builder.extract_value(value, 1))


def _joined(builder: Any, real: Any, imag: Any) -> Any:
    return builder.insert_value(builder.insert_value(PAIR(ir.Undefined), real, 0), imag, 1)


def _by_parts(instruction: Any) -> Any:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        pairs = zip(_parts(builder, left), _parts(builder, right), strict=True)
        return _joined(builder, *(instruction(builder, one, other) for one, other in pairs))

    return emit


def _product(builder: Any, left: Any, right: Any) -> Any:
    a, b = _parts(builder, left)
    c, d = _parts(builder, right)
    real = builder.fsub(builder.fmul(a, c), builder.fmul(b, d))
    imag = builder.fadd(builder.fmul(a, d), builder.fmul(b, c))
    return _joined(builder, real, imag)


def _scaled(builder: Any, phasor: Any, factor: Any) -> Any:
    factor = _spread(builder, factor)
    return _joined(builder, *(builder.fmul(part, factor) for part in _parts(builder, phasor)))


def _conjugate(builder: Any, phasor: Any) -> Any:
    real, imag = _parts(builder, phasor)
    return _joined(builder, real, builder.fneg(imag))


def _root(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), [value])


def _select(builder: Any, bits: Any, chosen: Any, other: Any) -> Any:
    truths = builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES))
    return builder.select(truths, chosen, other)


def _select_phasors(builder: Any, bits: Any, chosen: Any, other: Any) -> Any:
    return _by_parts(lambda _, one, two: _select(builder, bits, one, two))(builder, chosen, other)


def _address(builder: Any, view: Any, index: Any, part: int) -> Any:
    return builder.gep(view, [builder.zext(index, INDEX), INDEX(part)])


def _load(builder: Any, view: Any, index: Any) -> Any:
    return _joined(builder, *(builder.load(_address(builder, view, index, part), align=8) for part in (0, 1)))


def _store(builder: Any, view: Any, index: Any, value: Any) -> Any:
    for part, lanes in enumerate(_parts(builder, value)):
        builder.store(lanes, _address(builder, view, index, part), align=8)
    return ir.IntType(8).as_pointer()(None)  # numba's None


for _right in (Phasors, types.Complex):
    for _function in (operator.add, operator.iadd):
        teach(_function, [Phasors, _right], PHASORS_TYPE, _by_parts(ir.IRBuilder.fadd))
    for _function in (operator.sub, operator.isub):
        teach(_function, [Phasors, _right], PHASORS_TYPE, _by_parts(ir.IRBuilder.fsub))
    teach(operator.mul, [Phasors, _right], PHASORS_TYPE, _product)
    teach(operator.setitem, [PhasorRows, types.Integer, _right], types.none, _store)
for _right in (Lanes, types.Float):
    teach(operator.mul, [Phasors, _right], PHASORS_TYPE, _scaled)
for _pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes), (types.Number, types.Number)):
    teach(where, [types.Integer, *_pair], LANES_TYPE, _select)
teach(where, [types.Integer, Phasors, Phasors], PHASORS_TYPE, _select_phasors)
teach(operator.getitem, [PhasorRows, types.Integer], PHASORS_TYPE, _load)
teach(complex, [Lanes, Lanes], PHASORS_TYPE, _joined)
teach(conj, [Phasors], PHASORS_TYPE, _conjugate)
teach(math.sqrt, [Lanes], LANES_TYPE, _root)


@infer_getattr
class _Parts(AttributeTemplate):
    key = Phasors

    def resolve_real(self, phasors: Any) -> Any:
        return LANES_TYPE

    def resolve_imag(self, phasors: Any) -> Any:
        return LANES_TYPE


@lower_getattr(Phasors, "real")
def _real(context: Any, builder: Any, kind: Any, phasors: Any) -> Any:
    return builder.extract_value(phasors, 0)


@lower_getattr(Phasors, "imag")
def _imag(context: Any, builder: Any, kind: Any, phasors: Any) -> Any:
    return builder.extract_value(phasors, 1)
