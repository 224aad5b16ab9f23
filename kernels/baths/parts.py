"""A bath of independent small systems, each thermal at first:  H = Σ_j h_j + F Σ_j s_j.

To second order in s it is the harmonic bath with the lines (E_b − E_a)/ε, and the correlation

    B̃(τ) = Σ_j ⟨δs_j(τ) δs_j(0)⟩/ε²

What s has on the diagonal of h never changes, and stands there as a line too slow to move.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..arrays import Array, RealArray
from .spectrum import Spectrum

_STATIC = 1e-7  # of the typical frequency: a line that does not move in any run
_NEGLIGIBLE = 1e-14  # of the strongest line


@dataclass(frozen=True, eq=False)
class PartGroup:
    """N parts of d levels, each in the eigenbasis of its h."""

    energies: RealArray
    """(N, d), from the lowest up."""
    operators: Array
    """(N, d, d): s."""
    populations: RealArray
    """(N, d)."""

    @classmethod
    def of(cls, hamiltonians: Array, operators: Array, beta: float) -> "PartGroup":
        energies, states = np.linalg.eigh(hamiltonians)
        excess = energies - energies[:, :1]
        excess[excess < 1e-12 * np.abs(energies).max(axis=1, keepdims=True)] = 0
        weights = np.exp(-min(beta, 1e200) * excess)
        turned = states.conj().swapaxes(1, 2) @ operators @ states
        return cls(excess, turned, weights / weights.sum(axis=1, keepdims=True))

    @cached_property
    def means(self) -> RealArray:
        """(N,): ⟨s⟩."""
        return np.einsum("na,naa->n", self.populations, self.operators).real

    @cached_property
    def fluctuations(self) -> Array:
        """(N, d, d): δs = s − ⟨s⟩."""
        return self.operators - self.means[:, None, None] * np.eye(self.energies.shape[1])


@dataclass(frozen=True, eq=False)
class Parts:
    """All of one bath, grouped by size."""

    groups: Sequence[PartGroup]
    epsilon: float
    beta: float

    @classmethod
    def of(
        cls, hamiltonians: Sequence[Array], operators: Sequence[Array], epsilon: float, beta: float
    ) -> "Parts":
        groups = []
        for size in sorted(set(map(len, hamiltonians))):
            own, coupled = (
                np.array([m for m in each if len(m) == size]) for each in (hamiltonians, operators)
            )
            groups.append(PartGroup.of(own, coupled, beta))
        return cls(groups, epsilon, beta)

    def __len__(self) -> int:
        return sum(len(group.energies) for group in self.groups)

    @property
    def log_size(self) -> float:
        """Of the number of states of all parts together."""
        return sum(len(g.energies) * math.log(g.energies.shape[1]) for g in self.groups)

    @property
    def mean(self) -> float:
        """Σ ⟨s_j⟩, a static force."""
        total = sum(float(group.means.sum()) for group in self.groups)
        return total if abs(total) > 1e-12 * self.largest_coupling else 0.0

    @property
    def largest_coupling(self) -> float:
        """The widest range of the eigenvalues of an s."""
        return max(
            float(np.ptp(np.linalg.eigvalsh(g.operators), axis=1).max()) for g in self.groups
        )

    def spectrum(self) -> Spectrum:
        """Of the harmonic bath with the same correlation, at the same temperature."""
        lines, noises = [], []
        for group in self.groups:
            gaps = (group.energies[:, None] - group.energies[:, :, None]) / self.epsilon
            lines.append(np.abs(gaps).ravel())
            noises.append((np.abs(group.fluctuations) ** 2 * group.populations[:, :, None]).ravel())
        omega, noise = np.concatenate(lines), np.concatenate(noises) / self.epsilon**2
        is_kept = noise > _NEGLIGIBLE * noise.max()
        typical = omega.max() or (1 / (self.beta * self.epsilon) if self.beta < math.inf else 1.0)
        omega = np.maximum(omega[is_kept], _STATIC * typical)
        # Lines that differ only by rounding are one.
        _, firsts, places = np.unique(
            np.log(omega).round(11), return_index=True, return_inverse=True
        )
        omega, noise = omega[firsts], np.bincount(places, noise[is_kept], len(firsts))
        response = noise * np.tanh(min(self.beta, 1e200) * self.epsilon * omega / 2)
        return Spectrum(self.epsilon, self.beta, (), omega, self.epsilon * response / omega)

    def each(self) -> Iterator[tuple[RealArray, Array, RealArray]]:
        """A part's energies, its s and its populations."""
        for group in self.groups:
            yield from zip(group.energies, group.operators, group.populations, strict=True)

    def joined(self) -> tuple[RealArray, Array, RealArray]:
        """The same of all parts as one system."""
        energies, operators, populations = zip(*self.each(), strict=True)

        def summed(first: Array, second: Array) -> Array:
            return np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second)

        total = reduce(np.add.outer, energies).ravel()
        return total, reduce(summed, operators), reduce(np.kron, populations)
