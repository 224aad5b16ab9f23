"""The `SurfaceModel`, which solvers for matrices take in place of a `Model`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid
from ....kernels.grid.domain import Domain
from ....kernels.grid.operators import GridOperator
from ....kernels.grid.phase_space import kronecker_points
from ...functions.function import Function
from ...functions.matrix_function import MatrixFunction
from ...spec.fields import UNNAMED
from ..drive import Drive
from ..features import INSET, Breakpoints, Feature, features_of
from ..model import NEGLIGIBLE_PHASE
from .equilibrium import SurfaceEquilibrium
from .hamiltonian import Family, Kinematics, SurfaceHamiltonian, families_of
from .waves import SurfaceWaves

_AVERAGED_TIMES = 16  # any average will do, since the rest of the drive is stepped
_TYPICAL_POINTS = 64


@dataclass(frozen=True, eq=False)
class SurfaceModel:
    """It has those members of a `Model` that tasks and stores use, under the same names."""

    axes: tuple[str, ...]
    kinematics: Kinematics
    potential: MatrixFunction
    baths: tuple[Any, ...]
    """Each is a `CoupledBath`, whose coupling is a `MatrixFunction`."""
    initial: SurfaceWaves
    """With an ``equilibrium``, Boltzmann's state."""
    equilibrium: SurfaceEquilibrium | None = None
    drive: Drive = Drive()  # noqa: RUF009 (it is immutable)
    breakpoints: Breakpoints = UNNAMED
    duration: float = 0.0
    tolerance: float = 1e-3
    shows_surfaces: bool = True
    """Or else there is one, or they are the states of a bath, and results sum over them."""
    outside = 0.0

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def surfaces(self) -> int:
        return len(self.potential)

    @property
    def epsilon(self) -> float:
        return self.kinematics.epsilon

    @property
    def domain(self) -> Domain:
        return self.kinematics.domain

    @property
    def functions(self) -> list[Function]:
        operators = self.potential, *(bath.coupling for bath in self.baths)
        return [function for operator in operators for function in operator.entries]

    def energy(self, grid: Grid, time: float) -> GridOperator:
        """The particle's own H."""
        return self.kinematics.with_kinetic(self.kinematics.operator(self.potential, grid, time))

    @cached_property
    def static(self) -> SurfaceHamiltonian:
        """Averaged over the run, relaxed with the baths, and without pulses between surfaces."""
        count = _AVERAGED_TIMES if self.potential.time_dependent else 1
        # Irrational steps, so that a periodic drive is not always caught in one phase.
        times = self.duration * ((0.5 + 0.6180339887 * np.arange(count)) % 1)
        potential = self.potential.without(lambda i, j, f: i != j and f.time_dependent)
        return SurfaceHamiltonian(
            self.kinematics, potential, relaxation(self.baths), times.tolist()
        )

    @cached_property
    def families(self) -> list[Family]:
        return families_of([self.static.potential, *(bath.coupling for bath in self.baths)])

    @cached_property
    def typical_points(self) -> RealArray:
        """(d, n) positions, spread like the initial state along each axis."""
        if not self.axes:
            return np.empty((0, 1))
        shares = kronecker_points(self.dimension, _TYPICAL_POINTS).T
        marginals = zip(shares, self.initial.traced.marginals, strict=False)
        return np.array([np.interp(u, np.cumsum(m) - m / 2, x) for u, (x, m) in marginals])

    @cached_property
    def speeds(self) -> RealArray:
        """(d,): the root mean square of the initial velocity."""
        marginals = self.initial.traced.marginals[self.dimension :]
        return self.epsilon / self.kinematics.mass * np.sqrt([m @ k**2 for k, m in marginals])

    def start_ranges(self, tail: float) -> RealArray:
        return self.initial.traced.ranges(max(tail, self.initial.error**2))

    def start_energies(self, tail: float) -> RealArray:
        """(S,): about the highest energy of the initial state, were it put on each surface."""
        ranges, d, points = self.start_ranges(tail), self.dimension, self.typical_points
        kinetic = (self.epsilon * np.abs(ranges[d:]).max(axis=1)) ** 2 / (2 * self.kinematics.mass)
        inner = self.domain.within(ranges[:d], 0.1)
        centre = points.mean(axis=1)[:, None, None]
        ends = np.where(np.eye(d, dtype=bool)[:, :, None], inner[:, None], centre).reshape(d, -1)

        def heights(places: RealArray) -> RealArray:
            values = np.nan_to_num(self.static.values(list(places)), posinf=0, neginf=0)
            own = values.diagonal().T.real
            return own + np.sqrt(np.abs(np.sum(np.abs(values) ** 2, axis=1) - own**2))

        moving = np.sum(self.kinematics.mass * self.speeds**2) / 2
        return np.maximum(heights(ends).max(1) + moving, heights(points).mean(1) + kinetic.max())

    def reached(self, operators: Sequence[MatrixFunction]) -> Array:
        """(S,): the surfaces that the start fills, or that a drive or these operators lead to."""
        driven = self.potential.without(lambda i, j, function: not function.time_dependent)
        links = np.zeros((self.surfaces,) * 2, bool)
        for row, column in driven.functions:
            links[row, column] = links[column, row] = True
        links = np.any([links, *(each.links for each in operators)], axis=0)
        direct = self.initial.populations > self.tolerance**2 / 100
        for _ in self.families:
            kin = [s for family in self.families if direct[list(family)].any() for s in family]
            direct = direct | (links & ~np.eye(self.surfaces, dtype=bool))[kin].any(axis=0)
        return direct

    def features(self, box: RealArray) -> list[Feature]:
        """What a grid must be fine enough to see of the potential's entries, in a (d, 2) box."""
        box, least = self.domain.within(box, INSET), NEGLIGIBLE_PHASE * self.tolerance
        passes = np.maximum(self.duration * self.speeds / np.diff(box)[:, 0], 1)
        arguments = box, self.drive.moments, self.breakpoints, self.epsilon * self.speeds / passes
        entries = (f for f in self.potential.entries if f.degree() is None)
        real = (f for f in entries if not np.iscomplexobj(f(box[:, 0])))
        return [
            feature for function in real for feature in features_of(function, *arguments, least)
        ]

    def probability_beyond(self, box: RealArray) -> float:
        pairs = zip(self.initial.traced.marginals, box, strict=False)
        return sum(float(mass[(x < low) | (x > high)].sum()) for (x, mass), (low, high) in pairs)

    def cautions(self, duration: float) -> Iterator[str]:
        """What the physics itself warrants a warning for."""
        for bath in self.baths:
            if duration > (recurrence := bath.spectrum.recurrence_time):
                yield bath.recurrence_caution(duration, recurrence)


def relaxation(baths: Sequence[Any]) -> list[tuple[float, MatrixFunction]]:
    """The ``squares`` of a `SurfaceHamiltonian`."""
    return [(-b.spectrum.reorganisation, b.coupling) for b in baths if not b.counter_term]
