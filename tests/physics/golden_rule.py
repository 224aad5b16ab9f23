"""Pauli's master equation, with Fermi's rates between levels that plane waves give."""

import numpy as np
from scipy.linalg import expm

import inchworm_fga as ifga

QUARTIC = ifga.Problem(
    potential="x^2/2 + 0.1*x^4",
    initial=ifga.Eigenstate(n=1),
    epsilon=1,
    bath=ifga.DrudeLorentz(friction=1e-4, gamma=2, beta=2),
)
TRANSMON = ifga.Problem(
    potential="-50*cos(x)",
    mass=1 / 8,
    initial=ifga.Eigenstate(n=1),
    epsilon=1,
    boundary=ifga.Periodic(x=(-np.pi, np.pi)),
    bath=ifga.Ohmic(friction=2.7e-5, omega_c=100, beta=0.2, coupling="sin(x)"),
)
"""E_J = 50 E_C, and Q = 1e6."""


def golden_populations(problem, times, levels):
    """(times, levels), from the first excited level of `QUARTIC` or of `TRANSMON`."""
    is_ring = problem is TRANSMON
    x = np.linspace(-1, 1, 96, endpoint=False) * (np.pi if is_ring else 7)
    potential, coupling = (-50 * np.cos(x), np.sin(x)) if is_ring else (x**2 / 2 + x**4 / 10, x)
    squares = (2 * np.pi * np.fft.fftfreq(len(x), x[1] - x[0])) ** 2 * (4 if is_ring else 0.5)
    kinetic = np.fft.ifft(squares * np.fft.fft(np.eye(len(x)))).real
    energies, states = (each[..., :8] for each in np.linalg.eigh(kinetic + np.diag(potential)))
    drops = energies - energies[:, None] + np.eye(8)
    spectrum = problem.bath.power_spectrum(drops.ravel(), problem=problem).reshape(8, 8)
    rates = (states.T * coupling @ states) ** 2 * spectrum * (1 - np.eye(8))
    return np.array([expm((rates - np.diag(rates.sum(axis=0))) * t)[:levels, 1] for t in times])
