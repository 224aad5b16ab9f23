"""Fits of a bath's kernels against their closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import inchworm_fga as ifga
from inchworm_fga.kernels.baths.balanced import BalancedFitter
from inchworm_fga.kernels.baths.exponentials import KernelFitter

TAU = np.linspace(0.3, 10, 50)


def fitted(bath, misfit):
    return KernelFitter(bath.spectrum(1.0, {}), 10.0, 1.0).smallest(misfit, 12)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(cutoff=st.floats(0.5, 4), beta=st.floats(0.3, 1.3))
def test_a_drude_bath_has_its_matsubara_series(cutoff, beta):
    """In the Laplace transforms near the particle's frequency, which is what a fit is for."""
    fit = fitted(ifga.DrudeLorentz(reorganisation=1, gamma=cutoff, beta=beta), 5e-4)
    rates, z = 2 * np.pi / beta * np.arange(1, 10**5), 0.3 + 1j
    noise = cutoff / np.tan(beta * cutoff / 2) / (z + cutoff)
    noise += np.sum(4 * cutoff / beta * rates / (rates**2 - cutoff**2) / (z + rates))
    np.testing.assert_allclose(fit.transforms(z).sum(axis=1), [noise, 1 / (z + cutoff)], rtol=1e-3)


def test_an_ohmic_bath_at_zero_temperature_has_its_algebraic_tails():
    fit = fitted(ifga.Ohmic(friction=np.pi, omega_c=1, beta=np.inf), 1e-4)
    np.testing.assert_allclose(fit.kernel(fit.friction, TAU), 1 / (1 + TAU**2), atol=1e-3)
    np.testing.assert_allclose(fit.kernel(fit.noise, TAU), ((1 + 1j * TAU) ** -2).real, atol=1e-3)


@pytest.mark.parametrize("terms", [5, 6, 7])
def test_no_two_poles_crowd_together_with_weights_that_cancel(terms):
    bath = ifga.DrudeLorentz(reorganisation=1, gamma=2, beta=np.inf)
    fit = KernelFitter(bath.spectrum(1.0, {}), 10.0, 1.0, span=40).fit(terms)
    assert np.abs(fit.noise).sum() < 2 * fit.noise.sum()


def test_a_balanced_fit_excites_as_rarely_as_boltzmann_says():
    spectrum = ifga.Ohmic(friction=1, omega_c=2, beta=5).spectrum(1.0, {})

    def misbalance(fit):
        noise, friction = fit.transforms(1j).sum(axis=1).real
        return abs((noise - friction) / (noise + friction) / np.exp(-5) - 1)

    assert misbalance(BalancedFitter(spectrum, 30.0, 1.0, 25.0, 1e3).fit(5)) < 0.01
    assert misbalance(KernelFitter(spectrum, 30.0, 1.0).fit(5)) > 0.03
