"""From a point's stored state to the variables of the result, on the output windows.

The state is divided by its trace. Means of functions of position are ∫ f ρ dx on the solver's own
grid, so that no window affects them. With the stored moments of the wavenumber k,

    ⟨p⟩ = ε⟨k⟩,    energy = Σ ε²⟨k²⟩/2m + ⟨V⟩,    purity = tr ρ².

Where edges absorb, means are over what has not escaped.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid, at_points, interval_weights
from ....kernels.grid.domain import Domain
from ....kernels.grid.moments import real_part, resample_matrix, wigner
from ...functions.function import Function
from ...functions.momenta import momentum_names
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ..operators import is_function
from .quadrature import Quadrature
from .state import snapshots, stacked
from .task import DensityTask

_REFINEMENT = (32, 2, 1)  # for users' functions, which may jump


@dataclass(frozen=True)
class Observer:
    """A request's functions and windows, free of anything that a worker need not load."""

    axes: tuple[str, ...]
    epsilon: float
    mass: RealArray
    times: Sequence[float]
    potential: Function
    regions: Mapping[str, Mapping[str, tuple[float, float]]]
    expectations: Mapping[str, Function]
    points: Mapping[str, RealArray]
    wanted: frozenset[str]
    domain: Domain

    @classmethod
    def of(cls, request: Request, points: Mapping[str, RealArray], wanted: list[str]) -> "Observer":
        problem, output = request.problem, request.output
        functions = ((n, f) for n, f in output.expectations.items() if is_function(problem, f))
        return cls(
            problem.axes,
            problem.epsilon,
            np.array(problem.mass),
            request.task_as(DensityTask).output_times,
            cls._potential(request),
            dict(output.regions),
            {n: problem.function(f, n, allow_time=True) for n, f in functions},
            points,
            frozenset(wanted),
            problem.domain,
        )

    @staticmethod
    def _potential(request: Request) -> Function:
        return request.problem.function(request.problem.potential, "potential", allow_time=True)

    def observe(self, state: ArrayGroup, times: slice) -> dict[str, Array]:
        each = zip(self.times[times], snapshots(state, times), strict=True)
        with np.errstate(all="ignore"):
            rows = [self._at(time, now, grid) for time, (grid, now) in each]
        return stacked(rows) | {name: rows[0][name] for name in rows[0].keys() & {"level_energy"}}

    def _at(self, time: float, now: dict[str, Array], grid: Grid) -> dict[str, Any]:
        fine, trace = tuple(axis.for_density() for axis in grid), now["trace"]
        density, points = now["density"] / trace, [self.points[axis] for axis in self.axes]
        copied = ("trace", "error_estimate", "truncation_error")
        row: dict[str, Any] = {name: now[name] for name in copied}
        row["density"] = self._on_window(density, fine, range(len(fine)))
        row["potential"] = self.potential(self._places(points), time)
        for position, name in enumerate(self.axes) if len(grid) > 1 else ():
            along = self._integral(density, fine, {}, kept=position)
            row[f"marginal_{name}"] = self._on_window(along, fine, [position])
        for name, box in self.regions.items():
            row[f"probability_{name}"] = self._integral(density, fine, box)
        survival = 1.0
        if self.domain.edges:
            row["survival"] = survival = float(self._integral(density, fine, {}))
            row["escaped"] = now["escaped"] / trace
        means = self._means(time, now, density, fine, float(trace * survival))
        if self.domain.edges and not survival > now["error_estimate"]:
            means = dict.fromkeys(means, np.nan)  # what is left may all be error
        if "population" in now:
            row["population"] = now["population"] / trace
            row |= {name: now[name] for name in ("population_error", "level_energy")}
        return row | means | self._on_request(now, grid)

    def _means(
        self, time: float, now: dict[str, Array], density: RealArray, grid: Grid, norm: float
    ) -> dict[str, float]:
        """Of what has not escaped."""
        row: dict[str, Any] = {"purity": now["purity"] / norm**2}
        if "entropy" in now:
            row["entropy"] = np.maximum(now["entropy"][0], 0.0)  # it may be interpolated
            row["entropy_error"] = now["entropy_error"]
        plain = Quadrature.of(density, grid, self.domain)
        for position, name in enumerate(self.axes):
            row[f"mean_{name}"], row[f"variance_{name}"] = plain.moments(position)
        means, squares = now["wavenumber_moments"] / norm * np.c_[[self.epsilon, self.epsilon**2]]
        for name, mean, square in zip(momentum_names(self.axes), means, squares, strict=True):
            row[f"mean_{name}"], row[f"variance_{name}"] = mean, square - mean**2
        row["energy"] = np.sum(squares / (2 * self.mass)) + plain.mean(self.potential, time)
        if self.expectations:
            finer = Quadrature.of(density, grid, self.domain, _REFINEMENT[len(grid) - 1])
            row |= {f"expectation_{n}": finer.mean(f, time) for n, f in self.expectations.items()}
        return row

    def _integral(
        self, density: Array, grid: Grid, box: Mapping[str, tuple[float, float]], kept: int = -1
    ) -> Array:
        """Over a box within the domain, along every axis but the one that is ``kept``."""
        for position in (each for each in reversed(range(len(grid))) if each != kept):
            ends = box.get(self.axes[position], (-np.inf, np.inf))
            weights = interval_weights(grid[position], *np.clip(ends, *self.domain.box[position]))
            density = np.tensordot(density, weights, (position, 0))
        return density

    def _is_inside(self, position: int) -> Array:
        """Which points of a window lie within the range. A ring repeats."""
        x, (low, high, kind, _) = self.points[self.axes[position]], self.domain.ends[position]
        slack = 1e-9 * (x[1] - x[0])
        return (low - slack <= x) & (x <= high + slack) | (kind == "periodic")

    def _places(self, points: Sequence[RealArray]) -> list[RealArray]:
        """The window's mesh, with what lies beyond a ring's ends brought round."""
        rings = zip(points, self.domain.ends, strict=True)
        wrapped = (
            np.where(x == high, x, low + (x - low) % (high - low)) if kind == "periodic" else x
            for x, (low, high, kind, _) in rings
        )
        return list(np.meshgrid(*wrapped, indexing="ij", sparse=True))

    def _on_window(self, values: Array, grid: Grid, positions: Sequence[int]) -> RealArray:
        for along, position in enumerate(positions):
            axis, x = grid[position], self.points[self.axes[position]]
            if axis.form == axis.OPEN and (ring := self.domain.rings[position]):
                x = ring[0] + (x - ring[0]) % (ring[1] - ring[0])  # the grid has only part of it
            values = at_points(values, axis, along, x).real
            np.moveaxis(values, along, 0)[~self._is_inside(position)] = 0
        return values

    def _on_request(self, now: dict[str, Array], grid: Grid) -> dict[str, Array]:
        row: dict[str, Array] = {}
        points = self.points
        if "momentum_density" in self.wanted:
            values = now["momentum_density"]
            for along, (axis, name) in enumerate(zip(grid, momentum_names(self.axes), strict=True)):
                momenta = axis.for_momentum_density(self.epsilon)
                values = at_points(values, momenta, along, points[name]).real
            row["momentum_density"] = values
        if "density_matrix" in self.wanted:
            inside = np.outer(self._is_inside(0), self._is_inside(0))
            row["density_matrix"] = inside * resample_matrix(now["matrix"], grid[0], points["x"])
        if "wigner" in self.wanted:
            real = real_part(grid, self.domain)
            matrix: Array = np.outer(real, real) * now["matrix"]
            values = wigner(matrix, grid[0], self.epsilon, points["x"], points["p"])
            row["wigner"] = self._is_inside(0)[:, None] * values
        return {name: values / now["trace"] for name, values in row.items()}
