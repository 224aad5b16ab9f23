"""What the tests of Langevin's tasks share with its benchmark."""

import warnings

import numpy as np

import inchworm_fga as ifga

WAVENUMBER = 1 / 219474.63
DW1_CLASSICAL = {0.1: 0.451, 1: 0.795, 2: 0.608}
"""By γ/ω_b; read from figures in O. Bridge's thesis (Cambridge, 2023)."""


def drude(friction, beta, gamma=2, **fields):
    return ifga.DrudeLorentz(friction=friction, gamma=gamma, beta=beta, **fields)


def settled(potential, epsilon, bath, **fields):
    return ifga.Problem(potential=potential, epsilon=epsilon, bath=bath, **fields)


def quietly(task, *arguments, **options):
    """Without raising warnings; `cautions` reads them from the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ifga.AccuracyWarning)
        return task(*arguments, **options)


def dw1(friction):
    """Topaler and Makri's double well at 300 K in atomic units, and the unit of its rates."""
    omega, barrier, beta = 500 * WAVENUMBER, 2085 * WAVENUMBER, 1052.58
    potential = f"{omega**4 / (16 * barrier)}*x^4 - {omega**2 / 2}*x^2"
    bath = ifga.Ohmic(friction=friction * omega, omega_c=omega, beta=beta)
    return settled(potential, 1, bath), np.sqrt(2) * omega / (2 * np.pi) * np.exp(-beta * barrier)
