"""Fourier transforms of ``WIDTH`` columns at once, in place and along any number of axes.

The transform leaves its bins out of order, and its transpose takes them so. Nothing is ever sorted:
the tables that multiply a spectrum are put in that order instead.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, IndexArray
from ..jit import inlined, subroutine
from .vectors import load, store, times_i

_SIN_THIRD = math.sin(2 * math.pi / 3)
_COS_1, _COS_2 = (math.cos(2 * math.pi * n / 5) for n in (1, 2))
_SIN_1, _SIN_2 = (math.sin(2 * math.pi * n / 5) for n in (1, 2))


class FourierPlan(NamedTuple):
    """For real functions on a grid of some shape, whose sizes have no prime factor above 5."""

    passes: IndexArray
    """(passes, 3): a radix, the distance between a butterfly's legs, and its first twiddle."""
    twiddles: Array
    bins: IndexArray
    """(bins, 2): where one of each pair of opposite bins lies, and where the other does."""
    harmonics: IndexArray
    """(d, bins): the periods that the first has along each axis. The first bin is the constant."""


@lru_cache(maxsize=128)
def fourier_plan(shape: tuple[int, ...], dtype: Any) -> FourierPlan:
    passes, twiddles, places = [], [np.empty(0)], []
    for axis, size in enumerate(shape):
        inner, left, place = math.prod(shape[axis + 1 :]), size, np.zeros(size, int)
        for radix in (5, 3, 4, 2):
            while left % radix == 0:
                place += np.arange(size) // (size // left) % radix * (left // radix) * inner
                turns = np.outer(np.arange(left // radix).repeat(inner), np.arange(radix)) / left
                left //= radix
                passes.append((radix, left * inner, sum(map(len, twiddles))))
                twiddles.append(np.exp(-2j * np.pi * turns.ravel()))
        if left > 1:
            raise ValueError(f"{size} points have a prime factor above 5")
        places.append([place, place[-np.arange(size)]])
    here, there = (np.ravel(sum(np.ix_(*each))) for each in zip(*places, strict=True))
    (kept,) = np.nonzero(here <= there)
    sizes = np.array(shape)[:, None]
    harmonics = (np.unravel_index(kept, shape) + sizes // 2) % sizes - sizes // 2
    factors = np.concatenate(twiddles).astype(np.result_type(dtype, np.complex64))
    return FourierPlan(np.array(passes), factors, np.c_[here, there][kept], harmonics.copy())


@inlined
def get(array: Array, n: int) -> Any:
    """The n-th vector of an array that holds each as two successive rows."""
    return load(array, 2 * n, 2 * n + 1)


@inlined
def put(array: Array, n: int, value: Any) -> None:
    store(array, 2 * n, 2 * n + 1, value)


@inlined
def _leg(z: Array, n: int, twiddles: Array, w: int, is_twiddled: bool) -> Any:
    return twiddles[np.uint64(w)] * get(z, n) if is_twiddled else get(z, n)


@inlined
def _end(z: Array, n: int, twiddles: Array, w: int, is_twiddled: bool, value: Any) -> None:
    put(z, n, twiddles[np.uint64(w)] * value if is_twiddled else value)


@subroutine
def transform(z: Array, first: int, size: int, plan: FourierPlan, is_transposed: bool) -> None:
    """Of the ``size`` vectors from ``first``. Between two conjugations, the transpose is the
    inverse times ``size``."""
    passes, t = plan.passes, plan.twiddles
    for count in range(len(passes)):
        row = len(passes) - 1 - count if is_transposed else count
        radix, s, offset = passes[row, 0], passes[row, 1], passes[row, 2]
        for j in range(s):
            w, early, late = (
                offset + j * radix,
                j > 0 and is_transposed,
                j > 0 and not is_transposed,
            )
            n = first + j
            while n < first + size:
                a, b = get(z, n), _leg(z, n + s, t, w + 1, early)
                if radix == 4:
                    c, d = _leg(z, n + 2 * s, t, w + 2, early), _leg(z, n + 3 * s, t, w + 3, early)
                    a, c, b, d = a + c, a - c, b + d, times_i(b - d)
                    put(z, n, a + b)
                    _end(z, n + s, t, w + 1, late, c - d)
                    _end(z, n + 2 * s, t, w + 2, late, a - b)
                    _end(z, n + 3 * s, t, w + 3, late, c + d)
                elif radix == 2:
                    put(z, n, a + b)
                    _end(z, n + s, t, w + 1, late, a - b)
                elif radix == 3:
                    c = _leg(z, n + 2 * s, t, w + 2, early)
                    b, c = b + c, _SIN_THIRD * times_i(b - c)
                    put(z, n, a + b)
                    _end(z, n + s, t, w + 1, late, a - 0.5 * b - c)
                    _end(z, n + 2 * s, t, w + 2, late, a - 0.5 * b + c)
                else:
                    c, d = _leg(z, n + 2 * s, t, w + 2, early), _leg(z, n + 3 * s, t, w + 3, early)
                    e = _leg(z, n + 4 * s, t, w + 4, early)
                    b, e, c, d = b + e, times_i(b - e), c + d, times_i(c - d)
                    put(z, n, a + b + c)
                    even, odd = a + _COS_1 * b + _COS_2 * c, _SIN_1 * e + _SIN_2 * d
                    _end(z, n + s, t, w + 1, late, even - odd)
                    _end(z, n + 4 * s, t, w + 4, late, even + odd)
                    even, odd = a + _COS_2 * b + _COS_1 * c, _SIN_2 * e - _SIN_1 * d
                    _end(z, n + 2 * s, t, w + 2, late, even - odd)
                    _end(z, n + 3 * s, t, w + 3, late, even + odd)
                n += radix * s
