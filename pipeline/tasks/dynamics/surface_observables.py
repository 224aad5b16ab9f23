"""From the stored state of several surfaces, or of bare levels, to the variables of the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid
from ....kernels.grid.populations import entropy_of
from ...functions.function import Function
from ...functions.matrix_function import MatrixFunction
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from .observables import Observer
from .task import DensityTask


def _of_matrix(matrix: Array) -> dict[str, Array]:
    return {"coherence": matrix, "surface_population": matrix.diagonal(0, -2, -1).real}


class LowestSurface(Function):
    """The least eigenvalue of a potential's matrix."""

    def __init__(self, matrix: MatrixFunction) -> None:
        self.matrix, self.field = matrix, matrix.field

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        values = np.moveaxis(self.matrix(arrays, time), (0, 1), (-2, -1))
        is_known = np.asarray(np.isfinite(values).all(axis=(-2, -1)))
        lowest = np.linalg.eigvalsh(np.where(is_known[..., None, None], values, 0))[..., 0]
        return np.where(is_known, lowest, np.nan)

    def _differentiate(self, points: Array, time: float, step: Any) -> list[Any]:
        raise NotImplementedError("only its values are used")


@dataclass(frozen=True)
class SurfaceObserver(Observer):
    """Its ``potential`` is the lowest adiabatic one."""

    potential: LowestSurface

    @staticmethod
    def _potential(request: Request) -> Function:
        problem = request.problem
        return LowestSurface(problem.matrix(problem.potential, "potential", allow_time=True))

    def _at(self, time: float, now: dict[str, Array], grid: Grid) -> dict[str, Any]:
        row, trace = super()._at(time, now, grid), now["trace"]
        means = (name for name in now if name == "energy" or name.startswith("expectation_"))
        row |= {name: now[name] / trace for name in means}
        if "surface_matrix" not in now:
            return row
        fine, places = tuple(a.for_density() for a in grid), [self.points[a] for a in self.axes]
        densities = [self._on_window(own, fine, range(len(fine))) for own in now["surface_density"]]
        values = self.potential.matrix(self._places(places), time)
        return (
            row
            | _of_matrix(now["surface_matrix"] / trace)
            | {
                "surface_density": np.array(densities) / trace,
                "surface_potential": np.einsum("ss...->s...", values).real,
                "adiabatic_population": now["adiabatic_population"] / trace,
            }
        )


@dataclass(frozen=True)
class LevelObserver:
    """Of bare levels, whose whole state is one matrix."""

    times: Sequence[float]
    hamiltonian: MatrixFunction
    expectations: Mapping[str, MatrixFunction]
    levels: int

    @classmethod
    def of(cls, request: Request, *_: Any) -> "LevelObserver":
        problem, output = request.problem, request.output
        return cls(
            request.task_as(DensityTask).output_times,
            problem.matrix(problem.potential, "potential", allow_time=True),
            {n: problem.matrix(f, n, allow_time=True) for n, f in output.expectations.items()},
            output.populations or 0,
        )

    def observe(self, state: ArrayGroup, times: slice) -> dict[str, Array]:
        matrices, error = (state.read(n, (times,)) for n in ("surface_matrix", "error_estimate"))
        trace = np.trace(matrices, axis1=1, axis2=2).real
        matrices = matrices / trace[:, None, None]

        def in_time(operator: MatrixFunction) -> Array:
            moments = self.times[times] if operator.time_dependent else [0.0]
            return np.array([operator([], time) for time in moments])

        def mean(operator: MatrixFunction) -> RealArray:
            return np.sum(in_time(operator).conj() * matrices, axis=(1, 2)).real

        def populations(columns: Array) -> RealArray:
            return np.sum(columns.conj() * (matrices @ columns), axis=1).real

        energies, columns = np.linalg.eigh(self.hamiltonian([], 0.0))
        spectra = np.linalg.eigvalsh(np.nan_to_num(matrices))
        half = error.clip(1e-300, 1) / 2
        bound = half * (1 + np.log(len(energies) / half))  # after Fannes and Audenaert
        return _of_matrix(matrices) | {
            "trace": trace,
            "error_estimate": error,
            "density_matrix": matrices,
            "adiabatic_population": populations(np.linalg.eigh(in_time(self.hamiltonian))[1]),
            "energy": mean(self.hamiltonian),
            "purity": np.sum(np.abs(matrices) ** 2, axis=(1, 2)),
            "population": populations(columns[:, : self.levels]),
            "population_error": error,
            "level_energy": energies[: self.levels],
            "entropy": np.array([entropy_of(each)[0] for each in spectra]),
            "entropy_error": bound,
            **{f"expectation_{name}": mean(each) for name, each in self.expectations.items()},
        }
