"""The closed form, the Dyson series, and tiles of either at any times."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from inchworm_fga.kernels.baths.spectrum import BathModes
from inchworm_fga.kernels.beams.influence import SampledBaths, closed_form
from inchworm_fga.kernels.beams.pairs import DiagramSeries, pair_tile, steps_to_reach, time_stencil
from tests.plain import pairings, plain_contour

SEEDED = settings(derandomize=True, deadline=None, max_examples=25)
ALL_ORDERS = DiagramSeries("inchworm", None)
EVERY_SERIES = [
    ALL_ORDERS,
    DiagramSeries("dyson", 4),
    *(DiagramSeries("inchworm", m) for m in (1, 3, 5)),
]
BATHS = [
    BathModes(np.array([0.7, 2.0]), np.array([0.9, 0.4]), np.array([0.3, 0.35])),
    BathModes(np.array([1.3]), np.array([0.6]), np.array([0.5])),
]


def wandering(beams, steps, seed=0, dt=0.1):
    """(beams, 2, steps + 1) smooth paths, and their two baths."""
    size, rate, phase = np.random.default_rng(seed).uniform(-1, 1, (3, beams, 2, 1))
    paths = size * np.cos(3 * rate * dt * np.arange(steps + 1) + 3 * phase)
    return paths, SampledBaths.from_modes(BATHS, dt, steps)


def at_rest(modes, levels, times):
    """(times, beams, beams): ϱ for constant paths, whose integrals are elementary."""
    phase, squares = np.outer(times, modes.frequencies), modes.frequencies**2
    decay = ((1 - np.cos(phase)) @ (modes.noise / squares))[:, None, None]
    turn = ((phase - np.sin(phase)) @ (modes.response / squares))[:, None, None]
    ket, bra = levels[:, None], levels
    return np.exp(-decay * (ket - bra) ** 2 + 1j * turn * (ket**2 - bra**2))


def tile_at_rest(modes, levels, times, dt, series):
    steps = steps_to_reach(times[-1], dt)
    paths = np.tile(levels[:, None, None], steps + 1)
    return pair_tile(paths, paths, SampledBaths.from_modes([modes], dt, steps), times, series)


@SEEDED
@given(seed=st.integers(0, 999), steps=st.integers(0, 30), dt=st.floats(0.01, 1))
def test_closed_form_is_a_correlation_matrix(seed, steps, dt):
    paths, baths = wandering(7, steps, seed, dt)
    (matrix,) = closed_form(paths, paths, baths, np.array([steps]), None)
    assert_allclose(matrix, matrix.conj().T, rtol=0, atol=1e-12)
    assert_allclose(matrix.diagonal(), 1, rtol=0, atol=1e-12)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12


def test_independent_baths_add_their_exponents():
    paths, baths = wandering(5, 12)
    times = np.array([0.5, 1.2])
    alone = [
        pair_tile(path[:2], path[2:], SampledBaths.from_modes([bath], 0.1, 12), times, ALL_ORDERS)
        for bath, path in zip(BATHS, np.split(paths, 2, axis=1), strict=True)
    ]
    assert_allclose(pair_tile(paths[:2], paths[2:], baths, times, ALL_ORDERS), np.prod(alone, 0))


@pytest.mark.parametrize("order", [0, 2, 4, 10])
def test_dyson_is_the_taylor_polynomial(order):
    paths, baths = wandering(5, 10)
    pairs = (paths[:2], paths[2:], baths, np.array([0, 4, 10]))
    exponent = np.log(closed_form(*pairs, None))
    taylor = sum(exponent**k / math.factorial(k) for k in range(order // 2 + 1))
    assert_allclose(closed_form(*pairs, order), taylor, rtol=1e-12)


@pytest.mark.parametrize(("order", "steps"), [(2, 5), (4, 3), (6, 1)])
def test_dyson_is_the_sum_over_all_pairings(order, steps):
    paths, baths = wandering(2, steps, dt=0.6)
    _, arc = plain_contour(*paths, baths.correlation, baths.dt)
    weights = np.tile(baths.weights(steps), 2)
    total = 1
    for count in range(2, order + 1, 2):
        # The integral over ordered points is that over all points, sorted, divided by count!.
        points = np.sort(list(product(range(len(arc)), repeat=count))).T
        wick = sum(
            math.prod(arc[points[u], points[v]] for u, v in pairing)
            for pairing in pairings(list(range(count)))
        )
        total += wick @ weights[points].prod(axis=0) / math.factorial(count)
    value = closed_form(paths[:1], paths[1:], baths, np.array([steps]), order).item()
    assert value == pytest.approx(total, abs=1e-13)


@pytest.mark.parametrize(
    "series", [ALL_ORDERS, DiagramSeries("dyson", 8), DiagramSeries("inchworm", 3)], ids=str
)
def test_tiles_between_the_nodes(series):
    # The coupling is weak enough that truncating either series costs under 1e-5.
    levels, times = np.array([-0.15, 0.05, 0.25]), np.array([0, 0.013, 0.26, 0.5, 0.777])
    tile = tile_at_rest(BATHS[0], levels, times, 0.02, series)
    assert_allclose(tile, at_rest(BATHS[0], levels, times), rtol=0, atol=2e-5)


@pytest.mark.parametrize("series", EVERY_SERIES, ids=str)
def test_a_mode_too_fast_for_the_grid_still_shifts_the_phase(series):
    fast = BathModes(np.array([4000.0]), np.array([4000.0]), np.array([4000.0]))
    levels, times = np.array([0.2, 1.0]), np.array([0.3, 0.8])
    tile = tile_at_rest(fast, levels, times, 0.1, series)
    # What is dropped is of the size noise/ω².
    assert_allclose(tile, at_rest(fast, levels, times), rtol=0, atol=5e-4)


@pytest.mark.parametrize("series", EVERY_SERIES, ids=str)
def test_mirrored_tiles_are_conjugates_and_blocks_of_the_whole(series):
    paths, baths = wandering(5, 6)
    times = np.array([0, 0.25, 0.57])
    tile = pair_tile(paths[:2], paths[2:], baths, times, series)
    mirrored = pair_tile(paths[2:], paths[:2], baths, times, series)
    assert_allclose(tile, mirrored.conj().swapaxes(1, 2), rtol=1e-13)
    assert_allclose(tile, pair_tile(paths, paths, baths, times, series)[:, :2, 2:], rtol=1e-13)
    assert_allclose(tile[0], 1, rtol=1e-13)


@pytest.mark.parametrize("series", EVERY_SERIES, ids=str)
def test_a_time_does_not_depend_on_later_ones(series):
    (short, few), (long, many) = wandering(2, 4), wandering(2, 8)
    alone = pair_tile(short, short, few, np.array([0.33]), series)
    assert_allclose(alone[0], pair_tile(long, long, many, np.array([0.33, 0.8]), series)[0])


@SEEDED
@given(times=st.lists(st.floats(0, 3), min_size=1, max_size=5), dt=st.floats(0.01, 1))
def test_the_stencil_is_exact_for_cubics(times, dt):
    times, cubic = np.sort(times), np.polynomial.Polynomial([1, -2, 0.5, 0.3])
    nodes, weights = time_stencil(times, dt)
    assert 0 <= nodes.min() <= nodes.max() <= steps_to_reach(times[-1], dt)
    assert_allclose(weights @ cubic(dt * nodes), cubic(times), rtol=0, atol=1e-8)


def test_rounding_adds_no_step():
    assert steps_to_reach(0.07, 0.01) == 7  # the quotient is 7.000000000000001
    assert time_stencil(np.array([0.07]), 0.01)[0].tolist() == [7]
