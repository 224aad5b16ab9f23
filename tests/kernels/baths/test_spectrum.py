"""The bath quadrature against closed forms."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import gammaincc

from inchworm_fga.kernels.baths.continuum import NotIntegrableError, fit_continuum
from inchworm_fga.kernels.baths.gauss_rules import gauss_rule
from inchworm_fga.kernels.baths.spectrum import Spectrum, recurrence_time


def power_law(s, beta, scale=1.0, **limits):
    """J = π xˢ exp(−x) with x = ω/scale, whose κ is Γ(s)."""
    fit = fit_continuum(lambda w: np.pi * (w / scale) ** s * np.exp(-w / scale), scale, **limits)
    return Spectrum(1.0, beta, (fit,))


def power_law_correlation(s, beta, tau):
    """Expand coth in exponentials; Euler-Maclaurin sums all but the first thousand."""
    total = (1 + 1j * tau) ** -(s + 1)
    if math.isfinite(beta):
        z = 1 + 1j * tau + beta * np.arange(1, 1001)[:, None]
        end = z[-1]
        rest = end**-s / (s * beta) - end ** -(s + 1) / 2 + beta * (s + 1) / 12 * end ** -(s + 2)
        total += 2 * ((z ** -(s + 1)).sum(axis=0) + rest).real
    return math.gamma(s + 1) * total


def drude(beta):
    return Spectrum(1.0, beta, (fit_continuum(lambda w: 2 * w / (1 + w**2), 1.0),))


def assert_close(actual, expected, tolerance):
    for part in (np.real, np.imag):
        assert np.abs(part(actual - expected)).max() <= tolerance * np.abs(part(expected)).max()


@pytest.mark.parametrize("s", [0.02, 0.25, 1, 3])
@pytest.mark.parametrize("beta", [0.01, 5, 1e7, math.inf])
def test_power_laws(s, beta):
    spectrum = power_law(s, beta)
    assert spectrum.reorganisation == pytest.approx(math.gamma(s), rel=1e-11)
    tau = np.array([0, 1e-6, -0.3, 1, 7, -100, 1e4, 1e9])
    assert_close(spectrum.correlation(tau), power_law_correlation(s, beta, tau), 1e-9)
    tau = np.linspace(-10, 10, 101)
    modes = spectrum.modes(10, 50)
    assert_close(modes.correlation(tau), power_law_correlation(s, beta, tau), 1e-9)
    assert modes.frequencies.size < 400


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    st.floats(0.1, 4), st.floats(-2, 8), st.floats(-6, 6), st.floats(0.1, 40), st.floats(0.1, 30)
)
def test_modes_in_any_units(s, log_beta, log_scale, duration, band):
    scale = 10**log_scale
    beta, duration, band = 10**log_beta / scale, duration / scale, band * scale
    modes = power_law(s, beta, scale).modes(duration, band)
    omega, slow = modes.frequencies, modes.frequencies <= band
    assert (np.diff(omega) > 0).all()
    assert (modes.response > 0).all()
    assert omega.size < 0.5 * band * duration + 250
    assert (modes.response / omega).sum() == pytest.approx(math.gamma(s), rel=1e-10)
    np.testing.assert_allclose(modes.noise * np.tanh(beta * omega / 2), modes.response)

    tau = np.linspace(0, duration, 40)
    phase = np.outer(tau, omega[slow])
    in_band = np.cos(phase) @ modes.noise[slow] - 1j * np.sin(phase) @ modes.response[slow]
    expected = power_law(s, beta, scale, high=band).correlation(tau)
    assert np.abs(in_band - expected).max() < 1e-9 * expected[0].real


@pytest.mark.parametrize("beta", [0.01, 1, math.inf])
def test_few_modes_keep_a_slow_tail(beta):
    modes = drude(beta).modes(5, 30)
    omega, fast = modes.frequencies, modes.frequencies > 30
    expected = quad(lambda w: 2 / np.pi / (1 + w**2) / w / np.tanh(beta * w / 2), 30, np.inf)[0]
    assert (modes.noise / omega**2)[fast].sum() == pytest.approx(expected, rel=1e-6)
    assert (modes.response / omega).sum() == pytest.approx(1, rel=1e-11)
    assert fast.sum() <= 32


def test_drude_correlation_is_its_matsubara_series():
    tau, nu = np.array([1e-3, 0.1, 1, 10]), 2 * np.pi * np.arange(1, 20_000)
    series = np.exp(-np.outer(tau, nu)) @ (4 * nu / (nu**2 - 1))
    expected = (1 / np.tan(0.5) - 1j) * np.exp(-tau) + series
    assert_close(drude(1).correlation(tau), expected, 1e-9)
    assert drude(1).correlation(np.zeros(1))[0] == np.inf


def test_a_long_run_takes_under_half_a_mode_per_radian():
    modes = drude(1).modes(100, 100)
    assert modes.frequencies.size < 0.4 * 100 * 100


def test_an_endless_run_is_refused():
    with pytest.raises(ValueError, match="lower its cut-off"):
        drude(1).modes(1e3, 1e9)


@pytest.mark.parametrize("fraction", [0.5, 1e-3, 1e-9])
def test_bandwidth(fraction):
    band = power_law(0.5, 1).bandwidth(fraction)
    assert gammaincc(0.5, band) <= fraction < gammaincc(0.5, band / 1.02)


def test_zero_coupling_has_no_modes():
    spectrum = Spectrum(1.0, 1.0, (fit_continuum(np.zeros_like, 1.0),), np.ones(1), np.zeros(1))
    assert spectrum.reorganisation == spectrum.bandwidth(1e-3) == 0
    assert spectrum.modes(1, 1).frequencies.size == 0
    assert not spectrum.correlation(np.arange(3.0)).any()


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda w: np.exp(-w), "does not vanish"),
        (lambda w: w, "does not decay"),
        (lambda w: w / (1 + w), "does not decay"),
        (lambda w: w * np.exp(-w) / (np.abs(w - 1.3) + 1e-300), "near omega = 1.3"),
    ],
)
def test_divergent_densities_are_refused(density, message):
    with pytest.raises(NotIntegrableError, match=message):
        fit_continuum(density, 1.0)


def test_gauss_rule_keeps_moments():
    rng = np.random.default_rng(0)
    nodes, weights = np.sort(rng.random(200)), rng.random(200)
    few, lumped = gauss_rule(nodes, weights, 6)
    np.testing.assert_allclose(lumped @ np.vander(few, 12), weights @ np.vander(nodes, 12))


def test_evenly_spaced_lines_recur_after_their_period():
    lines = 10 + 0.1 * np.arange(20)
    assert recurrence_time(lines, np.ones(20)) == pytest.approx(2 * np.pi / 0.1)


def test_a_spectrum_pickles():
    assert pickle.loads(pickle.dumps(drude(1))).reorganisation == drude(1).reorganisation
