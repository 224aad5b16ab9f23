"""The jumps and the narrow features of a function along one variable, be it space or time.

A feature is as wide as the spacing at which interpolation starts to follow it. Interpolation misses
a kink in proportion to the spacing, so a kink has no width, and any grid sees it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, RealArray
from ..progress import checkpoint

Sampler = Callable[[RealArray], RealArray]
"""(n,) places to finite (n, channels) values: the function along several parallel lines."""

_FINEST = 1e-11  # of the range
_MOST_CHANNELS = 12  # of the lines: a function seldom has more independent shapes along them
STENCIL = np.arange(-2.5, 3), np.array([3, -25, 150, 150, -25, 3]) / 256
"""Six even places, and the weights that interpolate to their middle."""
_COMPARED = 6  # wider spacings, each √2 times the last
_FOLLOWED = 0.3  # of the misfit at those


def ladders(landmarks: RealArray, low: float, high: float, widest: float) -> RealArray:
    """Places that close in on each landmark from both sides, and never hit it."""
    rungs = widest / 3.0 ** np.arange(np.log(widest / (_FINEST * (high - low))) / np.log(3))
    places = (landmarks[:, None] + np.r_[-rungs, 0.73 * rungs]).ravel()
    return places[(places > low) & (places < high)]


@dataclass(frozen=True)
class Profile:
    """A function sampled densely wherever it needs to be."""

    places: RealArray
    values: RealArray
    """(places, channels), with the jumps taken out."""
    jumps: RealArray
    """(jumps, 2): a place just before each, and one just after."""
    heights: RealArray
    """(jumps,)."""
    is_aliased: bool
    """Whether it oscillates too fast for the samples that were allowed."""

    @classmethod
    def of(
        cls, sampler: Sampler, even: RealArray, landmarks: RealArray, negligible: float, spare: int
    ) -> "Profile":
        """From ``even`` places, ladders and ``spare`` more. Areas under ``negligible`` are left."""
        low, high = even[0], even[-1]
        places = np.union1d(even, ladders(landmarks, low, high, even[1] - even[0]))
        channels = _independent(values := sampler(places))

        def sample(places: RealArray) -> RealArray:
            return sampler(places)[:, channels]

        values = values[:, channels]
        rounding = 1e-10 * np.abs(values).max()
        while True:
            checkpoint()
            widths, changes = np.diff(places), np.diff(values, axis=0)
            misfit = _bends(widths, changes)
            misfit = (misfit * (misfit > np.abs(changes) / 2 + rounding)).max(axis=1)
            areas = misfit * widths * (widths > 10 * _FINEST * (high - low))
            split = np.sort(np.argsort(-areas)[: min(np.sum(areas > negligible), spare)])
            if not len(split):
                break
            middles, spare = places[split] + 0.49 * widths[split], spare - len(split)
            places = np.insert(places, split + 1, middles)
            values = np.insert(values, split + 1, sample(middles), axis=0)
        is_aliased = widths @ (misfit > np.ptp(values, axis=0).max() / 2) > (high - low) / 10
        index, jumps, steps = _jumps(sample, places, values, rounding)
        changes[index] -= steps
        values = np.cumsum(np.vstack([values[:1], changes]), axis=0)
        return cls(places, values, jumps, np.abs(steps).max(axis=1), bool(is_aliased))

    def widths(self, negligible: float) -> tuple[RealArray, RealArray]:
        """(places,) each: the width of the feature there, or infinity, and about its area."""
        places, length = self.places, self.places[-1] - self.places[0]
        widths, areas = np.full(len(places), np.inf), np.zeros(len(places))
        gaps, spacing = np.gradient(places), 0.7 * length
        indices = np.arange(len(places), dtype=float)
        changes = np.diff(self.values, axis=0)
        # What straight lines between the samples add is not the function's.
        floor = _bends(np.diff(places), changes).max(axis=1) / 4 + 1e-9 * np.abs(self.values).max()
        travel = np.r_[0, np.abs(changes).max(axis=1).cumsum()]
        wider, active = np.full((_COMPARED, len(places)), np.inf), np.arange(len(places))
        while len(active):
            checkpoint()
            is_first = np.diff(np.floor(places[active] * 8 / spacing), prepend=-np.inf) > 0
            first, group = active[is_first], np.cumsum(is_first) - 1
            around = np.interp(places[first, None] + spacing * STENCIL[0], places, indices)
            cell = np.minimum(around.astype(int), len(changes) - 1)
            values = self.values[cell] + (around - cell)[..., None] * changes[cell]
            misfit = np.abs(STENCIL[1] @ values - self.values[first]).max(axis=1)
            counts = (misfit * spacing > negligible) & (misfit > floor[cell].max(axis=1))
            counts &= (around[:, 0] > 0) & (around[:, -1] < len(changes))
            sharp = counts[group] & (misfit[group] > _FOLLOWED * wider.max(axis=0))
            widths[active[sharp]] = spacing / 2
            areas[active[sharp]] = misfit[group[sharp]] * spacing
            wider, spacing = np.vstack([wider[1:], misfit[group]]), spacing / np.sqrt(2)
            kept = (travel[cell[:, -1] + 1] - travel[cell[:, 0]])[group] * spacing > negligible
            kept &= spacing > 1.5 * gaps[active]
            active, wider = active[kept], wider[:, kept]
        # Beside a jump that follows another closely, the feature is the piece between them.
        lengths = self.jumps[1:, 0] - self.jumps[:-1, 1]
        sizes = lengths * np.minimum(self.heights[1:], self.heights[:-1])
        first, last = np.searchsorted(places, [self.jumps[:-1, 0], self.jumps[1:, 1]])
        for piece in np.flatnonzero((sizes > negligible) & (lengths < length / 16)):
            inside = slice(first[piece], last[piece])
            widths[inside] = np.minimum(widths[inside], lengths[piece])
            areas[inside] = np.maximum(areas[inside], sizes[piece])
        return widths, areas


def _bends(widths: RealArray, changes: RealArray) -> RealArray:
    """(intervals, channels): width² × curvature, judged by the slope of either neighbour."""
    kinks = np.pad(np.abs(np.diff(changes / widths[:, None], axis=0)), ((1, 1), (0, 0)))
    return np.maximum(kinks[1:], kinks[:-1]) * widths[:, None]


def _independent(values: RealArray) -> list[int]:
    """A few channels that between them show all that any does."""
    left = values - values[0]
    chosen: list[int] = []
    least = 1e-9 * np.abs(left).max()
    while len(chosen) < _MOST_CHANNELS:
        place, channel = np.unravel_index(np.abs(left).argmax(), left.shape)
        if not abs(left[place, channel]) > least:
            break
        chosen.append(int(channel))
        left -= np.outer(left[:, channel], left[place] / left[place, channel])
    return chosen or [0]


def _jumps(
    sample: Sampler, places: RealArray, values: RealArray, rounding: float
) -> tuple[Array, RealArray, RealArray]:
    """The intervals that hold a jump, its (jumps, 2) bracket, and its (jumps, channels) change."""
    changes, finest = np.abs(np.diff(values, axis=0)), _FINEST * (places[-1] - places[0])
    slopes = np.pad(changes / np.diff(places)[:, None], ((2, 2), (0, 0)), mode="reflect")
    stands_out = slopes[2:-2] > 4 * np.minimum(slopes[:-4], slopes[4:])
    least = 1e-6 * np.ptp(values, axis=0).max() + rounding
    index = np.flatnonzero((stands_out & (changes > least)).any(axis=1))
    ends, sides = places[np.c_[index, index + 1]], values[np.c_[index, index + 1]]
    while (np.diff(ends) > finest / 100).any():
        middles = ends @ [0.51, 0.49]
        if ((middles <= ends[:, 0]) | (middles >= ends[:, 1]))[np.diff(ends).argmax()]:
            break
        found, rows = sample(middles), np.arange(len(index))
        nearer = np.abs(sides - found[:, None]).max(axis=2).argmin(axis=1)
        ends[rows, nearer], sides[rows, nearer] = middles, found
        kept = np.abs(sides[:, 1] - sides[:, 0]).max(axis=1) > changes[index].max(axis=1) / 4
        index, ends, sides = index[kept], ends[kept], sides[kept]
    ends = np.clip(ends + np.array([-finest, finest]) / 10, places[0], places[-1])
    return index, ends, sides[:, 1] - sides[:, 0]
