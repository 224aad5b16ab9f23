"""Correlations of functions of Gaussian variables, by Mehler's formula.

For standard normal vectors u and v with the complex correlations R = ⟨u vᵀ⟩, Wick's theorem gives

    ⟨a(u) b(v)⟩ = Σ_n a_nᵀ R⁽ⁿ⁾ b_n

Here a_n holds the coefficients of a's Hermite polynomials of degree n, and R⁽ⁿ⁾ is the symmetric
n-th power of R.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import ComplexArray, IndexArray, RealArray

MOST_DEGREES = (160, 40, 16)  # by dimension: as many as the rules below integrate
_RULES = ((2048, 14.0), (160, 12.0), (52, 10.0))  # points, and standard deviations to either side
_ROUNDING = 1e-13  # of the variance
_NEGLIGIBLE = 1e-14  # of the probability, where an undefined function is ignored


@cache
def _indices(dimension: int, degree: int) -> IndexArray:
    """(n, dimension): the powers that add up to ``degree``; for 1, the unit matrix."""
    choices = itertools.combinations_with_replacement(range(dimension), degree)
    return np.array([[choice.count(axis) for axis in range(dimension)] for choice in choices])


@cache
def _lowered(dimension: int, degree: int) -> IndexArray:
    """(n, dimension): each index's place in the degree below, with one power less on an axis."""
    places = {tuple(index): n for n, index in enumerate(_indices(dimension, degree - 1))}
    lowered = _indices(dimension, degree)[:, None] - np.eye(dimension, dtype=int)
    return np.array([[places.get(tuple(index), 0) for index in row] for row in lowered])


@cache
def _rule(dimension: int, is_rough: bool) -> tuple[RealArray, RealArray]:
    """Even points, and each orthonormal polynomial there times the weights, (degrees, points)."""
    count, extent = _RULES[dimension - 1]
    points = np.linspace(-extent, extent, count * (8 - is_rough) // 8) + 0.01 * is_rough
    rows = [0 * points, np.exp(-(points**2) / 2) / np.exp(-(points**2) / 2).sum()]
    for n in range(MOST_DEGREES[dimension - 1]):
        rows.append((points * rows[-1] - np.sqrt(n) * rows[-2]) / np.sqrt(n + 1))
    return points, np.array(rows[1:])


@dataclass(frozen=True, eq=False)
class HermiteSeries:
    """A function of standard normal variables, in Hermite's polynomials."""

    mean: float
    variance: float
    terms: list[RealArray]
    """The coefficients of degrees 1, 2 and so on, as far as they matter."""

    @classmethod
    def of(
        cls, function: Callable[[RealArray], RealArray], dimension: int, most: int, is_rough: bool
    ) -> "HermiteSeries":
        """``function`` takes (dimension, …) points. A rough series is one to check against."""
        points, polynomials = _rule(dimension, is_rough)
        most = min(most, len(polynomials) - 1)
        mesh = np.array(np.meshgrid(*[points] * dimension, indexing="ij"))
        weights = np.prod(np.meshgrid(*[polynomials[0]] * dimension), axis=0)
        values = function(mesh)
        values[~np.isfinite(values) & (weights < _NEGLIGIBLE * weights.max())] = 0
        with np.errstate(all="ignore"):
            mean = float(np.sum(weights * values))
            variance = left = float(np.sum(weights * (values := values - mean) ** 2))
            for _ in range(dimension):
                values = np.tensordot(values, polynomials[: most + 1], (0, 1))
        terms: list[RealArray] = []
        while not terms or (len(terms) < most and left > _ROUNDING * variance):
            terms.append(values[*_indices(dimension, len(terms) + 1).T])
            left -= float(terms[-1] @ terms[-1])
        return cls(mean, variance, terms)

    def remainder(self, degree: int) -> float:
        """The variance beyond this degree."""
        left = abs(self.variance - sum(float(term @ term) for term in self.terms[:degree]))
        return 0.0 if left <= _ROUNDING * self.variance else left


def mehler_terms(
    first: Sequence[RealArray], second: Sequence[RealArray], correlations: ComplexArray
) -> Iterator[ComplexArray]:
    """(T,) for each degree from 1 on. ``correlations`` is R at T times."""
    count, left, right = correlations.shape
    power = np.ones((count, 1, 1), complex)
    for degree, (a, b) in enumerate(zip(first, second, strict=False), start=1):
        rows, columns = _indices(left, degree), _indices(right, degree)
        axis = rows.argmax(axis=1)
        below = power[:, _lowered(left, degree)[np.arange(len(rows)), axis]]
        links = correlations[:, axis] / np.sqrt(rows.max(axis=1))[:, None]
        power = np.einsum(
            "trj,cj,trcj->trc", links, np.sqrt(columns), below[..., _lowered(right, degree)]
        )
        yield power @ b @ a
