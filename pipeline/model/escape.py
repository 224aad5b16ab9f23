"""A metastable well: one with a barrier along x, beyond which nothing holds the particle.

The relaxed potential goes in, and is judged by its profile along x. A side is open if the profile
is as low far away as anywhere beyond the barrier, as for a cubic, a tilted washboard or a plateau.
The well then ends at the barrier's top, and behind it at the next top, if there is one.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...kernels.arrays import Array, RealArray
from ...kernels.grid.domain import Domain
from ..errors import FieldError
from .landscape import HUGE, Landscape, peaks_of
from .potentials import RelaxedPotential

_RIPPLE = 1e-6  # of the highest barrier nearby: a lower bump is rounding
_RIVAL = 0.5  # of a barrier's height, above which a second one makes the choice unclear
_DIP = 0.05  # of the well's depth: a shallower dip beyond the barrier holds nothing
_OUTSKIRTS = 0.04  # of a scan's points at an open end: those beyond a third of its extent
_MANY = 4  # barriers on one slope, above which they are taken for a washboard
_ZOOMS = 3  # each places a top some hundred times more closely


@dataclass(frozen=True)
class Escape:
    """The way out of a metastable well. Places are values of x, and heights are of its profile."""

    outward: int
    """+1 if the particle leaves towards larger x, and −1 if towards smaller."""
    top: float
    height: float
    back: float
    """The top of the barrier behind the well, which a solver should close; else infinite."""
    back_height: float
    """Infinite if there is none."""

    @property
    def ends(self) -> tuple[float, float]:
        """Of the well along x, in rising order."""
        return min(self.back, self.top), max(self.back, self.top)

    @classmethod
    def of(
        cls, potential: RelaxedPotential, epsilon: float, domain: Domain, dividing: float | None
    ) -> Self | None:
        """Over the barrier nearest to ``dividing``, or the only one; None if no side is open."""
        is_open = domain.where("open")[0]
        if not is_open.any():
            return None
        land = _with_side_exits(potential.scan(epsilon))
        x, profile = land.axes[0], land.profile
        bottoms = profile[peaks_of(-profile, 0.0)[0]]
        if not len(bottoms):
            return None
        # Between two open sides, a barrier's height counts from the well and not from far below.
        peaks, prominences = peaks_of(np.maximum(profile, bottoms.min()), 0.0)
        if not len(peaks):
            return None
        # Far away, a mesh that is coarser than the potential shows barriers of any height.
        nearest = np.argsort(np.abs(x[peaks] - (dividing or 0.0)))[: 2 * _MANY]
        is_real = prominences > _RIPPLE * prominences[nearest].max()
        is_real &= prominences > 1e3 * np.spacing(np.abs(profile[peaks]))
        peaks, prominences = peaks[is_real], prominences[is_real]
        if not len(peaks):
            return None
        distances = np.abs(x[peaks] - (dividing or 0.0))
        chosen = distances.argmin()
        if dividing is None:
            highest = prominences[np.argsort(distances)[: 2 * _MANY]].max()
            rivals = np.flatnonzero(prominences > _RIVAL * highest)
            chosen = rivals[distances[rivals].argmin()]
        peak, depth = peaks[chosen], prominences[chosen]
        outward = _open_side(land, peak, depth, is_open)
        if not outward:
            return None
        if dividing is None and 1 < len(rivals) <= _MANY:
            places = ", ".join(f"{place:.3g}" for place in x[peaks[rivals]])
            raise FieldError(
                "task.dividing", f"is needed, since there are barriers at x = {places}"
            )
        if dividing is None:  # the well nearest to the origin, and not the barrier nearest to it
            ahead = rivals[outward * x[peaks[rivals]] > 0]
            peak = peaks[ahead[distances[ahead].argmin()]] if len(ahead) else peak
        least = _RIVAL if len(peaks) > _MANY else 0.0
        behind = peaks[(outward * (peak - peaks) > 0) & (prominences > least * depth)][::-outward]
        # A washboard's wells are alike. Any other well behind this one belongs to the reactant.
        if len(peaks) <= _MANY:
            is_leak = [_is_open(land, each, -outward, depth) for each in behind]
            behind = behind[np.array(is_leak, bool) & is_open[(1 - outward) // 2]]
            behind = behind[np.argsort(-profile[behind])]
        if dividing is None and len(behind) and profile[behind[0]] < profile[peak] - _RIVAL * depth:
            return cls.of(potential, epsilon, domain, float(x[behind[0]]))  # the easier way out
        back = -outward * math.inf, math.inf
        if len(behind):
            back = float(x[behind[0]]), float(profile[behind[0]])
        return cls(outward, *_summit(land, peak), *back)


def _with_side_exits(land: Landscape) -> Landscape:
    """Bottomless at each x where the potential falls along another axis, as for a term xy²."""
    if len(land.axes) == 1 or land.function.domain:
        return land
    inner = land.heights[(slice(None), *[slice(1, -1)] * (len(land.axes) - 1))]
    level = np.minimum(inner.reshape(len(inner), -1).min(axis=1), land.profile[len(inner) // 2])
    values = land.heights.copy()
    values[land.profile < level] = -HUGE
    return replace(land, values=values)


def _is_open(land: Landscape, peak: int, outward: int, depth: float) -> bool:
    """Whether the far end on one side of a peak is as low as anything on the way there."""
    beyond = land.profile[peak::outward]
    rows = 1 if land.function.domain else math.ceil(_OUTSKIRTS * len(land.profile))
    lowest = beyond.min()  # an exponential may overflow on the way, and be undefined after that
    return bool(lowest == -HUGE or beyond[-rows:].min() <= lowest + _DIP * depth)


def _open_side(land: Landscape, peak: int, depth: float, is_open: Array) -> int:
    """The one that is open, with a well on the other side; if both are, the lower. Else 0."""
    profile, sides = land.profile, []
    for outward in (1, -1):
        inside = profile[peak::-outward]
        has_well = (inside - np.minimum.accumulate(inside)).max() > _RIPPLE * depth
        if is_open[(1 + outward) // 2] and has_well and _is_open(land, peak, outward, depth):
            sides.append(outward)
    return min(sides, key=lambda side: profile[peak::side].min() - _DIP * depth * side, default=0)


def _summit(land: Landscape, peak: int) -> tuple[float, float]:
    """The place and the height of one of the profile's maxima, from finer and finer meshes."""
    for _ in range(_ZOOMS):
        index = np.unravel_index(land.heights[peak].argmin(), land.heights.shape[1:])
        around = zip(land.axes, (peak, *index), (2, 8, 8), strict=False)
        box: RealArray = np.array([x.take([i - n, i + n], mode="clip") for x, i, n in around])
        land = Landscape.over(land.function, box, (401, 201, 61)[len(box) - 1])
        peak = int(land.profile.argmax())
    return float(land.axes[0][peak]), float(land.profile[peak])
