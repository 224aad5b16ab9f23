"""Scattering and drift with their closed forms, for the tests and the benchmarks."""

import numpy as np

import inchworm_fga as ifga

ECKART = ifga.Problem(
    potential="4/cosh(x)^2",
    initial=ifga.Gaussian(centre=-15, momentum=3, width=2),
    epsilon=1,
    boundary=ifga.Absorbing(x=(-28, 10)),
)
WASHBOARD = ifga.Problem(
    potential="-cos(x) - 0.8*x",
    initial=ifga.Gaussian(),
    epsilon=1e-3,
    bath=ifga.DrudeLorentz(friction=20, gamma=400, beta=1, start="relaxed"),
)


def eckart_transmission():
    k = np.linspace(1, 5, 2001)
    weights, above = np.exp(-8 * (k - 3) ** 2), np.sinh(np.pi * k) ** 2
    return weights @ (above / (above + np.cosh(np.pi / 2 * np.sqrt(31)) ** 2)) / weights.sum()


def stratonovich(height, force, friction):
    """The overdamped drift in V = −height cos x − force x at T = 1, and Reimann's diffusion."""
    x = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    y = x + np.pi / 400

    def integral(sign):
        change = height * (np.cos(x[:, None] - sign * y) - np.cos(x[:, None]))
        return 2 * np.pi * friction * np.exp(sign * change - force * y).mean(axis=1)

    plus, minus = integral(1), integral(-1)
    drift = -2 * np.pi * np.expm1(-2 * np.pi * force) / (2 * np.pi * plus.mean())
    return drift, np.mean(plus**2 * minus) / plus.mean() ** 3 / friction
