"""The hierarchy's steady state, which holds the particle's correlations with its baths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.heom.blocks import BlockCost
from ....kernels.heom.resolvent import KRYLOV_BYTES, Resolvent
from .basis import Eigenbasis
from .truncation import Truncation

_ROUNDING = 1e-14


def _blocks(cut: Truncation) -> BlockCost:
    depths = [depth for depths in cut.depths for depth in depths]
    return BlockCost.of(depths, cut.states, any(fit.poles.imag.any() for fit in cut.fits))


@dataclass(frozen=True)
class Relaxation:
    """How a steady state is to be found."""

    levels: tuple[float, ...]
    """From which each bath's F is measured."""
    frequency: float
    strength: float
    """The friction over that frequency."""
    softening: float
    """See `Resolvent`."""
    tolerance: float
    may_be_slow: bool
    """Whether a mode may outlive the friction by far, as the populations of two wells do."""

    @property
    def accuracy(self) -> float:
        """Of a linear solve. Narrow lines magnify its error."""
        return max(0.01 * self.tolerance * min(self.strength, 1) ** 2, 1e-12)

    def seconds(self, cut: Truncation, solves: float, shifts: int = 1) -> float:
        """For the steady state, and that many ``solves`` more."""
        setup, sweep, _, share = _blocks(cut)
        iterations = 8 + 25 * min(self.strength, 2) + 30 * self.softening / self.frequency
        iterations /= share**1.3
        each = sweep + cut.labels * (cut.states**2 * (25 + iterations) + 4000) * 1e-9
        return shifts * setup + (1.5 + solves) * iterations * each

    def memory(self, cut: Truncation, shifts: int = 1) -> float:
        return shifts * (_blocks(cut).memory + min(800 * cut.labels * cut.states**2, KRYLOV_BYTES))


class SteadyState:
    """In the eigenbasis of the Hamiltonian that the particle has settled in."""

    def __init__(self, cut: Truncation, relaxation: Relaxation, basis: Eigenbasis) -> None:
        self.model, self.relaxation, self.basis = cut.model, relaxation, basis
        self.hierarchy = cut.hierarchy(basis, cut.baths(basis, relaxation.levels))
        gibbs = self.hierarchy.rotated(np.diag(basis.populations(cut.model.steady.beta)))
        self._source = relaxation.frequency * gibbs
        self.resolvent = self.resolvent_at(0.0)
        given = np.zeros((cut.labels, *gibbs.shape))
        given[0] = self._source
        accuracy = _ROUNDING if relaxation.may_be_slow else relaxation.accuracy
        self.matrices = self.resolvent.solve(given, accuracy)
        """(labels, M, M), rotated."""
        self._residual = self.resolvent.residual * np.linalg.norm(self._source)

    def resolvent_at(self, shift: float) -> Resolvent:
        return Resolvent(self.hierarchy, shift, self._source, self.relaxation.softening)

    @property
    def reduced(self) -> RealArray:
        """(M, M): the particle's own matrix."""
        return self.hierarchy.rotated_back(self.matrices[0])

    def disturbances(self, operator: RealArray, is_momentum: bool) -> Sequence[RealArray]:
        """{b − ⟨b⟩, ρ}/2 and −i[b, ρ]/2, both traceless."""
        return self.hierarchy.products(self.matrices, self.hierarchy.rotated(operator), is_momentum)

    def probe(self) -> None:
        """Meet the slowest mode, if no other solve will, so that `doubt` knows of it."""
        if self.relaxation.may_be_slow:
            anything = np.random.default_rng(0).standard_normal(self._source.shape)
            self.resolvent.solve(self.disturbances(anything + anything.T, False)[0], 1e-3)
            if self.resolvent.residual > 0.01:
                self.resolvent.gain = math.inf

    @property
    def doubt(self) -> float:
        """The error that the residual may leave: it acts for the lifetime of the slowest mode."""
        relaxation = self.relaxation
        damped = 1 / (relaxation.frequency * min(relaxation.strength, 1))
        return float(self._residual * max(self.resolvent.gain, damped))
