"""The step of `stepping.py` for up to eight sites with diagonal couplings, on `padded` matrices."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import IndexArray, RealArray
from ..jit import bare_kernel, inlined
from .padded import SIDE, load, store, times, transposed
from .stepping import Terms


class _Links(NamedTuple):
    """In CSR form, with two rows for each label: what is to be transposed, and the rest."""

    starts: IndexArray
    others: IndexArray
    """The label that each entry reads."""
    factors: IndexArray
    """The matrix that multiplies it element by element."""
    weights: RealArray


@inlined
def _gathered(
    links: _Links, row: int, factors: RealArray, first: int, source: RealArray, total: Any
) -> Any:
    for entry in range(links.starts[row], links.starts[row + 1]):
        factor = load(factors, first + links.factors[entry])
        total = total + links.weights[entry] * factor * load(source, links.others[entry])
    return total


@inlined
def _turned(turn: RealArray, matrix: Any) -> Any:
    return load(turn, 0) * matrix - load(turn, 1) * transposed(matrix)


@bare_kernel
def _step(
    links: _Links,
    factors: RealArray,
    columns: RealArray,
    turn: RealArray,
    weights: RealArray,
    matrices: RealArray,
    stages: RealArray,
) -> None:
    centres, evens, totals = stages[0], stages[1], stages[2]
    for stage in range(4):
        source, when = evens if stage % 2 else matrices, (stage + 1) // 2
        first = when * factors.shape[1]
        for n in range(len(matrices)):
            half, inner, weight, own = (
                weights[0, n],
                weights[1, n],
                weights[2 + when, n],
                load(source, n),
            )
            rate = _gathered(links, 2 * n, factors, first, source, times(columns, SIDE * when, own))
            rate = transposed(rate) - times(columns, SIDE * when, transposed(own))
            rate = _gathered(links, 2 * n + 1, factors, first, source, rate)
            if stage == 0:
                centre, rate = half * _turned(turn, own), _turned(turn, rate)
                store(centres, n, centre)
                store(evens, n, centre + inner * rate)
                store(totals, n, half * centre + weight * rate)
            elif stage == 3:
                store(matrices, n, _turned(turn, load(totals, n)) + weight * rate)
            else:
                store(totals, n, load(totals, n) + weight * rate)
                moved = load(centres, n) + inner * rate
                if stage == 1:
                    store(matrices, n, moved)
                else:
                    even = load(evens, n)
                    store(evens, n, _turned(turn, moved + inner * rate + half * even - even))


def _aligned(shape: tuple[int, ...], dtype: type) -> RealArray:
    """Zeros, of which no row straddles two lines of the cache."""
    room: RealArray = np.zeros(np.prod(shape) + 16, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][: np.prod(shape)].reshape(shape)


class SiteStep:
    """Called as `stepping.step` is, but for its terms and its workspace. H must be real."""

    def __init__(self, terms: Terms, labels: int, size: int, dtype: type) -> None:
        self._size, baths = size, len(terms.diagonals)
        blocks, rows = np.divmod(
            np.repeat(np.arange(len(terms.starts) - 1), np.diff(terms.starts)), labels
        )
        rows = 2 * rows + ((blocks % 2 == 1) | (blocks == 2 * baths))
        order, starts = (
            np.argsort(rows, kind="stable"),
            np.bincount(rows + 1, minlength=2 * labels + 1).cumsum(),
        )
        self._links = _Links(
            starts, terms.columns[order], blocks[order], terms.weights[0, order].astype(dtype)
        )
        self._diagonals = terms.diagonals.reshape(-1, size, size)
        self._factors = _aligned((3, 2 * baths + 1, SIDE, SIDE), dtype)
        self._factors[:, :-1, :size, :size], self._factors[:, -1] = self._diagonals, 1
        self._columns, self._turn = (
            _aligned((3, SIDE, SIDE, SIDE), dtype),
            _aligned((2, SIDE, SIDE), dtype),
        )
        self._room = _aligned((4, labels, SIDE, SIDE), dtype)

    def __call__(
        self,
        matrices: RealArray,
        turn: RealArray,
        weights: RealArray,
        drives: RealArray,
        fields: RealArray,
    ) -> None:
        size, own = self._size, self._room[0, :, : self._size, : self._size]
        own[:], self._turn[:, :size, :size] = (
            matrices.reshape(own.shape),
            turn.reshape(2, size, size),
        )
        self._columns[:, :size, :size] = drives.swapaxes(1, 2)[..., None]
        self._factors[:, 1::2, :size, :size] = self._diagonals[1::2] - fields[:, 1, :, None, None]
        _step(
            self._links,
            self._factors,
            self._columns,
            self._turn,
            weights,
            self._room[0],
            self._room[1:],
        )
        matrices.reshape(own.shape)[:] = own
