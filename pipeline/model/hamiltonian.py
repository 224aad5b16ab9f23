"""The lowest levels of H = p²/2m + V at t = 0, without baths, on a grid that grows to hold them.

The first grid holds the classically allowed region, V < E and |p| < √(2m(E − floor)),
and sees the potential's narrow features. It then grows wherever the states have amplitude at its
ends, in position or in momentum. That amplitude is their error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Array, RealArray
from ...kernels.grid.axes import Grid, with_steps
from ...kernels.grid.domain import Domain, real_mesh
from ...kernels.grid.eigenstates import freedoms, lowest_states
from ...kernels.grid.wavefunction import Wavefunction
from ..errors import FieldError
from ..functions.function import Function
from ..spec.fields import UNNAMED
from .features import (
    HEADROOM,
    INSET,
    Breakpoints,
    Feature,
    features_of,
    longest_steps,
    require_no_pit,
    strongest_unseen,
)
from .grids import grown, size_of
from .landscape import Landscape
from .sampling import continued, values_on
from .scan import widened
from .wells import MetastableWell
from .weyl import WeylCount

WORST_AMPLITUDE = 1e-3
"""That a state may have at the edge of its grid, or outside its well."""
_MOST_POINTS = (3000, 160**2, 48**3)  # by dimension: each takes some seconds to diagonalise
_NOISE = (1e-9, 1e-7, 1e-7)  # by dimension: of the eigensolver's amplitudes
_GROWTH = 1.4  # of a range in one step, which about squares the amplitude of a Gaussian at its end
_SLIGHT, _STRONG = 1e-5, 0.1  # the strengths of a feature that is passed over, and that is refused
_UNCONFINED = (
    "the potential does not confine this state, or needs too large a grid. Give the state a "
    "confining potential of its own, or choose a lower level or temperature"
)


class Eigenpairs(NamedTuple):
    grid: Grid
    energies: RealArray
    states: RealArray
    """(levels, *grid)."""
    error: float


@dataclass(frozen=True)
class Hamiltonian:
    potential: Function
    mass: RealArray
    epsilon: float
    domain: Domain
    breakpoints: Breakpoints = UNNAMED
    plateau: tuple[MetastableWell, float] | None = None
    """A metastable well, and the level to which the potential outside it is raised."""

    @cached_property
    def weyl(self) -> WeylCount:
        """The count of its levels, whose ``land`` is the potential on all scales."""
        land = Landscape.everywhere(self.potential, self.epsilon, self.domain.box)
        land = replace(land, values=self._raised(land.mesh, land.heights))
        return WeylCount(land, self.mass, self.epsilon, self.domain)

    def _raised(self, points: Sequence[RealArray], values: RealArray) -> RealArray:
        if not self.plateau:
            return values
        well, level = self.plateau
        return np.where(well.is_downhill(points, values, level), level, values)

    def require_ground_state(self) -> None:
        """The potential must not fall without end, neither far away nor at a point."""
        land = self.weyl.land
        if not land.confines(land.floor) or land.is_washboard():
            raise FieldError("potential", _UNCONFINED)
        around = self.domain.within(widened(land.hull(land.heights <= land.floor), 100), INSET)
        require_no_pit(self.potential, around, np.zeros(1), self.breakpoints)

    def solve(self, energy: float, weights: RealArray, accuracy: float) -> Eigenpairs:
        """The lowest len(weights) levels, up to about ``energy``, and their weighted error."""
        d, domain = len(self.mass), self.domain
        ranges, features = self._first_ranges(energy, len(weights))

        def trial(grid: Grid, steps: Array) -> tuple[Eigenpairs, RealArray]:
            energies, states = self._lowest(grid, len(weights))
            mixed = Wavefunction.compress(grid, (states.T * np.sqrt(weights)).T + 0j, 0.0)
            ends = np.array([[mass[:2].sum(), mass[-2:].sum()] for _, mass in mixed.marginals])
            box = widened(ranges, _GROWTH**steps)[:d]
            ends[:d][domain.around(box).fitted(box) == domain.box] = 0  # a wall or a ring is exact
            errors = np.sqrt(ends.sum(axis=1))
            return Eigenpairs(grid, energies, states, max(float(errors.max()), accuracy)), errors

        def grid_after(steps: Array) -> Grid:
            return domain.covering(widened(ranges, _GROWTH**steps))

        aim = max(accuracy, _NOISE[d - 1])
        last = grown(grid_after, trial, 2 * d, _MOST_POINTS[d - 1], aim, aim)
        if last is None or (found := last[0]).error > WORST_AMPLITUDE:
            raise FieldError("potential", _UNCONFINED)
        errors = [found.error, self._kink_error(found, weights) if domain.has("wall") else 0.0]
        if feature := strongest_unseen(features, [axis.step for axis in found.grid]):
            if feature.strength > _STRONG:
                raise FieldError("potential", f"{feature}, too narrow to find its levels; widen it")
            errors.append(feature.strength)
        return found._replace(error=max(errors))

    def _first_ranges(self, energy: float, count: int) -> tuple[RealArray, list[Feature]]:
        """(2d, 2), of position and wavenumber; and the features that lie within them."""
        land, d, span = self.weyl.land, len(self.mass), energy - self.weyl.floor
        if not land.confines(energy):
            raise FieldError("potential", _UNCONFINED)
        box = land.hull(land.heights <= energy)
        fastest = np.maximum(np.sqrt(2 * self.mass * span) / self.epsilon, 2 / np.diff(box)[:, 0])
        # The tails of low levels lie further beyond their turning points, in proportion.
        ranges = widened(np.r_[box, np.outer(fastest, [-1, 1])], 1.2 + 3 / count ** (0.5 / d))
        box, unit = self.domain.within(ranges[:d], INSET), self.epsilon**2 * fastest / self.mass
        features = features_of(
            self.potential, box, np.zeros(1), self.breakpoints, unit, _SLIGHT, HEADROOM * span
        )
        for least in np.geomspace(_SLIGHT, 1, 6):  # as many features as leave room to grow
            finer = with_steps(ranges, longest_steps(features, d, least))
            if size_of(self.domain.covering(finer)) <= _MOST_POINTS[d - 1] / 2:
                return finer, features
        return ranges, features

    def _lowest(self, grid: Grid, count: int) -> tuple[RealArray, RealArray]:
        heights = values_on(continued(self.potential, self.domain, grid), grid)
        heights = np.nan_to_num(self._raised(real_mesh(grid), heights), nan=np.inf)
        return lowest_states(grid, heights, self.mass, self.epsilon, count)

    def _kink_error(self, found: Eigenpairs, weights: RealArray) -> float:
        """A potential that is steep at a wall converges slowly. The grid of one step less shows
        that, by the shifts of the levels over their spacing."""
        sizes = [4 * ceil(a.size / _GROWTH / 4) if a.is_mirrored else a.size for a in found.grid]
        pairs = zip(found.grid, sizes, strict=True)
        coarse = tuple(replace(axis, step=axis.length / n, size=n) for axis, n in pairs)
        if freedoms(coarse) < len(weights):
            return 0.0
        shifts = np.abs(self._lowest(coarse, len(weights))[0] - found.energies)
        spacing = float(np.ptp(found.energies)) / len(weights)
        return float(2 * weights @ shifts / max(spacing, 1e-300))
