"""``friction`` and ``start`` mean what the generalised Langevin equation says."""

import numpy as np
import pytest
from scipy.linalg import expm

import inchworm_fga as ifga
from tests.physics.systems import solve

SHAPES = {
    ifga.Ohmic: {"omega_c": 2.5},
    ifga.DrudeLorentz: {"gamma": 2},
    ifga.Brownian: {"gamma": 0.4, "omega_0": 3},
}


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("epsilon", [1, 1 / 64])
def test_friction_is_the_slope_of_the_spectral_density(kind, epsilon):
    bath = kind(friction=0.7, beta=1, **SHAPES[kind])
    assert bath.spectral_density([1e-6], epsilon=epsilon)[0] == pytest.approx(0.7e-6, rel=1e-5)


@pytest.mark.parametrize("method", ["exact", "heom", "langevin"])
@pytest.mark.parametrize("start", ["factorised", "relaxed"])
def test_the_mean_obeys_the_langevin_equation(method, start):
    """m ẍ = −kx + mf and ḟ = −ω_D (f + γẋ), where a factorised bath starts with f = −γω_D x."""
    mass, friction, cutoff, times = 3.0, 0.4, 2.0, [0, 1, 2.5, 6]
    bath = ifga.DrudeLorentz(friction=friction, gamma=cutoff, beta=1, start=start)
    initial = ifga.Gaussian(centre=0.8, width=0.45)
    problem = ifga.Problem(potential="x^2", initial=initial, epsilon=1, mass=mass, bath=bath)
    flow = np.array([[0, 1, 0], [-2 / mass, 0, 1], [0, -friction * cutoff, -cutoff]])
    first = 0.8 * np.array([1, 0, -friction * cutoff * (start == "factorised")])
    expected = [(expm(flow * time) @ first)[0] for time in times]
    result = solve(problem, times, {"kind": method, "tolerance": 5e-3})
    np.testing.assert_allclose(result.mean_x, expected, atol=6e-3)


@pytest.mark.parametrize("method", ["inchworm", "split-step"])
def test_a_method_that_cannot_start_relaxed_names_those_that_can(method):
    bath = ifga.Ohmic(xi=1, omega_c=2, beta=1, start="relaxed")
    problem = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(), epsilon=0.1, bath=bath)
    with pytest.raises(ifga.InputError, match=r"bath\.start: .*heom"):
        solve(problem, [0, 1], method)


def test_the_two_names_of_a_strength_exclude_and_replace_each_other():
    with pytest.raises(ifga.InputError, match="friction: give either it or xi"):
        ifga.Ohmic(xi=1, friction=1, omega_c=2, beta=1)
    assert ifga.Ohmic(xi=1, omega_c=2, beta=1).replace(friction=0.1).xi is None
