"""Two equal oscillators, the second shifted, with friction on x, and their closed forms."""

import numpy as np

import inchworm_fga as ifga

FRICTION, CUT_OFF, BETA = 0.5, 2.0, 2.0
TIMES = np.linspace(0, 40, 801)


def shifted_oscillators(shift, gap, coupling=0.0, **fields):
    potential = [["x^2/2", coupling], [coupling, f"(x - {shift})^2/2 + {gap}"]]
    bath = ifga.DrudeLorentz(friction=FRICTION, gamma=CUT_OFF, beta=BETA)
    return ifga.Problem(potential=potential, epsilon=1, **{"bath": bath} | fields)


def dipole_correlation(shift, times=TIMES):
    """Without the gap's phase. The cumulant expansion ends at second order."""
    w, t = np.linspace(-40, 40, 4000), np.asarray(times)[:, None]
    response = 1 / (1 - w**2 - 1j * w * FRICTION * CUT_OFF / (CUT_OFF - 1j * w))
    spectrum = 2 * response.imag / -np.expm1(-BETA * w)
    shape = np.trapezoid(spectrum * (1 - 1j * w * t - np.exp(-1j * w * t)) / w**2, w) / (2 * np.pi)
    return np.exp(-(shift**2) * (0.5j * t[:, 0] + shape))


def line(shift, detunings):
    waves = np.exp(1j * np.multiply.outer(detunings, TIMES))
    return 2 * np.trapezoid(dipole_correlation(shift) * waves, TIMES).real


def electron_transfer(drive=2.0):
    """Ying and Nitzan's, in atomic units. ``drive`` is over the reorganisation energy."""
    wavenumber, energy = 1 / 219474.63, 0.2 / 27.211386
    bath = ifga.DrudeLorentz(
        reorganisation=energy, gamma=20 * wavenumber, beta=1052.58, coupling=np.diag([0, 1])
    )
    potential = [[0, 30 * wavenumber], [30 * wavenumber, (1 - drive) * energy]]
    return ifga.Problem(potential=potential, dimension=0, epsilon=1, bath=bath)
