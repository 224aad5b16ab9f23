"""Strang splitting of many wave functions at once, each under its own noise."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from .arrays import Array, ComplexArray, IndexArray, RealArray
from .grid import Grid, marginal
from .jit import kernel
from .moments import diagonal

_DEGREE = 11
_TAYLOR_RADIUS = 0.3


@kernel
def _exponentials(kicks: ComplexArray, coupling: RealArray, out: ComplexArray) -> None:
    """out[sample, x] = exp(−i kicks[sample] coupling[x]), by a series that vectorises."""
    largest = np.abs(coupling).max()
    real, imag = np.empty(len(coupling)), np.empty(len(coupling))
    terms = np.empty((2, _DEGREE + 1))
    for sample in range(len(kicks)):
        halvings = max(math.frexp(abs(kicks[sample]) * largest / _TAYLOR_RADIUS)[1], 0)
        rate, term = -1j * kicks[sample] / 2.0**halvings, 1 + 0j
        for power in range(_DEGREE + 1):
            terms[0, power], terms[1, power] = term.real, term.imag
            term *= rate * (1.0 / (power + 1))
        for x in range(len(coupling)):
            a = b = 0.0
            for power in range(_DEGREE, -1, -1):
                a, b = a * coupling[x] + terms[0, power], b * coupling[x] + terms[1, power]
            real[x], imag[x] = a, b
        for _ in range(halvings):
            for x in range(len(coupling)):
                real[x], imag[x] = real[x] ** 2 - imag[x] ** 2, 2 * real[x] * imag[x]
        for x in range(len(coupling)):
            out[sample, x] = complex(real[x], imag[x])


class Envelope:
    """The most probability seen so far at each position, then at each wavenumber, by axis."""

    def __init__(self, grid: Grid) -> None:
        self.marginals = [np.zeros(axis.size) for axis in grid * 2]

    def record(self, waves: ComplexArray, first: int) -> None:
        flat = waves.reshape(-1, *waves.shape[2:])
        density = diagonal(flat, flat)
        for position in range(density.ndim):
            seen = self.marginals[first + position]
            np.maximum(seen, marginal(density, position) / density.sum(), out=seen)


@dataclass(frozen=True)
class Splitting:
    """Half a drift, a kick at the step's middle, and half a drift."""

    grid: Grid
    kinetic: RealArray
    """(*grid): the kinetic energy over ε, in the FFT's order."""
    potential: Callable[[float], RealArray]
    """The potential over ε on the grid, at a time."""
    is_driven: bool
    couplings: list[RealArray]
    """Each bath's F, with length 1 along axes that it ignores."""
    edges: RealArray
    """(steps + 1,) times."""

    def evolve(
        self, initial: ComplexArray, kicks: ComplexArray, stops: IndexArray, envelope: Envelope
    ) -> Iterator[ComplexArray]:
        """(samples, components, *grid) after each number of steps in ``stops``.

        ``initial`` is (components, *grid) and sets the precision; ``kicks`` is
        (samples, baths, steps). The envelope follows the first few samples.
        """
        axes, dtype = tuple(range(-len(self.grid), 0)), initial.dtype
        drift = _Phases(self.kinetic, dtype)
        kick = _Phases(self.potential(0.0), dtype)
        factors = [np.empty((len(kicks), F.size), dtype) for F in self.couplings]
        waves = np.repeat(scipy.fft.fftn(initial, axes=axes)[None], len(kicks), axis=0)
        done, owed = 0, 0.0
        for stop in stops:
            for step in range(done, stop):
                duration = self.edges[step + 1] - self.edges[step]
                waves *= drift.over(owed + duration / 2)
                waves = scipy.fft.ifftn(waves, axes=axes, overwrite_x=True)
                if self.is_driven:
                    kick = _Phases(self.potential(self.edges[step] + duration / 2), dtype)
                waves *= kick.over(duration)
                for bath, (coupling, factor) in enumerate(
                    zip(self.couplings, factors, strict=True)
                ):
                    _exponentials(kicks[:, bath, step].copy(), coupling.ravel(), factor)
                    waves *= factor.reshape(len(kicks), 1, *coupling.shape)
                envelope.record(waves[:4], 0)
                waves = scipy.fft.fftn(waves, axes=axes, overwrite_x=True)
                envelope.record(waves[:4], len(axes))
                owed = duration / 2
            done = stop
            arrived = scipy.fft.ifftn(waves * drift.over(owed), axes=axes, overwrite_x=True)
            envelope.record(arrived[:4], 0)
            envelope.record(waves[:4], len(axes))
            yield arrived


class _Phases:
    """exp(−i rate × duration), remembered while the duration stays the same."""

    def __init__(self, rate: RealArray, dtype: np.dtype) -> None:
        self._rate, self._dtype, self._duration = rate, dtype, math.nan

    def over(self, duration: float) -> Array:
        if not math.isclose(duration, self._duration, rel_tol=1e-11):
            self._duration = duration
            self._values = np.exp(-1j * duration * self._rate).astype(self._dtype)
        return self._values
