"""The Krylov model of a linear map, against the map's own powers."""

import numpy as np
import pytest
from scipy.linalg import expm, null_space

from inchworm_fga.kernels.slow_modes import KrylovModel


def master_equation(seed, size=60, leak=1e-6):
    """The generator of jumps round two rings of sites, which a weak link joins."""
    random, half = np.random.default_rng(seed), size // 2
    rates = np.zeros((size, size))
    for first in (0, half):
        ring = first + np.arange(half)
        rates[np.roll(ring, 1), ring] = random.uniform(2, 4, half)
        rates[np.roll(ring, -1), ring] = random.uniform(0, 1, half)
    rates[0, half], rates[half, 0] = leak, 2 * leak
    return rates - np.diag(rates.sum(0))


def model_of(generator, stride=10):
    step, size = expm(stride * generator), len(generator)
    return step, KrylovModel(lambda x: step @ x, np.eye(size)[3], np.ones(size))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_the_error_is_within_its_bound_at_all_times(seed, tolerance):
    generator = master_equation(seed)
    step, model = model_of(generator)
    assert model.converge(tolerance, 1e7) <= tolerance
    assert model.size < 30
    steps = np.array([0, 1, 7, 50, 1000, 10**6, 10**7])
    exact = np.array([np.linalg.matrix_power(step, k)[:, 3] for k in steps])
    errors = np.linalg.norm(model.states(steps) - exact, axis=1)
    assert (errors <= model.error(steps) + 1e-14).all()
    steady = null_space(generator)[:, 0]
    assert model.combine(model.fixed_point()) == pytest.approx(steady / steady.sum(), abs=tolerance)


def test_the_slowest_decay_and_the_spectrum():
    generator = master_equation(0)
    step, model = model_of(generator)
    model.converge(1e-6, 1e7)
    modes = model.modes()
    slowest = np.sort(-np.linalg.eigvals(generator).real)[1]
    assert -np.log(modes.multipliers[0]) / 10 == pytest.approx(slowest, rel=1e-5)
    steady = model.combine(model.fixed_point())
    rebuilt = steady + model.combine((modes.multipliers**3 @ modes.weights).real)
    assert rebuilt == pytest.approx(np.linalg.matrix_power(step, 3)[:, 3], abs=1e-8)
    z = np.exp([0.3j, 2j])
    exact = [np.linalg.solve(np.eye(60) - each * step, np.eye(60)[3] - steady) for each in z]
    assert model.combine(model.transform(z)) == pytest.approx(np.array(exact), abs=1e-6)


def test_a_fixed_start_needs_no_vectors_and_a_growing_map_is_not_trusted():
    still = KrylovModel(lambda x: x, np.ones((2, 3)))
    assert still.converge(1e-9, 100) < 1e-9
    assert still.states(10**9) == pytest.approx(np.ones((2, 3)))
    factors = np.linspace(0.1, 1.01, 50)
    assert KrylovModel(lambda x: factors * x, np.ones(50)).converge(1e-3, 1e6, most=20) > 1
    assert KrylovModel(lambda x: np.nan * x, np.ones(3)).converge(1e-3, 10) == np.inf
