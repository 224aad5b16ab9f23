"""The density-accumulation stage: the fields φ_r and the landmarks' pairs, joined into the state.

    ρ(x, x′) = Σ_rs M_rs φ_r(x) φ_s*(x′),        M = L_J⁻¹ ϱ_JJ L_J⁻ᴴ

The same fields, weighted or paired more roughly, give the error of each approximation.
"""

import math
from typing import Any

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.beams.landmarks import core_matrix
from ....kernels.grid.axes import Grid, cell_volume
from ....kernels.grid.moments import diagonal, measure, trace_of_product
from ....kernels.progress import checkpoint
from ...storage.array_group import ArrayGroup
from ...tasks.dynamics.state import distance, pack_grid, stacked
from .landmarks import LandmarkBasis
from .projection import Projector
from .sampling import BeamSampling
from .tiles import assemble

CHECKS = ("sampling", "landmarks", "doubled step", "all orders", "lost", "trace")
_FEWER = 0.75  # of the landmarks: enough fewer that the change exceeds what error is left


def _cores(basis: LandmarkBasis, group: ArrayGroup, times: slice) -> ComplexArray:
    """(times, landmarks, landmarks): M, without the phases that the fields already hold."""
    phases = basis.phases[:, times].T
    pairs = assemble(group, len(basis.points), times) * phases.conj()[:, :, None] * phases[:, None]
    with np.errstate(all="ignore"):
        return core_matrix(pairs, basis.inverse)


def accumulate_state(
    projector: Projector,
    sampling: BeamSampling,
    level: int,
    basis: LandmarkBasis,
    tiles: tuple[ArrayGroup, ...],
    times: slice,
    *classes: dict[str, Array] | None,
) -> dict[str, Array]:
    """``tiles`` hold the pairs as asked for, at twice the step, and to all orders. ``classes`` are
    the summed projections of each class of blocks, or None for an empty one."""
    present = [index for index, total in enumerate(classes) if total]
    weights, totals = sampling.estimates(level)[:, present], list(filter(None, classes))
    cores = np.stack([_cores(basis, group, times) for group in tiles], axis=1)
    components = totals[0]["fields"].shape[-1] // math.prod(projector.shape)
    fewer = int(_FEWER * len(basis.points))

    def estimate(name: str, index: int, weight: RealArray = weights[0]) -> Any:
        return sum(w * total[name][index] for w, total in zip(weight, totals, strict=True))

    def density(core: ComplexArray, fields: ComplexArray) -> RealArray:
        return diagonal(core.T @ fields, fields).reshape(components, -1).sum(axis=0)

    def state_at(index: int, grid: Grid) -> dict[str, Any]:
        checkpoint()
        fields, (core, *other_cores) = estimate("fields", index), cores[index]
        densities = [density(core, estimate("fields", index, weight)) for weight in weights]
        others = [density(core[:fewer, :fewer], fields[:fewer])]
        others += [density(other, fields) for other in other_cores]
        checks = [sampling.error(level, densities, estimate("stretching", index))]
        checks += [*(distance(densities[0], other) for other in others), estimate("lost", index)]
        checks.append(densities[0].sum() * cell_volume(grid))
        kets, bras = (side.reshape(-1, *projector.shape) for side in (core.T @ fields, fields))
        state = measure(grid, kets, bras, projector.epsilon, projector.optional)
        purity = trace_of_product(grid, (kets, bras), (kets, bras))
        return state | {"purity": purity, "grid": pack_grid(grid), "checks": checks}

    with np.errstate(all="ignore"):
        return stacked([state_at(*each) for each in enumerate(projector.grids[times])])
