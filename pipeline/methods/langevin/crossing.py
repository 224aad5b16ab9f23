"""What a reactive flux needs of the barrier: where trajectories start, and the wells on both sides.

Trajectories start in the dividing plane with the weight of the flux through it, p exp(−βH) for
p > 0. The wells give the time that they take to relax, Wolynes' factor, and any traps between them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ....kernels.arrays import RealArray
from ....kernels.grid.basins import Basins
from ....kernels.grid.domain import Domain, Ends
from ....kernels.langevin.cells import Cells
from ....kernels.langevin.oscillator import DampedOscillator, Matsubara
from ...functions.function import Function
from ...model.landscape import Landscape
from ...model.model import Model
from ...model.potentials import RelaxedPotential
from ...model.wells import PotentialWell
from ...tasks.rate.barrier import Barrier
from .wells import ThermalWell, spacing_of

_TAIL, _DEPTH = 20, 1.0  # in units of the temperature: of all that counts, and of the least well
_EXIT_WIDTHS = 2  # of a metastable well: how far beyond its barrier the exit is sought
_PLANE_POINTS = (2049, 257)  # along each axis of the plane, in 2D and 3D


@dataclass(frozen=True, eq=False)
class Flux:
    """Points that cross x = ``dividing`` upwards, as often as they do in classical equilibrium."""

    potential: Function
    dividing: float
    floor: float
    beta: float
    mass: RealArray
    cells: Cells | None
    """Of the other axes."""
    error = 0.0
    candidates = 1

    @classmethod
    def of(cls, model: Model, barrier: Barrier) -> "Flux":
        potential, beta, box = _unclosed(model, barrier), model.steady.beta, barrier.box[1:]
        cells, floor = None, barrier.height
        for _ in range(2 * (len(box) > 0)):  # the second mesh just holds what the first has found
            axes = [np.linspace(low, high, _PLANE_POINTS[len(box) - 1]) for low, high in box]
            values = potential([barrier.dividing, *np.meshgrid(*axes, indexing="ij", sparse=True)])
            floor = float(np.nanmin(values))
            heights = beta * (values - floor)
            cells = Cells.of(axes, np.where(heights < _TAIL, heights, np.inf))
            ends = np.c_[-np.ones(len(box)), cells.heights.shape]
            box = cells.first[:, None] + cells.spacing[:, None] * ends
        return cls(potential, barrier.dividing, floor, beta, model.mass, cells)

    def draw(self, uniform: RealArray, rng: np.random.Generator) -> tuple[RealArray, RealArray]:
        """(2d, n) points, and (n,) weights near 1."""
        d, points, weights = len(self.mass), ndtri(uniform.T), np.ones(len(uniform))
        points[0], points[d] = self.dividing, np.sqrt(-2 * np.log(uniform[:, 0]))
        points[d:] *= np.sqrt(self.mass / self.beta)[:, None]
        if self.cells:
            points[1:d], heights = self.cells.draw(uniform[:, 1:d])
            exponents = heights - self.beta * (self.potential(points[:d]) - self.floor)
            weights = np.nan_to_num(np.exp(exponents), posinf=0)
        return points, weights


def _unclosed(model: Model, barrier: Barrier) -> Function:
    """The relaxed potential, without the wall that closes a metastable well in its outline."""
    if barrier.escape:
        return RelaxedPotential(model.potential, model.baths, model.domain.box)
    return model.steady.relaxed


def with_exit(model: Model, barrier: Barrier) -> Model:
    """With an edge that absorbs what has left a metastable well, and a wall on any top behind it.

    The edge lies where the potential has fallen far below the top, or else at its lowest nearby.
    """
    if not (escape := barrier.escape):
        return model
    temperature, box, width = 1 / model.steady.beta, barrier.box.copy(), np.ptp(barrier.box, axis=1)
    box[0] = sorted([escape.top, escape.top + escape.outward * _EXIT_WIDTHS * width[0]])
    box[1:] += np.outer(_EXIT_WIDTHS * width[1:], [-1, 1])
    land = Landscape.over(_unclosed(model, barrier), box)
    x, profile = land.axes[0][:: escape.outward], land.profile[:: escape.outward]
    lowest = np.minimum.accumulate(profile)
    has_risen = profile > lowest + _DEPTH * temperature
    last = np.argmax(np.r_[(profile < escape.height - _TAIL * temperature) | has_risen, True])
    own, side = model.domain.ends[0], int(escape.outward > 0)
    places, kinds = [own.low, own.high], [own.low_kind, own.high_kind]
    places[side], kinds[side] = float(x[profile[: last + 1].argmin()]), "absorbing"
    if escape.back_height < escape.height + _TAIL * temperature:
        places[1 - side], kinds[1 - side] = escape.back, "wall"
    ends = Ends(places[0], places[1], kinds[0], kinds[1])
    return replace(model, domain=Domain((ends, *model.domain.ends[1:])))


class BarrierCrossing:
    """The deepest well on each side of a barrier, and what lies between them."""

    def __init__(self, model: Model, barrier: Barrier) -> None:
        self._model, self._beta = model, model.steady.beta
        self._land = land = Landscape.over(model.steady.relaxed, barrier.box)
        top = min(barrier.height + _TAIL / self._beta, model.steady.ceiling)
        self._basins = basins = Basins.of(land.heights, top, _DEPTH / self._beta)
        self._sides = (land.points(basins.bottoms)[0] > barrier.dividing).astype(int)
        # Basins come deepest first, so these are the first of each side.
        self._mains = np.unique(self._sides, return_index=True)[1]
        self._pass, self._level = basins.passes[self._mains.max()], barrier.height
        self._potential, self._has_saddle = _unclosed(model, barrier), len(self._mains) == 2
        if escape := barrier.escape:  # the mesh ends at the top
            row = (len(land.heights) - 1) * (escape.outward > 0)
            self._pass = row * land.heights[0].size + land.heights[row].argmin()
            self._has_saddle = True
        if self._pass >= 0:
            self._level = land.heights.flat[self._pass]

    def _oscillator(self, place: int) -> DampedOscillator:
        """By differences over part of a thermal wavelength, so that a cusp is seen too."""
        model, point = self._model, self._land.points(np.array([place]))
        wavelength = model.epsilon * np.sqrt(self._beta / model.mass)
        steps = np.maximum(wavelength / 8, spacing_of(self._land) / 4)
        moves, corners = np.diag(steps), np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
        stencil = moves[:, :, None, None] * corners[0] + moves[:, None, :, None] * corners[1]
        values = self._potential(point[..., None, None] + stencil)
        hessian = np.nan_to_num(values @ corners.prod(axis=0)) / (4 * np.outer(steps, steps))
        slopes = [
            (b.coupling(point + moves) - b.coupling(point - moves)) / (2 * steps)
            for b in model.baths
        ]
        return DampedOscillator(model.mass, hessian, np.array(slopes))

    @cached_property
    def wells(self) -> list[ThermalWell]:
        """The deepest on each side that has one, as a classical particle fills it."""
        bottoms = self._basins.bottoms[self._mains].tolist()
        wells = (PotentialWell(self._land, self._basins.labels, each) for each in bottoms)
        return [ThermalWell.of(self._model, each, 0.0) for each in wells]

    @cached_property
    def quantum_factors(self) -> RealArray:
        """Wolynes' factor on the rate out of each of the `wells`; infinite below the crossover.

        Wolynes, Phys. Rev. Lett. 47, 968 (1981).
        """
        model = self._model
        rule = Matsubara.of([bath.spectrum for bath in model.baths], self._beta, model.epsilon)
        has_saddle = self._pass >= 0 and self._has_saddle
        saddle = self._oscillator(self._pass).quantum_action(rule) if has_saddle else 0.0
        if saddle == -math.inf:
            return np.full(2, np.inf)
        bottoms = self._basins.bottoms[self._mains]
        actions = np.array([self._oscillator(each).quantum_action(rule) for each in bottoms])
        return np.exp(np.minimum(actions - saddle, 700))

    @cached_property
    def traps(self) -> tuple[RealArray, RealArray]:
        """For each other well, exp(−β × its depth), and about the chance that it misleads.

        A trajectory that is caught in one may yet cross back, long after the flux looks steady.
        """
        basins, heights = self._basins, self._land.heights.ravel()
        is_trap = basins.passes >= 0
        is_trap[self._mains] = False
        bottoms, levels = heights[basins.bottoms[is_trap]], heights[basins.passes[is_trap]]
        beyond = self._sides[[list(basins.bottoms).index(b) for b in basins.outlets[is_trap]]]
        # One that spills to its own side misleads only if it is left over the barrier instead.
        chances = np.exp(self._beta * np.minimum(levels - self._level, 0))
        chances = np.where(beyond == self._sides[is_trap], chances, 1)
        # One that lies above the barrier is seldom reached.
        reached = np.exp(self._beta * np.minimum(self._level - levels, 0))
        held = np.exp(self._beta * (heights[basins.bottoms[0]] - bottoms))
        return np.exp(self._beta * (bottoms - levels)), chances * np.maximum(reached, held)
