"""The exact solution when the potential is quadratic and every coupling is linear.

Particle and baths then obey linear equations, so z = (x, p) evolves as
z(t) = M z(0) + shift + Gaussian noise. Given all three, the state follows from its
characteristic function.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..grid.axes import Axis, Grid, cell_volume, shape_of
from ..grid.phase_space import kronecker_points, sobol_normals
from ..grid.wavefunction import Wavefunction

_NOISE_WIDTHS = 7.0  # standard deviations, beyond which lies 1e-12 of a Gaussian
_PURITY_SAMPLES = (2**8, 2**13)  # the first for a large mixture, and the most
_PURITY_ERROR = 1e-4  # the spread between quarters of the samples, at which they suffice


def _halves(points: RealArray) -> tuple[RealArray, RealArray]:
    d = points.shape[1] // 2
    return points[:, :d], points[:, d:]


class PhaseSpaceState(ABC):
    """A state that is known by its characteristic function."""

    epsilon: float

    @abstractmethod
    def ranges(self) -> RealArray:
        """(2d, 2): where the positions and the wavenumbers lie."""

    @abstractmethod
    def characteristic(self, duals: RealArray) -> ComplexArray:
        """⟨exp(i duals · z)⟩ for (points, 2d) duals."""

    @abstractmethod
    def wavenumber_moments(self) -> RealArray:
        """(2, d): ⟨k⟩ and ⟨k²⟩."""

    @abstractmethod
    def purity(self) -> float:
        """tr ρ²."""

    def distribution(self, grid: Grid, first: int) -> RealArray:
        """The joint density of the components of z from ``first`` on: 0 for x, d for p."""
        rates = [2 * np.pi * np.fft.fftfreq(axis.size, axis.step) for axis in grid[:-1]]
        rates.append(2 * np.pi * np.fft.rfftfreq(grid[-1].size, grid[-1].step))
        waves = np.stack(np.meshgrid(*rates, indexing="ij"), axis=-1)
        duals = np.zeros((waves[..., 0].size, 2 * len(grid)))
        duals[:, first : first + len(grid)] = -waves.reshape(-1, len(grid))
        spectrum = self.characteristic(duals).reshape(waves.shape[:-1])
        spectrum *= np.exp(1j * waves @ [axis.start for axis in grid])
        return np.fft.irfftn(spectrum, shape_of(grid), range(len(grid))) / cell_volume(grid)

    def density_matrix(self, axis: Axis) -> ComplexArray:
        """(n, n): ρ(x, x′) in one dimension."""
        fine, gaps = axis.for_density(), np.arange(axis.size)
        waves, shifts = np.meshgrid(fine.wavenumbers, gaps * axis.step / self.epsilon)
        duals = np.stack([-waves.ravel(), shifts.ravel()], axis=1)
        spectrum = self.characteristic(duals).reshape(waves.shape) * np.exp(1j * waves * axis.start)
        by_gap = np.fft.ifft(spectrum) / fine.step
        lower = by_gap[np.abs(gaps[:, None] - gaps), gaps[:, None] + gaps]
        return np.where(gaps[:, None] >= gaps, lower, lower.conj())


@dataclass(frozen=True)
class GaussianState(PhaseSpaceState):
    """The state with this (2d,) mean and (2d, 2d) covariance of z."""

    epsilon: float
    mean: RealArray
    covariance: RealArray
    needs_momenta: bool = True
    """If not, its `ranges` resolve only the density, which a hot state needs far less for."""

    def ranges(self) -> RealArray:
        d = len(self.mean) // 2
        units, spreads = np.repeat([1.0, self.epsilon], d), np.sqrt(np.diag(self.covariance))
        if not self.needs_momenta:
            spreads[d:] = self.epsilon * np.sqrt(np.diag(np.linalg.pinv(self.covariance[:d, :d])))
        return (self.mean[:, None] + np.outer(spreads, [-1, 1]) * _NOISE_WIDTHS) / units[:, None]

    def characteristic(self, duals: RealArray) -> ComplexArray:
        return np.exp(1j * duals @ self.mean - np.sum(duals @ self.covariance * duals, axis=1) / 2)

    def wavenumber_moments(self) -> RealArray:
        d = len(self.mean) // 2
        mean = self.mean[d:] / self.epsilon
        return np.array([mean, mean**2 + np.diag(self.covariance)[d:] / self.epsilon**2])

    def purity(self) -> float:
        return float(np.linalg.det(2 * self.covariance / self.epsilon) ** -0.5)


def moments_of(state: Wavefunction, epsilon: float) -> GaussianState:
    """The Gaussian state with the same mean and covariance."""
    d, grams = len(state.grid), []
    middles = state.ranges().mean(axis=1)
    for position, (axis, factor) in enumerate(zip(state.grid, state.factors, strict=True)):
        waves = np.fft.ifft((axis.wavenumbers - middles[d + position]) * np.fft.fft(factor))
        images = np.array([factor, (axis.points - middles[position]) * factor, waves])
        grams.append(axis.step * np.einsum("ian,jbn->ijab", images.conj(), images))

    def product(first: int, second: int) -> float:
        """Re ⟨z_first z_second⟩ about the middles, where the index −1 stands for 1."""
        ket = state.core
        for position, gram in enumerate(grams):
            left, right = ((i // d + 1) * (i % d == position) for i in (first, second))
            ket = np.tensordot(ket, gram[left, right], (1, 1))
        return float(np.vdot(state.core, ket).real)

    shift = np.array([product(i, -1) for i in range(2 * d)])
    squares = np.array([[product(i, j) for j in range(2 * d)] for i in range(2 * d)])
    units = np.repeat([1.0, epsilon], d)
    covariance = (squares - np.outer(shift, shift)) * np.outer(units, units)
    return GaussianState(epsilon, (middles + shift) * units, covariance)


def distance_from_gaussian(state: Wavefunction) -> float:
    """The largest difference found between the characteristic functions."""
    gaussian = moments_of(state, 1.0)
    points = 6 * kronecker_points(len(gaussian.mean), 128) - 3
    points *= np.linspace(0.1, 1, len(points))[:, None]
    duals = points @ np.linalg.inv(np.linalg.cholesky(gaussian.covariance))
    return float(np.abs(state.ambiguity(*_halves(duals)) - gaussian.characteristic(duals)).max())


@dataclass(frozen=True)
class EvolvedState(PhaseSpaceState):
    """An initial state after a linear flow, at one time."""

    initial: Wavefunction
    epsilon: float
    matrix: RealArray
    shift: RealArray
    covariance: RealArray

    @property
    def _units(self) -> RealArray:
        return np.repeat([1.0, self.epsilon], len(self.initial.grid))

    def ranges(self) -> RealArray:
        ranges = self.initial.ranges() * self._units[:, None]
        centre = self.matrix @ ranges.mean(axis=1) + self.shift
        half = np.abs(self.matrix) @ (np.diff(ranges)[:, 0] / 2)
        half += _NOISE_WIDTHS * np.sqrt(np.diag(self.covariance))
        return np.stack([centre - half, centre + half], axis=1) / self._units[:, None]

    def characteristic(self, duals: RealArray) -> ComplexArray:
        pulled = duals @ self.matrix * self._units
        damping = np.exp(-0.5 * np.sum(duals @ self.covariance * duals, axis=1))
        # A displacement wider than the state leaves no overlap.
        widths = np.roll(np.diff(self.initial.ranges())[:, 0], len(self.initial.grid))
        needed = (damping > 1e-14) & (np.sum((pulled / widths) ** 2, axis=1) < 2)
        values = np.zeros(len(duals), complex)
        if needed.any():
            values[needed] = self.initial.ambiguity(*_halves(pulled[needed]))
        return values * damping * np.exp(1j * duals @ self.shift)

    def wavenumber_moments(self) -> RealArray:
        """(2, d): ⟨k⟩ and ⟨k²⟩, from the first and second derivatives of `characteristic`."""
        d = len(self.initial.grid)
        ranges = self.ranges()[d:]
        centre, nudge = ranges.mean(axis=1), 0.1 / np.diff(ranges)[:, 0]
        duals = np.eye(2 * d)[d:] * (nudge / self.epsilon)[:, None]
        near, far = (
            np.log(self.characteristic(n * duals) * np.exp(-1j * n * nudge * centre))
            for n in (1, 2)
        )
        mean = centre + (8 * near - far).imag / (6 * nudge)
        return np.array([mean, mean**2 - (16 * near - far).real / (6 * nudge**2)])

    def purity(self) -> float:
        """tr ρ², as whichever of two Gaussian means has the smaller factor in front."""
        d = len(self.initial.grid)
        variances, directions = np.linalg.eigh(2 * self.covariance)
        spreads = np.sqrt(np.maximum(variances, 0))
        contraction, mixing = abs(np.linalg.det(self.matrix)), np.prod(spreads) / self.epsilon**d

        def terms(normals: RealArray) -> RealArray:
            if contraction >= mixing:
                moves = np.linalg.solve(self.matrix, directions @ (normals * spreads).T).T
                overlap = self.initial.ambiguity(moves[:, d:] / self.epsilon, -moves[:, :d], False)
                return np.sum(np.abs(overlap) ** 2, axis=(1, 2)) / contraction
            pulled = (normals / spreads) @ directions.T @ self.matrix * self._units
            return np.abs(self.initial.ambiguity(*_halves(pulled))) ** 2 / mixing

        if not spreads.any():
            return float(terms(np.zeros((1, 2 * d)))[0])
        # A sample costs the cube of a mixture's size, so large ones stop as soon as they can.
        count = _PURITY_SAMPLES[self.initial.components < 8]
        found = terms(sobol_normals(2 * d, 0, count, seed=(0,)))
        while len(found) < _PURITY_SAMPLES[1]:
            if found.reshape(4, -1).mean(axis=1).std() < _PURITY_ERROR:
                break
            found = np.r_[found, terms(sobol_normals(2 * d, len(found), 2 * len(found), seed=(0,)))]
        return float(found.mean())
