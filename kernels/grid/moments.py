"""What is kept of a state ρ = Σ_j |ket_j⟩⟨bra_j| + h.c. (halved), given on a grid.

All of it but the purity and the entropy is linear in ρ, so a sum can be measured in parts.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..arrays import Array, ComplexArray, RealArray
from .axes import Axis, Grid, at_points, cell_volume, marginal, mesh, resample, shape_of, upsample
from .domain import Domain
from .populations import EnergyLevels, entropy_of

Moments = dict[str, Array]
"""By name:

density: on each axis's ``for_density`` grid.
wavenumber_moments: (2, d), tr ρ k and tr ρ k².
momentum_density: on each axis's ``for_momentum_density`` grid, if asked for.
matrix: (n, n) in one dimension, if asked for.
population: (levels,), if asked for.
absorbed: as `Domain.absorbers` parts it, if any edge absorbs. The solver adds this one.

Beyond an absorbing edge, only the density and the matrix count anything.
"""


@dataclass(frozen=True)
class OptionalMoments:
    """The costly moments that are kept only on request."""

    matrix: bool = False
    momentum_density: bool = False
    domain: Domain = Domain()  # noqa: RUF009 (it is immutable)
    levels: EnergyLevels | None = None
    """Those whose populations are wanted."""
    entropy: bool = False


def diagonal(kets: Array, bras: Array) -> RealArray:
    """Re Σ_j kets[j] bras[j]*, point by point."""
    return np.einsum("j...,j...->...", kets.real, bras.real, dtype=float) + np.einsum(
        "j...,j...->...", kets.imag, bras.imag, dtype=float
    )


def _in_blocks(kets: ComplexArray, bras: ComplexArray) -> list[ComplexArray]:
    blocks = 1 + kets.size * 2**kets.ndim // 2**22
    return [
        np.stack([kets[rows], bras[rows]])
        for rows in np.array_split(np.arange(len(kets)), min(blocks, len(kets)))
    ]


def fine_density(grid: Grid, kets: ComplexArray, bras: ComplexArray) -> RealArray:
    """The density from (j, *grid) kets and bras, on a grid twice as fine."""
    density = np.zeros([2 * axis.size for axis in grid])
    for both in _in_blocks(kets, bras):
        for along, axis in enumerate(grid, start=2):
            both = upsample(both, axis, along)
        density += diagonal(*both)
    return density


def _momentum_density(
    grid: Grid, kets: ComplexArray, bras: ComplexArray, epsilon: float
) -> RealArray:
    padded, axes = [2 * axis.size for axis in grid], tuple(range(-len(grid), 0))
    density = sum(diagonal(*np.fft.fftn(both, padded, axes)) for both in _in_blocks(kets, bras))
    lowest = [-2 * int(axis.harmonics.min()) for axis in grid]
    scale = cell_volume(grid) ** 2 / (2 * np.pi * epsilon) ** len(grid)
    return scale * np.roll(density, lowest, axes)


def _wavenumber_moments(grid: Grid, kets: ComplexArray, bras: ComplexArray) -> RealArray:
    axes = tuple(range(-len(grid), 0))
    spectra = (np.fft.fftn(both, axes=axes, norm="ortho") for both in _in_blocks(kets, bras))
    power = cell_volume(grid) * sum((diagonal(*both) for both in spectra), np.zeros(shape_of(grid)))
    marginals = [(marginal(power, place), axis.wavenumbers) for place, axis in enumerate(grid)]
    return np.array([[mass @ k**n for mass, k in marginals] for n in (1, 2)])


def range_weights(grid: Grid, domain: Domain) -> RealArray:
    """They integrate a density on the grid's finer one over the domain."""
    each = domain.weights(tuple(axis.for_density() for axis in grid))
    return reduce(np.multiply.outer, [weights[1] for weights in each])


def _currents(grid: Grid, kets: ComplexArray, bras: ComplexArray, domain: Domain) -> RealArray:
    """The same within a domain: the integrals of the current, and of |∇ψ|²."""
    weights, found = range_weights(grid, domain), []
    for along, axis in enumerate(grid, 1):
        k = np.expand_dims(axis.wavenumbers, tuple(range(1, 1 + len(grid) - along)))
        left, right = (np.fft.ifft(k * np.fft.fft(w, axis=along), axis=along) for w in (kets, bras))
        current = fine_density(grid, np.concatenate([left, kets]), np.concatenate([bras, right]))
        found.append([np.vdot(weights, f) for f in (current / 2, fine_density(grid, left, right))])
    return np.transpose(found)


def real_part(grid: Grid, domain: Domain) -> RealArray:
    """(*grid): the factor that cuts images and margins from a wave function."""
    factor = np.ones(shape_of(grid))
    for x, axis, (low, high) in zip(mesh(grid), grid, domain.box, strict=True):
        is_inside = (x >= max(low, axis.extent[0]) - 1e-9 * axis.step) & (x <= high)
        factor = factor * is_inside * np.sqrt(1 + axis.is_mirrored)
    return factor


def measure(
    grid: Grid, kets: ComplexArray, bras: ComplexArray, epsilon: float, optional: OptionalMoments
) -> Moments:
    """The linear moments of (j, *grid) kets and bras."""
    domain, moments = optional.domain, {"density": fine_density(grid, kets, bras)}
    is_cut = domain.has("wall", "absorbing")
    moments["wavenumber_moments"] = (
        _currents(grid, kets, bras, domain) if is_cut else _wavenumber_moments(grid, kets, bras)
    )
    if optional.momentum_density:
        real = real_part(grid, domain) if is_cut else 1
        moments["momentum_density"] = _momentum_density(grid, real * kets, real * bras, epsilon)
    if optional.matrix:
        matrix = (kets.T @ bras.conj()).astype(complex)
        moments["matrix"] = (matrix + matrix.conj().T) / 2
    if optional.levels:
        moments["population"] = optional.levels.of_pairs(grid, kets, bras)
    return moments


def spectral_moments(
    grid: Grid, matrix: Array, optional: OptionalMoments, basis: RealArray | None = None
) -> Moments:
    """The ``population`` and the `entropy_of` what has not escaped, as far as they are asked for.

    The Hermitian ``matrix`` is ρ(x, x′), or else ρ in an orthonormal (j, *grid) ``basis``.
    """
    found: Moments = {}
    if optional.levels:
        found["population"] = optional.levels.of_matrix(grid, matrix, basis)
    if optional.entropy and not np.isfinite(matrix).all():
        found["entropy"] = np.full(2, np.nan)
    elif optional.entropy:
        if optional.domain.edges:
            inside = _root_of_range(grid, optional.domain, basis)
            matrix = inside @ matrix @ inside
            found["survival"] = np.trace(matrix).real
        found["entropy"] = entropy_of(np.linalg.eigvalsh(matrix))
    return found


def _root_of_range(grid: Grid, domain: Domain, basis: Array | None) -> ComplexArray:
    """(j, j): √P, for the projector P on the range. √P ρ √P has the eigenvalues of P ρ P."""
    waves: Array = np.eye(grid[0].size) if basis is None else basis
    for along, axis in enumerate(grid, 1):
        waves = upsample(waves, axis, along)
    waves = waves.reshape(len(waves), -1)
    sizes, vectors = np.linalg.eigh(waves.conj() * range_weights(grid, domain).ravel() @ waves.T)
    return vectors * np.sqrt(sizes.clip(0)) @ vectors.conj().T


def spectral_distance(first: Moments, second: Moments) -> float:
    """The largest change among two states' `spectral_moments`, which a tolerance also bounds.

    The entropy counts as much as the part of the state that is left.
    """
    changes = [0.0]
    if "population" in first:
        changes += [*(first["population"] - second["population"])]
    if "entropy" in first:
        changes.append((first["entropy"][0] - second["entropy"][0]) * first.get("survival", 1))
    return float(np.abs(changes).max())


def trace_of_product(
    grid: Grid,
    first: tuple[ComplexArray, ComplexArray],
    second: tuple[ComplexArray, ComplexArray],
    domain: Domain = Domain(),  # noqa: B008 (it is immutable)
) -> float:
    """Re tr ρ₁ρ₂ for two (kets, bras), in whichever order of contraction is cheaper."""
    parts = [*first, *second]
    if domain.edges:
        for along, axis in enumerate(grid, 1):
            parts = [upsample(part, axis, along) for part in parts]
        weights = range_weights(grid, domain) / cell_volume(grid)
        parts[::2] = [weights * kets for kets in parts[::2]]
    kets1, bras1, kets2, bras2 = (part.reshape(len(part), -1) for part in parts)
    if len(kets1) < kets1.shape[1]:
        left, right = bras1.conj() @ kets2.T, bras2.conj() @ kets1.T
    else:
        left, right = kets1.T @ bras1.conj(), kets2.T @ bras2.conj()
    return cell_volume(grid) ** 2 * float(np.sum(left * right.T).real)


def resample_matrix(matrix: ComplexArray, axis: Axis, points: RealArray) -> ComplexArray:
    """ρ(x, x′) with both at ``points``."""
    return at_points(at_points(matrix, axis, 0, points, True).conj(), axis, 1, points, True).conj()


def wigner(
    matrix: ComplexArray, axis: Axis, epsilon: float, x: RealArray, p: RealArray
) -> RealArray:
    """(x, p): W = ∫ ρ(x + y/2, x − y/2) e^{−ipy/ε} dy / 2πε."""
    fine = upsample(upsample(matrix, axis, 0).conj(), axis, 1).conj()
    centre, half = np.arange(len(fine))[:, None], np.arange(axis.size)
    inside = (centre >= half) & (centre + half < len(fine))
    skewed = fine[(centre + half) % len(fine), centre - half] * inside
    skewed[:, 0] /= 2
    in_band = np.abs(p / epsilon - axis.carrier) < np.pi / axis.step
    waves = np.exp(-1j * np.outer(half * axis.step, p / epsilon)) * in_band
    values = (skewed @ waves).real * axis.step / (np.pi * epsilon)
    return resample(values, axis.for_density(), 0, x).real
