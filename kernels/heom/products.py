"""The product of two square matrices. For small ones, a call of BLAS costs more than its work."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..arrays import RealArray
from ..jit import kernel, subroutine

_ROWS, _COLUMNS = 6, 8  # of a tile, whose sums fit in the registers of any vector unit
_SMALL = 4  # the side of a tile for matrices that are smaller than that one
_LARGEST = 40  # rows, beyond which BLAS is faster
_FUSE = ("contract",)
_intrinsic: Callable[..., Callable[..., Any]] = intrinsic


def _tiling(rows: int, columns: int) -> Callable[..., Any]:
    @_intrinsic
    def tile(typing_context: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
        """One tile of ``out = left @ right``, from a ``row`` and a ``column`` on."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            arrays = [context.make_array(left)(context, builder, each) for each in arguments[:3]]
            size, (top, first) = builder.extract_value(arrays[0].shape, 0), arguments[3:]
            vector = ir.VectorType(context.get_value_type(left.dtype), columns)
            lanes = ir.VectorType(ir.IntType(32), columns)(None)

            def at(which: int, a: Any, b: Any, kind: Any = vector) -> Any:
                address = builder.gep(arrays[which].data, [builder.add(builder.mul(a, size), b)])
                return builder.bitcast(address, kind.as_pointer())

            sums = {
                builder.add(top, top.type(a)): cgutils.alloca_once_value(builder, vector(None))
                for a in range(rows)
            }
            with cgutils.for_range(builder, size) as loop:
                factors = builder.load(at(1, loop.index, first), align=4)
                for a, total in sums.items():
                    number = builder.load(at(0, a, loop.index, vector.element))
                    single = builder.insert_element(vector(None), number, top.type(0))
                    term = builder.fmul(
                        builder.shuffle_vector(single, single, lanes), factors, "", _FUSE
                    )
                    builder.store(builder.fadd(builder.load(total), term, "", _FUSE), total)
            for a, total in sums.items():
                builder.store(builder.load(total), at(2, a, first), align=4)

        return types.void(left, left, left, types.intp, types.intp), generate

    return tile


_tile, _small_tile = _tiling(_ROWS, _COLUMNS), _tiling(_SMALL, _SMALL)


@partial(kernel, _nrt=True)  # np.dot counts references, which a bare caller would turn off
def _by_blas(left: RealArray, right: RealArray, out: RealArray) -> None:
    np.dot(left, right, out)


@subroutine
def product(left: RealArray, right: RealArray, out: RealArray) -> None:
    """All three are C-contiguous. The last tiles overlap those before them."""
    size = len(out)
    if size > _LARGEST:
        _by_blas(left, right, out)
    elif size >= _COLUMNS:
        for row in range(0, size, _ROWS):
            for column in range(0, size, _COLUMNS):
                _tile(left, right, out, min(row, size - _ROWS), min(column, size - _COLUMNS))
    elif size >= _SMALL:
        for row in range(0, size, _SMALL):
            for column in range(0, size, _SMALL):
                _small_tile(left, right, out, min(row, size - _SMALL), min(column, size - _SMALL))
    else:
        for row in range(size):
            for column in range(size):
                out[row, column] = left[row, 0] * right[0, column]
                for inner in range(1, size):
                    out[row, column] += left[row, inner] * right[inner, column]
