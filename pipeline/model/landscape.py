"""What a potential looks like as a whole: its floor and rim, its minima, and its barriers along x.

A real function goes in, scanned on a mesh, and all answers are read from that mesh. So they are
as rough as it is, and serve to choose boxes and first guesses. `wells.py` parts the mesh into wells
and refines their minima and saddles, and `weyl.py` counts the levels. Nothing here needs more of a
potential than its values, so an adiabatic surface would serve as well.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import ndimage

from ...kernels.arrays import Array, RealArray
from ...kernels.progress import checkpoint
from .scan import Scan, widened

HUGE = 1e100
"""It stands for an infinite height where heights are subtracted or squared."""
_OUTSKIRTS = 0.04  # of a scan's points at an open end: those beyond a third of its extent
_RESOLVED = 8  # points across a region, for its size to be known to a quarter
_ZOOMS = 8  # each narrows the view tenfold or more
_FAR, _MOST_FAR_MINIMA = 0.1, 4  # of a scan's extent; and more minima out there than a well has


class Landscape(Scan):
    """The scan of a potential."""

    @cached_property
    def heights(self) -> RealArray:
        """(*mesh): infinite where the potential is undefined, and beyond a wall."""
        return np.nan_to_num(self.values, nan=np.inf, posinf=np.inf)

    @cached_property
    def floor(self) -> float:
        return float(self.heights.min())

    def rim(self) -> float:
        """The least height far away: what the particle needs to leave. Infinite between walls."""
        outskirts = np.ceil(_OUTSKIRTS * np.c_[list(self.heights.shape)]).astype(int)
        rows = np.where(np.isfinite(self.limits) | bool(self.function.domain), 1, outskirts)
        return min(self.lowest_near_edge(rows), self._lowest_on_faces())

    def lowest_near_edge(self, rows: Array | int = 1) -> float:
        """The least height in so many ``rows`` of the mesh, which may be (d, 2), from its ends."""
        is_outer = np.ones(self.heights.shape, bool)
        counts = np.broadcast_to(rows, self.limits.shape)
        is_outer[tuple(slice(low, -high) for low, high in counts)] = False
        return float(self.heights[is_outer].min())

    def _lowest_on_faces(self) -> float:
        """The least height on the mesh's faces, even in a valley that passes between its points."""
        lowest, d = math.inf, len(self.axes)
        for axis, end in itertools.product(range(d if d > 1 else 0), ([0], [-1])):
            axes = [each[end] if n == axis else each for n, each in enumerate(self.axes)]
            face = Landscape(self.function, axes, self.heights.take(end, axis), self.limits)
            for _ in range(_ZOOMS):
                lowest = min(lowest, face.floor)
                index = np.unravel_index(face.heights.argmin(), face.heights.shape)
                ends = zip(face.axes, index, strict=True)
                box = np.array([x.take([i - 3, i + 3], mode="clip") for x, i in ends])
                face = Landscape.over(self.function, box)
        return lowest

    def confines(self, energy: float) -> bool:
        """Whether a particle of this energy cannot get to the edge of the mesh."""
        return self.lowest_near_edge() > energy

    def is_washboard(self) -> bool:
        """Whether the lowest point is only the last of many minima before an open end."""
        index: Any = np.unravel_index(self.heights.argmin(), self.heights.shape)
        for axis, (place, x) in enumerate(zip(index, self.axes, strict=True)):
            line = self.heights[*index[:axis], :, *index[axis + 1 :]]
            is_far = np.abs(x) > _FAR * np.abs(x).max()
            is_open = np.isinf(self.limits[axis, int(x[place] > 0)]) and not self.function.domain
            is_minimum = line[1:-1] < np.minimum(line[:-2], line[2:])
            if is_open and is_far[place] and np.sum(is_far[1:-1] & is_minimum) > _MOST_FAR_MINIMA:
                return True
        return False

    def falls_at_a_wall(self) -> bool:
        """To −∞. A scan's first point is a millionth of a step from a wall, so a pole dwarfs the
        changes between the next ones."""
        for axis, side in np.argwhere(np.isfinite(self.limits)):
            rows = self.heights.take(np.arange(1, 5) * (1 - 2 * side) - side, axis)
            lowest = np.moveaxis(rows, axis, 0).reshape(4, -1).min(axis=1)
            first, second, _, last = lowest.clip(-HUGE, HUGE)
            if second - first > 1e3 * abs(last - second) + 1e-9 * abs(first):
                return True
        return False

    def resolving(self, depth: Callable[[Self], float]) -> tuple[Self, float]:
        """A view that holds and resolves the region within some ``depth`` of the floor, and that
        depth. It may depend on the view, as a zero-point energy does.
        """
        view = self
        for left in reversed(range(_ZOOMS)):
            checkpoint("surveying the potential")
            is_low = view.heights <= view.floor + (found := depth(view))
            box, points = view.hull(is_low), np.ptp(np.argwhere(is_low), axis=0).min() + 1
            is_cut = view is not self and np.any(box == view.box)
            if (points >= _RESOLVED and not is_cut) or not left:
                break
            view = self.over(self.function, widened(box, 2))
        return view, found

    def box_below(self, depth: float) -> RealArray:
        """(d, 2): it holds all that is within ``depth`` of the floor."""
        view = self.resolving(lambda _: depth)[0]
        return view.hull(view.heights <= view.floor + depth)

    def minima(self, ceiling: float) -> RealArray:
        """(d, n): the points under a ``ceiling`` that have no lower neighbour, lowest first."""
        heights = self.heights
        flat = np.flatnonzero((heights == ndimage.minimum_filter(heights, 3)) & (heights < ceiling))
        return self.points(flat[np.argsort(heights.flat[flat], kind="stable")])

    @cached_property
    def profile(self) -> RealArray:
        """For each x, the least height over the other axes: the path of least energy along x."""
        return self.heights.reshape(len(self.heights), -1).min(axis=1).clip(-HUGE, HUGE)

    def barriers(self, prominence: float) -> tuple[Array, RealArray]:
        """The indices of the `profile`'s maxima, and their heights above the higher of the wells on
        either side, which are at least ``prominence``."""
        return peaks_of(self.profile, prominence)

    def lowest_at(self, index: int) -> RealArray:
        """(d,): the point of the `profile` at an index along x."""
        return self.points(index * self.heights[0].size + int(self.heights[index].argmin()))

    def boltzmann(self, temperature: float) -> RealArray:
        """(*mesh): exp(−(V − floor)/T)."""
        return np.exp((self.floor - self.heights) / temperature)


def peaks_of(values: RealArray, prominence: float) -> tuple[Array, RealArray]:
    """The indices of a curve's maxima that have this prominence, and their prominences."""
    from scipy.signal import find_peaks  # it is slow to import, and most runs need none

    peaks, found = find_peaks(values, prominence=prominence)
    return peaks, found["prominences"]
