"""The narrow features of V and F in space, found without regard to any grid.

Refining a grid cannot reveal a barrier that lies between the points of both grids. So a function is
sampled along lines, closely wherever its expression or the user's breakpoints mark a place, and
`kernels/grid/features.py` gives the width and the area of each bump. A `Feature` comes out for each
width, with the step that sees it and the phase, area/εv, that missing it would cost.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.features import STENCIL, Profile
from ...kernels.grid.phase_space import kronecker_points
from ...kernels.progress import checkpoint
from ..errors import FieldError
from ..expressions.formula import COORDINATES
from ..expressions.landmarks import landmarks
from ..functions.function import Function
from .landscape import HUGE

Breakpoints = Mapping[str, Sequence[float]]

INSET = 1e-3
"""Of a box: how far the search keeps from a wall, at which a potential may be singular."""
HEADROOM = 30
"""Times a particle's own energies: a wall that high is as good as an infinite one."""
# By dimension, so that a search takes some tens of milliseconds:
_SAMPLES = (2**14, 2**11, 2**10)  # along a line
_LINES = (1, 24, 32)  # along each axis, beside those through marked places
_MOST_MARKS = (2000, 64, 64)  # along each axis
_ATTEMPTS = 10  # to close in on a tilted peak, one axis at a time
_STEEP_DEGREE = 12  # a polynomial of lower degree has nothing narrow
_STEP = 1.4  # of a grid that sees a feature, over its width
_APPROACHES = 10.0 ** -np.arange(4, 9)  # to a singularity, as shares of the box


@dataclass(frozen=True)
class Feature:
    """Part of a function that only a fine grid along ``axis`` sees."""

    field: str
    axis: int
    position: float
    step: float
    """The longest that sees it."""
    strength: float
    """About the phase that it gives a particle, and so the error of missing it."""

    def __str__(self) -> str:
        place = f"{COORDINATES[self.axis]} = {round(self.position, 6) + 0:.4g}"
        return f"{self.field} has a feature only Δx = {self.step / _STEP:.1g} wide near {place}"


def longest_steps(features: Sequence[Feature], dimension: int, least: float) -> RealArray:
    """(d,): the steps of a grid that sees all that are stronger than ``least``."""
    steps = np.full(dimension, math.inf)
    for each in features:
        if each.strength > least:
            steps[each.axis] = min(steps[each.axis], each.step)
    return steps


def strongest_unseen(
    features: Sequence[Feature], steps: Sequence[float] | RealArray
) -> Feature | None:
    """Of those that may lie between the points of a grid."""
    unseen = (each for each in features if 1.5 * each.step < steps[each.axis])
    return max(unseen, key=lambda each: each.strength, default=None)


def _spread(box: RealArray, count: int) -> RealArray:
    """(count, d) points that fill a box evenly, and lie on no lattice."""
    return box[:, 0] + kronecker_points(len(box), count) * np.diff(box)[:, 0]


def suspects(
    function: Function, box: RealArray, times: RealArray, breakpoints: Breakpoints
) -> tuple[list[RealArray], RealArray]:
    """Along each axis, where a function may change abruptly; and (n, d) points on such places."""
    d = len(box)
    marks = [np.array(breakpoints.get(name, ()), float) for name in COORDINATES[:d]]
    points = _spread(box, _LINES[d - 1])
    anchors = points[:3].copy()
    found: list[RealArray] = [np.empty(0)] * d
    # A tilted peak along one axis moves with the others, so the anchors close in on it.
    for attempt in range(_ATTEMPTS if function.formula else 0):
        before = anchors.copy()
        for axis, (low, high) in enumerate(box):
            lines = np.array([[*point, time] for point in anchors for time in times])
            found[axis] = landmarks(function.formula, axis, low, high, lines)  # type: ignore[arg-type]
            if count := len(found[axis]):
                anchors[:, axis] = found[axis][np.linspace(0, count - 1, len(anchors)).astype(int)]
            if not attempt:
                marks[axis] = np.union1d(marks[axis], found[axis])
        if d == 1 or (np.abs(anchors - before) < 1e-5 * np.diff(box)[:, 0]).all():
            break
    for axis, (low, high) in enumerate(box):
        inside = np.union1d(marks[axis], found[axis])
        inside = inside[(inside > low) & (inside < high)]
        marks[axis] = inside[:: 1 + len(inside) // _MOST_MARKS[d - 1]]
    # A feature may be narrow along every axis, and then only lines through it will show it.
    sides = [
        np.r_[each, (each[1:] + each[:-1]) / 2, middle]
        for each, middle in zip(marks, points[0], strict=True)
    ]
    crossings = np.reshape(np.meshgrid(*sides), (d, -1)).T
    return marks, np.r_[points, crossings[:: 1 + len(crossings) // 4096]]


def features_of(
    function: Function,
    box: RealArray,
    times: RealArray,
    breakpoints: Breakpoints,
    unit_areas: RealArray,
    least: float,
    headroom: float = HUGE,
) -> list[Feature]:
    """The strongest feature of each width along each axis of a (d, 2) box.

    ``unit_areas`` (d,) have strength 1, and ``least`` is the least that counts. Values level off
    from ``headroom`` above the usual ones, since the particle cannot tell how high such a wall is.
    """
    if (degree := function.degree()) is not None and degree < _STEEP_DEGREE:
        return []
    times = times if function.time_dependent else times[:1]
    marks, points = suspects(function, box, times, breakpoints)
    return [
        feature
        for time in _of_distinct_shape(function, box, times, points)
        for feature in _features_at(function, time, box, marks, points, unit_areas, least, headroom)
    ]


def _of_distinct_shape(
    function: Function, box: RealArray, times: RealArray, points: RealArray
) -> list[float]:
    """The times, but for those at which only a uniform force has been added."""
    if len(times) == 1:
        return [times[0]]
    points = np.r_[points, _spread(box, _SAMPLES[0])]
    planes = np.linalg.qr(np.c_[points, np.ones(len(points))])[0]
    shapes: dict[float, RealArray] = {}
    for time in times:
        values = np.nan_to_num(function(points.T, time), posinf=0, neginf=0)
        shape, rounding = values - planes @ (values @ planes), 1e-11 * np.abs(values).max()
        if all(np.abs(shape - other).max() > rounding for other in shapes.values()):
            shapes[time] = shape
    return list(shapes)


def _features_at(
    function: Function,
    time: float,
    box: RealArray,
    marks: list[RealArray],
    points: RealArray,
    unit_areas: RealArray,
    least: float,
    headroom: float,
) -> list[Feature]:
    d, found = len(box), []
    spread = _spread(box, 256)
    values = np.nan_to_num(function(spread.T, time), nan=HUGE)
    lower, usual = np.quantile(values.clip(-HUGE, HUGE), [0.1, 0.5])
    headroom += 10 * (usual - lower)

    def sample(axis: int, lines: RealArray, places: RealArray) -> RealArray:
        coordinates = [*lines.T[:axis], places[:, None], *lines.T[axis + 1 :]]
        values = np.nan_to_num(function(coordinates, time), nan=HUGE).clip(-HUGE, HUGE)
        excess = np.maximum(values - usual - headroom, 0) / headroom
        levelled = usual + headroom * (1 + 4 * np.tanh(np.arcsinh(excess) / 4))
        return np.where(excess > 0, levelled, values)

    for axis, (low, high) in enumerate(box):
        checkpoint("looking for narrow features")
        lines = np.unique(points * (np.arange(d) != axis), axis=0)
        lines = lines[:: 1 + len(lines) // 256]
        negligible, count = least * unit_areas[axis], _SAMPLES[d - 1]
        even = np.linspace(low, high, count // (8 if function.symbolic and d == 1 else 1))
        profile = Profile.of(partial(sample, axis, lines), even, marks[axis], negligible, count)
        widths, areas = profile.widths(negligible)
        if profile.is_aliased:
            widths[0], areas[0] = (high - low) / len(widths), np.ptp(profile.values) * (high - low)
        octaves = np.floor(2 * np.log2(widths))
        for octave in np.unique(octaves[np.isfinite(octaves)]):
            best = np.argmax(areas * (octaves == octave))
            place, width, area = profile.places[best], widths[best], areas[best]
            if d > 1:
                # What is narrow across the axis too is met by only part of the state.
                around = sample(axis, spread, place + 2 * width * np.r_[0, STENCIL[0]])
                typical = 2 * width * np.abs(np.r_[-1, STENCIL[1]] @ around).mean()
                area *= min(10 * max(typical / area, width / np.diff(box).max()), 1)
            step, strength = float(f"{_STEP * width:.2g}"), float(area / unit_areas[axis])
            found.append(Feature(function.field, axis, float(place), step, strength))
    return found


def require_no_pit(
    potential: Function, box: RealArray, times: RealArray, breakpoints: Breakpoints
) -> None:
    """Refuse a potential that falls to −∞ in the box too steeply to have a lowest state.

    That is r⁻¹ or steeper on a line, and r⁻² in more dimensions, as seen from its lowest point.
    """
    if potential.degree() is not None or potential.domain:
        return
    d, lengths = len(box), np.diff(box)[:, 0]
    times = times if potential.time_dependent else times[:1]
    points = suspects(potential, box, times, breakpoints)[1]
    points = np.r_[points, _spread(box, 512)]
    moves = kronecker_points(d, 16 * d**2) - 0.5
    for time in times[:: 1 + len(times) // 3]:

        def lowest(points: RealArray, time: float = time) -> RealArray:
            return points[np.nan_to_num(potential(points.T, time), nan=np.inf).argmin()]

        point = lowest(points)
        for scale in 0.3 / 2.0 ** np.arange(34):
            point = lowest((point + scale * lengths * moves).clip(*box.T))
        around = point + _APPROACHES[:, None, None] * lengths * moves[1:]
        with np.errstate(all="ignore"):
            falls = -np.diff(np.nan_to_num(potential(around.T, time), nan=np.inf).min(axis=0))
            is_pit = (falls[0] > 0) & (falls[1:] > 0.8 * 10 ** min(d, 2) * falls[:-1]).all()
        if is_pit:
            rounded = (point / lengths).round(7) * lengths
            place = ", ".join(
                f"{n} = {x + 0:.4g}" for n, x in zip(COORDINATES, rounded, strict=False)
            )
            raise FieldError(
                potential.field,
                f"has a singularity at {place}, where it falls to −∞ and no grid can follow the "
                "particle. Soften it, as -1/sqrt(x^2 + a^2) does for -1/abs(x)",
            )
