"""A Numba type for one complex number of each of several pairs, held in SIMD registers.

Kernels written with it read like scalar code, yet every operation serves ``WIDTH`` pairs and
running sums stay in registers. In memory a value is the last two axes, (2, WIDTH), of a float64
array: real parts, then imaginary parts. LLVM splits the vectors to suit the processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ..arrays import Array, ComplexArray, RealArray

WIDTH = 4

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PARTS = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSE = ("contract",)
# Numba's own annotation counts the typing context among the arguments that callers pass.
_intrinsic: Callable[..., Callable[..., Any]] = intrinsic


def pack(values: Array) -> RealArray:
    """(count, ...) numbers as (groups, ..., 2, WIDTH), padded with zeros."""
    padding = np.zeros((-len(values) % WIDTH, *values.shape[1:]))
    groups = np.concatenate([values, padding]).reshape(-1, WIDTH, *values.shape[1:])
    lanes = np.moveaxis(groups, 1, -1)
    return np.ascontiguousarray(np.stack([lanes.real, lanes.imag], axis=-2))


def unpack(packed: RealArray, count: int) -> ComplexArray:
    """The inverse of `pack`."""
    groups = np.moveaxis(packed[..., 0, :] + 1j * packed[..., 1, :], -1, 1)
    return groups.reshape(-1, *groups.shape[2:])[:count]


class _LanesType(types.Type):
    """Numba's type for one complex number in each lane."""


_LANES = _LanesType(name="ComplexLanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Its layout: a vector of real parts and one of imaginary parts."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PARTS)


def _split(builder: Any, value: Any) -> tuple[Any, Any]:
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def _join(builder: Any, real: Any, imag: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PARTS(ir.Undefined), real, 0), imag, 1)


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    ]
    zero = context.get_constant(types.intp, 0)
    # The trailing (2, WIDTH) is spelt out so that addresses fold into constant offsets.
    cell = zero
    for position, size in zip(index, cgutils.unpack_tuple(builder, array.shape), strict=False):
        cell = builder.add(builder.mul(cell, size), position)
    first = builder.gep(array.data, [builder.mul(cell, cell.type(2 * WIDTH))])
    real = builder.bitcast(first, _VECTOR.as_pointer())
    return real, builder.gep(real, [cell.type(1)])


@_intrinsic
def load(typing_context: Any, array: Any, index: Any) -> Any:
    """``array[index]`` of a C-contiguous array, for a tuple that indexes all but the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return _join(builder, *(builder.load(address, align=8) for address in addresses))

    return _LANES(array, index), generate


@_intrinsic
def store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    """``array[index] = value``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        addresses = _addresses(context, builder, signature, arguments)
        for part, address in zip(_split(builder, arguments[2]), addresses, strict=True):
            builder.store(part, address, align=8)

    return types.void(array, index, value), generate


@_intrinsic
def splat(typing_context: Any, number: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _join(builder, *(_broadcast(builder, x) for x in _split(builder, arguments[0])))

    return _LANES(types.complex128), generate


@_intrinsic
def multiply_add(typing_context: Any, total: Any, left: Any, right: Any) -> Any:
    """``total + left * right`` in four fused instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (real, imag), (a, b), (c, d) = (_split(builder, value) for value in arguments)
        real = builder.fadd(real, builder.fmul(a, c, flags=_FUSE), flags=_FUSE)
        imag = builder.fadd(imag, builder.fmul(a, d, flags=_FUSE), flags=_FUSE)
        real = builder.fsub(real, builder.fmul(b, d, flags=_FUSE), flags=_FUSE)
        imag = builder.fadd(imag, builder.fmul(b, c, flags=_FUSE), flags=_FUSE)
        return _join(builder, real, imag)

    return _LANES(_LANES, _LANES, _LANES), generate


@_intrinsic
def _add(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (a, b), (c, d) = (_split(builder, value) for value in arguments)
        return _join(builder, builder.fadd(a, c, flags=_FUSE), builder.fadd(b, d, flags=_FUSE))

    return _LANES(_LANES, _LANES), generate


@_intrinsic
def _scale(typing_context: Any, factor: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scale, parts = _broadcast(builder, arguments[0]), _split(builder, arguments[1])
        return _join(builder, *(builder.fmul(scale, part, flags=_FUSE) for part in parts))

    return _LANES(types.float64, _LANES), generate


@overload(operator.add, jit_options={"forceinline": True})
def _overload_add(left, right) -> Callable[..., Any] | None:  # type: ignore[no-untyped-def]  # noqa: ANN001
    return (lambda left, right: _add(left, right)) if left == right == _LANES else None


@overload(operator.mul, jit_options={"forceinline": True})
def _overload_multiply(left, right) -> Callable[..., Any] | None:  # type: ignore[no-untyped-def]  # noqa: ANN001
    if right != _LANES:
        return None
    if left == _LANES:
        # Adding −0 changes nothing, so LLVM drops it; adding +0 it would have to keep.
        return lambda left, right: multiply_add(splat(complex(-0.0, -0.0)), left, right)
    return lambda left, right: _scale(left, right)
