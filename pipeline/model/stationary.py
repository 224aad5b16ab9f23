"""Eigenstates and thermal states of the isolated particle, on a grid that grows to hold them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.axes import Grid, shape_of, with_steps
from ...kernels.grid.domain import Domain, real_mesh
from ...kernels.grid.eigenstates import freedoms, lowest_states
from ...kernels.grid.wavefunction import Wavefunction
from ..errors import FieldError
from ..functions.function import Function
from ..physics.states import MOST_COMPONENTS
from ..spec.fields import UNNAMED
from .boundaries import continued
from .discretise import trimmed
from .doublets import by_parity, standing_waves
from .features import (
    INSET,
    Breakpoints,
    features_of,
    longest_steps,
    require_no_pit,
    strongest_unseen,
)
from .metastable import Basin
from .sampling import values_on
from .scan import Scan, widened

_MOST_POINTS = (3000, 160**2, 48**3)
_BALL_VOLUMES = (2, np.pi, 4 * np.pi / 3)
_DEGENERATE = 1e-10  # of the energies' scale: closer levels mix by rounding
_CLOSE = 1e-6  # likewise: closer levels may mix by the errors of a grid
_SLIGHT = 1e-5  # the strength of a feature that may be passed over
_WORST = 1e-3  # the amplitude that a state may have at the edge of its grid, or outside its well
_FAR, _MOST_FAR_MINIMA = 0.1, 4  # of the scan's extent; and more minima there than a well has
_PLATEAUS = (1, 1 / 4, 1 / 16)  # of the way from a state's energy up to the barrier's top
_UNCONFINED = (
    "the potential does not confine this state, or needs too large a grid. Give the state a "
    "confining potential of its own, or choose a lower level or temperature"
)


@dataclass(frozen=True)
class Hamiltonian:
    """H = p²/2m + V at t = 0, without baths."""

    potential: Function
    mass: RealArray
    epsilon: float
    domain: Domain
    breakpoints: Breakpoints = UNNAMED
    plateau: tuple[Basin, float] | None = None
    """A metastable well, and the level to which the potential outside it is raised."""

    def eigenstate(self, level: int, accuracy: float) -> Wavefunction:
        return self._bound_or_metastable(
            lambda own: own._eigenstate(level, accuracy),
            lambda well: well.energy_below(level + 1),
            accuracy,
        )

    def thermal_state(self, beta: float, accuracy: float, tail: float) -> Wavefunction:
        """Levels that hold all but ``tail`` of the probability."""
        return self._bound_or_metastable(
            lambda own: own._thermal_state(beta, accuracy, tail),
            lambda well: self._thermal_top(well, beta, tail),
            max(accuracy, tail),
        )

    def raised(self, points: Sequence[RealArray], values: RealArray) -> RealArray:
        """The potential's ``values`` on a mesh, with the `plateau`."""
        if not self.plateau:
            return values
        basin, level = self.plateau
        return np.where(basin.is_raised(points, values, level), level, values)

    def _bound_or_metastable(
        self,
        find: Callable[["Hamiltonian"], Wavefunction],
        highest: Callable[["Well"], float],
        accuracy: float,
    ) -> Wavefunction:
        """``find`` gives the state, and ``highest`` about the highest energy in it.

        If it is not bound, it is sought with a plateau beyond the barrier. Its amplitude on the
        plateau counts as error, and a lower plateau starts further out.
        """
        try:
            return find(self)
        except FieldError:
            well = Well(self)
            if not (basin := Basin.of(well.scan.axes, well.heights)):
                raise
        energy = highest(Well(replace(self, plateau=(basin, basin.rim))))
        found: list[Wavefunction] = []
        for share in _PLATEAUS:
            level = min(energy + share * (basin.rim - energy), basin.rim)
            try:
                state = find(replace(self, plateau=(basin, level)))
            except FieldError:
                if not found:
                    raise
                break
            points = real_mesh(state.grid)
            masses = np.sum(np.abs(state.on(state.grid)) ** 2, axis=0)
            outside = masses[basin.is_raised(points, self.potential(points), level)].sum()
            leak = math.sqrt(outside / masses.sum())
            found.append(replace(state, error=max(state.error, leak)))
            if leak <= max(accuracy, state.error):
                break
        if (best := min(found, key=lambda state: state.error)).error > max(_WORST, 3 * accuracy):
            raise FieldError(
                "potential",
                f"the potential does not confine this state, which has an amplitude of "
                f"{best.error:.1g} beyond the barrier. Give the state a confining potential of "
                "its own, such as that without the field, or choose a lower level or temperature",
            )
        return best

    def _eigenstate(self, level: int, accuracy: float) -> Wavefunction:
        well = _confining_well(self)
        for count in (level + 2, level + 3):
            found = well.solve(well.energy_below(level + 1), np.eye(count)[level], accuracy)
            grid, energies, states, error = found
            gaps = np.abs(energies - energies[level]) / (energies[-1] - well.floor)
            if (close := np.flatnonzero(gaps < _CLOSE))[-1] < count - 1:
                break
        doublet = None
        if len(close) == 2 and close[-1] < count - 1:
            doublet = by_parity(self.potential, grid, states[close], float(np.ptp(energies[close])))
        same, is_ring = np.flatnonzero(gaps < _DEGENERATE), self.domain.has("periodic")
        if is_ring and len(grid) == 1 and len(same) == 2 and not doublet:
            states[same], gaps[same[same != level]] = standing_waves(states[same]), 1
        if doublet:
            # On a line, parities alternate from the ground state up.
            is_line = len(grid) == 1 and not is_ring
            states[level] = doublet[level % 2 if is_line else level - close[0]]
        elif np.sum(gaps < _DEGENERATE) > 1:
            raise FieldError(
                "n",
                f"level {level} is degenerate to rounding, so it names no single state. Give the "
                "state a potential that splits the levels, or write its wave function",
            )
        state = Wavefunction.compress(grid, states[level][None] + 0j, error)
        return trimmed(state, error, self.domain)

    def _thermal_top(self, well: "Well", beta: float, tail: float) -> float:
        return well.energy_below(2) + (len(self.mass) - math.log(tail)) / beta

    def _thermal_state(self, beta: float, accuracy: float, tail: float) -> Wavefunction:
        well = _confining_well(self)
        top = self._thermal_top(well, beta, tail)
        if well.levels_below(top) > 1.5 * MOST_COMPONENTS:
            raise FieldError(
                "beta",
                f"this state mixes over {MOST_COMPONENTS} levels, or is not confined. Lower the "
                "temperature, or give the state a confining potential of its own",
            )
        count = math.ceil(well.levels_below(top)) + 2
        ladder = np.linspace(well.energy_below(1), top, count)
        guess = np.exp(-min(beta, 1e300) * (ladder - ladder[0]))
        grid, energies, states, error = well.solve(top, guess / guess.sum(), accuracy)
        excitation = energies - energies[0]
        excitation[excitation < _DEGENERATE * (energies[-1] - well.floor)] = 0
        weights = np.exp(-min(beta, 1e300) * excitation)
        beyond = np.cumsum(weights[::-1])[::-1] / weights.sum()
        kept = beyond > tail
        components = (states[kept].T * np.sqrt(weights[kept])).T + 0j
        lost = 2 * float(beyond[min(kept.sum(), count - 1)])
        return trimmed(Wavefunction.compress(grid, components, error + lost), error, self.domain)


def _confining_well(hamiltonian: Hamiltonian) -> "Well":
    well = Well(hamiltonian)
    lowest, is_table = well.heights <= well.heights.min(), hamiltonian.potential.domain
    if well.scan.touches_edge(lowest) or (not is_table and _is_far_down_a_washboard(well)):
        raise FieldError("potential", _UNCONFINED)
    around = hamiltonian.domain.within(widened(well.scan.hull(lowest), 100), INSET)
    require_no_pit(hamiltonian.potential, around, np.zeros(1), hamiltonian.breakpoints)
    return well


def _is_far_down_a_washboard(well: "Well") -> bool:
    """Whether the lowest point is only the last of many minima before an open end of the scan."""
    index: Any = np.unravel_index(well.heights.argmin(), well.heights.shape)
    for axis, (place, points) in enumerate(zip(index, well.scan.axes, strict=True)):
        line = well.heights[*index[:axis], :, *index[axis + 1 :]]
        is_far = np.abs(points) > _FAR * np.abs(points).max()
        is_open = np.isinf(well.scan.box[axis, int(points[place] > 0)])
        is_minimum = line[1:-1] < np.minimum(line[:-2], line[2:])
        if is_open and is_far[place] and np.sum(is_far[1:-1] & is_minimum) > _MOST_FAR_MINIMA:
            return True
    return False


class Well:
    """A potential scanned on all scales, to size the grid for its levels."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian, self._dimension = hamiltonian, len(hamiltonian.mass)
        domain, epsilon = hamiltonian.domain, hamiltonian.epsilon
        self.scan = Scan(hamiltonian.potential, self._dimension, epsilon, domain.box)
        points = list(np.meshgrid(*self.scan.axes, indexing="ij", sparse=True))
        self.heights = hamiltonian.raised(points, np.nan_to_num(self.scan.values, nan=np.inf))
        self._felt = self.heights
        # Langer's term: a wave keeps off a wall, even where the potential falls to −∞ there.
        for axis, side in np.argwhere(domain.where("wall")):
            gaps = points[axis] - domain.box[axis, side]
            self._felt = self._felt + epsilon**2 / (8 * hamiltonian.mass[axis] * gaps**2)
        self.floor = float(self._felt.min())
        self._volumes = self.scan.volumes

    def levels_below(self, energy: float) -> float:
        """Weyl's estimate."""
        d, allowed = self._dimension, self._felt < energy
        volume = self._volumes[allowed] @ (2 * (energy - self._felt[allowed])) ** (d / 2)
        volume *= _BALL_VOLUMES[d - 1] * np.sqrt(np.prod(self._hamiltonian.mass))
        return float(volume / (2 * np.pi * self._hamiltonian.epsilon) ** d)

    def energy_below(self, levels: float) -> float:
        """The inverse of `levels_below`, from below, so that it stays under any continuum."""
        low, high = -40.0, 40.0
        for _ in range(16):
            middle = (low + high) / 2
            is_low = self.levels_below(self.floor + np.exp(middle)) < levels - 0.5
            low, high = (middle, high) if is_low else (low, middle)
        return self.floor + math.exp(low)

    def _lowest(self, grid: Grid, count: int) -> tuple[RealArray, RealArray]:
        own = self._hamiltonian
        heights = values_on(continued(own.potential, own.domain, grid), grid)
        heights = own.raised(real_mesh(grid), heights)
        return lowest_states(grid, np.nan_to_num(heights, nan=np.inf), own.mass, own.epsilon, count)

    def _kink_error(self, grid: Grid, energies: RealArray, weights: RealArray) -> float:
        """A potential that is steep at a wall converges slowly, as fewer points show."""
        sizes = [4 * math.ceil(axis.size / 5.6) if axis.is_mirrored else axis.size for axis in grid]
        pairs = zip(grid, sizes, strict=True)
        coarse = tuple(replace(axis, step=axis.length / n, size=n) for axis, n in pairs)
        if freedoms(coarse) < len(weights):
            return 0.0
        shifts = np.abs(self._lowest(coarse, len(weights))[0] - energies)
        return float(2 * weights @ shifts / max(float(np.ptp(energies)) / len(weights), 1e-300))

    def solve(
        self, energy: float, weights: RealArray, accuracy: float
    ) -> tuple[Grid, RealArray, RealArray, float]:
        """The grid, the lowest len(weights) energies and states, and their weighted error."""
        hamiltonian, allowed = self._hamiltonian, self.heights <= energy
        if self.scan.touches_edge(allowed):
            raise FieldError("potential", _UNCONFINED)
        fastest = np.sqrt(2 * hamiltonian.mass * (energy - self.floor)) / hamiltonian.epsilon
        box = self.scan.hull(allowed)
        fastest = np.maximum(fastest, 2 / np.diff(box)[:, 0])
        ranges = np.concatenate([box, np.outer(fastest, [-1, 1])])
        ranges = widened(ranges, 1.2 + 3 / len(weights) ** (0.5 / self._dimension))
        domain, d = hamiltonian.domain, self._dimension
        solved, box, start = None, domain.within(ranges[:d], INSET), np.zeros(1)
        potential, unit = hamiltonian.potential, hamiltonian.epsilon**2 * fastest / hamiltonian.mass
        headroom = 30 * (energy - self.floor)
        features = features_of(
            potential, box, start, hamiltonian.breakpoints, unit, _SLIGHT, headroom
        )
        for least in np.geomspace(_SLIGHT, 1, 6):
            finer = with_steps(ranges, longest_steps(features, self._dimension, least))
            if math.prod(shape_of(domain.covering(finer))) <= _MOST_POINTS[self._dimension - 1] / 2:
                ranges = finer
                break
        while math.prod(shape_of(grid := domain.covering(ranges))) <= _MOST_POINTS[d - 1]:
            energies, states = self._lowest(grid, len(weights))
            mixed = Wavefunction.compress(grid, (states.T * np.sqrt(weights)).T + 0j, 0.0)
            rims = np.array([[mass[:2].sum(), mass[-2:].sum()] for _, mass in mixed.marginals])
            rims[:d][domain.around(ranges[:d]).fitted(ranges[:d]) == domain.box] = 0
            edges = np.sqrt(rims.sum(axis=1))
            solved = grid, energies, states, max(float(edges.max()), accuracy)
            if edges.max() <= max(accuracy, 1e-9 if self._dimension == 1 else 1e-7):
                break
            ranges = widened(ranges, np.where(edges > max(accuracy, edges.max() / 100), 1.4, 1))
        if solved is None or solved[-1] > _WORST:
            raise FieldError("potential", _UNCONFINED)
        if domain.has("wall"):
            solved = *solved[:3], max(solved[3], self._kink_error(*solved[:2], weights))
        if feature := strongest_unseen(features, [axis.step for axis in solved[0]]):
            if feature.strength > 0.1:
                raise FieldError("potential", f"{feature}, too narrow to find its levels; widen it")
            return *solved[:3], max(solved[3], feature.strength)
        return solved
