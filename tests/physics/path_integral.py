"""The equilibrium density by an imaginary-time path integral, which shares nothing with HEOM.

With ε = m = 1, a Drude bath adds |ν| γ̂(|ν|) to the ν² of each Matsubara mode of the path.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

_MODES, _SLICES = 24, 96


def path_integral_density(potential, bath, x, samples=2**13):
    """At the points ``x``, for a polynomial ``potential`` of degree up to 4."""
    beta, rates = bath.beta, 2 * np.pi / bath.beta * np.arange(1, 10**5)
    variances = 2 / beta / (rates**2 + rates * bath.friction * bath.gamma / (rates + bath.gamma))
    phases = np.outer(np.arange(1, _MODES + 1), 2 * np.pi * np.arange(_SLICES) / _SLICES)
    shapes = np.r_[np.cos(phases) - 1, np.sin(phases)]
    widths = np.tile(np.sqrt(variances[:_MODES]), 2)
    order = np.argsort(-widths, kind="stable")
    normals = ndtri(qmc.Sobol(2 * _MODES + 1, rng=0).random(samples))
    # The faster modes shift the whole path against its pinned end, and blur V along it.
    rest = variances[_MODES:].sum() + 2 / beta / rates[-1] * beta / (2 * np.pi)
    paths = normals[:, 1:] @ (widths[:, None] * shapes)[order] + np.sqrt(rest) * normals[:, :1]
    paths = np.r_[paths, -paths]
    blurred = potential + rest / 2 * potential.deriv(2)
    moments = [
        np.mean(paths**n, axis=1) / factorial for n, factorial in enumerate([1, 1, 2, 6, 24])
    ]
    actions = beta * np.transpose([blurred.deriv(n)(x) for n in range(5)]) @ moments
    weights = np.exp(-actions).mean(axis=1)
    return weights / np.trapezoid(weights, x)
