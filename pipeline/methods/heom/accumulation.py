"""From runs in their several bases to distances between them, and to the answer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid, cell_volume, covering, shape_of
from ....kernels.grid.moments import OptionalMoments, measure
from ...storage.array_group import ArrayGroup
from ...tasks.dynamics.state import distance, pack_grid, stacked
from ...tasks.operators import Operator
from .basis import Eigenbasis
from .operators import matrix_of, moments
from .propagation import DISTURBANCE

_DEPENDENT = 1e-12  # an eigenvalue of the overlaps of several bases' states


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A `Run`, and the groups that hold its basis and its matrices."""

    run: Any
    bases: ArrayGroup
    group: ArrayGroup

    def states_on(self, grid: Grid) -> RealArray:
        return Eigenbasis.stored_in(self.bases, self.run.grid).on(grid)


def common_grid(runs: Sequence[StoredRun]) -> Grid:
    axes = list(zip(*(each.run.grid for each in runs), strict=True))
    boxes = [[min(a.start for a in same), max(a.start + a.length for a in same)] for same in axes]
    bands = [np.pi / min(axis.step for axis in same) for same in axes]
    return covering(np.concatenate([boxes, np.outer(bands, [-1, 1])]))


def compare(pairs: Sequence[tuple[StoredRun, StoredRun]]) -> dict[str, Array]:
    """For each pair the (times,) L1 distance of the densities, which is NaN after a growth."""
    runs = list(dict.fromkeys(each for pair in pairs for each in pair))
    grid, densities, known = common_grid(runs), {}, {}
    for each in runs:
        if each.bases.path not in known:
            known[each.bases.path] = each.states_on(grid)
        states, matrices = known[each.bases.path], each.run.reduced(each.group, slice(None))
        densities[each] = np.array(
            [np.einsum("ax,ax->x", matrix @ states, states) for matrix in matrices]
        )
    rows = [list(map(distance, densities[coarse], densities[fine])) for coarse, fine in pairs]
    return {"distances": np.array(rows)}


def correlate(runs: Sequence[StoredRun], a: Operator, b: Operator, times: int) -> dict[str, Array]:
    """⟨a(t) b(0)⟩ at the last ``times``, then ⟨a⟩⟨b⟩ and σ_a σ_b, from a `DisturbedGraph`."""
    run = runs[0].run
    basis = Eigenbasis.stored_in(runs[0].bases, run.grid)
    states = [each.run.reduced(each.group, slice(None)) for each in runs]
    first, second = (matrix_of(each, basis, run.model) for each in (a, b))
    mean, deviation = moments(second, states[0][0])
    plain, *disturbed = np.tensordot(states, first)[:, -times:]
    curve = mean * plain + np.array([1, 1j]) @ (disturbed - plain) * deviation / DISTURBANCE
    ends = np.multiply(moments(first, states[0][0]), (mean, deviation))
    return {"values": np.r_[curve, ends], "doubt": np.zeros(())}


def combine(
    terms: Sequence[tuple[int, StoredRun]], grid: Grid, optional: OptionalMoments, times: slice
) -> dict[str, Array]:
    """The state Σ weight × ρ, through one orthonormal basis that spans those of all runs."""
    epsilon, volume = terms[0][1].run.model.epsilon, cell_volume(grid)
    known = {each.bases.path: each for _, each in terms}
    states = {path: each.states_on(grid) for path, each in known.items()}
    spanning = np.concatenate(list(states.values()))
    sizes, mixtures = np.linalg.eigh(spanning @ spanning.T * volume)
    basis = (mixtures[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT])).T @ spanning
    total: Any = 0
    for weight, each in terms:
        overlaps = states[each.bases.path] @ basis.T * volume
        total = total + weight * overlaps.T @ each.run.reduced(each.group, times) @ overlaps
    rows, shape = [], (len(basis), *shape_of(grid))
    for matrix in total:
        kets = ((matrix + matrix.T) @ basis - 1j * (matrix - matrix.T) @ basis) / 2
        row = measure(grid, kets.reshape(shape), basis.reshape(shape) + 0j, epsilon, optional)
        rows.append(
            row
            | {"purity": np.vdot(matrix, matrix), "grid": pack_grid(grid), "checks": np.zeros(1)}
        )
    return stacked(rows)
