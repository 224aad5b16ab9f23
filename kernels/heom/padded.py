"""A matrix of up to eight levels as one SIMD value of 8 × 8 elements, row by row.

It stays in the processor's registers, where a loop over 49 elements would mostly pay for itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

SIDE = 8
_ELEMENTS = range(SIDE**2)
_intrinsic: Callable[..., Callable[..., Any]] = intrinsic


class _Padded(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"PaddedMatrix({dtype})")


@register_model(_Padded)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, SIDE**2))


def _shuffled(builder: Any, value: Any, places: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), SIDE**2), list(places))
    return builder.shuffle_vector(value, value, mask)


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(_Padded(kind.dtype))
    return builder.bitcast(
        builder.gep(start, [builder.mul(row, row.type(SIDE**2))]), vector.as_pointer()
    )


@_intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """The matrix with that index, in a contiguous array of them of any shape."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _Padded(array.dtype)(array, types.intp), generate


@_intrinsic
def store(typing_context: Any, array: Any, row: Any, matrix: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.intp, matrix), generate


@_intrinsic
def transposed(typing_context: Any, matrix: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _shuffled(builder, arguments[0], (i % SIDE * SIDE + i // SIDE for i in _ELEMENTS))

    return matrix(matrix), generate


@_intrinsic
def times(typing_context: Any, columns: Any, first: Any, matrix: Any) -> Any:
    """X R. From the index ``first`` on, ``columns`` holds each column of X, eight times abreast."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = None
        for k in range(SIDE):
            index = builder.add(arguments[1], arguments[1].type(k))
            column = builder.load(_address(context, builder, columns, arguments[0], index), align=4)
            row = _shuffled(builder, arguments[2], (k * SIDE + i % SIDE for i in _ELEMENTS))
            term = builder.fmul(column, row, flags=("contract",))
            total = term if total is None else builder.fadd(total, term, flags=("contract",))
        return total

    return matrix(columns, types.intp, matrix), generate


def _define(function: Any, instruction: str) -> None:
    """Element by element. The first operand may be a number."""

    @type_callable(function)
    def typed(context: Any) -> Any:
        return lambda first, second: second if isinstance(second, _Padded) else None

    @lower_builtin(function, _Padded, _Padded)
    @lower_builtin(function, types.Float, _Padded)
    def lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (first, second), kinds = arguments, signature.args
        if isinstance(kinds[0], types.Float):
            number = context.cast(builder, first, kinds[0], kinds[1].dtype)
            single = builder.insert_element(second.type(None), number, ir.IntType(32)(0))
            first = _shuffled(builder, single, [0] * SIDE**2)
        return getattr(builder, instruction)(first, second, flags=("contract",))


for _pair in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(*_pair)
