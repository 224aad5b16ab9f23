"""Split-step's noise samples, and the runs whose estimates they once made too short."""

import numpy as np
import pytest

from inchworm_fga.kernels.split_step.noise import Noise
from inchworm_fga.pipeline.methods.split_step.ensemble import NoiseSource
from tests.physics.family import true_and_estimated

DIRECTIONS = 150


def source():
    maps = np.ones((DIRECTIONS, 1, 1), complex)
    return NoiseSource(np.array([0.0, 1.0]), np.zeros(1), Noise(maps, maps, np.zeros((1, 1))))


def test_every_direction_is_standard_normal_and_far_more_even_than_chance():
    normals = source().normals(0, 4096, (7, 0))
    assert abs(normals.mean(axis=0)).max() < 0.1 / np.sqrt(4096)
    np.testing.assert_allclose(np.cov(normals.T), np.eye(DIRECTIONS), atol=0.13)


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_does_not_depend_on_the_batch_that_it_falls_in(seed):
    first, last = sorted(np.random.default_rng(seed).choice(128, 2, replace=False).tolist())
    whole, part = (source().normals(*ends, (seed, 1)) for ends in ((0, 128), (first, last)))
    np.testing.assert_array_equal(part, whole[first:last])


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(15, id="weak directions of the noise"),
        pytest.param(30, id="the step's error in few samples"),
    ],
)
def test_the_estimate_covers_the_distance_from_the_closed_solution(seed):
    true, estimate, tolerance = true_and_estimated(seed, "split-step")
    assert (true < 1.2 * estimate).all()
    assert estimate.max() <= tolerance
