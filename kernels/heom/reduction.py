"""exp(Gt) on a few vectors as a short sum of exponentials, by the rational Arnoldi method.

Each step solves (σ_j − G) x = v_j, and adds x = V c_j to the orthonormal V. Then G V C is
V (C σ − 1), and the square part of that relation is a small generator whose resolvent agrees with
that of G around every shift. Ruhe, Linear Algebra Appl. 58, 391 (1984).
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import eig

from ..arrays import ComplexArray, RealArray

_DEPENDENT = 1e-12  # of a vector's size: what is new in it is then mere rounding


class Solving(Protocol):
    """(σ − G)⁻¹, as a `Resolvent` gives it."""

    shift: float
    residual: float

    def solve(self, given: RealArray, accuracy: float) -> RealArray: ...


class DecayModes(NamedTuple):
    """tr[a exp(Gt) y] = Σ ``weights`` exp(−``poles`` t)."""

    poles: ComplexArray
    """(m,)."""
    weights: ComplexArray
    """(readouts a, starts y, m)."""

    def transform(self, omega: RealArray) -> ComplexArray:
        """(readouts, starts, frequencies): the integral with exp(iωt), over t > 0."""
        return self.weights @ (1 / (self.poles[:, None] - 1j * omega))

    def decay(self, times: RealArray) -> RealArray:
        """(readouts, starts, times), without the modes that grow, which truncation has made."""
        kept = self.poles.real > 0
        return (self.weights[..., kept] @ np.exp(-np.outer(self.poles[kept], times))).real


class Reduction:
    """Of up to ``most`` steps from the (labels, M, M) ``starts``."""

    def __init__(self, starts: Sequence[RealArray], most: int) -> None:
        self._shape, room = starts[0].shape, most + len(starts)
        self._vectors, self._count = np.empty((room, starts[0].size)), 0
        self._starts = np.array([self._added(start) for start in starts])
        self._columns: list[RealArray] = []
        self._shifts: list[float] = []
        self._most = most

    def __len__(self) -> int:
        return len(self._columns)

    @property
    def is_exact(self) -> bool:
        """Whether the starts lead to no further vector."""
        return len(self) == self._count

    @property
    def has_ended(self) -> bool:
        return self.is_exact or len(self) == self._most

    def _added(self, matrices: RealArray) -> RealArray:
        """Its coordinates, once what is new in it has joined the vectors."""
        known, left = self._vectors[: self._count], matrices.ravel()
        coordinates = np.zeros(len(self._vectors))
        for _ in range(2):
            overlaps = known @ left
            coordinates[: self._count] += overlaps
            left = left - overlaps @ known
        if (size := np.linalg.norm(left)) > _DEPENDENT * np.linalg.norm(matrices):
            coordinates[self._count], self._vectors[self._count] = size, left / size
            self._count += 1
        return coordinates

    def extend(self, resolvent: Solving, accuracy: float) -> None:
        solution = resolvent.solve(self._vectors[len(self)].reshape(self._shape), accuracy)
        self._columns.append(self._added(solution))
        self._shifts.append(resolvent.shift)

    def modes(self, readouts: Sequence[RealArray]) -> DecayModes:
        """For (M, M) operators of the particle. It takes at least a step for each start."""
        size, flat = len(self), np.reshape(readouts, (len(readouts), -1))
        columns = np.array(self._columns).T[:size]
        lengths = np.linalg.norm(columns, axis=0)
        poles, mixtures = eig((np.eye(size) - columns * self._shifts) / lengths, columns / lengths)
        vectors = columns / lengths @ mixtures
        seen = flat @ self._vectors[:size, : flat.shape[1]].T @ vectors
        return DecayModes(poles, seen[:, None] * np.linalg.solve(vectors, self._starts.T[:size]).T)
