"""Barriers, and their published rates, for the tests and the benchmarks of escape."""

import numpy as np

import inchworm_fga as ifga
from tests.physics.settled import WAVENUMBER, drude, dw1, quietly, settled

CUBIC = "x^2/2 - x^3/(3*sqrt(12))"
"""Its well and its barrier have the frequency 1, and its barrier the height 2."""
SHAPES = {
    "cubic": "x^2/2 - x^3/sqrt(54*v)",
    "wells": "x^4/(16*v) - x^2/2",
    "tilted": "x^4/(16*v) - x^2/2 - 0.15*sqrt(v)*x",
}
"""Each has a barrier of about the frequency 1 and the height v."""
DW1_INSTANTON = {0.1: 8.75e14, 0.25: 5.25e13, 0.5: 9.06e11, 1: 1.16e9, 2: 2.07e5}
DW1_EXACT = {0.1: 1.27e15, 0.2: 1.5e14, 0.4: 6.42e12, 0.8: 4.45e10}
"""By γ/ω_b at 50 K, by the instanton and by ML-MCTDH: Litman and others, J. Chem. Phys. 156, 194107
(2022), read from the figure in O. Bridge's thesis (Cambridge, 2023)."""


def crossover_temperature(friction, cutoff):
    """For a barrier of the frequency 1 in a Drude bath, from Grote and Hynes' cubic equation."""
    return np.roots([1, cutoff, friction * cutoff - 1, -cutoff]).real.max() / (2 * np.pi)


def barrier_at(shape, friction, cutoff, warmth, height):
    """At ``warmth`` times the crossover temperature, with a barrier of ``height`` times kT."""
    temperature = warmth * crossover_temperature(friction, cutoff)
    bath = drude(friction, 1 / temperature, cutoff)
    return settled(SHAPES[shape], 1, bath, parameters={"v": height * temperature})


def cold_dw1(friction):
    """`dw1` at 50 K, and the unit of its rates."""
    problem, unit = dw1(friction)
    warm = problem.bath.beta
    cold = problem.replace(bath=problem.bath.replace(beta=6 * warm))
    return cold, unit * np.exp(-5 * warm * 2085 * WAVENUMBER)


def cubic_exponent_and_prefactor(damping):
    """σ and χ in k = √v χ exp(−vσ)/2π at T₀/10, by γ/2 for Ohmic friction without a cut-off."""
    temperature = crossover_temperature(2 * damping, 1e6) / 10
    problem = settled(CUBIC, 1, drude(2 * damping, 1 / temperature, 1e6))
    result = quietly(ifga.rate, problem, method="instanton")
    action = result.action.item()
    return action / 2, np.exp(result.log_rate.item() + action) * 2 * np.pi / 2**0.5


def cubic_by_fourier_modes(damping):
    """The same without the package. The error falls as the square of the number of modes."""
    rough, fine = (np.array(_bounce(damping, modes)) for modes in (256, 512))
    return fine + (fine - rough) / 3


def _bounce(damping, modes):
    """In x²/2 − x³/6, whose barrier is 2/3, by Newton's method on the orbit's Fourier series."""
    n, height = np.arange(-modes, modes + 1), 2 / 3
    x = 1.8 * (n == 0) + 0.6 * (abs(n) == 1)
    for coldness in np.geomspace(1.2, 10, 12):
        lowest = (np.hypot(1, damping) - damping) / coldness
        nu = abs(n) * lowest
        stiffness, change = nu**2 + 2 * damping * nu + 1, 1.0
        while np.abs(change).max() > 1e-8:
            hessian = np.diag(stiffness) - np.pad(x, modes)[2 * modes + n[:, None] - n]
            even = hessian[modes:, modes:].copy()
            even[:, 1:] += hessian[modes:, modes - 1 :: -1]
            change = np.linalg.solve(even, (stiffness * x - np.convolve(x, x, "same") / 2)[modes:])
            x = x - np.r_[change[:0:-1], change]
    period, curvatures = 2 * np.pi / lowest, np.sort(np.abs(np.linalg.eigvalsh(hessian)))
    beyond = np.arange(modes + 1, 10**6) * lowest
    ratio = np.log(stiffness).sum() - np.log(curvatures[1:]).sum()
    ratio -= 2 * np.log1p(-x[modes] / (beyond**2 + 2 * damping * beyond + 1)).sum()
    prefactor = np.sqrt(2 * np.pi * period * (nu**2 @ x**2) / height * np.exp(ratio))
    return period * (stiffness @ x**2) / 6 / height, prefactor
