"""The particle's lowest levels on a grid, which are the basis that the hierarchy works in.

    [p²/2m + V̄(x)] ψ_a = E_a ψ_a

V̄ is the `StaticPotential`. A drive's departure from it is stepped in time.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import (
    Grid,
    cell_volume,
    marginal,
    mesh,
    shape_of,
    transferred,
)
from ....kernels.grid.eigenstates import lowest_states
from ....kernels.progress import checkpoint
from ...errors import UnsuitableMethodError
from ...functions.function import Function
from ...model.model import Model
from ...model.sampling import sampled, values_on
from ...storage.array_group import ArrayGroup, Layout, Variable

MOST_POINTS = (8192, 160**2)  # by dimension: diagonalising on more takes minutes
_AVERAGED_TIMES = 16  # any average will do, since the rest of the drive is stepped
_WALL_WIDTH = 0.15  # of the box: a quartic wall that is so soft needs no finer grid
_HIGH_BAND, _ALIASING = 0.8, 3.0  # energies were off by up to 3 times the weight above that share
_STEEPEST = 1e6  # of the levels' span, where a quench's change is cut off


class StaticPotential(Function):
    """V averaged over the run, less κF² of baths without a counter-term, and held in a ``box``."""

    field = "potential"

    def __init__(
        self, model: Model, duration: float, box: RealArray | None = None, height: float = 0.0
    ) -> None:
        self._model, self._box, self._height = model, box, height
        count = _AVERAGED_TIMES if model.potential.time_dependent else 1
        # Irrational steps, so that a periodic drive is not always caught in one phase.
        self.times = duration * ((0.5 + 0.6180339887 * np.arange(count)) % 1)
        self.smooth = model.potential.smooth
        self.symbolic = model.potential.symbolic or bool(model.potential.domain)

    def before(self) -> "StaticPotential":
        """That of the equilibrium that the particle starts in, within the same walls."""
        model = replace(self._model, potential=self._model.steady.potential)
        return StaticPotential(model, 0.0, self._box, self._height)

    def _unwalled(self, arrays: list[Array]) -> Array:
        values = sum(self._model.potential(arrays, time) for time in self.times) / len(self.times)
        for bath in self._model.baths:
            if not bath.counter_term:
                values = values - bath.spectrum.reorganisation * bath.coupling(arrays) ** 2
        return np.asarray(values)

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        values, inside = np.zeros(shape), arrays
        if self._box is not None:
            inside = [x.clip(*ends) for x, ends in zip(arrays, self._box, strict=True)]
            for x, held, (low, high) in zip(arrays, inside, self._box, strict=True):
                values += self._height * ((x - held) / (_WALL_WIDTH * (high - low))) ** 4
        values += self._unwalled(inside)
        if self._box is not None and self._model.equilibrium:
            # The box is then a well's rim, and the well's steep side must stay as it is.
            return np.fmax(values, self._unwalled(arrays))
        return values

    def _differentiate(self, points: Array, time: float, step: Any) -> list[Any]:
        raise NotImplementedError("a basis needs no derivatives")


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """The lowest M states of the static potential, on a grid."""

    model: Model
    grid: Grid
    energies: RealArray
    states: RealArray
    """(M, points), orthonormal as plain vectors."""

    @property
    def gaps(self) -> RealArray:
        """(M, M): (E_a − E_b)/ε."""
        return (self.energies[:, None] - self.energies) / self.model.epsilon

    @property
    def aliasing(self) -> float:
        """The error of the grid, from the ground state's weight at its highest wavenumbers.

        Two grids that are both too coarse may agree, so no comparison can stand in for this.
        """
        power = np.abs(np.fft.fftn(self.states[0].reshape(shape_of(self.grid)))) ** 2
        weights = [
            marginal(power, n)[np.abs(axis.wavenumbers) * axis.step > _HIGH_BAND * np.pi].sum()
            for n, axis in enumerate(self.grid)
        ]
        return _ALIASING * float(sum(weights) / power.sum())

    def matrix(self, values: RealArray) -> RealArray:
        """(M, M), of a function with (*grid) values."""
        return (self.states * values.ravel()) @ self.states.T

    @cached_property
    def couplings(self) -> list[RealArray]:
        """Each bath's F."""
        model, grid = self.model, self.grid
        return [self.matrix(sampled(model.on(bath.coupling, grid), grid)) for bath in model.baths]

    def populations(self, beta: float) -> RealArray:
        """(M,): Boltzmann's."""
        weights = np.exp(-min(beta, 1e200) * (self.energies - self.energies[0]))
        return weights / weights.sum()

    def mixed(self, own: StaticPotential, other: StaticPotential) -> "Eigenbasis":
        """The eigenstates of an ``other`` potential, as far as these states can form them."""
        with np.errstate(invalid="ignore"):
            new, old = (
                values_on(self.model.on(each, self.grid), self.grid) for each in (other, own)
            )
            change = np.nan_to_num(new - old)
        highest = _STEEPEST * np.ptp(self.energies)
        matrix = np.diag(self.energies) + self.matrix(change.clip(-highest, highest))
        energies, mixtures = np.linalg.eigh(matrix)
        return Eigenbasis(self.model, self.grid, energies, mixtures.T @ self.states)

    def initial_state(self) -> RealArray:
        """(M, M): the real plus the imaginary part of the initial ρ."""
        waves = self.model.initial.on(self.grid).reshape(self.model.initial.components, -1)
        amplitudes = self.states @ waves.T * math.sqrt(cell_volume(self.grid))
        matrix = amplitudes @ amplitudes.conj().T
        return matrix.real + matrix.imag

    def on(self, grid: Grid) -> RealArray:
        """(M, points): the wave functions on another grid."""
        values = self.states.reshape(-1, *shape_of(self.grid)) / math.sqrt(cell_volume(self.grid))
        for along, (axis, target) in enumerate(zip(self.grid, grid, strict=True), start=1):
            values = transferred(values, axis, along, target, True).real
        return values.reshape(len(values), -1)


def too_many_points(points: float) -> UnsuitableMethodError:
    count = f"{points:,.0f}" if points < 1e9 else f"{points:.0e}"
    return UnsuitableMethodError(
        "method.kind",
        f"heom would need a grid of {count} points for where the particle may go; end sooner, "
        "bring any boundary nearer, or use the method langevin, or auto",
    )


@dataclass(frozen=True, eq=False)
class BasisRecipe:
    """All that fixes an `Eigenbasis`."""

    model: Model
    potential: StaticPotential
    grid: Grid
    states: int

    @property
    def coupling_ranges(self) -> list[float]:
        """Of each bath's F."""
        each = (self.model.on(bath.coupling, self.grid) for bath in self.model.baths)
        return [np.ptp(np.nan_to_num(f(mesh(self.grid)), posinf=0, neginf=0)) for f in each]

    def solve(self) -> Eigenbasis:
        model, grid = self.model, self.grid
        if (points := math.prod(shape_of(grid))) > 4 * MOST_POINTS[len(grid) - 1]:
            raise too_many_points(points)
        checkpoint(f"finding {self.states} levels")
        heights = np.nan_to_num(values_on(model.on(self.potential, grid), grid), nan=np.inf)
        energies, states = lowest_states(grid, heights, model.mass, model.epsilon, self.states)
        states = states.reshape(self.states, -1) * math.sqrt(cell_volume(grid))
        return Eigenbasis(model, grid, energies, states)

    def layout(self) -> Layout:
        """The basis is stored, since another machine might mix degenerate states in another way."""
        sizes = {"task": 1, "row": self.states, "column": 1 + math.prod(shape_of(self.grid))}
        recipe = " ".join(f"{axis.start:.6g} {axis.step:.6g} {axis.size}" for axis in self.grid)
        variables = {"levels": Variable(tuple(sizes))}
        return Layout("eigenbasis", variables, sizes, {"task": 1}, {}, recipe)

    def chunk(self) -> dict[str, Array]:
        basis = self.solve()
        return {"levels": np.c_[basis.energies, basis.states]}

    def read(self, group: ArrayGroup) -> Eigenbasis:
        rows = group.read("levels")[0]
        return Eigenbasis(self.model, self.grid, rows[:, 0], rows[:, 1:])
