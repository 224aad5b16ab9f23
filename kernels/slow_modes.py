"""A linear map M at any number of steps, from a few of them: Arnoldi's method on the first change.

With d = M x₀ − x₀, the state after k steps is x₀ + Σ_{j<k} Mʲ d. Arnoldi's method gives m
orthonormal vectors V from d on, with M V = V H + h v eₘᵀ, and so the model

    x_k ≈ x₀ + V y_k        y_{k+1} = H y_k + |d| e₁        y₀ = 0

It is exact up to k = m, and after that it misses h |eₘᵀ y_k| in each step. As d has no part of what
M conserves, the model conserves that too. If one step is long, few modes outlive it, and m is small
(Edwards, Tuckerman, Friesner and Sorensen, J. Comput. Phys. 110, 82 (1994)).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur, solve_triangular

from .arrays import ComplexArray, RealArray

_ROUNDING = 1e-15  # of a vector's norm, in each step
_SAMPLES = 128  # of the residual, evenly in the logarithm of k


class RitzModes(NamedTuple):
    """x_k ≈ x_∞ + Σᵢ λᵢᵏ uᵢ, the slowest first."""

    multipliers: ComplexArray
    """(m,): λ, which is exp(−(decay + i frequency) × the time of a step)."""
    weights: ComplexArray
    """(m, m + 1): each u, in terms of the model's vectors."""
    residuals: RealArray
    """(m,): |M u − λ u| / |u|, which is the error of λ if M is nearly normal."""


class KrylovModel:
    """``advance`` is M, on real arrays of the shape of ``start``, which it may overwrite.

    It is called on x₀ and then on each of V, in order, and `weights` are of those m + 1 vectors. So
    whatever linear thing it records on the way, even within a step, is known at all times. If M
    conserves the sum of ``conserved`` × x, say so, and rounding will not bring in a mode at 1.
    """

    def __init__(
        self,
        advance: Callable[[RealArray], RealArray],
        start: RealArray,
        conserved: RealArray | None = None,
    ) -> None:
        self._advance, self._shape, self._conserved = advance, start.shape, conserved
        self._vectors = np.array(start, float).reshape(1, -1)
        self._room = self._matrix = np.zeros((1, 1))
        """Column j is the image of vector j, in terms of all of them and of v."""
        self._powers: list[RealArray] = []
        """Of the model's step, transposed: the first, the second, the fourth and so on."""
        self.size = -1
        """m: M has been applied once more than this."""
        self.grow()

    def grow(self) -> None:
        """Apply M once more."""
        m = self.size = self.size + 1
        if m + 2 > len(self._vectors):
            self._vectors = np.r_[self._vectors, np.zeros_like(self._vectors)]
            self._room = np.pad(self._room, (0, len(self._room)))
        start, basis = self._vectors[0], self._vectors[1 : m + 1]
        new = self._advance(self._vectors[m].reshape(self._shape).copy()).ravel()
        column = np.r_[m == 0, np.zeros(m + 1)]
        new = new - column[0] * start
        for _ in range(2):  # Gram-Schmidt loses orthogonality once, but not twice
            if self._conserved is not None:
                new -= start * (np.vdot(self._conserved, new) / np.vdot(self._conserved, start))
            overlaps = basis @ new
            new -= overlaps @ basis
            column[1:-1] += overlaps
            if np.linalg.norm(overlaps) < np.linalg.norm(new):  # nothing has cancelled
                break
        if (norm := np.linalg.norm(new)) > _ROUNDING * np.linalg.norm(column[1:-1]):
            column[-1], self._vectors[m + 1] = norm, new / norm
        elif np.isnan(norm):
            column[-1] = norm
        self._matrix = self._room[: m + 2, : m + 1]
        self._matrix[:, m], self._powers = column, [self._matrix[:-1].T]

    def converge(self, tolerance: float, steps: float, most: int = 200) -> float:
        """Grow until the `error` at ``steps`` is within ``tolerance``, and return it. It stops
        short at ``most`` vectors, or where only rounding is left."""
        # The first residual, at k = m, is a mere product, and `error` takes m³ operations.
        while np.diag(self._matrix, -1).prod() * (steps - self.size) > tolerance:
            if not self.can_grow(most):
                break
            self.grow()
        while (error := float(self.error(steps))) > tolerance and self.can_grow(most):
            for _ in range(min(1 + self.size // 16, most - self.size)):
                self.grow()
        return error

    def can_grow(self, most: int) -> bool:
        return self.size < most and 0 < self._matrix[-1, -1] < np.inf

    def weights(self, steps: ArrayLike) -> RealArray:
        """(…, m + 1), for whole numbers of ``steps`` of any shape, by repeated squaring."""
        left = np.asarray(steps).astype(np.int64)
        weights, powers = np.zeros((*left.shape, self.size + 1)), self._powers
        weights[..., 0] = 1
        with np.errstate(over="ignore", invalid="ignore"):  # a model may grow; `error` tells
            for bit in range(int(left.max(initial=0)).bit_length()):
                if bit == len(powers):
                    powers.append(powers[-1] @ powers[-1])
                weights = np.where(left[..., None] >> bit & 1, weights @ powers[bit], weights)
        return weights

    def combine(self, weights: RealArray) -> RealArray:
        """The states that (…, m + 1) ``weights`` stand for."""
        states = weights @ self._vectors[: self.size + 1]
        return states.reshape(weights.shape[:-1] + self._shape)

    def states(self, steps: ArrayLike) -> RealArray:
        return self.combine(self.weights(steps))

    def fixed_point(self) -> RealArray:
        """The weights of x_∞, even if a mode grows. Its error is about its `residual`, times the
        steps that M's slowest mode lives."""
        change, matrix = self._matrix[1:-1, 0], self._matrix[1:-1, 1:]
        return np.r_[1, np.linalg.solve(np.eye(self.size) - matrix, change)]

    def residual(self, weights: RealArray) -> RealArray:
        """The norm of what one step of the model misses, from (…, m + 1) ``weights``."""
        return np.abs(self._matrix[-1, -1] * weights[..., -1])

    def error(self, steps: ArrayLike) -> RealArray:
        """A bound on the 2-norm of the error of `states`, if M amplifies nothing.

        Every step's residual counts in full, as it may feed a slow mode that is not yet found.
        """
        steps = np.asarray(steps, float)
        if not np.isfinite(self._matrix).all():
            return np.full(steps.shape, np.inf)
        samples = np.r_[0, np.unique(np.geomspace(1, max(steps.max(), 1), _SAMPLES).round())]
        residuals = np.maximum.accumulate(self.residual(self.weights(samples)))
        residuals += _ROUNDING * np.linalg.norm(self._vectors[0])
        largest = residuals[np.minimum(np.searchsorted(samples, steps), len(samples) - 1)]
        with np.errstate(over="ignore"):
            return np.nan_to_num(largest, nan=np.inf) * np.maximum(steps - self.size, 0)

    def modes(self) -> RitzModes:
        values, vectors = np.linalg.eig(self._matrix[1:-1, 1:])
        order = np.argsort(-np.abs(values), kind="stable")
        values, vectors = values[order].astype(complex), vectors[:, order]
        with np.errstate(divide="ignore", invalid="ignore"):
            amplitudes = np.linalg.lstsq(vectors, self._matrix[1:-1, 0])[0] / (values - 1)
            weights = np.c_[np.zeros(self.size), (vectors * amplitudes).T]
        return RitzModes(values, weights, self.residual(vectors.T))

    def transform(self, z: ComplexArray) -> ComplexArray:
        """(len(z), m + 1): the weights of Σ_k zᵏ (x_k − x_∞), which on |z| = 1 is a spectrum."""
        triangle, unitary = schur(self._matrix[1:-1, 1:], output="complex")
        first, unit = -unitary.conj().T @ self.fixed_point()[1:], np.eye(self.size)
        sums = np.array([solve_triangular(unit - each * triangle, first) for each in z])
        return np.c_[np.zeros(len(z)), sums @ unitary.T]
