"""The closed solution at long times, against closed forms and against the bath's own modes."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.exact.flow import Flow
from inchworm_fga.pipeline.model.build import build_model
from tests.physics.systems import oscillator

DRUDE = ifga.DrudeLorentz(reorganisation=0.05, gamma=2, temperature=0.5)


def susceptibility(omega):
    return 1 / (1 - omega**2 - 0.05j * omega * 2 / (2 - 1j * omega))


@pytest.mark.parametrize("time", [1e3, 1e6])
def test_a_damped_oscillator_ends_in_the_fluctuation_dissipation_state(time):
    result = ifga.solve(oscillator(epsilon=1, bath=DRUDE), [0, time], "exact")
    pieces = [(0, 0.9), (0.9, 1.1), (1.1, np.inf)]
    for name, power in (("variance_x", 0), ("variance_p", 2)):
        found = (
            quad(lambda w, n: w**n * susceptibility(w).imag / np.tanh(w), *piece, args=power)[0]
            for piece in pieces
        )
        assert result[name][-1] == pytest.approx(sum(found) / np.pi, rel=1e-5)
    assert result.error_estimate.max() < 1e-5


def test_a_driven_one_ends_in_its_linear_response():
    problem = oscillator(potential="x^2/2 - x*cos(1.5*t)", epsilon=1, bath=DRUDE)
    times = np.array([2000, 2001])
    expected = (susceptibility(1.5) * np.exp(-1.5j * times)).real
    np.testing.assert_allclose(ifga.solve(problem, times, "exact").mean_x, expected, atol=1e-5)


@pytest.mark.slow
def test_parametric_resonance_follows_mathieus_equation():
    problem = oscillator(potential="(1 + 0.05*cos(2*t))*x^2/2")
    path = solve_ivp(
        lambda t, z: [z[1], -(1 + 0.05 * np.cos(2 * t)) * z[0]], (0, 100), [0.5, 0], rtol=1e-10
    )
    assert ifga.solve(problem, [100], "exact").mean_x.item() == pytest.approx(path.y[0, -1], 1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_exponentials_agree_with_modes(seed):
    random = np.random.default_rng(seed)
    shape = [{}, {"omega_max": 4}, {"s": 0.4}, {"s": 3}, {"omega_max": 6, "modes": 15}][seed]
    bath = ifga.Ohmic(
        xi=random.uniform(0.02, 0.2),
        omega_c=random.uniform(0.7, 1.5),
        beta=random.choice([0.5, 5, np.inf]),
        coupling="x - y/2 + 0.3",
        start=["factorised", "relaxed"][seed % 2],
        counter_term=seed != 1,
        **shape,
    )
    drive = ["0", "x*sin(2*t)", "0.3*x*y*cos(t) + y*step(t - 1)"][seed % 3]
    problem = oscillator(potential=f"x^2 + y^2 + {drive}", epsilon=1, mass=[1, 2], bath=bath)
    model, times = build_model(problem, 1e-5, 3), np.array([0, 3.0])
    fitted, modes = (Flow(model, times, 1e-5, way, 2).rows(slice(None)) for way in (False, True))
    for name, values in modes.items():
        np.testing.assert_allclose(fitted[name], values, atol=2e-7)


def test_a_driven_run_is_not_stepped_through_the_far_tail_of_a_brownian_bath():
    """Its fastest mode is 50 times the band, and every step would have to follow that."""
    bath = ifga.Brownian(reorganisation=1e-3, omega_0=2, gamma=0.5, beta=2)
    problem = ifga.Problem(
        potential="0.6*x^2 + 0.2*x*cos(2*t)", initial=ifga.Gaussian(), epsilon=1 / 16, bath=bath
    )
    (flow,) = ifga.rounds(ifga.solve(problem, [1, 2.3], "exact")).flow
    assert flow == "exponentials-1"
