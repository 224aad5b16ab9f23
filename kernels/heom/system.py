"""A system of finitely many levels: all that the hierarchy sees of the particle.

    H(t)/ε = diag(frequencies) + drive(t)        bath j couples through couplings[j]

The matrices are real, (M, M), and in the eigenbasis of the static H. A state S + iA, with S
symmetric and A antisymmetric, is held as S + A. Nothing here says where the matrices came from:
a potential on a grid is one source of them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import RealArray


class LevelOperator(NamedTuple):
    """A Hermitian operator: a symmetric ``matrix``, or i times an antisymmetric one, as p is.

    Either way its mean is the sum of the products of its elements with those of the state.
    """

    matrix: RealArray
    is_imaginary: bool = False

    def moments(self, state: RealArray) -> tuple[float, float]:
        """The mean and the standard deviation."""
        mean = float(np.vdot(self.matrix, state))
        return mean, math.sqrt(abs(np.vdot(self.matrix @ self.matrix.T, state) - mean**2))


class LevelDrive(Protocol):
    """The part of H/ε that depends on time."""

    stops: RealArray
    """The times that no step may pass over: its jumps, and the ends of its pulses."""

    def subdivisions(self, ends: RealArray) -> RealArray:
        """How many times shorter than usual the steps must be, on the way to each of the times."""

    def __call__(self, time: float) -> RealArray: ...

    def spread(self, start: float, end: float, subdivision: float) -> float:
        """A bound on the range of its eigenvalues between two times."""


@dataclass(frozen=True, eq=False)
class LevelSystem:
    """M levels, coupled to B baths."""

    frequencies: RealArray
    """(M,): the energies over ε."""
    couplings: Sequence[RealArray]
    """Each bath's F, which is symmetric."""
    start: RealArray
    """ρ at t = 0. Where a steady state is sought, a guess at that with trace 1."""
    operators: Sequence[LevelOperator] = ()
    """Those that the task measures or applies."""
    drive: LevelDrive | None = None
    absorbers: RealArray | None = None
    """(edges + 1, M, M), as `Absorber` takes them."""
    contacts: Mapping[tuple[int, int], RealArray] = field(default_factory=dict)
    """−i[F_i, Ḟ_j], for the baths i ≤ j where it is not a mere number; for a particle that is
    ε ∇F_i · ∇F_j / m. Only the velocity form needs them."""
    before: tuple["LevelSystem", RealArray] | None = None
    """If the start is the steady state of another H: that system, and its levels as columns."""

    def __len__(self) -> int:
        return len(self.frequencies)

    def mean_couplings(self, state: RealArray) -> tuple[float, ...]:
        return tuple(float(np.vdot(each, state)) for each in self.couplings)
