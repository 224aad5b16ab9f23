"""The lowest levels of each family of surfaces, and every operator as a matrix between them."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .....kernels.arrays import Array, RealArray
from .....kernels.grid.axes import Grid, cell_volume, interval_weights, shape_of
from .....kernels.grid.domain import real_mesh
from .....kernels.grid.operators import GridOperator, edge_weight, overlaps
from .....kernels.heom.superoperators import packed
from .....kernels.heom.system import LevelOperator, LevelSystem, SteadyPart
from ....functions.matrix_function import MatrixFunction
from ....model.surfaces.hamiltonian import Family, SurfaceHamiltonian, boltzmann, embedded
from ....model.surfaces.model import SurfaceModel
from ....model.surfaces.waves import moved
from ....storage.array_group import ArrayGroup, Layout, Variable

_ROUNDING = 1e-13  # of a matrix's largest element: a smaller imaginary part is none
_ALIASING = 3.0  # as for one surface
_MOST_SAMPLES = 256  # of a drive between two stops


def real_if_close(matrix: Array) -> Array:
    is_real = np.abs(matrix.imag).max() <= _ROUNDING * np.abs(matrix).max()
    return np.ascontiguousarray(matrix.real) if is_real else matrix


def lowest_unmixed(
    hamiltonian: SurfaceHamiltonian, grid: Grid, count: int
) -> tuple[RealArray, Array]:
    """The lowest levels, but cut off between states that each lie on one surface.

    To keep one of two levels that a resonance has mixed would bridge the surfaces, however weakly
    they are coupled. So near the cut, those are kept that are lowest without that coupling.
    """
    window = 2 * len(hamiltonian) * (len(hamiltonian) > 1) * len(grid) ** 2
    energies, states = hamiltonian.lowest(grid, count + window)
    if len(energies) <= count:
        return energies, states
    first, potential = max(count - window, 0), hamiltonian.averaged(grid)
    unit = np.eye(len(hamiltonian))[..., *[None] * len(grid)]
    # A tilt of about one spacing parts the levels that are in resonance.
    tilt = (np.linspace(0, np.diff(energies[first:]).mean(), len(unit)) * unit.T).T
    mixing = GridOperator(grid, 1.0, potential.values * (1 - unit) - tilt, {}).between(
        states[first:]
    )
    kept = np.linalg.eigh(np.diag(energies[first:]) - mixing)[1][:, : count - first]
    highest, mixtures = np.linalg.eigh(kept.conj().T * energies[first:] @ kept)
    top = np.tensordot((kept @ mixtures).T, states[first:], 1)
    return np.r_[energies[:first], highest], np.concatenate([states[:first], top])


@dataclass(frozen=True, eq=False)
class SurfaceBasis:
    """M states of a static Hamiltonian, from the lowest up."""

    model: SurfaceModel
    grid: Grid
    energies: RealArray
    states: Array
    """(M, S, *grid), orthonormal as plain vectors."""

    @property
    def gaps(self) -> RealArray:
        return (self.energies[:, None] - self.energies) / self.model.epsilon

    @property
    def aliasing(self) -> float:
        """The error of the grid, from the weight of the start at its highest wavenumbers."""
        held = np.tensordot(self._amplitudes.T, self.states, 1)
        return _ALIASING * edge_weight(self.grid, held, with_ends=False)

    def between(self, operator: GridOperator) -> Array:
        matrix = operator.between(self.states)
        return real_if_close((matrix + matrix.conj().T) / 2)

    def matrix(self, operator: MatrixFunction, time: float = 0.0) -> Array:
        return self.between(self.model.kinematics.operator(operator, self.grid, time))

    def operator(self, operator: MatrixFunction) -> LevelOperator:
        return LevelOperator.of(self.matrix(operator))

    def product_side(self, dividing: float) -> LevelOperator:
        """The projector on x > ``dividing``."""
        fine = tuple(axis.for_density() for axis in self.grid)
        weights = interval_weights(fine[0], dividing, np.inf) / fine[0].step
        states = self.on(fine)
        weighted = states * weights.reshape(-1, *[1] * (len(fine) - 1))
        return LevelOperator.of(real_if_close(overlaps(states, weighted) * cell_volume(fine)))

    @cached_property
    def couplings(self) -> list[Array]:
        return [self.matrix(bath.coupling) for bath in self.model.baths]

    def on(self, grid: Grid) -> Array:
        """(M, S, *grid) wave functions."""
        return moved(self.states / math.sqrt(cell_volume(self.grid)), self.grid, grid)

    @cached_property
    def _amplitudes(self) -> Array:
        """(M, components), of the initial state."""
        waves = self.model.initial.on(self.grid)
        return overlaps(self.states, waves) * math.sqrt(cell_volume(self.grid))

    def initial_state(self) -> RealArray:
        return packed(self._amplitudes @ self._amplitudes.conj().T)

    def _contacts(self) -> dict[tuple[int, int], RealArray]:
        """ε ∇F_i · ∇F_j / m, if every F is a function of position, and not all are linear."""
        model, grid = self.model, self.grid
        functions = [bath.coupling.scalar for bath in model.baths]
        if not all(functions) or all(function.degree() == 1 for function in functions):
            return {}
        points = np.reshape(np.broadcast_arrays(*real_mesh(grid)), (len(grid), -1))
        steps, found = [axis.step / 10 for axis in grid], {}
        slopes = [np.nan_to_num(each.derivatives(points, 0.0, steps)[1]) for each in functions]
        for i, j in itertools.combinations_with_replacement(range(len(slopes)), 2):
            values = model.epsilon / model.kinematics.mass @ (slopes[i] * slopes[j])
            found[i, j] = overlaps(self.states, self.states * values.reshape(shape_of(grid))).real
        return found

    def static_system(self, operators: Sequence[LevelOperator] = ()) -> LevelSystem:
        """Without a drive."""
        frequencies, start = self.energies / self.model.epsilon, self.initial_state()
        lowerings = [bath.lowering / self.model.epsilon for bath in self.model.baths]
        system = LevelSystem(frequencies, self.couplings, start, operators)
        return replace(system, contacts=self._contacts(), lowerings=lowerings)


class SurfaceDrive:
    """V(t) less its static part, over ε."""

    def __init__(self, basis: SurfaceBasis) -> None:
        model, self._basis = basis.model, basis
        self.stops, self.subdivisions = model.drive.stops, model.drive.subdivisions
        self._static = basis.between(model.static.averaged(basis.grid))
        probes = np.r_[model.drive.moments, model.static.times]
        is_complex = any(np.iscomplexobj(basis.matrix(model.potential, time)) for time in probes)
        self._zero = np.zeros((), complex if is_complex else float)

    def __call__(self, time: float) -> Array:
        basis, model = self._basis, self._basis.model
        if basis.grid:
            matrix = model.kinematics.operator(model.potential, basis.grid, time).between(
                basis.states
            )
        else:
            matrix = basis.states.conj() @ model.potential([], time) @ basis.states.T
        matrix = (matrix if np.iscomplexobj(self._zero) else matrix.real) + self._zero
        return (matrix - self._static) / model.epsilon

    def spread(self, start: float, end: float, subdivision: float) -> float:
        wanted = 2 * subdivision * (end - start) / self._basis.model.drive.timescale
        times = np.linspace(start, end, 2 + math.ceil(min(wanted, _MOST_SAMPLES)))
        return max(float(np.ptp(np.linalg.eigvalsh(self(time)))) for time in times)


@dataclass(frozen=True, eq=False)
class SurfaceRecipe:
    """All that fixes a `SurfaceBasis`."""

    model: SurfaceModel
    grid: Grid
    counts: Mapping[Family, int]
    """Of the levels in each family that takes part."""
    steady_counts: Sequence[int]
    """Of those in which the steady state of each filled family is sought."""
    coupling_ranges: Sequence[float]

    @property
    def states(self) -> int:
        return sum(self.counts.values())

    def solve(self) -> SurfaceBasis:
        model, energies, states = self.model, [], []
        for family, count in self.counts.items():
            own = lowest_unmixed(model.static.block(family), self.grid, count)
            energies.append(own[0])
            states.append(embedded(own[1], family, model.surfaces))
        order = np.argsort(joined := np.concatenate(energies), kind="stable")
        return SurfaceBasis(model, self.grid, joined[order], np.concatenate(states)[order])

    def system(self, basis: SurfaceBasis, operators: Sequence[LevelOperator] = ()) -> LevelSystem:
        """With its drive, and the steady states that it starts from."""
        model, system = self.model, basis.static_system(operators)
        drive = SurfaceDrive(basis) if model.potential.time_dependent else None
        return replace(system, drive=drive, before=list(self._steady_parts(basis)))

    def _steady_parts(self, basis: SurfaceBasis) -> Iterator[SteadyPart]:
        model, steady = self.model, self.model.equilibrium
        for family, count in zip(
            steady.families if steady else (), self.steady_counts, strict=True
        ):
            assert steady
            energies, states = lowest_unmixed(
                steady.hamiltonian.block(family.surfaces), self.grid, count
            )
            own = SurfaceBasis(
                model, self.grid, energies, embedded(states, family.surfaces, model.surfaces)
            )
            system = replace(own.static_system(), start=np.diag(boltzmann(energies, steady.beta)))
            levels = overlaps(basis.states, embedded(states, family.targets, model.surfaces))
            yield SteadyPart(system, real_if_close(levels), family.weight)

    def layout(self) -> Layout:
        """The basis is stored, since another machine might mix degenerate states in another way."""
        points = self.model.surfaces * math.prod(shape_of(self.grid))
        sizes = {"task": 1, "row": self.states, "column": 1 + points}
        recipe = " ".join(f"{axis.start:.6g} {axis.step:.6g} {axis.size}" for axis in self.grid)
        variables = {"levels": Variable(tuple(sizes), complex)}
        return Layout("eigenbasis", variables, sizes, {"task": 1}, {}, f"{recipe} {self.counts}")

    def chunk(self) -> dict[str, Array]:
        basis = self.solve()
        return {"levels": np.c_[basis.energies, basis.states.reshape(self.states, -1)] + 0j}

    def read(self, group: ArrayGroup) -> SurfaceBasis:
        rows = real_if_close(group.read("levels")[0])
        states = rows[:, 1:].reshape(self.states, -1, *shape_of(self.grid))
        return SurfaceBasis(self.model, self.grid, rows[:, 0].real, states)
