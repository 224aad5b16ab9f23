"""The wells of a potential on a mesh, found by raising a level from its lowest point.

Heights go in. Each point, lowest first, joins the basin of its lowest neighbour. Where two lakes
meet, the point is the pass of the shallower: the top of the lowest path from it to deeper ground.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import IndexArray, RealArray
from ..jit import inlined, kernel


@dataclass(frozen=True)
class Basins:
    """Points are flat indices of the mesh, and a basin goes by its lowest."""

    labels: IndexArray
    """(*mesh): the basin of each point; −1 above the top."""
    bottoms: IndexArray
    """(basins,), deepest first."""
    passes: IndexArray
    """(basins,): where each first joins a deeper one; −1 if it never does."""
    outlets: IndexArray
    """(basins,): the basin on the other side of that pass."""

    @classmethod
    def of(cls, heights: RealArray, top: float, depth: float) -> "Basins":
        """A dip shallower than ``depth`` belongs to the basin that it spills into."""
        flat = np.ascontiguousarray(heights, float).ravel()
        order = np.flatnonzero(flat <= top)
        order = order[np.argsort(flat[order], kind="stable")]
        labels, passes, outlets = _flood(flat, order, np.array(heights.shape), float(depth))
        bottoms = order[labels[order] == order]
        beyond = np.where(passes[bottoms] < 0, -1, labels[outlets[bottoms]])
        return cls(labels.reshape(heights.shape), bottoms, passes[bottoms], beyond)


def escape_energies(heights: RealArray) -> RealArray:
    """(*mesh): the least energy at which a path leads from each point to the edge of the mesh."""
    padded = np.pad(heights, 1, constant_values=-np.inf)  # the outside is the deepest basin
    basins, flat = Basins.of(padded, np.finfo(float).max, 0.0), padded.ravel()
    bottoms, is_outside = basins.bottoms, flat[basins.bottoms] == -np.inf
    is_last = is_outside | (basins.passes < 0)
    # By basin, the highest pass on its way out so far. The label −1 finds the spare, infinite one.
    levels, beyond = np.full(flat.size + 1, np.inf), np.arange(flat.size)
    levels[bottoms[~is_last]], levels[bottoms[is_outside]] = flat[basins.passes[~is_last]], -np.inf
    beyond[bottoms[~is_last]] = basins.outlets[~is_last]
    for _ in range(len(bottoms).bit_length()):  # each round follows the ways twice as far
        levels[bottoms] = np.maximum(levels[bottoms], levels[beyond[bottoms]])
        beyond[bottoms] = beyond[beyond[bottoms]]
    return np.maximum(heights, levels[basins.labels[(slice(1, -1),) * heights.ndim]])


@inlined
def _root(parents: IndexArray, point: int) -> int:
    while parents[point] != point:
        parents[point] = parents[parents[point]]
        point = parents[point]
    return point


@kernel
def _flood(
    heights: RealArray, order: IndexArray, shape: IndexArray, depth: float
) -> tuple[IndexArray, IndexArray, IndexArray]:
    size = len(heights)
    labels, lakes = np.full(size, -1), np.full(size, -1)
    passes, outlets, near = np.full(size, -1), np.full(size, -1), np.empty(6, np.int64)
    for point in order:
        count, stride = 0, size
        for length in shape:
            stride //= length
            for move in (-1, 1):
                if 0 <= point // stride % length + move < length:
                    near[count] = point + move * stride
                    count += labels[near[count]] >= 0
        lowest = oldest = near[0] if count else point
        for other in near[1:count]:
            if heights[other] < heights[lowest]:
                lowest = other
            if heights[_root(lakes, other)] < heights[_root(lakes, oldest)]:
                oldest = other
        labels[point], lakes[point] = lowest, oldest
        for other in near[:count]:
            lake, deeper = _root(lakes, other), _root(lakes, oldest)
            if lake != deeper:
                lakes[lake], passes[lake], outlets[lake] = deeper, point, oldest
                if heights[point] - heights[lake] < depth:
                    labels[lake] = oldest
    for point in order:
        labels[point] = _root(labels, point)
    return labels, passes, outlets
