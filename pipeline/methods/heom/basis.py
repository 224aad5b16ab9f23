"""The eigenbasis that the hierarchy works in, and the walls that an unbound particle needs."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import (
    Grid,
    cell_volume,
    marginal,
    mesh,
    shape_of,
    transferred,
    with_steps,
)
from ....kernels.grid.domain import Domain
from ....kernels.grid.eigenstates import freedoms, lowest_states
from ...errors import UnsuitableMethodError
from ...functions.function import Function
from ...model.absorbers import first_margins
from ...model.features import longest_steps
from ...model.hamiltonian import Hamiltonian
from ...model.landscape import Landscape
from ...model.model import Model
from ...model.sampling import Continued, sampled, values_on
from ...model.scan import widened
from ...model.weyl import WeylCount
from ...storage.array_group import ArrayGroup, Layout, Variable
from .excursion import Damping, excursion

_AVERAGED_TIMES = 16
_SPARE_LEVELS = (12, 4.5)  # along each axis, by which the grid reaches beyond the last state
_NEIGHBOURHOOD = 10  # of the initial state's size, within which other wells are kept
_WALL_WIDTH = 0.15  # of the box
WIDER_BOX = 1.35
_SPARE_WAVENUMBER = 1.25  # over that which a wave gains by falling into an absorber
_HIGH_BAND, _ALIASING = 0.8, 3.0  # energies were off by up to 3 times the weight above that share
_NEAR_END = 0.1  # of a box
_MISSED = 0.1  # of the levels' span: a scan whose floor is that much too high has missed a well
MOST_POINTS = (8192, 160**2)  # by dimension: diagonalising on more takes minutes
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
        """That in which the particle has settled, within the same walls."""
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


class Confinement:
    """Grids for any number of states, at each size of the box if the particle needs one.

    ``heat`` is the energy that the baths may add.
    """

    def __init__(
        self, model: Model, duration: float, tail: float, heat: float, damping: Damping
    ) -> None:
        self._model, self._duration, d = model, duration, model.dimension
        self._wells: dict[int, tuple[StaticPotential, WeylCount]] = {}
        self._box: RealArray | None = None
        self._margins = first_margins(model)
        potential, well = self.at(0)
        ranges = _initial_ranges(model, tail)
        kinetic = (model.epsilon * np.abs(ranges[d:]).max(axis=1)) ** 2 / (2 * model.mass)
        typical = model.mass * model.speeds**2 / 2
        heights = potential(model.typical_points)
        centre = model.typical_points.mean(axis=1)
        ends = np.where(np.eye(d, dtype=bool)[:, :, None], ranges[:d, None], centre[:, None, None])
        highest = np.nan_to_num(potential(ends), nan=-np.inf, posinf=-np.inf).max()
        self.energy = float(max(highest, heights.mean() + kinetic.max()))
        """About the highest in the initial state."""
        self.mean_energy = float(heights.mean() + typical.sum())
        reached = max(self.energy, self.mean_energy + heat)
        rim = np.ones(well.land.heights.shape, bool)
        # A scan's last point lies beyond a finite end, where only a near one holds the particle.
        rows = 1 + (model.domain.where("open") & np.isfinite(model.domain.box))
        rim[tuple(slice(low, -high) for low, high in rows)] = False
        # A well that is finite but far deeper than the particle climbs holds it as walls would.
        if not well.land.heights[rim].min() > reached + 30 * (reached - well.floor):
            self._box = _box(well, reached, ranges[:d], excursion(model, duration, damping))
            self._height = reached - float(heights.min())
            self._wells.clear()

    @property
    def has_box(self) -> bool:
        """Whether anything is there to widen: walls of our own, or an absorber."""
        return self._box is not None or bool(self._model.domain.edges)

    def _domain(self, widenings: int) -> Domain:
        """With a wall behind each absorber."""
        return self._model.domain.walled(self._margins * WIDER_BOX**widenings)

    def at(self, widenings: int) -> tuple[StaticPotential, WeylCount]:
        if widenings not in self._wells:
            model, domain, growth = self._model, self._domain(widenings), WIDER_BOX**widenings
            potential = StaticPotential(model, self._duration)
            if self._box is not None:
                is_set = model.domain.where("periodic", "absorbing")
                box = np.where(is_set, domain.box, domain.fitted(widened(self._box, growth)))
                potential = StaticPotential(model, self._duration, box, self._height)
            levelled = Continued(potential, model.domain, self._margins * growth)
            well = Hamiltonian(levelled, model.mass, model.epsilon, domain).weyl
            self._wells[widenings] = potential, well
        return self._wells[widenings]

    def states_below(self, energy: float, widenings: int = 0) -> int:
        return math.ceil(min(self.at(widenings)[1].levels_below(energy), 1e9))

    @property
    def absorbed_energy(self) -> float:
        """Up to which a basis must reach, to show how the fastest wave that leaves is damped."""
        floor, inside = self.at(0)[1].floor, self.at(0)[0](self._model.typical_points).min()
        return self.mean_energy + (_SPARE_WAVENUMBER**2 - 1) * max(float(inside) - floor, 0)

    def states_in_wider_box(self, states: int, widenings: int) -> int:
        """As many as are as accurate after one more widening: they reach the same energy.

        A wider absorber on a falling potential takes faster waves. To show how such a wave is
        damped, the basis must reach as far beyond its wavenumber √(E − floor) as before.
        """
        well, wider = self.at(widenings)[1], self.at(widenings + 1)[1]
        energy = well.energy_below(states)
        if self._model.domain.edges and wider.floor < well.floor:
            leaving = float(np.clip(self.mean_energy, well.floor, energy))
            spare = math.sqrt(energy - well.floor) - math.sqrt(leaving - well.floor)
            energy = wider.floor + (math.sqrt(leaving - wider.floor) + spare) ** 2
        return max(self.states_below(energy, widenings + 1), states)

    def grid(self, states: int, widenings: int) -> Grid:
        model, well, d = self._model, self.at(widenings)[1], self._model.dimension
        energy = well.energy_below((1.2 * states ** (1 / d) + _SPARE_LEVELS[d - 1]) ** d)
        box, span = well.land.hull(well.land.heights <= energy), energy - well.floor
        # Far from the origin, a scan may step over the bottom of a well. Walls may be singular.
        inner = model.domain.within(box, _NEAR_END)
        if (
            missed := well.floor - Landscape.over(self.at(widenings)[0], inner).floor
        ) > _MISSED * span:
            span += missed
        fastest, box = 1.2 * np.sqrt(2 * model.mass * span) / model.epsilon, widened(box, 1.05)
        # No comparison refines a grid that a feature has set, so it must do more than see it.
        steps = longest_steps(model.features(box), d, model.tolerance / 2) / 2
        box = model.domain.with_margins(box, self._margins * WIDER_BOX**widenings)
        box = np.where(model.domain.where("periodic"), model.domain.box, box)
        ranges = with_steps(np.concatenate([box, np.outer(fastest, [-1, 1])]), steps)
        while freedoms(grid := self._domain(widenings).covering(ranges)) < 1.1 * states:
            ranges[d:] *= 1.2  # Weyl's law can fail in a long, shallow tail
        return grid


class WellConfinement(Confinement):
    """For a particle that stays in equilibrium, with the levels up to the energy ``top``."""

    def __init__(self, model: Model, top: float, tolerance: float) -> None:
        self._model, self._duration, self._wells, self._box = model, 0.0, {}, None
        self._margins = first_margins(model)
        settled, well = model.steady, self.at(0)[1]
        self._is_final = settled.escape > tolerance / 10
        if not settled.rim > top + 30 * (top - settled.floor):
            self._box = well.land.hull(well.land.heights <= settled.ceiling)
            self._height = settled.ceiling - settled.floor
            self._wells.clear()

    @property
    def has_box(self) -> bool:
        """Not one to widen if the particle escapes: what is wanted is the state in the well."""
        return super().has_box and not self._is_final


def _initial_ranges(model: Model, tail: float) -> RealArray:
    """(2d, 2), of position and wavenumber."""
    if not (settled := model.equilibrium):
        return model.initial.ranges(tail)
    energy = min(-math.log(tail) * settled.temperature, settled.ceiling - settled.floor)
    land = Landscape.over(settled.relaxed, settled.box)
    box = land.hull(land.heights <= settled.floor + energy, margin=0)
    return np.r_[box, np.outer(np.sqrt(2 * model.mass * energy) / model.epsilon, [-1, 1])]


def _box(well: WeylCount, energy: float, start: RealArray, visited: RealArray) -> RealArray:
    """(d, 2): what the particle visits, the wells near it, and where it could tunnel out to."""
    near = well.land.heights <= energy
    for position, (points, (low, high)) in enumerate(
        zip(well.land.axes, widened(start, _NEIGHBOURHOOD), strict=True)
    ):
        np.moveaxis(near, position, 0)[(points < low) | (points > high)] = False
    regions, _ = ndimage.label(near)
    corners, limits = [start.T, visited.T], widened(start, 0.9 * _NEIGHBOURHOOD)
    for label, found in enumerate(ndimage.find_objects(regions), 1):
        indices = np.argwhere(regions[found] == label) + [part.start for part in found]
        points = np.stack([axis[i] for axis, i in zip(well.land.axes, indices.T, strict=True)], 1)
        if ((points > limits[:, 0]) & (points < limits[:, 1])).all():
            corners.append(points)
            continue
        nearest = points[np.square(points - start.mean(axis=1)).sum(axis=1).argmin()]
        corners.append(nearest[None])
    held = np.concatenate(corners)
    return widened(np.stack([held.min(axis=0), held.max(axis=0)], axis=1), 1.1)


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """The lowest M states of the static potential, on a grid."""

    grid: Grid
    energies: RealArray
    states: RealArray
    """(M, points), orthonormal as plain vectors."""

    @classmethod
    def of(cls, model: Model, potential: StaticPotential, grid: Grid, count: int) -> "Eigenbasis":
        if (points := math.prod(shape_of(grid))) > 4 * MOST_POINTS[len(grid) - 1]:
            raise UnsuitableMethodError(
                "method.kind",
                f"heom would need a grid of {points:,} points for where the particle may go; end "
                "sooner, bring any boundary nearer, or use the method langevin, or auto",
            )
        heights = np.nan_to_num(values_on(model.on(potential, grid), grid), nan=np.inf)
        energies, states = lowest_states(grid, heights, model.mass, model.epsilon, count)
        return cls(grid, energies, states.reshape(count, -1) * math.sqrt(cell_volume(grid)))

    @classmethod
    def stored_in(cls, group: ArrayGroup, grid: Grid) -> "Eigenbasis":
        rows = group.read("levels")[0]
        return cls(grid, rows[:, 0], rows[:, 1:])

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

    def couplings(self, model: Model) -> list[RealArray]:
        return [
            self.matrix(sampled(model.on(b.coupling, self.grid), self.grid)) for b in model.baths
        ]

    def absorbers(self, model: Model) -> RealArray:
        parts = model.domain.absorbers(self.grid, model.mass, model.epsilon)
        return np.array([self.matrix(part) for part in parts])

    def means(self, model: Model, density: RealArray) -> tuple[float, ...]:
        """Of each bath's F."""
        return tuple(float(np.vdot(each, density)) for each in self.couplings(model))

    def populations(self, beta: float) -> RealArray:
        """(M,): Boltzmann's."""
        weights = np.exp(-min(beta, 1e200) * (self.energies - self.energies[0]))
        return weights / weights.sum()

    def mixed(self, model: Model, own: StaticPotential, other: StaticPotential) -> "Eigenbasis":
        """The eigenstates of an ``other`` potential, as far as these states can form them."""
        with np.errstate(invalid="ignore"):
            new, old = (values_on(model.on(each, self.grid), self.grid) for each in (other, own))
            change = np.nan_to_num(new - old)
        highest = _STEEPEST * np.ptp(self.energies)
        matrix = np.diag(self.energies) + self.matrix(change.clip(-highest, highest))
        energies, mixtures = np.linalg.eigh(matrix)
        return Eigenbasis(self.grid, energies, mixtures.T @ self.states)

    def contacts(self, model: Model) -> dict[tuple[int, int], RealArray]:
        """ε ∇F_i · ∇F_j / m, for the pairs of baths i ≤ j where it is not a mere number."""
        points = np.reshape(np.broadcast_arrays(*mesh(self.grid)), (len(self.grid), -1))
        with np.errstate(all="ignore"):
            couplings = (model.on(bath.coupling, self.grid) for bath in model.baths)
            slopes = [each.derivatives(points, 0.0, model.length / 50)[1] for each in couplings]
        # The slope of an image turns at a wall, where no state is.
        is_felt = np.abs(self.states).max(axis=0) > 0
        found = {}
        for i, j in itertools.combinations_with_replacement(range(len(slopes)), 2):
            products = np.nan_to_num(slopes[i] * slopes[j], posinf=0, neginf=0)
            values = model.epsilon / model.mass @ products
            if np.ptp(values[is_felt]) > 1e-7 * np.abs(values).max():
                found[i, j] = self.matrix(values)
        return found

    def density(self, model: Model) -> RealArray:
        """(M, M): the real plus the imaginary part of the initial ρ."""
        waves = model.initial.on(self.grid).reshape(model.initial.components, -1)
        amplitudes = self.states @ waves.T * math.sqrt(cell_volume(self.grid))
        matrix = amplitudes @ amplitudes.conj().T
        return matrix.real + matrix.imag

    def on(self, grid: Grid) -> RealArray:
        """(M, points): the wave functions on another grid."""
        values = self.states.reshape(-1, *shape_of(self.grid)) / math.sqrt(cell_volume(self.grid))
        for along, (axis, target) in enumerate(zip(self.grid, grid, strict=True), start=1):
            values = transferred(values, axis, along, target, True).real
        return values.reshape(len(values), -1)


def basis_layout(grid: Grid, states: int) -> Layout:
    """It is stored, since another machine might mix degenerate states in another way."""
    sizes = {"task": 1, "row": states, "column": 1 + math.prod(shape_of(grid))}
    recipe = " ".join(f"{axis.start:.6g} {axis.step:.6g} {axis.size}" for axis in grid)
    return Layout("eigenbasis", {"levels": Variable(tuple(sizes))}, sizes, {"task": 1}, {}, recipe)


def basis_chunk(
    model: Model, potential: StaticPotential, grid: Grid, count: int
) -> dict[str, Array]:
    basis = Eigenbasis.of(model, potential, grid, count)
    return {"levels": np.c_[basis.energies, basis.states]}
