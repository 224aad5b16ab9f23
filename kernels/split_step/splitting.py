"""Strang splitting of many wave functions at once, each under its own noise."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.fft
from scipy.linalg import circulant

from ..arrays import Array, ComplexArray, IndexArray, RealArray
from ..grid.axes import Grid, marginal
from ..grid.moments import diagonal
from ..jit import kernel
from ..progress import checkpoint

_DEGREE, _TAYLOR_RADIUS = 11, 0.3  # the first term that is left out, 0.3¹²/12!, is 1e-15
_REMEMBERED_BYTES = 2**24  # of propagators, since uneven output times give many step lengths
_MOST_RECORDS = 5000  # of an envelope, since an absorber may ask for a million short steps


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

    def __init__(self, grid: Grid, loses: bool = False) -> None:
        """If the state ``loses`` probability, what is left is not scaled up."""
        self.marginals = [np.zeros(axis.size) for axis in grid * 2]
        self._loses, self._norms = loses, {0: 0.0, len(grid): 0.0}

    def record(self, waves: ComplexArray) -> None:
        """From (samples, components, *grid) values."""
        flat, d = waves.reshape(-1, *waves.shape[2:]), waves.ndim - 2
        for first, values in ((0, flat), (d, scipy.fft.fftn(flat, axes=range(1, d + 1)))):
            density = diagonal(values, values)
            self._norms[first] = norm = max(density.sum(), self._loses * self._norms[first])
            for position, seen in enumerate(self.marginals[first : first + d]):
                np.maximum(seen, marginal(density, position) / norm, out=seen)


class Drift(Protocol):
    """The part of a step between two kicks. It may overwrite the waves."""

    def __call__(self, waves: ComplexArray, duration: float) -> ComplexArray: ...


class FreeDrift:
    """Under the kinetic energy over ε, (*grid) in the FFT's order."""

    def __init__(self, kinetic: RealArray) -> None:
        self._axes = tuple(range(-kinetic.ndim, 0))
        self._phases = _Remembered(lambda duration: np.exp(-1j * duration * kinetic))

    def __call__(self, waves: ComplexArray, duration: float) -> ComplexArray:
        spectrum = scipy.fft.fftn(waves, axes=self._axes, overwrite_x=True)
        spectrum *= self._phases(duration, waves.dtype)
        return scipy.fft.ifftn(spectrum, axes=self._axes, overwrite_x=True)


class ExactDrift:
    """Under the whole of a static Hamiltonian over ε, on a small one-dimensional grid.

    A matrix product is then as quick as two FFTs, and steps need follow only the noise.
    """

    def __init__(self, kinetic: RealArray, potential: RealArray) -> None:
        # A wall far above anything the grid can hold would only spoil the conditioning.
        heights = np.minimum(potential - potential.min(), 1e4 * kinetic.max())
        rates, states = np.linalg.eigh(circulant(np.fft.ifft(kinetic)) + np.diag(heights))
        self._transposed = _Remembered(
            lambda duration: (states.conj() * np.exp(-1j * duration * rates)) @ states.T
        )

    def __call__(self, waves: ComplexArray, duration: float) -> ComplexArray:
        rows = waves.reshape(-1, waves.shape[-1])
        return (rows @ self._transposed(duration, waves.dtype)).reshape(waves.shape)


class Absorption:
    """Damps kets and then as many bras, and counts what it takes from each pair.

    ``absorbers`` are those of `Domain`. With one side, each ket is its own bra.
    """

    def __init__(self, absorbers: RealArray, sides: int, samples: int) -> None:
        total, self._sides = absorbers[:-1].sum(axis=0), sides
        self._shares = (absorbers / np.where(total > 0, total, 1)).reshape(len(absorbers), -1).T
        self._factors = _Remembered(lambda duration: np.exp(-duration * total))
        self._losses = _Remembered(
            lambda duration: -np.expm1(-2 * duration * total.reshape(-1, 1)) * self._shares
        )
        self.taken = np.zeros((samples, len(absorbers)))
        """Sums over the grid's points, without their volume."""

    def __call__(self, waves: ComplexArray, duration: float) -> None:
        sides = waves.reshape(self._sides, len(self.taken), waves.shape[1], -1)
        products = (sides[0] * sides[-1].conj()).real.sum(axis=1)
        self.taken += products @ self._losses(duration, self.taken.dtype)
        waves *= self._factors(duration, waves.real.dtype)


@dataclass(frozen=True)
class Splitting:
    """Half a drift, a kick at the step's middle, and half a drift."""

    drift: Drift
    potential: Callable[[float], RealArray] | None
    """What the drift leaves out of the potential over ε, on the grid at a time."""
    is_driven: bool
    couplings: list[RealArray]
    """Each bath's F, with length 1 along axes that it ignores."""
    edges: RealArray
    """(steps + 1,) times."""

    def evolve(
        self,
        initial: ComplexArray,
        kicks: ComplexArray,
        stops: IndexArray,
        envelope: Envelope | None = None,
        absorption: Absorption | None = None,
    ) -> Iterator[ComplexArray]:
        """(samples, components, *grid) after each number of steps in ``stops``.

        ``initial`` is (components, *grid) and sets the precision; ``kicks`` is
        (samples, baths, steps).
        """
        dtype, potential = initial.dtype, self.potential
        static = potential(0.0) if potential else np.zeros(())
        phases = _Remembered(lambda duration: np.exp(-1j * duration * static))
        factors = [np.empty((len(kicks), coupling.size), dtype) for coupling in self.couplings]
        waves, done, owed = np.repeat(initial[None], len(kicks), axis=0), 0, 0.0
        every = 1 + (len(self.edges) // _MOST_RECORDS if absorption else 0)
        for stop in stops:
            for step in range(done, stop):
                checkpoint()
                duration = self.edges[step + 1] - self.edges[step]
                waves, owed = self.drift(waves, owed + duration / 2), duration / 2
                if potential and self.is_driven:
                    waves *= np.exp(-1j * duration * potential(self.edges[step] + owed))
                elif potential:
                    waves *= phases(duration, dtype)
                for bath, coupling in enumerate(self.couplings):
                    _exponentials(kicks[:, bath, step].copy(), coupling.ravel(), factors[bath])
                    waves *= factors[bath].reshape(len(kicks), 1, *coupling.shape)
                if absorption:
                    absorption(waves, duration)
                if envelope and not step % every:
                    envelope.record(waves)
            done, arrived = stop, self.drift(waves.copy(), owed)
            if envelope:
                envelope.record(arrived)
            yield arrived


class _Remembered:
    """A function of a duration, with its last few values kept."""

    def __init__(self, function: Callable[[float], Array]) -> None:
        self._function = function
        self._known: dict[tuple[str, np.dtype], Array] = {}

    def __call__(self, duration: float, dtype: np.dtype) -> Array:
        key = f"{duration:.11g}", dtype
        if (values := self._known.get(key)) is None:
            values = self._function(float(key[0])).astype(dtype)
            is_full = len(self._known) * values.nbytes > _REMEMBERED_BYTES
            self._known = ({} if is_full else self._known) | {key: values}
        return values
