"""Fourier grids, and Gaussians on them, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sympy import primefactors

from inchworm_fga.kernels.grid import axes as grids
from inchworm_fga.kernels.grid.axes import Axis
from inchworm_fga.kernels.grid.gaussians import accumulate, overlaps

SEEDED = settings(derandomize=True, deadline=None, max_examples=25)


def packet(x, centre, wavenumber, sigma=1.0):
    return np.exp(-((x - centre) ** 2) / (2 * sigma**2) + 1j * wavenumber * (x - centre))


def axis_around(centre, wavenumber):
    return Axis.covering(centre + np.array([-8, 9]), wavenumber + np.array([-9, 8]))


@SEEDED
@given(st.floats(0, 3000))
def test_fast_size_is_the_next_smooth_multiple_of_four(least):
    smooth = (n for n in range(4, 4000, 4) if n >= least and max(primefactors(n)) <= 5)
    assert grids.fast_size(least) == next(smooth)


@SEEDED
@given(centre=st.floats(-50, 50), wavenumber=st.floats(-300, 300), factor=st.integers(1, 3))
def test_a_fast_packet_is_resampled_exactly_from_few_points(centre, wavenumber, factor):
    axis = axis_around(centre, wavenumber)
    assert axis.size < 64
    values = packet(axis.points, centre, wavenumber)[:, None] * [1, 2j]
    fine, anywhere = axis.refined(factor).points, centre + np.linspace(-30, 30, 101)
    for points, result in [
        (fine, grids.upsample(values, axis, 0, factor)),
        (anywhere, grids.resample(values, axis, 0, anywhere)),
    ]:
        assert_allclose(result, packet(points, centre, wavenumber)[:, None] * [1, 2j], atol=1e-10)


@SEEDED
@given(low=st.floats(-12, 12), width=st.floats(0, 30))
def test_interval_weights_give_the_error_function(low, width):
    axis = axis_around(0, 40).for_density()
    value = grids.interval_weights(axis, low, low + width) @ norm.pdf(axis.points, 0.5)
    assert value == pytest.approx(norm.cdf(low + width, 0.5) - norm.cdf(low, 0.5), abs=1e-12)


def test_kinetic_energy_of_a_moving_packet():
    grid = grids.covering(np.array([[-8, 8], [-7, 10], [12, 28], [-11, 6]]))
    x, y = grids.mesh(grid)
    values = packet(x, 0, 20) * packet(y, 1, -3) / np.sqrt(np.pi)
    power = grids.cell_volume(grid) * np.abs(np.fft.fft2(values, norm="ortho")) ** 2
    energy = np.sum(power * grids.kinetic_energy(grid, np.array([1.0, 4.0]), 0.1))
    assert energy == pytest.approx(0.1**2 * ((20**2 + 0.5) / 2 + (3**2 + 0.5) / 8))
    assert grids.marginal(power, 1) @ grid[1].wavenumbers == pytest.approx(-3)


def test_common_shape_keeps_the_boxes():
    first, second = (Axis(0, 1, 8, 2), Axis(1, 0.5, 4)), (Axis(-1, 1, 4), Axis(0, 1, 16))
    assert grids.common_shape([first, second]) == [
        (Axis(0, 1, 8, 2), Axis(1, 0.125, 16)),
        (Axis(-1, 0.5, 8), Axis(0, 1, 16)),
    ]


def test_support_is_just_outside_the_quantiles():
    points = np.linspace(-8, 8, 1601)
    low, high = grids.support(points, 3 * norm.pdf(points, 1), 1e-4)
    assert 0 < norm.ppf(1e-4, 1) - low < 0.02
    assert 0 < high - norm.isf(1e-4, 1) < 0.02


@pytest.mark.parametrize(("dimension", "beams"), [(1, 5000), (2, 60), (3, 60)])
def test_accumulate_is_the_plain_sum_of_cut_gaussians(dimension, beams):
    rng = np.random.default_rng(dimension)
    grid = (Axis(-2, 0.11, 36), Axis(-1, 0.2, 12), Axis(-1.5, 0.3, 8))[:dimension]
    sigma, reach = np.array([0.4, 0.2, 0.3])[:dimension], 4.0
    centres, waves = rng.uniform(-3, 3, (beams, dimension)), rng.normal(0, 9, (beams, dimension))
    centres[0] = 1e30  # a beam that has escaped
    coefficients = rng.normal(size=(beams, 2)) + 1j * rng.normal(size=(beams, 2))
    x = np.stack(np.broadcast_arrays(*grids.mesh(grid)), axis=-1)[..., None, :]
    values = packet(x, centres, waves, sigma) * (np.abs(x - centres) <= reach * sigma)
    expected = np.moveaxis(values.prod(axis=-1) @ coefficients, -1, 0)
    assert_allclose(
        accumulate(grid, centres, waves, sigma, reach, coefficients), expected, 0, 1e-11
    )


def test_overlaps_of_gaussians():
    axis, q, k = Axis(-10, 0.1, 200), np.array([-1, 0.3, 2, 40]), np.array([1, 2.5, -1, 0])
    values = overlaps(axis, packet(axis.points, 0.5, 2)[None], q, k, 1.0)[:, 0]
    exponent = -((q - 0.5) ** 2 + (k - 2) ** 2) / 4 + 0.5j * (k + 2) * (q - 0.5)
    assert_allclose(values, np.sqrt(np.pi) * np.exp(exponent), rtol=0, atol=1e-12)
    assert_array_equal(values[-1], 0)
