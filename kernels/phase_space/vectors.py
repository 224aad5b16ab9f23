"""A Numba type for ``WIDTH`` complex numbers in SIMD registers, in single or double precision.

Arrays are taken as flat, and indexed in rows of ``WIDTH`` reals. The real and the imaginary parts
may be any two rows, so two real functions go through one complex transform.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..arrays import Array

WIDTH = 16

_LINE = 64  # bytes; a row that straddles two cache lines loads half as fast
_FUSE = {"flags": ("contract",)}
# Numba's own annotation counts the typing context among the arguments that callers pass.
_intrinsic: Callable[..., Callable[..., Any]] = intrinsic


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that begin at a cache line."""
    count = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(count + _LINE, np.uint8)
    return room[-room.ctypes.data % _LINE :][:count].view(dtype).reshape(shape)


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"ComplexVector({dtype})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        row = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH)
        super().__init__(manager, kind, ir.LiteralStructType([row, row]))


def _parts(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, n) for n in range(2)]


def _joined(builder: Any, real: Any, imag: Any) -> Any:
    empty = ir.LiteralStructType([real.type] * 2)(ir.Undefined)
    return builder.insert_value(builder.insert_value(empty, real, 0), imag, 1)


def _shuffled(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), WIDTH)(places))


def _rows(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    row = ir.VectorType(context.get_value_type(kind.dtype), WIDTH)
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, row.as_pointer())


@_intrinsic
def load(typing_context: Any, array: Any, real: Any, imag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _rows(context, builder, array, arguments[0])
        parts = (builder.load(builder.gep(rows, [n]), align=4) for n in arguments[1:])
        return _joined(builder, *parts)

    return _VectorType(array.dtype)(array, types.intp, types.intp), generate


@_intrinsic
def store(typing_context: Any, array: Any, real: Any, imag: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows = _rows(context, builder, array, arguments[0])
        for part, n in zip(_parts(builder, arguments[3]), arguments[1:3], strict=True):
            builder.store(part, builder.gep(rows, [n]), align=4)

    return types.void(array, types.intp, types.intp, value), generate


@_intrinsic
def transpose(
    typing_context: Any, source: Any, first: Any, gap: Any, target: Any, place: Any, step: Any
) -> Any:
    """``WIDTH`` rows from ``first``, ``gap`` apart, into rows from ``place``, ``step`` apart."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def addresses(kind: Any, array: Any, start: Any, stride: Any) -> list[Any]:
            rows = builder.gep(_rows(context, builder, kind, array), [start])
            return [builder.gep(rows, [builder.mul(stride, stride.type(n))]) for n in range(WIDTH)]

        rows, half = (
            [builder.load(each, align=4) for each in addresses(source, *arguments[:3])],
            WIDTH // 2,
        )
        for _ in range(half.bit_length()):  # perfect shuffles
            rows = [
                _shuffled(builder, a, b, [low + n // 2 + n % 2 * WIDTH for n in range(WIDTH)])
                for a, b in zip(rows[:half], rows[half:], strict=True)
                for low in (0, half)
            ]
        for row, address in zip(rows, addresses(target, *arguments[3:]), strict=True):
            builder.store(row, address, align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


@_intrinsic
def conjugate(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imag = _parts(builder, arguments[0])
        return _joined(builder, real, builder.fneg(imag))

    return value(value), generate


@_intrinsic
def times_i(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imag = _parts(builder, arguments[0])
        return _joined(builder, builder.fneg(imag), real)

    return value(value), generate


def _product(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    terms = [builder.fmul(a, b, **_FUSE) for a in left for b in right]
    if len(left) == 1:
        return terms
    return [builder.fsub(terms[0], terms[3], **_FUSE), builder.fadd(terms[1], terms[2], **_FUSE)]


def _by_part(name: str) -> Callable[..., list[Any]]:
    return lambda builder, left, right: [
        getattr(builder, name)(a, b, **_FUSE) for a, b in zip(left, right, strict=True)
    ]


def _define(symbol: Any, combine: Callable[..., list[Any]], *lefts: Any) -> None:
    """An operator with a vector on the right, and on the left one of these kinds."""

    @type_callable(symbol)
    def typer(context: Any) -> Any:
        return lambda a, b: b if isinstance(b, _VectorType) and isinstance(a, lefts) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (kind, vector), right = signature.args, _parts(builder, arguments[1])
        left = arguments[:1] if isinstance(kind, types.Float) else _parts(builder, arguments[0])
        if kind != vector:  # a number, for every lane
            real, empty = getattr(kind, "underlying_float", kind), right[0].type(ir.Undefined)
            left = [context.cast(builder, each, real, vector.dtype) for each in left]
            left = [builder.insert_element(empty, each, ir.IntType(32)(0)) for each in left]
            left = [_shuffled(builder, each, each, [0] * WIDTH) for each in left]
        return _joined(builder, *combine(builder, left, right))

    for left in lefts:
        lower_builtin(symbol, left, _VectorType)(generate)


_define(operator.add, _by_part("fadd"), _VectorType)
_define(operator.sub, _by_part("fsub"), _VectorType)
_define(operator.mul, _product, _VectorType, types.Float, types.Complex)
