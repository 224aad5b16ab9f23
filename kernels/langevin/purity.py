"""tr ρ² = (2πε)ᵈ ∫ W², from two independent sets of weighted points of phase space.

It is found as a factor on the purity of the Gaussian with the same covariance.
"""

import math

import numpy as np
from scipy import fft
from scipy.special import chdtr

from ..arrays import RealArray
from ..jit import kernel
from .density import histogram

_SPREADS = 5.0  # to each side of a plane's histogram
_RADII = 1.5, 1.1  # of a pair, in standard deviations: two, to extrapolate to none
_MOST_PAIRED = 2048  # points of each set, since the cost is their square
_MOST_CHANGE = 0.12  # between the coarse and the fine factor, if the purity is to be good to 10%


def covariance_of(moments: RealArray) -> RealArray:
    """From the weighted sums of products of (1, z)."""
    mean = moments[0, 1:] / moments[0, 0]
    return moments[1:, 1:] / moments[0, 0] - np.outer(mean, mean)


def moments_of(points: RealArray, weights: RealArray) -> RealArray:
    """(1 + 2d, 1 + 2d): the weighted sums of products of (1, z)."""
    rows = np.vstack([np.ones(len(weights)), points])
    return rows * weights @ rows.T


def gaussian_purity(moments: RealArray, epsilon: float) -> float:
    return float(np.abs(np.linalg.det(2 / epsilon * covariance_of(moments))) ** -0.5)


@kernel
def _paired(a: RealArray, of_a: RealArray, b: RealArray, of_b: RealArray) -> RealArray:
    """For each radius, the sum over pairs of their weights times (1 − r²/radius²)₊."""
    squares, wide, narrow = np.empty(len(of_b)), 0.0, 0.0
    for i in range(len(of_a)):
        squares[:] = 0
        for axis in range(len(a)):
            for j in range(len(of_b)):
                squares[j] += (a[axis, i] - b[axis, j]) ** 2
        for j in range(len(of_b)):
            wide += of_a[i] * of_b[j] * max(1 - squares[j] * _RADII[0] ** -2, 0)
            narrow += of_a[i] * of_b[j] * max(1 - squares[j] * _RADII[1] ** -2, 0)
    return np.array([wide, narrow])


def shape_factors(points: RealArray, weights: RealArray, epsilon: float) -> RealArray:
    """(2,): the factor, seen coarsely and finely. The halves of the points are the two sets."""
    size, moments = len(points), moments_of(points, weights)
    covariance = covariance_of(moments)
    if not (np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > 0):
        return np.full(2, np.nan)
    centred = points - moments[0, 1:, None] / moments[0, 0]
    white = np.linalg.inv(np.linalg.cholesky(covariance)) @ centred
    halves = list(zip(np.split(white, 2, axis=1), np.split(weights, 2), strict=True))
    if size > 2:
        (a, of_a), (b, of_b) = ((z[:, :_MOST_PAIRED].copy(), w[:_MOST_PAIRED]) for z, w in halves)
        limits = np.square(_RADII) / 2
        expected = chdtr(size, limits) - size / limits * chdtr(size + 2, limits)
        return _paired(a, of_a, b, of_b) / (of_a.sum() * of_b.sum() * expected)
    # A quantum state has no finer structure than ε over its own size.
    bins = 32 * math.ceil(np.clip(1.2 / gaussian_purity(moments, epsilon), 2, 8))
    box, rates = np.array([[-_SPREADS, _SPREADS]] * 2), np.abs(fft.fftfreq(bins))
    first, second = (fft.fft2(histogram(z, w, box, (bins, bins)) / w.sum()) for z, w in halves)
    products = (first * second.conj()).real * np.pi / _SPREADS**2
    filters = ((rates < band) / np.sinc(rates) ** 8 for band in (0.3, 0.42))
    return np.array([each @ products @ each for each in filters])


def resolved_factor(factors: RealArray, dimension: int) -> float:
    """The limit of the two; NaN if they differ too much to have one."""
    coarse, fine = factors
    if not abs(fine - coarse) < _MOST_CHANGE * fine:
        return math.nan
    # Pairs broaden W as the square of their radius; a Fourier series has no such bias.
    return float(fine + (dimension > 1) * (fine - coarse) / ((_RADII[0] / _RADII[1]) ** 2 - 1))
