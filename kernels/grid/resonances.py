"""Resonances of a well that is open towards larger x, by finite differences.

A resonance has a complex energy, and beyond the barrier it is a purely outgoing wave (Siegert,
Phys. Rev. 56, 750 (1939)), which WKB's form continues past the last point. Its decay rate

    Γ = −2 Im E/ε = (the current through that point) / ∫ |ψ|² dx

is read from the current, which keeps its digits where Im E is lost in the rounding of E.
"""

import math

import numpy as np
from scipy.linalg import eigh_tridiagonal, solve_banded

from ..arrays import RealArray
from ..progress import checkpoint

_ITERATIONS = 30  # of Rayleigh's quotient; a narrow resonance takes three
_SETTLED = 1e-6  # the change of ln Γ at which they end


def held_levels(potential: RealArray, top: int, hop: float, count: int) -> tuple[RealArray, ...]:
    """The lowest ``count`` energies and (count, points) states, with V level beyond the ``top``.

    ``hop`` is ε²/2mh² for the step h.
    """
    closed = np.r_[potential[:top], np.full(min(top, len(potential) - top), potential[top])]
    energies, states = eigh_tridiagonal(
        closed + 2 * hop, np.full(len(closed) - 1, -hop), select="i", select_range=(0, count - 1)
    )
    return energies, np.pad(states[:top].T, ((0, 0), (0, len(potential) - top)))


def resonance(potential: RealArray, hop: float, energy: complex, state: RealArray) -> RealArray:
    """Re E and ln(εΓ) of the one near a held level; NaN if none is found or its wave underflows."""
    bands = np.full((3, len(potential)), -hop, complex)
    wave, logarithm = state + 0j, math.inf
    outside = potential[-1] + (potential[-1] - potential[-2]) * np.array([0, 0.5, 1])
    for _ in range(_ITERATIONS):
        checkpoint("finding the resonances")
        if energy.real <= outside.max():  # a plateau holds it for ever
            return np.array([energy.real, -math.inf])
        phases = 2 * np.arcsin(np.sqrt((energy - outside + 0j) / (4 * hop)))
        onward = np.exp(1j * phases[1]) * np.sqrt(np.sin(phases[0]) / np.sin(phases[2]))
        bands[1] = potential + 2 * hop - energy
        bands[1, -1] -= hop * onward
        solved = solve_banded((1, 1), bands, wave)
        energy += (solved @ wave) / (solved @ solved)
        wave = solved / np.linalg.norm(solved)
        if not abs(wave[-1]) > np.finfo(float).tiny:
            break
        before, logarithm = logarithm, math.log(2 * hop * onward.imag) + 2 * math.log(abs(wave[-1]))
        if abs(logarithm - before) < _SETTLED:
            return np.array([energy.real, logarithm])
    return np.full(2, np.nan)
