"""The pieces of Langevin's kernel, each against NumPy or a closed form."""

import numpy as np
import pytest
from scipy import integrate, stats

import inchworm_fga as ifga
from inchworm_fga.kernels.baths.exponentials import KernelFitter
from inchworm_fga.kernels.langevin.density import DensitySeries, histogram
from inchworm_fga.kernels.langevin.ensemble import LangevinEquation, Trajectories
from inchworm_fga.kernels.langevin.memory import BathMemory, stationary_covariance
from inchworm_fga.kernels.langevin.normals import LANES, starting_normals
from inchworm_fga.kernels.langevin.program import evaluate
from inchworm_fga.kernels.langevin.wigner import wigner_of
from inchworm_fga.pipeline.methods.langevin.forces import force_program
from inchworm_fga.pipeline.request.request import Request
from tests.physics.systems import oscillator


def model_of(**fields):
    return Request.of(oscillator(**fields), [1]).model


def test_normals_are_normal_and_independent():
    normals = starting_normals(np.arange(2000, dtype=np.uint64), 2, 0, 1)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.01
    assert np.mean(np.abs(normals) > 3) == pytest.approx(2 * stats.norm.sf(3), rel=0.1)
    others = [normals[1], *(np.roll(normals[0], lag) for lag in (1, LANES // 2, LANES))]
    for power in (1, 2):
        assert np.abs(np.corrcoef(normals[0] ** power, np.power(others, power))[0, 1:]).max() < 0.01


@pytest.mark.parametrize(
    "text",
    [
        "x^4 - x/(2 + x^2) + sqrt(9 + x)",
        "exp(30*x) + exp(-x^2) + cos(40*x)*sin(x*t)",
        "abs(x) + min(x^2, 1) + max(x, t)^2 + step(x)*x^2.5",
        "tanh(x) + sech(x) + log(cosh(x)) + sinh(t)*x",
    ],
)
def test_a_program_gives_an_expressions_gradient(text):
    model, x = model_of(potential=text), np.linspace(-3, 3, LANES)
    program = force_program(model)
    rows = np.repeat(program.constants[:, None], LANES, axis=1)
    rows[0], rows[1] = x, 0.7
    evaluate(program.instructions, rows, program.tables)
    expected = model.potential.derivatives(x[None], 0.7, 1)[1][0]
    assert program.supply is None
    np.testing.assert_allclose(rows[program.gradients[0, 0]], expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(
    "bath",
    [
        ifga.Ohmic(friction=0.3, omega_c=2, beta=np.inf),
        ifga.Ohmic(xi=0.3, s=3, omega_c=2, beta=3),
        ifga.Ohmic(xi=0.3, omega_c=2.5, omega_max=4, beta=1),
    ],
)
def test_the_noise_has_the_baths_correlation_though_its_spectrum_touches_zero(bath):
    fit = KernelFitter(bath.spectrum(1.0), 10, 2.0, 300).fit(12)
    memory, lags = BathMemory.of(fit, 1.0, 10, 2.0), np.linspace(0.3, 8, 30)
    weights = stationary_covariance([memory]) @ memory.readout + memory.white * memory.noise
    error = fit.kernel(weights, lags) - bath.correlation(lags).real
    assert np.abs(error).max() < 3e-3 * bath.correlation(0).real


def test_steps_are_of_second_order_with_two_baths_on_one_axis():
    """Against SciPy, from bath variables that are not at rest, and without noise."""
    baths = [ifga.Ohmic(xi=1, omega_c=1, beta=1, coupling=f) for f in ("x", "sin(x)")]
    forces = force_program(model_of(potential="x^4/4 - x*sin(t)", bath=baths))
    pair = np.array([[0.5, 2], [-2, 0.5]])
    memories = (
        BathMemory(pair, np.array([1.0, 0]), np.array([0.8, 0.3]), np.zeros(2), 0, 0),
        BathMemory(np.array([[3.0]]), np.ones(1), np.array([4.0]), np.zeros(1), 0, 0),
    )
    start = np.array([1, 0.5, 0.2, -0.3, 0.4])

    def rates(t, z):
        x, p, *w = z
        force = np.sin(t) - x**3 + w[0] + np.cos(x) * w[2]
        first = -pair @ w[:2] - memories[0].friction * p / 2
        return [p / 2, force, *first, -3 * w[2] - 4 * np.cos(x) * p / 2]

    truth, errors = integrate.solve_ivp(rates, (1, 4), start, rtol=1e-10).y[:, -1], []
    for steps in (100, 200):
        equation, keys = LangevinEquation(np.array([2.0]), forces, memories), np.zeros(1, np.uint64)
        ensemble = Trajectories(equation, start[:2, None], start[2:, None], keys, time=1)
        ensemble.advance(4, steps)
        errors.append(np.abs(np.r_[ensemble.points, ensemble.baths][:, 0] - truth).max())
    assert errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(
    "initial",
    [
        ifga.Eigenstate(n=3),
        "exp(-(x - 2)^2/2 + 3*i*x) + i*exp(-(x + 1)^2)",
        "(x + i*y)*exp(-(x^2 + y^2)/2 + i*y)",
        "exp(-(x^2 + y^2 + x*y)/2 + i*x*y)",
    ],
)
def test_weighted_points_have_the_states_characteristic_function(initial):
    state, rng = model_of(initial=initial, epsilon=1).initial, np.random.default_rng(1)
    wigner, d = wigner_of(state, 1.0, 1e-4), len(state.grid)
    points, weights = wigner.draw(rng.random((50_000 * wigner.candidates, 2 * d)), rng)
    duals = rng.normal(size=(20, 2 * d))
    found = np.exp(1j * duals @ points) @ weights / len(weights)
    assert np.abs(found - state.ambiguity(duals[:, :d], duals[:, d:])).max() < 0.03


def test_the_series_keeps_faint_fringes_beyond_a_gap_and_knows_its_noise():
    x, rng = np.linspace(-6, 6, 512, endpoint=False), np.random.default_rng(2)
    truth = stats.norm.pdf(x) * (1 + 0.1 * np.cos(40 * x))
    points, box = rng.normal(size=(8, 1, 100_000)), np.array([[-6.0, 6.0]])
    weights = 2.0 * (2 * rng.random(points.shape) < 1 + 0.1 * np.cos(40 * points))[:, 0]
    replicas = [histogram(*each, box, [512]) for each in zip(points, weights, strict=True)]
    estimate = DensitySeries(np.array(replicas)).density(2 / 8)
    error = np.abs(estimate.masses - truth / truth.sum()).sum()
    assert error < 0.012
    assert 0.5 < error / estimate.noise < 2
