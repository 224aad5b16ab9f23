"""Strang's splitting for wave functions with S components, (paths, components, S, *grid).

    ψ ← exp(−iT dt/2) exp(−iV dt/2) Π exp(−i kick F) exp(−iV dt/2) exp(−iT dt/2) ψ

V and each F are (S, S) matrices at each point, and are exponentiated through their eigenvalues.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Array, ComplexArray, IndexArray, RealArray
from ..grid.operators import local_eigenstates, multiplied
from ..progress import checkpoint


class LocalExponential:
    """exp(−i s X), of (S, S, *grid) Hermitian values X."""

    def __init__(self, values: Array) -> None:
        self.is_diagonal = not (values.T * (1 - np.eye(len(values)))).any()
        if self.is_diagonal:
            self._heights = np.einsum("ss...->s...", values).real
        else:
            self._heights, self._rows = local_eigenstates(values)
        self._known: tuple[float, Array] = np.nan, np.empty(0)

    def _phases(self, sizes: Array) -> ComplexArray:
        return np.exp(-1j * np.multiply.outer(sizes, self._heights))

    def _applied(self, matrix: Array, waves: ComplexArray) -> ComplexArray:
        return multiplied(matrix, waves.reshape(-1, *waves.shape[2:])).reshape(waves.shape)

    def stepped(self, waves: ComplexArray, dt: float) -> ComplexArray:
        """With s = dt for all paths."""
        if not np.isclose(self._known[0], dt, 1e-12, 0):
            factor = self._phases(np.array(dt))
            if not self.is_diagonal:
                factor = np.einsum("ka...,k...,kb...->ab...", self._rows.conj(), factor, self._rows)
            self._known = dt, factor
        return waves * self._known[1] if self.is_diagonal else self._applied(self._known[1], waves)

    def kicked(self, waves: ComplexArray, kicks: ComplexArray) -> ComplexArray:
        """With an s for each path."""
        if self.is_diagonal:
            return waves * self._phases(kicks)[:, None]
        turned = self._applied(self._rows, waves) * self._phases(kicks)[:, None]
        return self._applied(self._rows.conj().swapaxes(0, 1), turned)


@dataclass(frozen=True, eq=False)
class SurfaceSplitting:
    """All energies are over ε."""

    kinetic: RealArray
    """(*grid), in the FFT's order."""
    potential: Callable[[float], Array]
    is_driven: bool
    couplings: Sequence[Array]
    edges: RealArray

    def _drifted(self, waves: ComplexArray, dt: float) -> ComplexArray:
        if not (axes := tuple(range(3, waves.ndim))):
            return waves
        return fft.ifftn(np.exp(-1j * dt * self.kinetic) * fft.fftn(waves, axes=axes), axes=axes)

    def evolve(
        self, start: Array, kicks: ComplexArray, stops: IndexArray
    ) -> Iterator[ComplexArray]:
        """After each of so many steps. ``kicks`` are (paths, baths, steps)."""
        waves: ComplexArray = np.repeat(start[None] + 0j, len(kicks), axis=0)
        done = 0
        couplings, steps = list(map(LocalExponential, self.couplings)), np.diff(self.edges)
        potential = LocalExponential(self.potential(0.0))
        for stop in stops:
            for step in range(done, stop):
                checkpoint("stepping the wave functions", step / len(steps))
                dt = steps[step]
                waves = self._drifted(waves, (dt + (steps[step - 1] if step > done else 0)) / 2)
                if self.is_driven:
                    potential = LocalExponential(self.potential(self.edges[step] + dt / 2))
                waves = potential.stepped(waves, dt / 2 if couplings else dt)
                # Couplings need not commute, and to turn their order round makes that second order.
                for bath in range(len(couplings))[:: -1 if step % 2 else 1]:
                    waves = couplings[bath].kicked(waves, kicks[:, bath, step])
                waves = potential.stepped(waves, dt / 2) if couplings else waves
            if stop > done:
                waves, done = self._drifted(waves, steps[stop - 1] / 2), stop
            yield waves
