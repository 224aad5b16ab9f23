"""Solutions of (σ − G) x = b for the hierarchy's generator G, by preconditioned GMRES.

G has the steady state in its null space. With w s tr ρ added, for any state s and rate w, the
system is regular at σ = 0: b = w s gives the steady state, and a traceless b is unaffected.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..arrays import RealArray
from ..progress import checkpoint
from .elimination import Elimination
from .factorisation import Factorisation, can_factorise
from .generator import HierarchyGenerator

KRYLOV_BYTES = 2**29  # for the vectors of one Krylov space
_MOST_ITERATIONS, _MOST_PASSES = 150, 4  # a solve that converges takes under a hundred
_IN_ONE_PASS = 1e-9  # beyond which rounding may part the true residual from GMRES's own


class Resolvent:
    """``source`` is w s, (M, M). ``softening`` is that of the preconditioner, `Elimination`."""

    def __init__(
        self, generator: HierarchyGenerator, shift: float, source: RealArray, softening: float
    ) -> None:
        self.shift, self._generator, self._source = shift, generator, source
        self._precondition: Callable[[RealArray], RealArray] = (
            Factorisation(generator, shift, source)
            if can_factorise(generator)
            else Elimination(generator, shift, source, softening)
        )
        self._shape, tiers = generator.shape, generator.ladder.labels.tiers
        # The deeper a matrix lies, the less its residual tells on the particle.
        self._weights = (1.0 + tiers[:, None, None]) ** -2
        self.residual = 0.0
        """Of the last solution, relative to the particle's part of its b."""
        self.gain = 0.0
        """The largest |x|/|b| so far, about the lifetime of the slowest mode met."""

    def _times(self, matrices: RealArray) -> RealArray:
        found = self.shift * matrices - self._generator(matrices)
        found[0] += self._source * np.trace(matrices[0])
        return found

    def _size(self, matrices: RealArray) -> float:
        return float(np.linalg.norm(self._weights * matrices))

    def solve(self, given: RealArray, accuracy: float) -> RealArray:
        """(labels, M, M), with a `residual` of ``accuracy`` if rounding and patience allow."""

        def product(flat: RealArray) -> RealArray:
            checkpoint("solving the hierarchy")
            return self._times(self._precondition(flat.reshape(self._shape))).ravel()

        operator = LinearOperator((given.size,) * 2, product, dtype=float)
        length = max(min(_MOST_ITERATIONS, KRYLOV_BYTES // given.nbytes), 10)
        found, left, scale = np.zeros(self._shape), given, self._size(given)
        for _ in range(_MOST_PASSES * _MOST_ITERATIONS // length):
            wanted = max(min(accuracy * scale / np.linalg.norm(left), 0.01), _IN_ONE_PASS)
            step = gmres(operator, left.ravel(), rtol=wanted, restart=length, maxiter=1)[0]
            found += self._precondition(step.reshape(self._shape))
            before, left = np.linalg.norm(left), given - self._times(found)
            self.residual = self._size(left) / scale
            if not (self.residual > accuracy and np.linalg.norm(left) < before / 3):
                break
        self.gain = max(self.gain, self._size(found) / scale)
        return found
