"""The hierarchy's steady state, which holds the particle's correlations with its baths.

A `LevelSystem` and a `Truncation` go in. With s the system's guess at its state, the solution of

    −G ρ + ω s tr ρ = ω s

has G ρ = 0 and trace 1. A residual r acts as a source for the lifetime τ of the slowest mode, and
so leaves the error |r| τ.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.heom.blocks import BlockCost
from ....kernels.heom.resolvent import KRYLOV_BYTES, Resolvent
from ....kernels.heom.system import LevelOperator, LevelSystem
from .truncation import Truncation

ROUNDING = 1e-14  # the least relative residual that GMRES can be asked for
_PROBE_ACCURACY = 1e-3  # enough for a lifetime; a solve that misses it tenfold has found none
_SECONDS_PER_VALUE = 1e-9  # of one pass over memory
_PASSES, _LABEL_OVERHEAD = 25, 4000  # for each product with G; and a label's calls, as values
_TYPICAL_VECTORS = 100  # that GMRES holds


@dataclass(frozen=True)
class SteadySearch:
    """How a steady state is to be found."""

    offsets: tuple[float, ...]
    """From which each bath's F is measured."""
    frequency: float
    """The particle's ω."""
    strength: float
    """γ/ω."""
    softening: float
    """See `Elimination`."""
    tolerance: float
    may_be_slow: bool
    """Whether a mode may outlive the friction by far, as the populations of two wells do. The
    state is then solved to rounding, as it must also be for an operator that is very steep."""
    escape_rate: float = 0.0
    """A low estimate, over ω, if the particle leaks into a sink."""

    @property
    def accuracy(self) -> float:
        """Of a linear solve. Lines of width γ magnify its error by (ω/γ)²."""
        return max(0.01 * self.tolerance * min(self.strength, 1) ** 2, 100 * ROUNDING)

    def cost(self, cut: Truncation, states: int, solves: float, shifts: int) -> tuple[float, float]:
        """Seconds and bytes, for the steady state and more ``solves`` at that many ``shifts``."""
        is_complex = any(fit.poles.imag.any() for fit in cut.fits)
        blocks = BlockCost.of(cut.depths, cut.labels, states, is_complex, self.escape_rate > 0)
        # The preconditioner leaves out more as friction grows, and as its blocks hold less.
        iterations = 8 + 25 * min(self.strength, 2) + 30 * self.softening / self.frequency
        iterations /= blocks.share**1.3
        values = cut.labels * (states**2 * (_PASSES + iterations) + _LABEL_OVERHEAD)
        solve = iterations * (blocks.sweep + values * _SECONDS_PER_VALUE)
        vectors = min(8 * _TYPICAL_VECTORS * cut.labels * states**2, KRYLOV_BYTES)
        return shifts * blocks.setup + (1.5 + solves) * solve, shifts * (blocks.memory + vectors)


class SteadyState:
    """Found when it is made."""

    def __init__(self, system: LevelSystem, cut: Truncation, search: SteadySearch) -> None:
        self.system, self.search = system, search
        self.generator = cut.generator(system, search.offsets)
        self._source = search.frequency * self.generator.rotated(system.start)
        self.resolvent = self.resolvent_at(0.0)
        given = np.zeros(self.generator.shape)
        given[0] = self._source
        slow = max(0.01 * search.tolerance * search.escape_rate, ROUNDING)
        accuracy = slow if search.may_be_slow else search.accuracy
        self.matrices = self.resolvent.solve(given, accuracy)
        """(labels, M, M), rotated."""
        self.residual = self.resolvent.residual * np.linalg.norm(self._source)

    def resolvent_at(self, shift: float) -> Resolvent:
        return Resolvent(self.generator, shift, self._source, self.search.softening)

    @property
    def reduced(self) -> RealArray:
        """(M, M): the particle's own matrix."""
        return self.generator.rotated_back(self.matrices[0])

    def disturbances(self, operator: LevelOperator) -> tuple[RealArray, RealArray]:
        """{b − ⟨b⟩, ρ}/2 and −i[b, ρ]/2."""
        return self.generator.products(self.matrices, operator)

    def probe(self) -> None:
        """Disturb the slowest mode, if no other solve will, so that `error` knows its lifetime."""
        if self.search.may_be_slow and len(self.system) > 1:
            anything = np.random.default_rng(0).standard_normal(self._source.shape)
            disturbed = self.disturbances(LevelOperator(anything + anything.T))[0]
            self.resolvent.solve(disturbed, _PROBE_ACCURACY)
            if self.resolvent.residual > 10 * _PROBE_ACCURACY:
                self.resolvent.gain = math.inf

    @property
    def error(self) -> float:
        damped = 1 / (self.search.frequency * min(self.search.strength, 1))
        return float(self.residual * max(self.resolvent.gain, damped))
