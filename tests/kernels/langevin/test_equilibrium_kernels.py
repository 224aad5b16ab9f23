"""Basins, cells and lags, each against a plain calculation on seeded input."""

import numpy as np
import pytest
from scipy import ndimage, signal

from inchworm_fga.kernels.grid.basins import Basins
from inchworm_fga.kernels.langevin.cells import Cells
from inchworm_fga.kernels.langevin.lags import exponential_tail, lagged_products, transform


@pytest.mark.parametrize("seed", range(4))
def test_basins_on_a_line_are_the_dips_of_some_prominence(seed):
    heights = np.r_[99, np.random.default_rng(seed).normal(size=300).cumsum(), 99]
    basins = Basins.of(heights, 100, 2.5)
    assert sorted(basins.bottoms) == list(signal.find_peaks(-heights, prominence=2.5)[0])
    assert set(basins.labels) == set(basins.bottoms)


@pytest.mark.parametrize("shape", [(40, 30), (12, 15, 10)])
def test_a_pass_is_the_least_level_that_joins_a_basin_to_a_deeper_one(shape):
    heights = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5)
    basins = Basins.of(heights, np.inf, 0.02)
    assert len(basins.bottoms) > 3
    for bottom, saddle in zip(basins.bottoms[1:], basins.passes[1:], strict=True):
        for is_joined, level in enumerate(heights.flat[saddle] + np.array([-1e-12, 0])):
            lakes = ndimage.label(heights <= level)[0]
            assert (heights[lakes == lakes.flat[bottom]].min() < heights.flat[bottom]) == is_joined


@pytest.mark.parametrize("shape", [(9,), (5, 4), (3, 4, 3)])
def test_cells_are_drawn_as_often_as_their_density_says(shape):
    rng = np.random.default_rng(1)
    heights = np.where(rng.random(shape) < 0.3, np.inf, rng.random(shape))
    cells = Cells.of([np.arange(size) + 0.5 for size in shape], heights)
    points, drawn = cells.draw(rng.random((10**5, len(shape))))
    counts = np.histogramdd(points.T, [np.arange(size + 1) for size in shape])[0]
    np.testing.assert_allclose(counts / 1e5, np.exp(-heights) / np.exp(-heights).sum(), atol=4e-3)
    np.testing.assert_array_equal(drawn, cells.heights_at(points))


def test_lagged_products_are_means_over_all_origins():
    a, b = np.random.default_rng(2).normal(size=(2, 3, 20))
    weights = np.array([1, -2, 0.5])
    full = sum(w * np.correlate(x, y, "full") for w, x, y in zip(weights, a, b, strict=True))
    expected = full[13:26] / (20 - abs(np.arange(-6, 7)))
    np.testing.assert_allclose(lagged_products(a, b, weights, 6), expected)


def test_a_transform_and_its_tail_make_a_lorentzian():
    times, omega = np.linspace(-5, 5, 1001), np.array([0, 0.1, 2])
    found = transform(np.exp(-0.1 * abs(times)), times, omega)
    found += np.exp(-0.5) * exponential_tail(0.1, times, omega)
    np.testing.assert_allclose(found, 0.2 / (0.01 + omega**2), rtol=1e-4)
