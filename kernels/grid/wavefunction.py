"""Initial states in Tucker form, which makes every integral over them one-dimensional.

Values on a grid go in. Marginals, overlaps with Gaussians and the characteristic function come out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray, RealArray
from .axes import Axis, Grid, at_points, cell_volume, support, transferred, upsample
from .gaussians import overlaps

_NEGLIGIBLE_SINGULAR_VALUE = 1e-7  # of the largest: its square is lost in rounding
_TAIL = 1e-13  # of a probability: the least that a cumulative sum resolves


@dataclass(frozen=True)
class Wavefunction:
    """ψ_m(x, y, z) = Σ core[m, a, b, c] f_a(x) g_b(y) h_c(z), and ρ = Σ_m |ψ_m⟩⟨ψ_m|."""

    grid: Grid
    factors: tuple[ComplexArray, ...]
    """For each axis, (rank, size) orthonormal functions."""
    core: ComplexArray
    """(components, *ranks), of unit norm."""
    error: float
    """How much of the probability the grid misses or misplaces."""

    @classmethod
    def compress(cls, grid: Grid, components: ComplexArray, error: float) -> "Wavefunction":
        """From (components, *grid) values, by the higher-order singular value decomposition."""
        core = components * np.sqrt(cell_volume(grid))
        factors = []
        for position, axis in enumerate(grid, start=1):
            unfolded = np.moveaxis(core, position, -1).reshape(-1, axis.size)
            if len(unfolded) > axis.size:
                unfolded = np.linalg.qr(unfolded, mode="r")
            _, values, basis = np.linalg.svd(unfolded, full_matrices=False)
            basis = basis[values > _NEGLIGIBLE_SINGULAR_VALUE * values[0]]
            core = np.moveaxis(np.tensordot(core, basis.conj(), (position, 1)), -1, position)
            factors.append(basis / np.sqrt(axis.step))
        return cls(grid, tuple(factors), core / np.linalg.norm(core), error)

    @property
    def components(self) -> int:
        return len(self.core)

    def on(self, grid: Grid) -> ComplexArray:
        """(components, *grid) values."""
        values = self.core
        for axis, factor, target in zip(self.grid, self.factors, grid, strict=True):
            values = np.tensordot(values, transferred(factor, axis, 1, target, True), (1, 0))
        return values

    def opened(self) -> "Wavefunction":
        """On open axes. A ring is cut where the state vanishes, or else unrolled under a Gaussian
        whose images add up to a constant."""
        axes, factors = [], []
        for axis, factor, (x, mass) in zip(self.grid, self.factors, self.marginals, strict=False):
            is_cut = axis.form == Axis.RING and mass.min() < max(self.error**2, _TAIL)
            if axis.is_mirrored:
                target = Axis(axis.start + axis.length / 4, axis.step / 2, 2 * axis.size)
                factor = at_points(factor, axis, 1, target.points, True)
            elif is_cut:
                target = replace(axis, start=float(x[mass.argmin()]), form=Axis.OPEN)
                factor = np.roll(factor, -mass.argmin(), axis=1)
            elif axis.form == Axis.RING:
                target = Axis(axis.start - 3 * axis.length, axis.step, 7 * axis.size, axis.carrier)
                periods = np.linspace(-3.5, 3.5, target.size, endpoint=False)
                factor = np.tile(factor, 7) * np.exp(-(periods**2)) * (2 / np.pi) ** 0.25
            axes.append(axis if axis.form == Axis.OPEN else target)
            factors.append(factor)
        return replace(self, grid=tuple(axes), factors=tuple(factors))

    @cached_property
    def marginals(self) -> list[tuple[RealArray, RealArray]]:
        """(points, probabilities) along each position axis, then along each wavenumber axis."""
        positions, wavenumbers = [], []
        for position, (axis, factor) in enumerate(zip(self.grid, self.factors, strict=True), 1):
            weights = np.moveaxis(self.core, position, -1).reshape(-1, len(factor))
            orbitals = np.linalg.qr(weights, mode="r") @ factor
            points, mass = axis.points, axis.step * np.sum(np.abs(orbitals) ** 2, axis=0)
            if axis.is_mirrored:
                half = axis.size // 2
                points, mass = np.r_[points[half:], axis.extent[1]], 2 * np.r_[mass[half:], 0]
            positions.append((points, mass))
            order = np.argsort(axis.wavenumbers)
            power = np.sum(np.abs(np.fft.fft(orbitals)) ** 2, axis=0)[order]
            wavenumbers.append((axis.wavenumbers[order], power / power.sum()))
        return positions + wavenumbers

    def ranges(self, tail: float | None = None) -> RealArray:
        """(2d, 2): the (low, high) of each marginal, without ``tail`` of it on either side."""
        tail = tail or max(_TAIL, self.error**2 / 10)
        return np.array([support(points, mass, tail) for points, mass in self.marginals])

    def spreads(self) -> RealArray:
        """(2d,): the standard deviation of each marginal."""
        return np.sqrt([mass @ (x - mass @ x) ** 2 for x, mass in self.marginals])

    def _axis_overlaps(
        self, position: int, q: RealArray, k: RealArray, sigma: float
    ) -> ComplexArray:
        axis, spread = self.grid[position], 8 / sigma
        half_band = np.pi / axis.step + spread
        refinement = int(np.ceil(half_band * axis.step / np.pi))
        fine = upsample(self.factors[position], axis, 1, refinement)
        values = overlaps(axis.refined(refinement), fine, q, k, sigma)
        return values * (np.abs(k - axis.carrier) < half_band)[:, None] / (np.pi * sigma**2) ** 0.25

    def amplitudes(self, q: RealArray, k: RealArray, sigma: RealArray) -> ComplexArray:
        """(beams, components): ⟨g|ψ_m⟩ for normalised Gaussians at (beams, d) points."""
        factors = [self._axis_overlaps(i, q[:, i], k[:, i], s) for i, s in enumerate(sigma)]
        result = np.empty((len(q), self.components), complex)
        block = max(1, 2**21 // self.core[..., 0].size)
        for first in range(0, len(q), block):
            beams = slice(first, first + block)
            partial = np.tensordot(factors[-1][beams], self.core, (1, -1))
            for factor in factors[-2::-1]:
                partial = np.einsum("k...a,ka->k...", partial, factor[beams])
            result[beams] = partial
        return result

    def weight_table(self, q: list[RealArray], k: list[RealArray], sigma: RealArray) -> RealArray:
        """Σ_m |⟨g|ψ_m⟩|² on the product of d axes of q and d axes of k, in that order."""
        factors = []
        for position, width in enumerate(sigma):
            centres, waves = np.meshgrid(q[position], k[position], indexing="ij")
            values = self._axis_overlaps(position, centres.ravel(), waves.ravel(), width)
            factors.append(values.reshape(*centres.shape, -1))
        table = np.zeros([size for factor in factors for size in factor.shape[:2]])
        for amplitudes in self.core:
            for factor in factors:
                amplitudes = np.tensordot(amplitudes, factor, (0, 2))
            table += np.abs(amplitudes) ** 2
        return table.transpose(*range(0, table.ndim, 2), *range(1, table.ndim, 2))

    def _axis_ambiguity(
        self, position: int, boost: RealArray, shift: RealArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Functions (rank, n), and their displaced copies (points, rank, n) times the step."""
        axis = self.grid[position].refined()
        functions = upsample(self.factors[position], self.grid[position], 1)
        order = np.argsort(axis.wavenumbers)
        ramp = np.empty((len(shift), axis.size), complex)
        ramp[:, order] = _waves(shift, axis.wavenumbers[order])
        moved = np.fft.ifft(np.fft.fft(functions) * ramp[:, None])
        source = axis.points + shift[:, None] - axis.start
        inside = (
            (source >= 0) & (source < axis.length) & (np.abs(boost) < np.pi / axis.step)[:, None]
        )
        scale = axis.step * np.exp(0.5j * boost * shift)[:, None]
        return functions, moved * (_waves(boost, axis.points) * scale * inside)[:, None]

    def ambiguity(self, boost: RealArray, shift: RealArray, diagonal: bool = True) -> ComplexArray:
        """⟨ψ_n| exp(i boost·x + shift·∇) |ψ_m⟩ for (points, d) displacements.

        Returns its trace (points,), or with ``diagonal`` false all of it, (points, m, n).
        """
        cost = max(self.core.size, *(2 * factor.size for factor in self.factors))
        results = []
        for block in np.array_split(np.arange(len(boost)), 1 + len(boost) * cost // 2**19):
            partial = np.broadcast_to(self.core, (len(block), *self.core.shape))
            for position in range(len(self.grid)):
                functions, moved = self._axis_ambiguity(
                    position, boost[block, position], shift[block, position]
                )
                matrix = np.tensordot(moved, functions.conj(), (2, 1))
                rotated = np.moveaxis(partial, 2, -1)
                flat = rotated.reshape(len(block), -1, len(functions))
                partial = (flat @ matrix).reshape(rotated.shape)
            bras = self.core.reshape(self.components, -1).conj()
            kets = partial.reshape(len(block), self.components, -1)
            results.append(np.tensordot(kets, bras, 2) if diagonal else kets @ bras.T)
        return np.concatenate(results)


def _waves(rates: RealArray, points: RealArray) -> ComplexArray:
    """exp(i rates ⊗ points) for evenly spaced points, by products rather than exponentials."""
    waves = np.empty((len(rates), len(points)), complex)
    waves[:, 0] = np.exp(1j * rates * points[0])
    waves[:, 1:] = np.exp(1j * rates * (points[1] - points[0]))[:, None]
    return np.cumprod(waves, axis=1, out=waves)
