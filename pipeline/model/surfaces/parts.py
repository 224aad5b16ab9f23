"""The states of a few parts of a bath as surfaces, on which the particle then moves exactly:

V(x) + κF² + Σ_j [h_j + F(x) δs_j],        from ρ ⊗ Π_j ρ_j
"""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ....kernels.arrays import Array
from ...errors import UnsuitableMethodError
from ...functions.function import Function
from ...functions.matrix_function import MatrixFunction
from ...physics.problem import Problem
from ..model import Model
from ..potentials import Combination, Derived
from .build import kinematics_of
from .model import SurfaceModel
from .waves import SurfaceWaves

MOST_STATES = 128  # of all parts together: a step costs their cube
_EMPTY = 1e-3  # of the tolerance, that the states of the parts which are left out may hold


class _Square(Derived):
    def degree(self) -> int | None:
        return None if (own := self._source.degree()) is None else 2 * own

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        return self._source(arrays) ** 2


def _on_all(function: Function, size: int) -> MatrixFunction:
    entries = {(surface, surface): function for surface in range(size)}
    return MatrixFunction(function.field, np.zeros((size, size)), entries)


def _potential(model: Model, energies: Array, operators: list[tuple[Any, Array]]) -> MatrixFunction:
    """``operators`` are each bath of parts, and its δs on all states. Equal entries are one."""
    shared = [
        (1, model.potential),
        *((b.kappa, _Square(b.coupling)) for b, _ in operators if b.kappa),
    ]
    entries, known = {}, dict[Any, Function]()
    is_filled = np.eye(len(energies)) + sum(np.abs(matrix) for _, matrix in operators)
    for i, j in np.argwhere(np.triu(is_filled > 1e-14 * is_filled.max())).tolist():
        weights = tuple(m[i, j].real if i == j else m[i, j] for _, m in operators)
        terms = [(w, bath.coupling) for w, (bath, _) in zip(weights, operators, strict=True) if w]
        entry = Combination("potential", shared * (i == j) + terms)
        entries[i, j] = known.setdefault((i == j, *np.round(weights, 15)), entry)
    return MatrixFunction("potential", np.diag(energies), entries)


def with_parts_as_surfaces(problem: Problem, model: Model, tolerance: float) -> SurfaceModel:
    """From the ``model`` of the particle, whose potential holds the parts' mean force."""
    baths: list[Any] = [bath for bath in model.baths if bath.parts]
    if model.dimension > 2 or problem.domain.edges:
        reason = (
            "a bath's parts are solved exactly in up to two dimensions, without absorbing edges"
        )
        raise UnsuitableMethodError("method.kind", f"{reason}; use inchworm")
    if (size := sum(bath.parts.log_size for bath in baths)) > math.log(MOST_STATES + 0.5):
        raise UnsuitableMethodError(
            "method.kind",
            f"the bath's parts have 2^{size / math.log(2):.3g} states together, and only "
            f"{MOST_STATES} can be solved exactly; use inchworm",
        )
    joined = [bath.parts.joined() for bath in baths]
    energies = reduce(np.add.outer, (each[0] for each in joined), np.zeros(1)).ravel()
    populations = reduce(np.multiply.outer, (each[2] for each in joined), np.ones(1)).ravel()
    operators, before = [], 1
    for bath, (_, matrix, _) in zip(baths, joined, strict=True):
        own = np.kron(np.eye(before), matrix - bath.pull * np.eye(len(matrix)))
        operators.append((bath, np.kron(own, np.eye(len(energies) // len(own)))))
        before = len(own)
    order = np.argsort(populations)
    kept = np.sort(order[np.cumsum(populations[order]) > _EMPTY * tolerance])
    mixture, waves = np.diag(np.sqrt(populations))[kept], model.initial.on(model.initial.grid)
    values = np.einsum("ms,c...->mcs...", mixture, waves).reshape(
        -1, len(energies), *waves.shape[1:]
    )
    harmonic = (bath for bath in model.baths if not bath.parts)
    return SurfaceModel(
        model.axes,
        kinematics_of(problem),
        _potential(model, energies, operators),
        tuple(replace(b, coupling=_on_all(b.coupling, len(energies))) for b in harmonic),  # type: ignore[arg-type]
        SurfaceWaves.of(model.initial.grid, values, model.initial.error),
        drive=model.drive,
        breakpoints=model.breakpoints,
        duration=model.duration,
        tolerance=tolerance,
        shows_surfaces=False,
    )
