"""Everything that a result holds, against the closed forms of a coherent state."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import inchworm_fga as ifga
from tests.physics.systems import l1, ohmic, oscillator, solve

METHODS = [ifga.Inchworm(tolerance=1e-5), ifga.SplitStep(tolerance=1e-5), ifga.Exact()]
EVERYTHING = {"momentum_density": True, "density_matrix": True, "wigner": True}


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.kind)
def test_a_coherent_state(method):
    epsilon, mass, omega = 0.05, 2.0, 1.5
    width = np.sqrt(epsilon / (2 * mass * omega))
    spread = epsilon / (2 * width)
    packet = ifga.Gaussian(centre=0.6, width=width)
    problem = oscillator(potential="2.25*x^2", initial=packet, epsilon=epsilon, mass=mass)
    output = {"regions": {"right": [0.2, "inf"]}, "expectations": {"wave": "cos(3*x + t)"}}
    result = ifga.solve(problem, [0, 0.8, 2], method, output=output | EVERYTHING)

    time, x, other, p = result.time, result.x, result.x_prime, result.p
    centre, momentum = 0.6 * np.cos(omega * time), -0.6 * mass * omega * np.sin(omega * time)

    def bell(values, mean, deviation):
        return xr.apply_ufunc(norm.pdf, values - mean, 0, deviation)

    density, momentum_density = bell(x, centre, width), bell(p, momentum, spread)
    expected = {
        "density": density,
        "momentum_density": momentum_density,
        "wigner": density * momentum_density,
        "density_matrix": (density * bell(other, centre, width)) ** 0.5
        * np.exp(1j * momentum * (x - other) / epsilon),
        "mean_x": centre,
        "mean_p": momentum,
        "variance_x": width**2,
        "variance_p": spread**2,
        "energy": 2.25 * 0.6**2 + epsilon * omega / 2,
        "purity": 1,
        "trace": 1,
        "potential": 2.25 * x**2,
        "probability_right": xr.apply_ufunc(norm.sf, 0.2, centre, width),
        "expectation_wave": np.cos(3 * centre + time) * np.exp(-4.5 * width**2),
    }
    for name, values in expected.items():
        assert abs(result[name] - values).max() < 1e-4 * max(abs(result[name]).max(), 1), name


@pytest.mark.parametrize("method", ["inchworm", "split-step", "exact"])
def test_the_views_of_a_decohering_cat_are_consistent(method):
    cat = ifga.Superposition(states=[ifga.Gaussian(centre=c) for c in (-0.4, 0.4)])
    result = solve(oscillator(initial=cat, bath=ohmic()), [0, 1.2], method, output=EVERYTHING)
    assert l1(result.wigner.integrate("p"), result.density).max() < 1e-4
    assert l1(result.wigner.integrate("x"), result.momentum_density).max() < 1e-3
    squared = (abs(result.density_matrix) ** 2).integrate(["x", "x_prime"])
    np.testing.assert_allclose(squared, result.purity, atol=2e-3)
    assert result.purity[1] < 0.9
    assert result.wigner[0].min() < result.wigner[1].min() < 0


def test_the_density_is_normalised_over_all_space_and_not_the_window():
    result = ifga.solve(oscillator(), [0], output={"x": (0.5, 2, 601)})
    assert result.density.integrate("x").item() == pytest.approx(0.5, abs=1e-4)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    centre=st.floats(-20, 20),
    momentum=st.floats(-3, 3),
    squeeze=st.floats(0.3, 3),
    mass=st.floats(0.1, 100),
    epsilon=st.floats(1e-3, 1),
)
def test_a_free_packet_spreads_wherever_it_starts(centre, momentum, squeeze, mass, epsilon):
    variance = squeeze * epsilon
    initial = f"exp(-(x - {centre})^2/(4*{variance}) + i*{momentum}*x/epsilon)"
    problem = ifga.Problem(potential=0, initial=initial, epsilon=epsilon, mass=mass)
    result = ifga.solve(problem, [1])
    deviation = np.sqrt(variance + epsilon**2 / (4 * variance * mass**2))
    assert l1(result.density, norm.pdf(result.x, centre + momentum / mass, deviation)) < 1e-3
