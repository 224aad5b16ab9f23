"""Which levels a basis of any size holds, and on which grid.

Each family of surfaces has an energy up to which its levels are needed: for the start, for what
operators and pulses make of it, and for the baths' heat. A pilot with all levels of a grid finds
those. A larger basis raises them all alike, so an optical gap between families costs nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from .....kernels.arrays import RealArray
from .....kernels.grid.eigenstates import freedoms
from ....functions.matrix_function import MatrixFunction
from ....model.surfaces.hamiltonian import Family
from ....model.surfaces.model import SurfaceModel
from ....model.surfaces.reach import Energies, Reach, classical_tops
from ....model.surfaces.sheets import Sheets
from ..confinement import WIDER_BOX
from .basis import SurfaceBasis, SurfaceRecipe

_SPARE = 1.2  # a grid is that of so many times more levels
_PILOTS = 4  # each on the grid that the last has asked for
_LIFTED_TAIL = 0.1  # of the tolerance: what an operator makes of the state counts linearly


class BareLevels:
    """All of them, always."""

    has_box = False

    def __init__(self, model: SurfaceModel) -> None:
        self.least_states = self.needed_states = model.surfaces
        steady = model.equilibrium
        filled = [len(family.surfaces) for family in steady.families] if steady else []
        ranges = [float(np.ptp(np.linalg.eigvalsh(bath.coupling([])))) for bath in model.baths]
        counts = {family: len(family) for family in model.families}
        self._recipe = SurfaceRecipe(model, (), counts, filled, ranges)

    def recipe(self, states: int, widenings: int) -> SurfaceRecipe:
        return self._recipe


class SurfaceConfinement:
    """``operators`` act on the state in turn, and the baths raise it by ``heat`` above a floor.

    A rate needs the levels up to the energy ``crossing``.
    """

    def __init__(
        self,
        model: SurfaceModel,
        operators: Sequence[MatrixFunction],
        heat: float,
        crossing: float = -math.inf,
    ) -> None:
        self._model, self._operators, self._heat, self._crossing = model, operators, heat, crossing
        # The tail of a mixture interferes less than a packet's.
        self._tail = max(model.tolerance, model.initial.error) ** (1.5 if model.equilibrium else 2)
        tops = classical_tops(model, self._tail, operators)
        self._classical = self._heated(Reach(model, tops, self._tail))
        self._reaches: dict[int, Reach] = {}
        self._recipes: dict[tuple[int, int], SurfaceRecipe] = {}

    def _heated(self, reach: Reach) -> Reach:
        tops = {}
        for family, top in reach.tops.items():
            ground = reach.sheets[family].energy_below(0.5)
            tops[family] = max(top, ground + self._heat, self._crossing + self._heat / 2)
        return reach if tops == reach.tops else replace(reach, tops=tops)

    @cached_property
    def least_states(self) -> int:
        """A low estimate that takes no diagonalisation."""
        return max(math.ceil(_count(self._classical, self._classical.tops) / 3), 2)

    @property
    def needed_states(self) -> int:
        return math.ceil(_count(self._reach(0), self._reach(0).tops))

    def _weights(self, basis: SurfaceBasis) -> RealArray:
        """(M,): how much each level is needed, on the scale of the tail that may be missed."""
        model = self._model
        found = weights = np.diag(basis.initial_state())
        pulses = model.potential.without(lambda i, j, f: i == j or not f.time_dependent)
        pulses = replace(pulses, constant=0 * pulses.constant, momenta={})
        steps = [np.abs(basis.matrix(operator)) ** 2 for operator in self._operators]
        if pulses.functions:
            moved = [np.abs(basis.matrix(pulses, t)) ** 2 for t in model.drive.moments]
            steps += [np.sum(moved, axis=0)] * 2
        for step in steps:
            weights = step @ weights / (np.sum(step @ weights) or 1)
            found = np.maximum(found, weights * self._tail / (_LIFTED_TAIL * model.tolerance))
        return found

    def _piloted(self) -> Reach:
        reach, model = self._classical, self._model
        for _ in range(_PILOTS):
            grid = reach.grid(reach.ranges(reach.tops))
            counts = {family: len(family) * freedoms(grid) for family in reach.tops}
            basis, tops = SurfaceRecipe(model, grid, counts, (), ()).solve(), {}
            weights, is_free = self._weights(basis), reach.is_filled(reach.tops)
            for family, sheets in reach.sheets.items():
                is_own = basis.states[:, list(family)].reshape(len(weights), -1).any(axis=1)
                missed = np.cumsum(weights[is_own][::-1])[::-1]
                if filled := int(np.sum(missed > self._tail * (1 if is_free else 10))):
                    by_count = sheets.energy_below(filled)
                    tops[family] = max(float(basis.energies[is_own][filled - 1]), by_count)
            is_held = all(
                t <= reach.tops[f] + reach.sheets[f].spare_energy / 2 for f, t in tops.items()
            )
            reach = self._heated(replace(reach, tops=tops))
            if is_held:
                break
        return reach

    def _reach(self, widenings: int) -> Reach:
        if widenings not in self._reaches:
            growth = WIDER_BOX**widenings
            found = replace(self._reach(0), widening=growth) if widenings else self._piloted()
            self._reaches[widenings] = found
        return self._reaches[widenings]

    def _excess(self, states: float, widenings: int) -> float:
        """By which all energies must rise, for so many states to lie below them."""
        reach = self._reach(widenings)
        depth = max(top - reach.sheets[family].floor for family, top in reach.tops.items())

        def missing(logarithm: float) -> float:
            return _count(reach, _raised(reach.tops, depth * math.expm1(logarithm))) - states

        return depth * math.expm1(brentq(missing, -30, 30, xtol=1e-4))

    def _energies(self, states: float, widenings: int) -> Energies:
        return _raised(self._reach(widenings).tops, self._excess(states, widenings))

    def meets_box(self, states: int, widenings: int) -> bool:
        return self._reach(widenings).is_filled(self._energies(states, widenings))

    def states_in_wider_box(self, states: int, widenings: int) -> int:
        """As many as end at the same energies."""
        energies = self._energies(states, widenings)
        return max(math.ceil(_count(self._reach(widenings + 1), energies)), states)

    def recipe(self, states: int, widenings: int) -> SurfaceRecipe:
        if (key := (states, widenings)) not in self._recipes:
            self._recipes[key] = self._recipe(*key)
        return self._recipes[key]

    def _recipe(self, states: int, widenings: int) -> SurfaceRecipe:
        model, reach = self._model, self._reach(widenings)
        energies = self._energies(states, widenings)
        counts = {f: max(round(reach.sheets[f].levels_below(e)), 1) for f, e in energies.items()}
        ranges = reach.ranges(self._energies(_SPARE * states, widenings))
        while any(freedoms(reach.grid(ranges)) * len(f) < 1.1 * n for f, n in counts.items()):
            ranges[model.dimension :] *= _SPARE  # Weyl's law can fail in a long, shallow tail
        grid, steady = reach.grid(ranges), model.equilibrium
        filled = [
            self._steady_count(each.surfaces, counts, self._excess(states, widenings), reach)
            for each in (steady.families if steady else ())
        ]
        filled = [min(n, freedoms(grid)) for n in filled]
        return SurfaceRecipe(model, grid, counts, filled, self._coupling_ranges(ranges))

    def _steady_count(
        self, family: Family, counts: dict[Family, int], excess: float, reach: Reach
    ) -> int:
        """Its own count, or for another Hamiltonian the levels that its own heat needs."""
        model, steady = self._model, self._model.equilibrium
        assert steady
        is_own = (
            steady.hamiltonian.potential is model.potential and not model.potential.time_dependent
        )
        if is_own and family in counts and not self._operators[1:]:
            return counts[family]
        sheets = Sheets.over(steady.hamiltonian.block(family), reach.box)
        depth = -math.log(model.tolerance) / steady.beta + max(excess, 0)
        return math.ceil(sheets.levels_below(sheets.energy_below(1) + depth)) + 1

    def _coupling_ranges(self, ranges: RealArray) -> list[float]:
        model, found = self._model, []
        box, bands = np.split(ranges, 2)
        points = np.meshgrid(*np.linspace(box[:, 0], box[:, 1], 33).T, indexing="ij", sparse=True)
        for coupling in (bath.coupling for bath in model.baths):
            values = np.nan_to_num(coupling(points), posinf=0, neginf=0)
            extent = np.ptp(np.linalg.eigvalsh(np.moveaxis(values, (0, 1), (-2, -1))))
            for (axis, power), part in coupling.momenta.items():
                extent += np.abs(part(points)).max() * (model.epsilon * bands[axis, 1]) ** power
            found.append(float(extent) / _SPARE**2)
        return found


def _raised(energies: Energies, excess: float) -> Energies:
    return {family: energy + excess for family, energy in energies.items()}


def _count(reach: Reach, energies: Energies) -> float:
    return sum(reach.sheets[family].levels_below(energy) for family, energy in energies.items())
