"""The density-accumulation stage: fields and landmark pairs joined into the state.

The same fields, weighted or paired more roughly, give the error of each approximation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.landmarks import core_matrix
from ....kernels.moments import diagonal, measure, trace_of_product
from ...storage.table import Table
from ..state import distance, pack_grid, stacked
from .landmarks import Basis
from .projection import Canvas
from .sampling import Sampling
from .tiles import assemble

CHECKS = ("sampling", "landmarks", "doubled step", "all orders", "lost")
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


def _density(core: ComplexArray, fields: ComplexArray, components: int) -> RealArray:
    """(points,) from (landmarks, components × points) fields."""
    return diagonal(core.T @ fields, fields).reshape(components, -1).sum(axis=0)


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
    cores = [_cores(basis, table, times) for table in vars(tiles).values()]
    fewer = int(_FEWER * len(basis.points))
    rows = []
    for index, grid in enumerate(canvas.grids[times]):

        def combined(weight: RealArray, name: str = "fields", index: int = index) -> Any:
            return sum(w * total[name][index] for w, total in zip(weight, totals, strict=True))

        fields, (core, *other_cores) = combined(weights[0]), (each[index] for each in cores)
        components = fields.shape[1] // np.prod(canvas.shape)
        with np.errstate(all="ignore"):
            density = _density(core, fields, components)
            rougher = [_density(core, combined(weight), components) for weight in weights[1:]]
            others = [_density(core[:fewer, :fewer], fields[:fewer], components)]
            others += [_density(other, fields, components) for other in other_cores]
            checks = [sampling.error([density, *rougher]), *(distance(density, o) for o in others)]
            kets, bras = (part.reshape(-1, *canvas.shape) for part in (core.T @ fields, fields))
            row: dict[str, Any] = measure(grid, kets, bras, canvas.epsilon, canvas.extras)
            row["purity"] = trace_of_product(grid, (kets, bras), (kets, bras))
        rows.append(
            row | {"grid": pack_grid(grid), "checks": [*checks, combined(weights[0], "lost")]}
        )
    return stacked(rows)
