"""The observables stage: from a stored state to the variables of the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import (
    Grid,
    cell_volume,
    interval_weights,
    marginal,
    mesh,
    resample,
    upsample,
)
from ....kernels.grid.moments import resample_matrix, wigner
from ...functions.function import Function
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from .schema import momentum_names
from .state import grid_shape, stacked, unpack_grid

_NEGLIGIBLE = 1e-10  # of the largest density, where an undefined function is ignored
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

    @classmethod
    def of(cls, request: Request, points: Mapping[str, RealArray], wanted: list[str]) -> "Observer":
        problem, output = request.problem, request.output
        return cls(
            problem.axes,
            problem.epsilon,
            np.array(problem.mass),
            request.task.times,
            problem.function(problem.potential, "potential", allow_time=True),
            dict(output.regions),
            {n: problem.function(f, n, allow_time=True) for n, f in output.expectations.items()},
            points,
            frozenset(wanted),
        )

    def observe(self, state: ArrayGroup, times: slice) -> dict[str, Array]:
        stored = {name: state.read(name, (times,)) for name in state.names}
        rows = []
        with np.errstate(all="ignore"):
            for index, time in enumerate(self.times[times]):
                now = {name: values[index] for name, values in stored.items()}
                rows.append(self._at(time, now, unpack_grid(now["grid"], grid_shape(state))))
        return stacked(rows)

    def _at(self, time: float, now: dict[str, Array], grid: Grid) -> dict[str, Any]:
        fine, trace = tuple(axis.for_density() for axis in grid), now["trace"]
        density, points = now["density"] / trace, [self.points[axis] for axis in self.axes]
        copied = ("trace", "error_estimate", "truncation_error")
        row: dict[str, Any] = {name: now[name] for name in copied}
        row["density"], row["purity"] = _on_window(density, fine, points), now["purity"] / trace**2
        row["potential"] = self.potential(np.meshgrid(*points, indexing="ij", sparse=True), time)
        for position, (name, axis) in enumerate(zip(self.axes, fine, strict=True)):
            mass = marginal(density, position) * cell_volume(fine)
            row[f"mean_{name}"] = mean = mass @ axis.points
            row[f"variance_{name}"] = mass @ (axis.points - mean) ** 2
            row[f"marginal_{name}"] = _on_window(mass / axis.step, (axis,), [points[position]])
        means, squares = now["wavenumber_moments"] / trace * np.c_[[self.epsilon, self.epsilon**2]]
        for name, mean, square in zip(momentum_names(self.axes), means, squares, strict=True):
            row[f"mean_{name}"], row[f"variance_{name}"] = mean, square - mean**2
        row["energy"] = np.sum(squares / (2 * self.mass)) + _mean(
            self.potential, time, density, fine
        )
        for name, box in self.regions.items():
            inside = density
            for label, axis in zip(self.axes, fine, strict=True):
                inside = np.tensordot(
                    interval_weights(axis, *box.get(label, (-np.inf, np.inf))), inside, 1
                )
            row[f"probability_{name}"] = inside
        for name, function in self.expectations.items():
            row[f"expectation_{name}"] = _mean(function, time, *_refined(density, fine))
        return row | self._on_request(now, grid)

    def _on_request(self, now: dict[str, Array], grid: Grid) -> dict[str, Array]:
        row: dict[str, Array] = {}
        points = self.points
        if "momentum_density" in self.wanted:
            momenta = tuple(axis.for_momentum_density(self.epsilon) for axis in grid)
            window = [points[name] for name in momentum_names(self.axes)]
            row["momentum_density"] = _on_window(now["momentum_density"], momenta, window)
        if "density_matrix" in self.wanted:
            row["density_matrix"] = resample_matrix(now["matrix"], grid[0], points["x"])
        if "wigner" in self.wanted:
            row["wigner"] = wigner(now["matrix"], grid[0], self.epsilon, points["x"], points["p"])
        return {name: values / now["trace"] for name, values in row.items()}


def _on_window(values: RealArray, grid: Grid, points: Sequence[RealArray]) -> RealArray:
    for along, (axis, wanted) in enumerate(zip(grid, points, strict=True)):
        values = resample(values, axis, along, wanted).real
    return values


def _refined(density: RealArray, grid: Grid) -> tuple[RealArray, Grid]:
    factor = _REFINEMENT[len(grid) - 1]
    for along, axis in enumerate(grid):
        density = upsample(density, axis, along, factor).real
    return density, tuple(axis.refined(factor) for axis in grid)


def _mean(function: Function, time: float, density: RealArray, grid: Grid) -> float:
    values = function(mesh(grid), time)
    counted = np.isfinite(values) | (np.abs(density) > _NEGLIGIBLE * density.max())
    return float(values[counted] @ density[counted]) * cell_volume(grid)
