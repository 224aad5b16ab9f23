"""Which surfaces a steady state fills.

Nothing moves population between families of surfaces that H and the baths leave uncoupled, so each
has a steady state of its own. Thermodynamics gives their weights, from the free energies

    βF = −ln tr exp(−βH) + Σ_baths Σ_{n ≥ 1} ln[1 + 2ε ν_n Γ̂(ν_n) χ(iν_n)]

with H relaxed, Matsubara's ν_n = 2πn/βε, and the susceptibility χ of each bath's F. That is exact
for harmonic surfaces and for pure dephasing, and else to first order in the baths.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import RealArray
from ...errors import FieldError
from ...physics.states import Equilibrium
from ..potentials import CoupledBath
from .hamiltonian import Family, SurfaceHamiltonian, boltzmann, embedded, families_of
from .initial import InitialStates, thermal_waves
from .levels import SurfaceLevels
from .sheets import Sheets
from .waves import SurfaceWaves

_MATSUBARA_TERMS = 2000  # they fall as 1/n², and what is left is added as an integral
_EMPTY = 1e-3  # of the tolerance: a family with less weight is left out


class FilledFamily(NamedTuple):
    """Its steady state, which is then put on the ``targets``."""

    surfaces: Family
    targets: Family
    weight: float


@dataclass(frozen=True, eq=False)
class SurfaceEquilibrium:
    """Of a ``hamiltonian`` that has relaxed with the baths."""

    hamiltonian: SurfaceHamiltonian
    families: Sequence[FilledFamily]
    beta: float
    """Of the hottest bath."""
    is_thermal: bool
    error: float
    """Of the families' weights."""

    @property
    def name(self) -> str:
        name = "steady state between baths at different temperatures"
        name = "thermal equilibrium" if self.is_thermal else name
        surfaces = sorted(surface for family in self.families for surface in family.surfaces)
        listed = f" on surface{'s' * (len(surfaces) > 1)} {', '.join(map(str, surfaces))}"
        return name + listed * (len(surfaces) < len(self.hamiltonian))


def equilibrium_of(
    state: Equilibrium,
    hamiltonian: SurfaceHamiltonian,
    baths: Sequence[CoupledBath],
    prepare: InitialStates,
    is_stationary: bool,
) -> tuple[SurfaceEquilibrium, SurfaceWaves]:
    """With Boltzmann's state, which stands in for it where sizes are chosen.

    For a task that ``is_stationary``, a named surface stands for all that are coupled to it.
    """
    if not baths:
        raise FieldError("bath", "has no strength, so nothing sets an equilibrium; give it some")
    betas, tolerance = [bath.spectrum.beta for bath in baths], prepare.tolerance
    beta, is_thermal = min(betas), math.isclose(min(betas), max(betas), rel_tol=1e-9)
    families = families_of([hamiltonian.potential, *(bath.coupling for bath in baths)])  # type: ignore[list-item]
    if (surface := state.surface) is not None:
        families = [next(f for f in families if surface in f) if is_stationary else (surface,)]
    families = _within_reach(families, hamiltonian, beta, _EMPTY * tolerance)
    found = [thermal_waves(hamiltonian.block(family), beta, tolerance) for family in families]
    free, doubts = free_energies(families, [own for _, own in found], hamiltonian, baths, beta)
    weights = boltzmann(free, beta)
    error = float(weights @ doubts)
    weights[weights < _EMPTY * tolerance] = 0
    if np.count_nonzero(weights) > 1 and not is_thermal:
        raise FieldError(
            "initial",
            "is needed, since nothing couples some of the surfaces, and the baths have no one "
            "temperature to share the population by; give Equilibrium(surface=0) or the like",
        )
    filled, parts = [], []
    for family, (own, _), weight in zip(families, found, weights / weights.sum(), strict=True):
        targets = family if state.lifted_to is None else (state.lifted_to,)
        values = embedded(own.values, targets, len(hamiltonian))
        if weight:
            filled.append(FilledFamily(family, targets, float(weight)))
            parts.append(SurfaceWaves(own.grid, values, own.error))
    waves = prepare.mixed(parts, [family.weight for family in filled])
    return SurfaceEquilibrium(hamiltonian, filled, beta, is_thermal, error), waves


def _within_reach(
    families: list[Family], hamiltonian: SurfaceHamiltonian, beta: float, least: float
) -> list[Family]:
    """Without those far above the lowest, which then need not bind the particle."""
    if len(families) == 1 or not len(hamiltonian.kinematics.mass):
        return families
    scans = [Sheets.around(hamiltonian.block(family)) for family in families]
    lowest = min(scans, key=lambda scan: scan.floor)
    top = lowest.energy_below(1) - 2 * math.log(least) / beta
    return [family for family, scan in zip(families, scans, strict=True) if scan.floor <= top]


def free_energies(
    families: Sequence[Family],
    levels: Sequence[SurfaceLevels],
    hamiltonian: SurfaceHamiltonian,
    baths: Sequence[CoupledBath],
    beta: float,
) -> tuple[RealArray, RealArray]:
    """Of each family; and the error of β times its excess over the lowest, by the second order."""
    grounds = np.array([own.energies[0] for own in levels])
    if len(families) == 1 or math.isinf(beta):
        return grounds, np.zeros(len(grounds))
    kinematics = hamiltonian.kinematics
    nu = 2 * np.pi * np.arange(1, _MATSUBARA_TERMS + 1) / (beta * kinematics.epsilon)
    free, shifts, strongest = [], np.zeros(len(families)), 0.0
    for index, (family, own) in enumerate(zip(families, levels, strict=True)):
        populations = boltzmann(own.energies, beta)
        free.append(own.energies[0] + math.log(populations[0]) / beta)
        gaps = own.energies - own.energies[:, None]
        for bath in baths:
            coupling = kinematics.operator(bath.coupling.block(family), own.grid)  # type: ignore[attr-defined]
            strengths = np.abs(coupling.between(own.states)) ** 2 * gaps
            strengths *= populations[:, None] - populations
            lines = strengths > 1e-12 * strengths.max()
            chi = strengths[lines] @ (
                1 / np.add.outer(gaps[lines] ** 2, (kinematics.epsilon * nu) ** 2)
            )
            kernel = 2 * kinematics.epsilon * nu * bath.spectrum.laplace(nu + 0j)[0].real
            terms = np.log1p(kernel * chi)
            shifts[index] += terms.sum() + terms[-1] * _MATSUBARA_TERMS
            strongest = max(strongest, terms.max())
    total = np.array(free) + shifts / beta
    return total, np.abs(shifts - shifts[total.argmin()]) * min(2 * strongest + np.ptp(shifts), 1)


def detailed_balance(
    steady: SurfaceEquilibrium, baths: Sequence[CoupledBath], reactant: Family, tolerance: float
) -> tuple[float, float]:
    """The logarithm of the others' population over the reactant's, were they uncoupled; and its
    error."""
    whole, beta = steady.hamiltonian, steady.beta
    sides = [reactant, tuple(sorted(set(range(len(whole))) - set(reactant)))]
    levels = [thermal_waves(whole.block(side), beta, tolerance)[1] for side in sides]
    free, doubts = free_energies(sides, levels, whole, baths, beta)
    return float(min(beta, 1e200) * (free[0] - free[1])), float(doubts.max())
