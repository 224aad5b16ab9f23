"""The density-accumulation stage: fields and landmark pairs joined into the state.

The same fields, weighted or paired more roughly, give the error of each approximation.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.beams.landmarks import core_matrix
from ....kernels.grid.axes import Grid, cell_volume
from ....kernels.grid.moments import diagonal, measure, trace_of_product
from ...storage.array_group import ArrayGroup
from ...tasks.dynamics.state import distance, pack_grid, stacked
from .landmarks import Basis
from .projection import Projector
from .sampling import Sampling
from .tiles import assemble

CHECKS = ("sampling", "landmarks", "doubled step", "all orders", "lost", "trace")
_FEWER = 0.75


@dataclass(frozen=True)
class TileGroups:
    """The pair matrix as asked for, and the two variants that measure its errors."""

    wanted: ArrayGroup
    doubled_step: ArrayGroup
    all_orders: ArrayGroup


def _cores(basis: Basis, group: ArrayGroup, times: slice) -> ComplexArray:
    phases = basis.phases[:, times].T
    pairs = assemble(group, len(basis.points), times) * phases.conj()[:, :, None] * phases[:, None]
    with np.errstate(all="ignore"):
        return core_matrix(pairs, basis.inverse)


def accumulate_state(
    projector: Projector,
    sampling: Sampling,
    level: int,
    basis: Basis,
    tiles: TileGroups,
    times: slice,
    *classes: dict[str, Array] | None,
) -> dict[str, Array]:
    """``classes`` are the summed projections of each class of blocks, or None for an empty one."""
    present = [index for index, total in enumerate(classes) if total]
    weights, totals = sampling.estimates(level)[:, present], list(filter(None, classes))
    cores = np.stack([_cores(basis, group, times) for group in vars(tiles).values()], axis=1)
    components = totals[0]["fields"].shape[-1] // math.prod(projector.shape)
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
        sides = (
            (core.T @ fields).reshape(-1, *projector.shape),
            fields.reshape(-1, *projector.shape),
        )
        extra = {"purity": trace_of_product(grid, sides, sides), "grid": pack_grid(grid)}
        return (
            measure(grid, *sides, projector.epsilon, projector.optional)
            | extra
            | {"checks": checks}
        )

    with np.errstate(all="ignore"):
        return stacked([state_at(*each) for each in enumerate(projector.grids[times])])
