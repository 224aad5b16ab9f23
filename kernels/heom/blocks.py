"""How large the dense blocks of an `Elimination` are, which labels share one, and their cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, IndexArray, RealArray
from .labels import Labels

_WANTED_BYTES = 2**28  # beyond which blocks are shared more widely
_WIDTHS = (0.35, 0.5, 0.7, 1.0, 1.5)  # of the logarithms of the rates that share a block
_DIAGONALS = 13  # of a matrix that a block holds: a smooth F couples levels up to six apart
_ELEMENTS = (600, 1600)  # fewer save next to no time, and more take over a second to invert


def _block_size(states: int, has_sink: bool) -> int:
    """A sink couples all the levels that reach it."""
    return min(states**2, int(np.clip(states * (states if has_sink else _DIAGONALS), *_ELEMENTS)))


def _most_blocks(elements: int, is_complex: bool) -> float:
    return _WANTED_BYTES / (8 * (1 + is_complex) * elements**2)


def kept_elements(gaps: RealArray, has_sink: bool) -> IndexArray:
    """Flat indices of the elements that a block holds: all, or those that rotate most slowly.

    Those of neighbouring levels are among them, or a population might have no way to relax.
    """
    levels = np.arange(len(gaps))
    sizes = (np.abs(gaps) * (np.abs(levels[:, None] - levels) > 2)).ravel()
    return np.flatnonzero(sizes <= np.sort(sizes)[_block_size(len(gaps), has_sink) - 1])


def shared_blocks(labels: Labels, rates: Array, elements: int) -> IndexArray:
    """(labels,): the block of each, numbered by tier, from the (labels,) ``rates`` of decay."""
    tiers, most = labels.tiers, _most_blocks(elements, np.iscomplexobj(rates))
    raisable = sum(np.diff(up.tocsc().indptr) for up in labels.raising)
    for width in _WIDTHS:
        sizes = np.round(np.log(rates + 0j) / width)
        keys = np.stack([tiers, raisable, sizes.real, sizes.imag], axis=1)
        if (shared := np.unique(keys, axis=0, return_inverse=True)[1].ravel()).max() < most:
            break
    return shared


class BlockCost(NamedTuple):
    """Seconds to invert all blocks, seconds to apply them once, and their bytes."""

    setup: float
    sweep: float
    memory: float
    share: float
    """Of a matrix's elements that a block holds. The fewer, the more sweeps a solve takes."""

    @classmethod
    def of(
        cls, depths: Sequence[int], labels: int, states: int, is_complex: bool, has_sink: bool
    ) -> "BlockCost":
        size = _block_size(states, has_sink)
        work = 1.0 + 2 * is_complex
        wanted = min(labels, 3 * len(depths) * max(depths))
        blocks = max(min(wanted, _most_blocks(size, is_complex)), 1 + max(depths))
        setup = blocks * (work * size**2 * (size / 1.5e10 + 4e-8) + 1e-3)
        sweep = work * size**2 * (blocks * 1.5e-9 + labels * 2e-10) + blocks * 2e-5
        return cls(setup, sweep, 8 * (1 + is_complex) * size**2 * (blocks + 8), size / states**2)
