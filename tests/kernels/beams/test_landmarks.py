"""Landmarks against the whole pair matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from inchworm_fga.kernels.baths.spectrum import BathModes
from inchworm_fga.kernels.beams.influence import SampledBaths
from inchworm_fga.kernels.beams.landmarks import (
    Similarity,
    choose_landmarks,
    core_matrix,
    factor_rows,
    inverse_factor,
)
from inchworm_fga.kernels.beams.pairs import DiagramSeries, pair_tile

MODES = BathModes(np.array([0.6, 1.7]), np.array([0.5, 0.3]), np.array([0.2, 0.25]))
BATHS = SampledBaths.from_modes([MODES], 0.1, 15)
HELD_OUT = np.arange(150) >= 120


def oscillating(beams, seed=0):
    q, p = np.random.default_rng(seed).uniform(-1, 1, (2, beams, 1, 1))
    t = 0.1 * np.arange(16)
    return q * np.cos(t) + p * np.sin(t)


def choose(paths, target, most=100):
    return choose_landmarks(Similarity(BATHS, paths), 1.0 * ~HELD_OUT, HELD_OUT / 30, target, most)


def test_the_factor_is_choleskys_and_the_history_is_the_residual():
    paths = oscillating(150)
    pivots, factor, history = choose(paths, 1e-7)
    whole = Similarity(BATHS, paths).against(Similarity(BATHS, paths))
    assert not HELD_OUT[pivots].any()
    assert history[-1] <= 1e-7 < history[-2]
    assert_allclose(factor, np.linalg.cholesky(whole[np.ix_(pivots, pivots)]), atol=1e-9)
    inverse = inverse_factor(factor)
    assert_allclose(inverse @ factor, np.eye(len(pivots)), atol=1e-10)
    assert not np.triu(inverse, 1).any()
    rows = factor_rows(
        Similarity(BATHS, paths[HELD_OUT]), Similarity(BATHS, paths[pivots]), inverse
    )
    assert_allclose(history, 1 - np.cumsum(np.abs(rows) ** 2, axis=1).mean(axis=0), atol=1e-10)
    assert choose(paths, 1e-5, most=3)[0].tolist() == pivots[:3].tolist()


@pytest.mark.parametrize("order", [None, 1])
def test_landmarks_serve_other_beams_orders_and_times(order):
    paths, others = oscillating(150), 0.8 * oscillating(20, seed=1)
    pivots, factor, _ = choose(paths, 1e-10)  # the error goes as the root of the residual
    assert len(pivots) < 60
    chosen, inverse = paths[pivots], inverse_factor(factor)
    times, series = np.array([0, 0.75, 1.5]), DiagramSeries("inchworm", order)
    core = core_matrix(pair_tile(chosen, chosen, BATHS, times, series), inverse)
    rows = factor_rows(Similarity(BATHS, others), Similarity(BATHS, chosen), inverse)
    expected = pair_tile(others, others, BATHS, times, series)
    assert_allclose(rows @ core @ rows.conj().T, expected, rtol=0, atol=1e-4)


def test_copies_of_a_beam_need_one_landmark():
    pivots, _, _ = choose(np.tile(oscillating(3), (50, 1, 1)), target=0.0)
    assert sorted(pivots % 3) == [0, 1, 2]


def test_the_strongest_beam_comes_first():
    similarity, amplitude = Similarity(BATHS, oscillating(4)), np.array([0.1, 0.2, 1, 0])
    assert choose_landmarks(similarity, amplitude, np.eye(4)[3], 0.0, 1)[0].tolist() == [2]
