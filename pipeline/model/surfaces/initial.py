"""From the description of a state on several surfaces to its `SurfaceWaves`.

What lies on one surface is made as for a single particle. Only the eigenstates and the thermal
states of the coupled surfaces need `levels.py`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import Array
from ....kernels.grid.axes import Grid, cell_volume, shape_of
from ....kernels.grid.domain import real_mesh
from ...errors import FieldError, within
from ...physics.problem import Problem
from ...physics.states import (
    Amplitudes,
    Eigenstate,
    LevelMatrix,
    Mixture,
    State,
    Superposition,
    Thermal,
)
from ..initial import single_state
from ..scan import enclosing
from .hamiltonian import Kinematics, SurfaceHamiltonian, boltzmann, embedded
from .levels import lowest_levels
from .waves import SurfaceWaves

_DEGENERATE = 1e-10  # of the energies' scale: closer levels mix by rounding
_NEGATIVE = 1e-8  # of a density matrix's largest eigenvalue: less is rounding
_SHARE = 1 / 30  # of the tolerance


@dataclass(frozen=True)
class InitialStates:
    """Makes the states of one problem."""

    problem: Problem
    kinematics: Kinematics
    tolerance: float

    def __call__(self, state: Any) -> SurfaceWaves:
        if isinstance(state, Amplitudes):
            return self._amplitudes(state.states)
        if isinstance(state, LevelMatrix):
            return self._matrix(state)
        if isinstance(state, Eigenstate | Thermal):
            return self._stationary(state)
        if isinstance(state, Superposition | Mixture):
            return self._combined(state)
        if (count := self.problem.surfaces) > 1:
            what = "surface" if self.problem.axes else "level"
            example = ", ".join(["…" if self.problem.axes else "1", *"0" * min(count - 1, 6)])
            raise FieldError(
                "",
                f"is one wave function, but there are {count} {what}s; give a list with an "
                f"amplitude for each, as in [{example}]",
            )
        return self._amplitudes([state])

    def common_grid(self, parts: Sequence[SurfaceWaves]) -> Grid:
        if all(part.grid == parts[0].grid for part in parts):
            return parts[0].grid
        ranges = enclosing(*(part.traced.ranges(part.error**2 / 100) for part in parts))
        return self.kinematics.domain.covering(ranges)

    def _amplitudes(self, states: Sequence[Any]) -> SurfaceWaves:
        parts, factors, count = [], [], self.problem.surfaces
        for surface, state in ((n, state) for n, state in enumerate(states) if state != 0):
            with within(str(surface) * (count > 1)):
                own, factor = self._on_one(state, surface)
            parts.append(SurfaceWaves(own.grid, embedded(own.values, (surface,), count), own.error))
            factors.append(factor)
        return self._sum(parts, factors)

    def _on_one(self, state: Any, surface: int) -> tuple[SurfaceWaves, complex]:
        """The state of norm 1, and the factor that makes it what was written."""
        problem = self.problem
        if isinstance(state, Eigenstate | Thermal):
            return self._of_levels(state, (surface if state.surface is None else state.surface,)), 1
        if isinstance(state, State) and not problem.axes:
            raise FieldError("", "is a state of a coordinate; give bare levels a number each")
        function = None
        if not isinstance(state, State):
            function = problem.function(state, "", allow_complex=True, outside="zero")
        if function and not problem.axes:
            return SurfaceWaves((), np.ones((1, 1)), 0.0), complex(function([]))
        wave = single_state(state, problem, self.tolerance)
        values = wave.on(wave.grid)
        factor = 1.0
        if function:
            written = np.nan_to_num(function(real_mesh(wave.grid)))
            peak = np.argmax(np.abs(values[0]) * _is_real(wave.grid))
            images = 2 ** sum(axis.is_mirrored for axis in wave.grid)
            factor = written.flat[peak] / values[0].flat[peak] / math.sqrt(images)
        return SurfaceWaves(wave.grid, values[:, None], wave.error), factor

    def _matrix(self, state: LevelMatrix) -> SurfaceWaves:
        weights, vectors = np.linalg.eigh(self.problem.matrix(state.matrix, "")([]))
        if not weights[0] > -_NEGATIVE * weights[-1]:
            reason = f"has the eigenvalue {weights[0]:.3g}, and so is no density matrix"
            raise FieldError("", f"{reason}; give a positive one, or a list of amplitudes")
        return SurfaceWaves.of((), (vectors * np.sqrt(weights.clip(0))).T[weights > 0], 0.0)

    def _stationary(self, state: Eigenstate | Thermal) -> SurfaceWaves:
        count = self.problem.surfaces
        if state.surface is None:
            return self._of_levels(state, tuple(range(count)))
        own = self._of_levels(state, (state.surface,))
        target = state.surface if state.lifted_to is None else state.lifted_to
        return SurfaceWaves(own.grid, embedded(own.values, (target,), count), own.error)

    def _of_levels(self, state: Eigenstate | Thermal, surfaces: tuple[int, ...]) -> SurfaceWaves:
        spec = self.problem.potential if state.potential is None else state.potential
        potential = self.problem.matrix(spec, "potential", allow_time=True)
        hamiltonian = SurfaceHamiltonian(self.kinematics, potential).block(surfaces)
        if isinstance(state, Thermal):
            return thermal_waves(hamiltonian, state.inverse_temperature, self.tolerance)[0]
        levels = lowest_levels(hamiltonian, state.n + 2, math.inf, _SHARE * self.tolerance)
        if state.n >= len(energies := levels.energies):
            raise FieldError("n", f"must be below {len(energies)}, as levels count from 0")
        if np.sum(np.abs(energies - energies[state.n]) <= _DEGENERATE * np.abs(energies).max()) > 1:
            reason = f"level {state.n} is degenerate, so it names no single state"
            raise FieldError("n", f"{reason}; name a surface, or write the amplitudes")
        return SurfaceWaves.of(levels.grid, levels.states[[state.n]], levels.error)

    def _combined(self, state: Superposition | Mixture) -> SurfaceWaves:
        parts = []
        for index, part in enumerate(state.states):
            with within(f"states.{index}"):
                parts.append(self(part))
        if isinstance(state, Mixture):
            return self.mixed(parts, state.weights or [1.0] * len(parts))
        origin = [0.0] * len(self.problem.axes)
        texts = state.amplitudes or ["1"] * len(parts)
        each = (self.problem.function(text, "amplitudes", allow_complex=True) for text in texts)
        return self._sum(parts, [complex(function(origin)) for function in each])

    def mixed(self, parts: Sequence[SurfaceWaves], weights: Sequence[float]) -> SurfaceWaves:
        grid, error = self.common_grid(parts), max(part.error for part in parts)
        pairs = zip(weights, parts, strict=True)
        rows = [math.sqrt(weight) * part.on(grid) for weight, part in pairs if weight]
        return SurfaceWaves.of(grid, np.concatenate(rows), error)

    def _sum(self, parts: Sequence[SurfaceWaves], factors: Sequence[complex]) -> SurfaceWaves:
        grid = self.common_grid(parts)
        total: Any = sum(
            factor * part.on(grid) for factor, part in zip(factors, parts, strict=True)
        )
        left = np.linalg.norm(total) * math.sqrt(cell_volume(grid)) / np.linalg.norm(factors)
        if not left > 1e-6:
            raise FieldError("", "is zero or undefined, and so cannot be normalised; check it")
        return SurfaceWaves.of(grid, total, max(part.error for part in parts) / min(left, 1))


def _is_real(grid: Grid) -> Array:
    """(*grid): which points are no images."""
    found = np.ones(shape_of(grid), bool)
    for along, axis in enumerate(grid):
        np.moveaxis(found, along, 0)[: axis.size // 2 * axis.is_mirrored] = False
    return found


def thermal_waves(
    hamiltonian: SurfaceHamiltonian, beta: float, tolerance: float
) -> tuple[SurfaceWaves, Any]:
    """exp(−βH)/Z, and the `SurfaceLevels` that it is made of."""
    levels = lowest_levels(hamiltonian, 2, beta, _SHARE * tolerance)
    weights = boltzmann(levels.energies, beta)
    kept = np.cumsum(weights[::-1])[::-1] > _SHARE * tolerance * bool(levels.grid) / 10
    values = (levels.states[kept].T * np.sqrt(weights[kept])).T
    return SurfaceWaves.of(levels.grid, values, levels.error + 2 * weights[~kept].sum()), levels
