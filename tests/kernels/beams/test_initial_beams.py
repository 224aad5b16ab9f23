"""Initial states, and the lattices and samples of beams that cover them."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from inchworm_fga.kernels.beams.lattice import Lattice, occupy
from inchworm_fga.kernels.grid.axes import Axis, cell_volume, covering, mesh
from inchworm_fga.kernels.grid.phase_space import (
    Husimi,
    kronecker_points,
    sobol_normals,
    sobol_points,
)
from inchworm_fga.kernels.grid.wavefunction import Wavefunction

SEEDED = settings(derandomize=True, deadline=None, max_examples=25)
CENTRE, WAVE, SIGMA = np.array([0.5, -1, 0]), np.array([30, -2, 1]), np.array([0.5, 1, 2])


def box(d, widths):
    """(2d, 2): so many widths around the packet, in position and wavenumber."""
    middle, scale = np.append(CENTRE[:d], WAVE[:d]), np.append(SIGMA[:d], 1 / SIGMA[:d])
    return middle[:, None] + np.outer(scale, [-widths, widths])


def gaussian(grid, centre, wave):
    values = 1
    for x, q, k, s in zip(mesh(grid), centre, wave, SIGMA, strict=False):
        values = values * np.exp(-((x - q) ** 2) / (2 * s**2) + 1j * k * (x - q))
        values = values / (np.pi * s**2) ** 0.25
    return values


def packet(d):
    grid = covering(box(d, 8))
    return Wavefunction.compress(grid, gaussian(grid, CENTRE, WAVE)[None], 0.0)


def entangled(grid):
    """(2, *grid): a mixture of states that are not products."""
    a, b, c = (gaussian(grid, CENTRE + n * SIGMA, WAVE - n / SIGMA) for n in (-1, 0.3, 1))
    components = np.array([a + 0.5j * c, 0.7 * b - 0.2 * a])
    return components / np.sqrt(cell_volume(grid) * np.sum(np.abs(components) ** 2))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_compression_finds_the_rank_and_keeps_the_values(d):
    grid, other = covering(box(d, 9)), covering(box(d, 10))
    state = Wavefunction.compress(grid, 3 * entangled(grid), 0.0)
    assert state.core.shape == (2, *[2 if d == 1 else 3] * d)
    assert_allclose(state.on(other), entangled(other), atol=1e-10)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_marginals_of_a_gaussian(d):
    state = packet(d)
    assert_allclose([mass @ x for x, mass in state.marginals], box(d, 0)[:, 0], atol=1e-10)
    assert_allclose(state.spreads(), np.diff(box(d, 0.5))[:, 0] / np.sqrt(2))
    beyond = (state.ranges(1e-6) - box(d, norm.isf(1e-6) / np.sqrt(2))) * [-1, 1]
    steps = np.array([[x[1] - x[0]] for x, _ in state.marginals])
    assert np.all((beyond > 0) & (beyond < 2 * steps))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_amplitudes_are_overlaps_with_gaussians(d):
    grid = covering(box(d, 10))
    values = entangled(grid)
    points = np.random.default_rng(0).uniform(*box(d, 2).T, (5, 2 * d))
    q, k = np.hsplit(points, 2)
    beams = [gaussian(grid, *point) for point in zip(q, k, strict=True)]
    expected = [[cell_volume(grid) * np.vdot(beam, psi) for psi in values] for beam in beams]
    state = Wavefunction.compress(grid, values, 0.0)
    assert_allclose(state.amplitudes(q, k, SIGMA[:d]), expected, atol=1e-10)
    table = state.weight_table(list(q.T), list(k.T), SIGMA[:d])
    assert_allclose(table[(np.arange(5),) * (2 * d)], np.sum(np.abs(expected) ** 2, axis=1))


def test_beams_outside_the_band_do_not_alias():
    k = WAVE[0] + np.linspace(-300, 300, 601)
    values = packet(1).amplitudes(np.full((601, 1), CENTRE[0]), k[:, None], SIGMA[:1])
    assert_allclose(values[:, 0], np.exp(-((SIGMA[0] * (k - WAVE[0])) ** 2) / 4), atol=1e-7)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_ambiguity_of_a_gaussian(d):
    # The larger displacements would wrap around the grid.
    boost, shift = np.random.default_rng(0).normal(size=(2, 40, d)) * np.geomspace([0.1], 40, 40)
    decay = ((boost * SIGMA[:d]) ** 2 + (shift / SIGMA[:d]) ** 2).sum(axis=1) / 4
    expected = np.exp(-decay + 1j * (boost @ CENTRE[:d] + shift @ WAVE[:d]))
    assert_allclose(packet(d).ambiguity(boost, shift), expected, atol=1e-7)


def test_trace_and_size_of_the_ambiguity_between_components():
    grid, boost, shift = covering(box(2, 12)), np.array([0.8, -0.5]), np.array([0.3, 0.9])
    moved = tuple(Axis(a.start + s, a.step, a.size) for a, s in zip(grid, shift, strict=True))
    x, y = mesh(grid)
    kets = entangled(moved) * np.exp(1j * (boost[0] * x + boost[1] * y + boost @ shift / 2))
    expected = cell_volume(grid) * np.einsum("mxy,nxy->mn", entangled(grid).conj(), kets)
    state = Wavefunction.compress(grid, entangled(grid), 0.0)
    (matrix,) = state.ambiguity(boost[None], shift[None], diagonal=False)
    assert np.trace(matrix) == pytest.approx(np.trace(expected), abs=1e-10)
    # The purity needs only the size, which does not depend on the order of the two indices.
    assert np.linalg.norm(matrix) == pytest.approx(np.linalg.norm(expected), abs=1e-10)


def ragged_lattice(seed, d):
    """Scattered cells, some of them cut by the limits and some beyond."""
    rng = np.random.default_rng(seed)
    cells = np.unique(np.vstack([rng.integers(-2, 2, (9, 2 * d)), [0] * 2 * d]), axis=0)
    limits = rng.uniform(0.6, 2, (2 * d, 2)) * [-1, 1]
    return Lattice(rng.uniform(-0.1, 0.1, 2 * d), rng.uniform(0.5, 1, 2 * d), limits, cells)


def every_point(lattice, level, new_only=False):
    return lattice.points(level, new_only, 0, lattice.counts(level, new_only).sum())


def as_list(points):
    return sorted(map(tuple, points.round(9)))


@SEEDED
@given(seed=st.integers(0, 999), d=st.integers(1, 2), level=st.integers(1, 2))
def test_levels_fill_the_cells_and_nest(seed, d, level):
    lattice = ragged_lattice(seed, d)
    offsets = np.array(list(np.ndindex(*[2**level] * 2 * d))) / 2**level
    points = lattice.origin + lattice.cell_size * np.vstack(lattice.cells[:, None] + offsets)
    low, high = lattice.limits.T
    expected = as_list(points[((points >= low) & (points <= high)).all(axis=1)])
    assert as_list(every_point(lattice, level)) == expected
    nested = np.vstack([every_point(lattice, level - 1), every_point(lattice, level, True)])
    assert as_list(nested) == expected


@SEEDED
@given(seed=st.integers(0, 999), new_only=st.booleans(), length=st.integers(1, 40))
def test_ranges_of_a_lattice_join_up(seed, new_only, length):
    lattice = ragged_lattice(seed, 1)
    whole = every_point(lattice, 2, new_only)
    cuts = pairwise([*range(0, len(whole), length), len(whole)])
    assert_array_equal(np.vstack([lattice.points(2, new_only, *cut) for cut in cuts]), whole)


@pytest.mark.parametrize("d", [1, 2])
def test_occupied_cells_hold_all_the_weight_but_what_is_reported(d):
    state, sigma = packet(d), SIGMA[:d]
    cell_size = 1.5 * np.append(sigma, 1 / sigma)
    lattice, lost = occupy(state, sigma, np.zeros(2 * d), cell_size, box(d, 7), 0.03)
    q, k = np.hsplit(every_point(lattice, 1) + cell_size / 4, 2)
    weight = np.sum(np.abs(state.amplitudes(q, k, sigma)) ** 2) * lattice.volume(1)
    assert 1e-6 < lost < 1e-2
    assert weight / (2 * np.pi) ** d == pytest.approx(1 - lost, abs=1e-8)


def test_too_many_cells_are_refused():
    with pytest.raises(OverflowError):
        occupy(packet(1), SIGMA[:1], np.zeros(2), np.full(2, 1e-4), box(1, 7), 0.03)


def test_ranges_of_sobol_points_join_up_and_stratify():
    whole = sobol_points(4, 0, 256, (1, 2))
    parts = [sobol_points(4, *cut, (1, 2)) for cut in pairwise([0, 1, 37, 200, 256])]
    assert_array_equal(np.vstack(parts), whole)
    assert_array_equal(sobol_points(4, 0, 37, (1, 2)), whole[:37])
    assert_array_equal(np.sort((256 * whole).astype(int).T), [np.arange(256)] * 4)
    assert not np.isin(sobol_points(4, 0, 256, (1, 3)), whole).any()
    assert_allclose(norm.cdf(sobol_normals(4, 0, 256, (1, 2))), whole)


@pytest.mark.parametrize("dimension", [2, 4])
def test_kronecker_points_step_by_powers_of_the_generalised_golden_ratio(dimension):
    ratio = np.roots([1, *[0] * (dimension - 1), -1, -1]).real.max()
    steps = np.diff(kronecker_points(dimension, 1000), axis=0) % 1
    assert_allclose(steps, [ratio ** -np.arange(1, dimension + 1)] * 999)


def test_husimi_marginals_of_a_gaussian():
    husimi = Husimi.of(packet(2), SIGMA[:2])
    cell = np.diff(husimi.edges).max()
    assert_allclose(husimi.ranges(1e-4), box(2, norm.isf(1e-4)), rtol=0, atol=2.5 * cell)
    assert_allclose(husimi.mass_outside(box(2, 2)), 2 * norm.sf(2), atol=1e-3)


@pytest.mark.parametrize("power", [0.5, 1.0])
def test_samples_follow_their_stated_density(power):
    husimi, limits = Husimi.of(packet(1), SIGMA[:1]), box(1, 3)
    points, density = husimi.sample(sobol_points(2, 0, 4096, (0,)), limits, power)
    mean, scale = box(1, 0)[:, 0], np.diff(box(1, 0.5))[:, 0] / np.sqrt(power)
    kept = 1 - 2 * norm.sf(3 * np.sqrt(power))
    assert_allclose(density, np.prod(norm.pdf(points, mean, scale) / kept, axis=1), rtol=0.05)
    levels = (norm.cdf(np.sort(points, axis=0), mean, scale) - (1 - kept) / 2) / kept
    assert_allclose(levels.T, [np.linspace(0, 1, 4096)] * 2, atol=1e-3)
