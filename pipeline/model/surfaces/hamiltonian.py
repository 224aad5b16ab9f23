"""The static part of a Hamiltonian on S surfaces, and its levels on a grid.

    H = (p − p₀)²/2m + V̄ + Σ cF²

V̄ is V averaged over some times. The squares are those that baths without a counter-term add once
they have relaxed. Surfaces that neither V̄ nor any F links form separate families.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid, kinetic_energy, mesh, shape_of
from ....kernels.grid.domain import Domain, real_mesh
from ....kernels.grid.eigenstates import freedoms
from ....kernels.grid.operators import GridOperator, overlaps, unit_waves
from ....kernels.progress import checkpoint
from ...errors import UnsuitableMethodError
from ...functions.function import Function
from ...functions.matrix_function import MatrixFunction
from ..sampling import continued, finite, values_on

MOST_FREEDOMS = 5000  # points times surfaces; diagonalising more takes over a minute
_STEEPEST = 20  # times a grid's highest kinetic energy: a higher wall only spoils the conditioning

Family = tuple[int, ...]


def families_of(operators: Sequence[MatrixFunction]) -> list[Family]:
    """The sets of surfaces that these operators link."""
    count, labels = connected_components(sum(each.links for each in operators), directed=False)
    return [tuple(np.flatnonzero(labels == label).tolist()) for label in range(count)]


@dataclass(frozen=True, eq=False)
class Kinematics:
    """What all operators of a problem share."""

    epsilon: float
    mass: RealArray
    shift: RealArray
    """p₀, (d,), of an offset charge."""
    domain: Domain

    def _sample(self, grid: Grid, time: float, function: Function) -> Array:
        if not grid:
            return function([], time)
        own = continued(function, self.domain, grid)
        if np.iscomplexobj(function([0.5] * len(grid))):  # jumps are sought in real values only
            return function(real_mesh(grid), time)
        return values_on(own, grid, time) if function.symbolic else own(mesh(grid), time)

    def operator(self, matrix: MatrixFunction, grid: Grid, time: float = 0.0) -> GridOperator:
        """Refused where it is not finite."""

        def sample(function: Function) -> Array:
            return finite(function, grid, self._sample(grid, time, function))

        momenta = {n: part.filled(shape_of(grid), sample) for n, part in matrix.momenta.items()}
        return GridOperator(grid, self.epsilon, matrix.filled(shape_of(grid), sample), momenta)

    def with_kinetic(self, potential: GridOperator) -> GridOperator:
        grid, momenta = potential.grid, dict(potential.momenta)
        unit = np.multiply.outer(np.eye(len(potential.values)), np.ones(shape_of(grid)))
        for axis, (mass, shift) in enumerate(zip(self.mass, self.shift, strict=True)):
            momenta[axis, 2] = momenta.get((axis, 2), 0) + unit / (2 * mass)
            if shift:
                momenta[axis, 1] = momenta.get((axis, 1), 0) - unit * shift / mass
        values = potential.values + unit * np.sum(self.shift**2 / (2 * self.mass))
        return replace(potential, values=values, momenta=momenta)


@dataclass(frozen=True, eq=False)
class SurfaceHamiltonian:
    """V is averaged over the ``times``, and ``squares`` are pairs (c, F)."""

    kinematics: Kinematics
    potential: MatrixFunction
    squares: Sequence[tuple[float, MatrixFunction]] = ()
    times: Sequence[float] = (0.0,)

    def __len__(self) -> int:
        return len(self.potential)

    def block(self, family: Family) -> "SurfaceHamiltonian":
        squares = [(factor, coupling.block(family)) for factor, coupling in self.squares]
        return replace(self, potential=self.potential.block(family), squares=squares)

    def values(self, points: Sequence[RealArray]) -> Array:
        """(S, S, *points): all that does not depend on p."""
        found = sum(self.potential(points, time) for time in self.times) / len(self.times)
        for factor, coupling in self.squares:
            own = coupling(points)
            found = found + factor * np.einsum("ab...,bc...->ac...", own, own)
        return np.asarray(found)

    def averaged(self, grid: Grid) -> GridOperator:
        """V̄."""
        each = [self.kinematics.operator(self.potential, grid, time) for time in self.times]
        momenta = {n: np.mean([one.momenta[n] for one in each], axis=0) for n in each[0].momenta}
        return replace(each[0], values=np.mean([one.values for one in each], 0), momenta=momenta)

    def lowest(self, grid: Grid, count: int | None = None) -> tuple[RealArray, Array]:
        """Energies, and (count, S, *grid) states that are orthonormal as plain vectors."""
        kinematics, size = self.kinematics, len(self) * freedoms(grid)
        if size > MOST_FREEDOMS:
            raise UnsuitableMethodError(
                "method.kind",
                f"the levels would need {size:,} points on all surfaces together, too many to "
                "diagonalise; end sooner, lower the temperature, or use split-step from a packet",
            )
        checkpoint("finding the levels")
        potential, units = self.averaged(grid), unit_waves(grid, len(self))
        if grid:
            highest = _STEEPEST * kinetic_energy(grid, kinematics.mass, kinematics.epsilon).max()
            for own in (potential.values[surface, surface] for surface in range(len(self))):
                own[...] = np.minimum(own.real, own.real.min() + highest)
        images = kinematics.with_kinetic(potential)(units)
        for factor, coupling in self.squares:
            operator = kinematics.operator(coupling, grid)
            images = images + factor * operator(operator(units))
        is_whole = len(units) == math.prod(units.shape[1:])
        matrix = images.reshape(size, size).T if is_whole else overlaps(units, images)
        wanted = None if count is None or count >= size else (0, count - 1)
        energies, vectors = eigh(matrix, subset_by_index=wanted)
        states = vectors.T if is_whole else vectors.T @ units.reshape(size, -1)
        return energies, states.reshape(-1, *units.shape[1:])


def embedded(states: Array, family: Family, surfaces: int) -> Array:
    """(n, S, *grid), from states on the surfaces of a family."""
    whole = np.zeros((len(states), surfaces, *states.shape[2:]), states.dtype)
    whole[:, list(family)] = states
    return whole


def boltzmann(energies: RealArray, beta: float) -> RealArray:
    """At zero temperature, levels that differ only by rounding share the state."""
    excess = energies - energies.min()
    excess[excess < 1e-12 * np.abs(energies).max()] = 0
    weights = np.exp(-min(beta, 1e200) * excess)
    return weights / weights.sum()
