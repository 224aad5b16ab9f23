"""The exact solution when the potential is quadratic and every coupling is linear.

Particle and baths then obey linear equations, so z = (x, p) evolves as
z(t) = M z(0) + shift + Gaussian noise. Given all three, the state follows from its
characteristic function.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..grid.axes import Axis, Grid, cell_volume, shape_of
from ..grid.phase_space import sobol_normals
from ..grid.wavefunction import Wavefunction

_NOISE_WIDTHS = 7.0
_PURITY_SAMPLES = (2**8, 2**13)
_PURITY_ERROR = 1e-4


def _halves(points: RealArray) -> tuple[RealArray, RealArray]:
    d = points.shape[1] // 2
    return points[:, :d], points[:, d:]


@dataclass(frozen=True)
class EvolvedState:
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
        """(2d, 2): where the positions and the wavenumbers lie."""
        ranges = self.initial.ranges() * self._units[:, None]
        centre = self.matrix @ ranges.mean(axis=1) + self.shift
        half = np.abs(self.matrix) @ (np.diff(ranges)[:, 0] / 2)
        half += _NOISE_WIDTHS * np.sqrt(np.diag(self.covariance))
        return np.stack([centre - half, centre + half], axis=1) / self._units[:, None]

    def characteristic(self, duals: RealArray) -> ComplexArray:
        """⟨exp(i duals · z)⟩ for (points, 2d) duals."""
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

    def purity(self) -> float:
        """tr ρ², as whichever of two Gaussian means has the smaller factor in front."""
        d = len(self.initial.grid)
        variances, directions = np.linalg.eigh(2 * self.covariance)
        spreads = np.sqrt(np.maximum(variances, 0))
        contraction, blur = abs(np.linalg.det(self.matrix)), np.prod(spreads) / self.epsilon**d

        def terms(normals: RealArray) -> RealArray:
            if contraction >= blur:
                moves = np.linalg.solve(self.matrix, directions @ (normals * spreads).T).T
                overlap = self.initial.ambiguity(moves[:, d:] / self.epsilon, -moves[:, :d], False)
                return np.sum(np.abs(overlap) ** 2, axis=(1, 2)) / contraction
            pulled = (normals / spreads) @ directions.T @ self.matrix * self._units
            return np.abs(self.initial.ambiguity(*_halves(pulled))) ** 2 / blur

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
