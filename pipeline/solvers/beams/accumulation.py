"""The density-accumulation stage: fields and landmark pairs joined into the state.

The same fields, weighted or paired more roughly, give the error of each approximation.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.grid import Grid, cell_volume
from ....kernels.landmarks import core_matrix
from ....kernels.moments import diagonal, measure, trace_of_product
from ...storage.table import Table
from ..state import distance, pack_grid, stacked
from .landmarks import Basis
from .projection import Canvas
from .sampling import Sampling
from .tiles import assemble

CHECKS = ("sampling", "landmarks", "doubled step", "all orders", "lost", "trace")
_FEWER = 0.75


@dataclass(frozen=True)
class TileTables:
    wanted: Table
    doubled_step: Table
    all_orders: Table


def _cores(basis: Basis, table: Table, times: slice) -> ComplexArray:
    phases = basis.phases[:, times].T
    pairs = assemble(table, len(basis.points), times) * phases.conj()[:, :, None] * phases[:, None]
    with np.errstate(all="ignore"):
        return core_matrix(pairs, basis.inverse)


def accumulate_state(
    canvas: Canvas,
    sampling: Sampling,
    level: int,
    basis: Basis,
    tiles: TileTables,
    times: slice,
    *classes: dict[str, Array] | None,
) -> dict[str, Array]:
    """``classes`` are the summed projections of each class of runs, or None for an empty one."""
    present = [index for index, total in enumerate(classes) if total]
    weights, totals = sampling.estimates(level)[:, present], list(filter(None, classes))
    cores = np.stack([_cores(basis, table, times) for table in vars(tiles).values()], axis=1)
    components = totals[0]["fields"].shape[-1] // math.prod(canvas.shape)
    fewer = int(_FEWER * len(basis.points))

    def estimate(name: str, index: int, weight: RealArray = weights[0]) -> Any:
        return sum(w * total[name][index] for w, total in zip(weight, totals, strict=True))

    def density(core: ComplexArray, fields: ComplexArray) -> RealArray:
        return diagonal(core.T @ fields, fields).reshape(components, -1).sum(axis=0)

    def state_at(index: int, grid: Grid) -> dict[str, Any]:
        fields, (core, *other_cores) = estimate("fields", index), cores[index]
        densities = [density(core, estimate("fields", index, weight)) for weight in weights]
        others = [density(core[:fewer, :fewer], fields[:fewer])]
        others += [density(other, fields) for other in other_cores]
        checks = [sampling.error(level, densities, estimate("stretching", index))]
        checks += [*(distance(densities[0], other) for other in others), estimate("lost", index)]
        checks.append(densities[0].sum() * cell_volume(grid))
        sides = (core.T @ fields).reshape(-1, *canvas.shape), fields.reshape(-1, *canvas.shape)
        extra = {"purity": trace_of_product(grid, sides, sides), "grid": pack_grid(grid)}
        return measure(grid, *sides, canvas.epsilon, canvas.extras) | extra | {"checks": checks}

    with np.errstate(all="ignore"):
        return stacked([state_at(*each) for each in enumerate(canvas.grids[times])])
