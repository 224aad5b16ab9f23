"""How a potential changes in time. Halving a step cannot reveal a jump or pulse that both miss.

So V(x, t) − V(x₀, t) is followed at a few places through the whole run, closely wherever its
expression or the user's breakpoints mark a time. A `Drive` comes out: the jumps, at which steps
must stop; the timescale, which sets the usual step; and the pulses, within which steps are divided.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...kernels.arrays import IndexArray, RealArray
from ...kernels.grid.features import Profile
from ..errors import FieldError
from ..expressions.landmarks import MOST_LANDMARKS, landmarks
from ..functions.function import Function
from .landscape import HUGE

_SAMPLES = 8191  # even ones: a prime, so that a whole number of periods is not met in one phase
_SPARE_SAMPLES = (2**12, 2**15)  # for closer looks: of a callable, which is slow, and an expression
_STRIDE = 16  # of the even samples, in the search for times at which the potential is undefined
_LINES = 6  # places at which an expression's landmarks in time are sought
_SUBDIVISIONS = 4.0 ** np.arange(1, 19)  # of a step within a pulse, until times would round off
_USUAL = 0.2  # of the run may need shorter steps than the timescale allows
_FEW_STEPS = 100  # in a run that needs fewer, it does not pay to treat pulses apart


def over_time(function: Function, points: RealArray, times: RealArray) -> RealArray:
    """(times, n) values at (d, n) points."""
    if function.formula:
        (values,) = function.formula.value(*points, times[:, None])
        return np.broadcast_to(values, (len(times), points.shape[1]))
    return np.array([function(points, time) for time in times]).reshape(len(times), -1)


@dataclass(frozen=True)
class Drive:
    """The jumps, the timescale and the short pulses of a time-dependent potential."""

    jumps: RealArray = field(default_factory=lambda: np.empty((0, 2)))
    """(jumps, 2): a time just before each, and one just after."""
    timescale: float = math.inf
    """The shortest time in which the potential changes much, but for its jumps and pulses."""
    pulses: RealArray = field(default_factory=lambda: np.empty((0, 3)))
    """(pulses, 3): a start, an end, and the factor by which steps must be shorter in between."""
    moments: RealArray = field(default_factory=lambda: np.zeros(1))
    """A few times that between them show the potential's shapes."""

    @property
    def stops(self) -> RealArray:
        """The times that no step may pass over."""
        return np.union1d(self.jumps, self.pulses[:, :2])

    def subdivisions(self, ends: RealArray) -> RealArray:
        """How many times shorter steps must be on the way to each of ``ends``, from the last."""
        middles, factors = (ends + np.r_[0, ends[:-1]]) / 2, np.ones(len(ends))
        for (first, last), factor in zip(
            np.searchsorted(middles, self.pulses[:, :2]), self.pulses[:, 2], strict=True
        ):
            factors[first:last] = np.maximum(factors[first:last], factor)
        return factors

    def divide(
        self, times: RealArray, dt: float, relief: float = 1.0
    ) -> tuple[RealArray, IndexArray]:
        """The ``times`` and the stops before them, and how many steps lead to each.

        Pulses are divided ``relief`` times less, for a ``dt`` that is short for other reasons.
        """
        ends = np.union1d(times, self.stops[self.stops < times[-1]])
        counts = np.diff(ends, prepend=0) * np.maximum(self.subdivisions(ends) / relief, 1) / dt
        return ends, np.ceil(counts * (1 - 1e-9)).astype(int)

    @classmethod
    def joined(cls, drives: Sequence["Drive"]) -> "Drive":
        jumps = np.unique(np.concatenate([each.jumps for each in drives]), axis=0)
        pulses = np.concatenate([each.pulses for each in drives])
        moments = np.unique(np.concatenate([each.moments for each in drives]))
        return cls(jumps, min(each.timescale for each in drives), pulses, moments)

    @classmethod
    def of(
        cls,
        potential: Function,
        points: RealArray,
        duration: float,
        period: float,
        breakpoints: RealArray,
        negligible: float,
        is_relative: bool = True,
    ) -> "Drive":
        """From the potential at (d, n) points. A change of area ``negligible`` is passed over.

        ``period`` is the particle's own timescale. Unless it ``is_relative``, what changes alike
        at all points counts too, as it does for one entry of a matrix.
        """
        if not (potential.time_dependent and duration):
            return cls()

        def shapes(times: RealArray) -> RealArray:
            values = np.nan_to_num(over_time(potential, points, times), posinf=0, neginf=0)
            values = np.c_[values.real, values.imag] if np.iscomplexobj(values) else values
            values = values.clip(-HUGE, HUGE)
            return values - values[:, :1] * is_relative

        # A close look at one arbitrary time shows the rate of what oscillates too fast to sample.
        marks = np.r_[breakpoints, 0.382 * duration, 0.707 * duration]
        if potential.formula:
            lines = np.pad(points[:, :_LINES].T, ((0, 0), (0, 1)))
            marks = np.r_[marks, landmarks(potential.formula, len(points), 0, duration, lines)]
        if len(marks) > MOST_LANDMARKS:
            raise FieldError(
                potential.field,
                f"has over {MOST_LANDMARKS:,} edges and pulses before t = {duration:g}, too many "
                "to follow; shorten the run",
            )
        even, spare = np.linspace(0, duration, _SAMPLES + 1), _SPARE_SAMPLES[potential.symbolic]
        _require_finite(potential, points[:, :1], even[::_STRIDE])
        profile = Profile.of(shapes, even, marks, negligible, spare)
        times, extent = profile.places, np.ptp(profile.values, axis=0).max()
        if not (extent + profile.heights.sum()) * duration > negligible / 1000:
            return cls()
        scales = np.minimum(profile.widths(negligible)[0], _sweeping_times(profile, negligible))
        timescale = float(scales.min())
        usual = np.quantile(scales, _USUAL, weights=np.gradient(times), method="inverted_cdf")
        usual = min(usual, period, duration / 8)
        if not profile.is_aliased and timescale < min(usual / 4, duration / _FEW_STEPS):
            timescale = float(usual)
        moments = np.r_[0, times[profile.values.argmax(0)], times[profile.values.argmin(0)]]
        pieces = np.r_[0, profile.jumps.ravel(), duration].reshape(-1, 2).mean(axis=1)
        moments = np.unique(np.r_[moments[:7], pieces[:: 1 + len(pieces) // 8], duration])
        return cls(profile.jumps, timescale, _pulses(times, scales, timescale), moments)


def _require_finite(potential: Function, points: RealArray, times: RealArray) -> None:
    """At two successive times, since sin(t − 1)/(t − 1) and the like fail harmlessly at one."""
    with np.errstate(all="ignore"):
        is_bad = ~(np.abs(over_time(potential, points, times)).max(axis=1) < HUGE)
    for time in times[1:][is_bad[1:] & is_bad[:-1]][:1]:
        raise FieldError(
            potential.field,
            f"is undefined or overflows by t = {time:.3g}, where the particle starts; define it "
            "there, or end sooner",
        )


def _sweeping_times(profile: Profile, negligible: float) -> RealArray:
    """(places,): how long the potential would take to sweep its range, at its rate there."""
    extent = np.ptp(profile.values, axis=0).max()
    changes = np.abs(np.diff(profile.values, axis=0)).max(axis=1)
    rounding = 1e-12 * (np.abs(profile.values).max() + profile.heights.max(initial=0))
    with np.errstate(all="ignore"):
        scales = np.where(changes > rounding, extent * np.diff(profile.places) / changes, np.inf)
        scales[~(scales * extent > negligible)] = np.inf
    return np.r_[scales, scales[-1]]


def _pulses(times: RealArray, scales: RealArray, timescale: float) -> RealArray:
    """Nested: for each factor, the stretches whose ``scales`` need steps that much shorter."""
    found = [np.empty((0, 3))]
    for factor in _SUBDIVISIONS:
        marked = times[scales < 2 * timescale / factor]
        if not len(marked):
            break
        margin = 3 * timescale / factor
        breaks = np.flatnonzero(np.diff(marked) > 4 * margin)
        ends = np.c_[marked[np.r_[0, breaks + 1]] - margin, marked[np.r_[breaks, -1]] + margin]
        found.append(np.c_[ends.clip(0, times[-1]), np.full(len(ends), factor)])
    return np.concatenate(found)
