"""The power that each bath gives to the system, from the first tier of a hierarchy.

With H the system's own Hamiltonian and L_b ρ the part of dρ/dt that bath b causes,

    J_b = tr H L_b ρ        d⟨H⟩/dt = ⟨∂H/∂t⟩ + Σ J_b

A counter-term belongs to its bath. All matrices here are Hermitian, rotated, and over ε.
"""

import numpy as np

from ..arrays import Array, ComplexArray, RealArray
from .generator import HierarchyGenerator
from .superoperators import unpacked


def _lowerings(generator: HierarchyGenerator) -> Array:
    """(B, M, M): the κF² that the levels' energies lack, for baths without a counter-term."""
    couplings = generator.rotated_operator(np.array(generator.system.couplings))
    return np.reshape(generator.system.lowerings or 0.0, (-1, 1, 1)) * (couplings @ couplings)


def own_hamiltonian(generator: HierarchyGenerator, time: float) -> Array:
    system = generator.system
    levels = np.diag(system.frequencies) + (system.drive(time) if system.drive else 0)
    return generator.rotated_operator(levels) + _lowerings(generator).sum(axis=0)


def bath_rates(
    generator: HierarchyGenerator,
    matrices: RealArray,
    mean_field: RealArray | float = 0.0,
    lag: RealArray | float = 0.0,
) -> ComplexArray:
    """(B, M, M): each L_b ρ. The last two arguments are those of a `HierarchyState`."""
    ladder, own, found = generator.ladder, unpacked(matrices[0]), []
    forces = (ladder.readout * mean_field).sum(axis=1)
    squares = generator.counter_terms + (ladder.readout * lag).sum(axis=1)
    for bath, (f, lowering) in enumerate(
        zip(generator.couplings, _lowerings(generator), strict=True)
    ):
        first = unpacked(np.tensordot(ladder.first_tier[bath], matrices, 1))
        pull = forces[bath] * f + squares[bath] * f @ f - lowering
        change = f @ first + pull @ own
        found.append(-1j * (change - change.conj().T))
    return np.array(found)


def heat_currents(generator: HierarchyGenerator, rates: ComplexArray, time: float) -> RealArray:
    """(B,): each J_b/ε, from the `bath_rates`."""
    return np.einsum("ab,nba->n", own_hamiltonian(generator, time), rates).real
