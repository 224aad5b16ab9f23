"""Curves and points with their errors, as plain arrays that Bokeh and Matplotlib both draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...kernels.arrays import RealArray
from ..text import number_label

Dash = Literal["solid", "dashed", "dotted"]

_WIDE_RATIO = 20  # from which on an axis is logarithmic
_MOST_DECADES = 8  # that each get a tick; more would overlap
MOST_MARKED = 16  # points; so few would pass for a smooth curve without marks
_LEVELS = 22  # of contours: an even number
_MARGIN = 0.05  # of an axis, so that no mark lies on the frame
_LEAST_SPAN = 1e-3  # of the values' size, so that rounding does not look like a trend


@dataclass(frozen=True, eq=False)
class Curve:
    """A ``curve`` has its error as a band. ``points`` have bars, and ``joined`` ones a line too."""

    x: RealArray
    y: RealArray
    label: str
    colour: str
    error: RealArray | float = 0.0
    """How far the true value may lie from y, to either side."""
    dash: Dash = "solid"
    style: Literal["curve", "joined", "points", "reference"] = "curve"
    is_backdrop: bool = False
    """Whether it may run off the frame."""

    @property
    def bounds(self) -> tuple[RealArray, RealArray]:
        return self.y - self.error, self.y + self.error

    @property
    def has_error(self) -> bool:
        return bool(np.any(self.error))


def style_for(points: int) -> Literal["joined", "curve"]:
    return "joined" if points <= MOST_MARKED else "curve"


@dataclass(frozen=True, eq=False)
class Contours:
    """A signed function on (x, y), with the same colours for the same size of either sign."""

    x: RealArray
    y: RealArray
    values: RealArray
    label: str
    top: float
    """The largest size, which frames that are to be compared share."""
    has_lines: bool = True

    @property
    def levels(self) -> RealArray:
        """None lies at 0, where noise would draw it all over the frame."""
        return np.linspace(-1, 1, _LEVELS) * (self.top or 1.0)


@dataclass(frozen=True)
class Diagram:
    """One frame."""

    title: str
    xlabel: str
    ylabel: str
    series: Sequence[Curve]
    logx: bool = False
    logy: bool = False
    categories: Sequence[str] = ()
    """If there are any, they stand at x = 0, 1, and so on."""
    from_zero: bool = False
    note: str = ""
    """On the estimated error, which is mostly too small to see."""
    least_span: float = 0.0
    """Of a linear y axis, so that rounding about zero does not look like a trend."""
    contours: Contours | None = None
    """Behind the curves. They fill the frame."""

    @property
    def xlim(self) -> tuple[float, float]:
        if self.contours:
            return self.contours.x[0], self.contours.x[-1]
        if self.categories:
            return -0.5, len(self.categories) - 0.5
        x = _usable([each.x for each in self.series], self.logx)
        is_flush = all(each.style in ("curve", "reference") for each in self.series)
        return _padded(x, self.logx, 0 if is_flush else _MARGIN)

    @property
    def ylim(self) -> tuple[float, float]:
        """A huge error runs off the frame, and does not flatten the values."""
        if self.contours:
            return self.contours.y[0], self.contours.y[-1]
        framed = [each for each in self.series if not each.is_backdrop]
        y = _usable([each.y for each in framed], self.logy)
        bounds = _usable([bound for each in framed for bound in each.bounds], self.logy)
        limits = (y.min() / 3, 3 * y.max()) if self.logy else np.array([-2, 2]) * abs(y).max()
        shown = np.r_[y, bounds.clip(*limits)]
        if not self.logy:
            shown = np.r_[shown, y.mean() + self.least_span * np.array([-0.5, 0.5])]
        if self.from_zero and not self.logy and y.min() >= -_LEAST_SPAN * y.max():
            return 0.0, _padded(np.r_[0, shown], False, _MARGIN)[1]
        return _padded(shown, self.logy, _MARGIN)

    def bounds(self, series: Curve) -> tuple[RealArray, RealArray]:
        """Of its error, cut to just beyond the frame, since neither 0 nor ∞ can be drawn."""
        low, high = _padded(np.array(self.ylim), self.logy, 1)
        return series.bounds[0].clip(low, high), series.bounds[1].clip(low, high)


def _usable(arrays: Sequence[RealArray], is_logarithmic: bool) -> RealArray:
    values = np.concatenate(arrays)
    values = values[np.isfinite(values) & ((values > 0) | (not is_logarithmic))]
    return values if values.size else np.ones(1)


def _padded(values: RealArray, is_logarithmic: bool, share: float) -> tuple[float, float]:
    if is_logarithmic:
        low, high = np.log10([values.min(), values.max()])
        margin = max(share * (high - low), (1 - (high - low)) / 2)
        return float(10 ** (low - margin)), float(10 ** (high + margin))
    low, high = float(values.min()), float(values.max())
    # A constant should look flat, and not like its rounding errors magnified.
    margin = max(share * (high - low), (_LEAST_SPAN * abs(high) - (high - low)) / 2)
    margin = margin if high + margin > low else 1.0
    return low - margin, high + margin


def logarithmic_ticks(limits: tuple[float, float]) -> list[tuple[float, str]]:
    """Places and labels; within two decades, at 2 and 5 as well."""
    low, high = limits
    first, last = math.floor(math.log10(low)), math.floor(math.log10(high))
    factors = (1, 2, 5) if high < 100 * low else (1,)
    powers = range(first, last + 1, 1 + (last - first) // _MOST_DECADES)
    places = [factor * 10.0**power for power in powers for factor in factors]
    size = low if low < 1e-3 else high
    return [(place, number_label(place, size)) for place in places if low <= place <= high]


def spans_decades(values: RealArray) -> bool:
    """Whether the finite values are positive, and too far apart for a linear axis."""
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() >= _WIDE_RATIO * finite.min())


def is_geometric(values: RealArray) -> bool:
    """Whether a logarithmic axis spaces these values more evenly than a linear one."""
    if not spans_decades(x := np.unique(values)):
        return False
    return bool(np.diff(np.log(x)).max() / np.log(x[-1] / x[0]) < np.diff(x).max() / np.ptp(x))
