"""A system of finitely many levels: all that the hierarchy sees of the particle.

    H(t)/ε = diag(frequencies) + drive(t)        bath j couples through couplings[j]

The matrices are Hermitian, (M, M), and in the eigenbasis of the static H. A state S + iA, with S
symmetric and A antisymmetric, is packed as S + A. Nothing here says where the matrices came from:
a potential on a grid, several surfaces and bare levels are all sources of them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array, RealArray
from .superoperators import packed, unpacked


class LevelOperator(NamedTuple):
    """A Hermitian operator: its ``matrix`` is packed as a state is.

    So its mean is the sum of the products of its elements with those of the state.
    """

    matrix: RealArray
    is_complex: bool = False

    @classmethod
    def of(cls, hermitian: Array) -> "LevelOperator":
        return cls(packed(hermitian), np.iscomplexobj(hermitian))

    @property
    def hermitian(self) -> Array:
        return unpacked(self.matrix) if self.is_complex else self.matrix

    def moments(self, state: RealArray) -> tuple[float, float]:
        """The mean and the standard deviation."""
        mean = float(np.vdot(self.matrix, state))
        square = packed(self.hermitian @ self.hermitian.conj().T)
        return mean, math.sqrt(abs(np.vdot(square, state) - mean**2))


class LevelDrive(Protocol):
    """The part of H/ε that depends on time."""

    stops: RealArray
    """The times that no step may pass over: its jumps, and the ends of its pulses."""

    def subdivisions(self, ends: RealArray) -> RealArray:
        """How many times shorter than usual the steps must be, on the way to each of the times."""

    def __call__(self, time: float) -> Array: ...

    def spread(self, start: float, end: float, subdivision: float) -> float:
        """A bound on the range of its eigenvalues between two times."""


class SteadyPart(NamedTuple):
    """A share of the start that is the steady state of another ``system``."""

    system: "LevelSystem"
    levels: Array
    """(M, M′): that system's levels, as columns."""
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class LevelSystem:
    """M levels, coupled to B baths."""

    frequencies: RealArray
    """(M,): the energies over ε."""
    couplings: Sequence[Array]
    """Each bath's F."""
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
    lowerings: Sequence[float] = ()
    """For each bath, the κ/ε by which the ``frequencies`` lack κF², if it has no counter-term."""
    before: Sequence[SteadyPart] = ()
    """If the start is correlated with the baths."""

    def __len__(self) -> int:
        return len(self.frequencies)

    def mean_couplings(self, state: RealArray) -> tuple[float, ...]:
        return tuple(float(np.vdot(packed(each), state)) for each in self.couplings)
