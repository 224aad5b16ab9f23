"""Fits of a bath's kernels against their closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import inchworm_fga as ifga
from inchworm_fga.kernels.baths.exponentials import KernelFitter

TAU = np.linspace(0.3, 10, 50)


def fitted(bath, misfit):
    return KernelFitter(bath.spectrum(1.0, {}), 10.0, 1.0).smallest(misfit, 12)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(cutoff=st.floats(0.5, 4), beta=st.floats(0.3, 1.3))
def test_a_drude_bath_has_its_matsubara_series(cutoff, beta):
    fit = fitted(ifga.DrudeLorentz(reorganisation=1, gamma=cutoff, beta=beta), 1e-4)
    rates = 2 * np.pi / beta * np.arange(1, 200)
    noise = cutoff / np.tan(beta * cutoff / 2) * np.exp(-cutoff * TAU)
    noise += np.exp(-np.outer(TAU, rates)) @ (4 * cutoff / beta * rates / (rates**2 - cutoff**2))
    np.testing.assert_allclose(fit.kernel(fit.friction, TAU), np.exp(-cutoff * TAU), atol=1e-3)
    np.testing.assert_allclose(fit.kernel(fit.noise, TAU), noise, atol=5e-3 * (cutoff + 2 / beta))


def test_an_ohmic_bath_at_zero_temperature_has_its_algebraic_tails():
    fit = fitted(ifga.Ohmic(friction=np.pi, omega_c=1, beta=np.inf), 1e-4)
    np.testing.assert_allclose(fit.kernel(fit.friction, TAU), 1 / (1 + TAU**2), atol=1e-3)
    np.testing.assert_allclose(fit.kernel(fit.noise, TAU), ((1 + 1j * TAU) ** -2).real, atol=1e-3)


@pytest.mark.parametrize("misfit", [1e-3, 3e-4, 1e-4])
def test_terms_do_not_cancel(misfit):
    fit = fitted(ifga.DrudeLorentz(reorganisation=1, gamma=2, beta=np.inf), misfit)
    assert np.abs(fit.friction).sum() < 1.2 * fit.friction.sum()
