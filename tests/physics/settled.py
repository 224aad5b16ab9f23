"""Problems in equilibrium, and their published values, for the tests and the benchmarks."""

import warnings

import numpy as np

import inchworm_fga as ifga

WAVENUMBER, FEMTOSECOND = 1 / 219474.63, 41.341374
LINDOY_RATES = {0.02: 4.845, 0.1: 2.4861, 0.2: 2.6596, 0.5: 3.8157, 1: 4.9829, 1.5: 5.4081}
LINDOY_RATES |= {2.5: 5.0816}
"""In 1e-6/fs, by γ/ω_b: Lindoy, Mandal and Reichman, Nat. Commun. 14, 2733 (2023), figure 1c."""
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


def _double_well(omega, barrier):
    return f"{omega**4 / (16 * barrier)}*x^4 - {omega**2 / 2}*x^2"


def lindoy(friction):
    """Their double well in atomic units, and the unit of `LINDOY_RATES`."""
    omega, cutoff = 1000 * WAVENUMBER, 200 * WAVENUMBER
    kappa = friction * omega * cutoff / 2
    bath = ifga.DrudeLorentz(reorganisation=kappa, gamma=cutoff, beta=1052.8)
    problem = settled(_double_well(omega, 2250 * WAVENUMBER), 1, bath, mass=0.998048)
    return problem, 1e-6 / FEMTOSECOND


def dw1(friction):
    """Topaler and Makri's double well at 300 K in atomic units, and the unit of its rates."""
    omega, barrier, beta = 500 * WAVENUMBER, 2085 * WAVENUMBER, 1052.58
    potential = _double_well(omega, barrier)
    bath = ifga.Ohmic(friction=friction * omega, omega_c=omega, beta=beta)
    return settled(potential, 1, bath), np.sqrt(2) * omega / (2 * np.pi) * np.exp(-beta * barrier)
