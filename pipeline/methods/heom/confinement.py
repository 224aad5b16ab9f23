"""Where the particle can be: a model goes in, and out comes a grid for any number of its levels.

Weyl's law gives the energy E of the last level. The grid covers V ≤ E, and wavenumbers up to
√(2m(E − V_min))/ε. A particle that the potential does not hold is put in a box with soft walls, and
an absorbing edge gets a wall behind it. The scheme widens both until they change nothing.
"""

import math

import numpy as np
from scipy import ndimage

from ....kernels.arrays import RealArray
from ....kernels.grid.axes import (
    Grid,
    with_steps,
)
from ....kernels.grid.domain import Domain
from ....kernels.grid.eigenstates import freedoms
from ....kernels.progress import checkpoint
from ...model.absorbers import first_margins
from ...model.features import longest_steps
from ...model.landscape import Landscape
from ...model.model import Model
from ...model.sampling import Continued
from ...model.scan import widened
from ...model.weyl import WeylCount
from .basis import BasisRecipe, StaticPotential, too_many_points
from .excursion import MarkovianBath, excursion

WIDER_BOX = 1.35  # a step that clearly changes what the walls reflect
# The last state's tails extend beyond its turning points, so the grid is that of a higher level.
_SPARE, _SPARE_LEVELS = 1.2, (12, 4.5)  # a factor, and by dimension a number along each axis
_VAST = 1e7  # points, of a grid that is not even worth describing
_NEIGHBOURHOOD = 10  # of the initial state's size, within which other wells are kept
_DEEP = 30  # of the particle's excitation: a finite well that is so deep holds it as walls would
_SPARE_WAVENUMBER = 1.25  # over that which a wave gains by falling into an absorber
_NEAR_END = 0.1  # of a box
_MISSED = 0.1  # of the levels' span: a scan whose floor is that much too high has missed a well


class Confinement:
    """Grids for any number of states, at each size of the box if the particle needs one."""

    def __init__(self, model: Model, duration: float, margins: RealArray | None = None) -> None:
        self._model, self._duration = model, duration
        self._margins = first_margins(model) if margins is None else margins
        self._wells: dict[int, tuple[StaticPotential, WeylCount]] = {}
        self._recipes: dict[tuple[int, int], BasisRecipe] = {}
        self._box: RealArray | None = None
        self._height = self.mean_energy = 0.0

    def _enclose(self, box: RealArray, height: float) -> None:
        self._box, self._height = box, height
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
            land = Landscape.everywhere(levelled, model.epsilon, domain.box)
            self._wells[widenings] = potential, WeylCount(land, model.mass, model.epsilon, domain)
        return self._wells[widenings]

    @property
    def floor(self) -> float:
        return self.at(0)[1].floor

    def states_below(self, energy: float, widenings: int = 0) -> int:
        return math.ceil(min(self.at(widenings)[1].levels_below(energy), 1e9))

    def states_in_wider_box(self, states: int, widenings: int) -> int:
        """As many as are as accurate after one more widening: they end at the same energy.

        A wider absorber on a falling potential takes faster waves. To show how such a wave is
        damped, the basis must extend as far beyond its wavenumber √(E − floor) as before.
        """
        well, wider = self.at(widenings)[1], self.at(widenings + 1)[1]
        energy = well.energy_below(states)
        if self._model.domain.edges and wider.floor < well.floor:
            leaving = float(np.clip(self.mean_energy, well.floor, energy))
            spare = math.sqrt(energy - well.floor) - math.sqrt(leaving - well.floor)
            energy = wider.floor + (math.sqrt(leaving - wider.floor) + spare) ** 2
        return max(self.states_below(energy, widenings + 1), states)

    def recipe(self, states: int, widenings: int) -> BasisRecipe:
        if (key := (states, widenings)) not in self._recipes:
            self._recipes[key] = BasisRecipe(
                self._model, self.at(widenings)[0], self.grid(*key), states
            )
        return self._recipes[key]

    def grid(self, states: int, widenings: int) -> Grid:
        model, well, d = self._model, self.at(widenings)[1], self._model.dimension
        span = well.excitation((_SPARE * states ** (1 / d) + _SPARE_LEVELS[d - 1]) ** d)
        box = well.land.hull(well.land.heights <= well.floor + span)
        # Far from the origin, a scan may step over the bottom of a well. Walls may be singular.
        inner = model.domain.within(box, _NEAR_END)
        missed = well.floor - Landscape.over(self.at(widenings)[0], inner).floor
        span += missed if missed > _MISSED * span else 0
        fastest, box = _SPARE * np.sqrt(2 * model.mass * span) / model.epsilon, widened(box, 1.05)
        # No comparison refines a grid that a feature has set, so it must do more than see it.
        steps = longest_steps(model.features(box), d, model.tolerance / 2) / 2
        box = model.domain.with_margins(box, self._margins * WIDER_BOX**widenings)
        box = np.where(model.domain.where("periodic"), model.domain.box, box)
        ranges = with_steps(np.concatenate([box, np.outer(fastest, [-1, 1])]), steps)
        if not (points := np.prod(np.diff(ranges)) / (2 * np.pi) ** d) < _VAST:
            raise too_many_points(points)
        while freedoms(grid := self._domain(widenings).covering(ranges)) < 1.1 * states:
            checkpoint("sizing the grid")
            ranges[d:] *= _SPARE  # Weyl's law can fail in a long, shallow tail
        return grid


class MovingConfinement(Confinement):
    """For all but a ``tail`` of the start, to which the baths may add the energy ``heat``."""

    def __init__(
        self, model: Model, duration: float, tail: float, heat: float, bath: MarkovianBath
    ) -> None:
        super().__init__(model, duration)
        (potential, well), d = self.at(0), model.dimension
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
        top = max(self.energy, self.mean_energy + heat)
        # A scan's last point lies beyond a finite end, where only a near one holds the particle.
        rows = 1 + (model.domain.where("open") & np.isfinite(model.domain.box))
        if not well.land.lowest_near_edge(rows) > top + _DEEP * (top - well.floor):
            box = _box(well, top, ranges[:d], excursion(model, duration, bath))
            self._enclose(box, top - float(heights.min()))

    @property
    def absorbed_energy(self) -> float:
        """Up to which a basis must extend, to show how the fastest wave that leaves is damped."""
        floor, inside = self.floor, self.at(0)[0](self._model.typical_points).min()
        return self.mean_energy + (_SPARE_WAVENUMBER**2 - 1) * max(float(inside) - floor, 0)


class WellConfinement(Confinement):
    """For a particle that stays in equilibrium, with the levels up to the energy ``top``."""

    def __init__(self, model: Model, top: float, tolerance: float) -> None:
        super().__init__(model, 0.0)
        steady, well = model.steady, self.at(0)[1]
        self._is_final = steady.escape > tolerance / 10
        if not steady.rim > top + _DEEP * (top - steady.floor):
            self._enclose(
                well.land.hull(well.land.heights <= steady.ceiling), steady.ceiling - steady.floor
            )

    @property
    def has_box(self) -> bool:
        """Not one to widen if the particle escapes: what is wanted is the state in the well."""
        return super().has_box and not self._is_final


def _initial_ranges(model: Model, tail: float) -> RealArray:
    """(2d, 2), of position and wavenumber."""
    if not (steady := model.equilibrium):
        return model.initial.ranges(tail)
    energy = min(-math.log(tail) * steady.temperature, steady.ceiling - steady.floor)
    land = Landscape.over(steady.relaxed, steady.box)
    box = land.hull(land.heights <= steady.floor + energy, margin=0)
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
