"""Densities from weighted points: a Fourier series, cut where its terms sink into their noise.

Points are shared among bins by cubic B-splines, whose broadening is then divided out. Bin j of a
(low, high) range is centred on low + j × (high − low) / bins, and the range is periodic.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array, ComplexArray, IndexArray, RealArray
from ..jit import inlined, kernel
from ..progress import checkpoint

_FAINTEST = 2.0  # the power of the weakest term kept, over its noise
_HARSHER = 4.0  # times that power: the cut with which the result is compared
_UNLIKELY = 5.0  # noise alone passes for structure about once in e to this power
_NOISE_WINDOWS = 41, 9, 5  # terms over which the noise is averaged
_EDGE = 0.4  # periods for each bin; a series that reaches so far is cut by the bins
_TAIL_BIAS = 0.3  # the histogram's bias in a tail, over the probability there
_SPARSE = 4.0, 24.0  # points in a neighbourhood, between which the series takes over


@inlined
def _spline(place: float, size: int, stride: int, shares: RealArray, bins: IndexArray) -> None:
    cell = int(place)
    t = place - cell
    shares[0], shares[3] = (1 - t) * (1 - t) * (1 - t) / 6, t * t * t / 6
    shares[1] = 2 / 3 - t * t * (1 - t / 2)
    shares[2] = 1 - shares[0] - shares[1] - shares[3]
    for tap in range(4):
        index = cell + tap - 1
        bins[tap] = stride * (index + size * ((index < 0) - (index >= size)))


@kernel
def _deposit(points: RealArray, weights: RealArray, box: RealArray, shape: IndexArray) -> RealArray:
    d, counts = len(shape), np.zeros(np.prod(shape))
    scales = shape / (box[:, 1] - box[:, 0])
    shares, bins = np.ones((3, 4)), np.zeros((3, 4), np.int64)
    of_x, of_y, of_z, at_x, at_y, at_z = shares[0], shares[1], shares[2], bins[0], bins[1], bins[2]
    for n in range(len(weights)):
        z = (points[d - 1, n] - box[d - 1, 0]) * scales[d - 1]
        y = (points[d - 2, n] - box[d - 2, 0]) * scales[d - 2] if d > 1 else 0.0
        x = (points[0, n] - box[0, 0]) * scales[0] if d > 2 else 0.0
        if not (0 <= z < shape[-1] and 0 <= y < shape[max(d - 2, 0)] and 0 <= x < shape[0]):
            continue
        _spline(z, shape[-1], 1, of_z, at_z)
        if d > 1:
            _spline(y, shape[-2], shape[-1], of_y, at_y)
        if d > 2:
            _spline(x, shape[0], shape[1] * shape[2], of_x, at_x)
        for i in range(4 if d > 2 else 1):
            for j in range(4 if d > 1 else 1):
                weight, row = weights[n] * of_x[i] * of_y[j], at_x[i] + at_y[j]
                for k in range(4):
                    counts[np.uint64(row + at_z[k])] += weight * of_z[k]
    return counts


def histogram(
    points: RealArray, weights: RealArray, box: RealArray, shape: Sequence[int]
) -> RealArray:
    """(*shape), of (d, n) points in a (d, 2) box. Those outside it are left out."""
    arrays = map(np.ascontiguousarray, (points, weights, box))
    return _deposit(*arrays, np.array(shape, np.int64)).reshape(shape)


@dataclass(frozen=True)
class DensitySeries:
    """What (replicas, *bins) independent histograms say of their mean."""

    replicas: RealArray

    @cached_property
    def _rates(self) -> list[RealArray]:
        """Along each axis, in periods for each bin."""
        rates = map(np.fft.fftfreq, self.replicas.shape[1:])
        return list(np.meshgrid(*rates, indexing="ij", sparse=True))

    @cached_property
    def _terms(self) -> ComplexArray:
        spline = reduce(np.multiply, (np.sinc(rate) ** 4 for rate in self._rates))
        return fft.fftn(self.replicas.astype(float), axes=range(1, self.replicas.ndim)) / spline

    @cached_property
    def _ratios(self) -> RealArray:
        """Of the power of the terms to that of their noise, each a mean over its neighbours."""
        d, power = len(self._rates), np.abs(self._terms.mean(axis=0)) ** 2
        noise = self._terms.var(axis=0, ddof=1) / len(self._terms) + 1e-14 * power.max() + 1e-300
        noise = _running_mean(noise, [_NOISE_WINDOWS[d - 1]] * d)
        return _running_mean(power, [3] * d) / noise

    def _gain(self, faintest: float) -> RealArray:
        """Terms count if they adjoin one that no chance explains. Fringes may lie far from 0."""
        ratios = fft.fftshift(self._ratios)
        regions = ndimage.label(ratios > faintest)[0]
        certain = np.unique(regions[ratios > faintest + _UNLIKELY + math.log(ratios.size)])
        is_kept = np.isin(regions, certain[certain > 0])
        return fft.ifftshift(is_kept * (1 - (0.75 * faintest / np.maximum(ratios, faintest)) ** 2))

    @cached_property
    def gain(self) -> RealArray:
        return self._gain(_FAINTEST)

    @property
    def band(self) -> RealArray:
        """(d,): the highest harmonic that is kept."""
        pairs = zip(self._rates, self.gain.shape, strict=True)
        return np.array([n * np.max(np.abs(rate) * (self.gain > 0)) for rate, n in pairs])

    @cached_property
    def plain(self) -> RealArray:
        """(*bins): the series alone, which suits a difference of densities."""
        return fft.ifftn(self.gain * self._terms.mean(axis=0)).real

    def density(self, weight: float) -> "DensityEstimate":
        """``weight`` is what one point adds to the mean of the histograms.

        Where points are sparse the smoothed histogram stands in for the series, whose ripples
        would reach places that no trajectory does, such as a potential's steep walls.
        """
        scales = self.gain.shape / np.maximum(self.band, 2)
        narrow, wide = (1 + 2 * (scales / share).astype(int) for share in (8, 2))
        counts = _running_mean(np.abs(self.replicas.mean(axis=0)), wide) * wide.prod() / weight
        trust = np.clip((counts - _SPARSE[0]) / (_SPARSE[1] - _SPARSE[0]), 0, 1)
        each = np.array(
            [
                trust * fft.ifftn(self.gain * terms).real + (1 - trust) * _running_mean(raw, narrow)
                for terms, raw in zip(self._terms, self.replicas, strict=True)
            ]
        )
        is_central = reduce(np.logical_and, (np.abs(rate) < _EDGE for rate in self._rates))
        faint = self.gain - is_central * self._gain(_HARSHER * _FAINTEST)
        faint = faint * self._terms.mean(axis=0)
        mean, total = each.mean(axis=0), abs(each.sum()) / len(each) + 1e-300
        shares = each.reshape(len(each), -1).sum(axis=1) / total
        spread = (each - np.multiply.outer(shares, mean)).std(axis=0, ddof=1)
        bias = _TAIL_BIAS * np.abs((1 - trust) * mean).sum()
        return DensityEstimate(
            mean / total,
            float(spread.sum() / total * math.sqrt(2 / np.pi / len(each))),
            float((np.abs(trust * fft.ifftn(faint).real).sum() + bias) / total),
        )


@dataclass(frozen=True)
class DensityEstimate:
    """The probability in each bin, and two L1 errors."""

    masses: RealArray
    noise: float
    """Expected of the terms that are kept."""
    smoothing: float
    """What the faintest of them add, as a measure of those that are lost."""


def _running_mean(values: Array, widths: Sequence[int] | Array) -> RealArray:
    """Running means along each axis. They are summed afresh, so that zeros stay zeros."""
    checkpoint()
    for axis, width in enumerate(widths):
        values = ndimage.convolve1d(values, np.full(width, 1 / width), axis, float, "wrap")
    return values


def resized(masses: RealArray, shape: Sequence[int]) -> RealArray:
    """The same probability in other bins of the same box; none where there was none."""
    is_reached = masses != 0
    for axis, (old, new) in enumerate(zip(masses.shape, shape, strict=True)):
        if old != new:
            terms = fft.rfft(masses, axis=axis).take(np.arange(min(old, new) // 2), axis)
            masses = fft.irfft(terms, new, axis)
            is_reached = is_reached.take(
                np.rint(np.arange(new) * old / new).astype(int) % old, axis
            )
    return masses * is_reached
