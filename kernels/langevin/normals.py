"""Standard normals that are a function of a key and a place in its sequence, a block at a time.

The bits are SplitMix64's (Steele, Lea and Flood, OOPSLA 2014). Box and Muller's transform is
written with series in single precision, since calls to the C library would not vectorise.
"""

import numpy as np

from ..arrays import Array, RealArray
from ..jit import bare_kernel, inlined

LANES = 128
"""Trajectories in a block."""

_HALF = LANES // 2
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_single = np.float32


@inlined
def _mixed(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _radius(whole: np.int32) -> np.float32:
    """√(−2 log u), for u = (whole + 1/2) / 2³¹."""
    bits = _single(_single(whole) + _single(0.5)).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)  # between √½ and √2
    s = (mantissa - _single(1)) / (mantissa + _single(1))
    q = s * s
    series = s * (_single(4) + q * (_single(4 / 3) + q * (_single(4 / 5) + q * _single(4 / 7))))
    return np.sqrt(abs(_single(np.int32(31 - exponent)) * _single(2 * np.log(2)) - series))


@inlined
def _direction(whole: np.int32) -> tuple[np.float32, np.float32]:
    """The cosine and sine of π × whole / 2³¹, from those of a quarter of it."""
    angle = _single(whole) * _single(np.pi / 2**33)
    q = angle * angle
    sine = angle - angle * q * (_single(1 / 6) - q * (_single(1 / 120) - q * _single(1 / 5040)))
    cosine = _single(1 / 24) - q * (_single(1 / 720) - q * _single(1 / 40320))
    cosine = _single(1) - q * (_single(0.5) - q * cosine)
    cosine, sine = cosine * cosine - sine * sine, _single(2) * sine * cosine
    return cosine * cosine - sine * sine, _single(2) * sine * cosine


@bare_kernel  # as a subroutine, optimised only once, it is four times slower
def put_normals(rows: RealArray, row: int, key: np.uint64, place: int, adding: bool) -> None:
    """Write a block of normals to one of (rows, LANES), or add them to it."""
    first = _mixed(key) + np.uint64(place * _HALF) * _GOLDEN
    for lane in range(_HALF):
        bits = _mixed(first + np.uint64(lane) * _GOLDEN)
        radius = _radius(np.int32(bits >> np.uint64(33)))
        cosine, sine = _direction(np.int32(bits))
        rows[row, lane] = adding * rows[row, lane] + radius * cosine
        rows[row, lane + _HALF] = adding * rows[row, lane + _HALF] + radius * sine


@bare_kernel
def _fill(normals: RealArray, keys: Array, place: int) -> None:
    for block in range(len(keys)):
        put_normals(normals, block, keys[block], place, np.bool_(False))


def starting_normals(keys: Array, count: int, part: int, parts: int) -> RealArray:
    """(count, blocks × LANES), from one part of the places before those that steps use."""
    normals = np.zeros((count, len(keys), LANES))
    for row in range(count):
        _fill(normals[row], keys, -1 - row * parts - part)
    return normals.reshape(count, -1)
