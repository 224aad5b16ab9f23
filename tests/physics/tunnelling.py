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
CUBIC_TABLE = {0: (7.2, 52.08), 0.1: (8.486, 68.8), 0.5: (14.21, 186.5)}
CUBIC_TABLE |= {2: (39.68, 2567), 5: (94.85, 40370)}
"""σ and χ in k = √v χ exp(−vσ)/2π at T₀/10, by γ/2 for Ohmic friction without a cut-off.
The last χ is that of the series for strong friction. That before it has no independent source."""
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
    """By the instanton, as `CUBIC_TABLE` has them."""
    temperature = crossover_temperature(2 * damping, 1e6) / 10
    problem = settled(CUBIC, 1, drude(2 * damping, 1 / temperature, 1e6))
    result = quietly(ifga.rate, problem, method="instanton")
    action = result.action.item()
    return action / 2, np.exp(result.log_rate.item() + action) * 2 * np.pi / 2**0.5
