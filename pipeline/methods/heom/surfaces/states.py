"""From stored runs on several surfaces to the distances between them, and to the answer."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .....kernels.arrays import Array, RealArray
from .....kernels.grid.axes import Grid
from .....kernels.heom.superoperators import unpacked
from .....kernels.progress import counted
from ....execution.jobs import Chunk, Rounds
from ....storage.array_group import ArrayGroup
from ....tasks.dynamics.state import stacked, times_in_a_block
from ....tasks.dynamics.surface_state import SurfaceMeasure, surface_distance, trace_norms
from ..accumulation import StoredRun, common_grid
from ..graph import DensityGraph, Weights, checksum

Terms = Sequence[tuple[int, StoredRun]]


def _pairs(terms: Terms, grid: Grid, times: slice) -> Iterator[tuple[Array, Array]]:
    """At each time, the kets and the bras of Σ weight × ρ."""
    bases: dict[str, tuple[Array, Any]] = {}
    for weight, each in terms:
        states, total = bases.get(each.bases.path) or (each.basis.on(grid), 0)
        bases[each.bases.path] = states, total + weight * each.reduced(times)
    bras = np.concatenate([states for states, _ in bases.values()])
    for matrices in zip(*(total for _, total in bases.values()), strict=True):
        both = zip(matrices, bases.values(), strict=True)
        yield np.concatenate([np.tensordot(unpacked(m).T, s, 1) for m, (s, _) in both]), bras


def _bare(terms: Terms, times: slice) -> Array:
    """(times, S, S). All runs on bare levels share one basis."""
    states = terms[0][1].basis.states
    total: Any = sum(weight * each.reduced(times) for weight, each in terms)
    return states.T @ unpacked(total) @ states.conj()


def compare(
    pairs: Sequence[tuple[StoredRun, StoredRun]], measure: SurfaceMeasure
) -> dict[str, Array]:
    """For each pair the (times,) distances, which are NaN after a growth."""
    runs = list(dict.fromkeys(each for pair in pairs for each in pair))
    if not (grid := common_grid(runs)):
        changes = (_bare([(1, coarse), (-1, fine)], slice(None)) for coarse, fine in pairs)
        return {"distances": np.array(list(map(trace_norms, changes)))}
    seen = {
        each: [measure.compared(grid, *pair) for pair in _pairs([(1, each)], grid, slice(None))]
        for each in counted(runs, "comparing the runs")
    }
    return {
        "distances": np.array([list(map(surface_distance, seen[a], seen[b])) for a, b in pairs])
    }


def combine(
    terms: Terms, grid: Grid, measure: SurfaceMeasure, moments: RealArray, times: slice
) -> dict[str, Array]:
    if not grid:
        return {"surface_matrix": _bare(terms, times), "checks": np.zeros((len(moments[times]), 1))}
    each = zip(
        _pairs(terms, grid, times),
        counted(moments[times].tolist(), "adding up the runs"),
        strict=True,
    )
    return stacked([measure.whole(grid, *pair, time) for pair, time in each])


class SurfaceGraph(DensityGraph):
    """It is made with a `SurfaceMeasure`."""

    _compare = staticmethod(compare)

    def accumulate(self, weights: Weights, optional: Any) -> Rounds[ArrayGroup]:
        terms = [(weight, self.stored(settings)) for settings, weight in weights.items()]
        grid, times = common_grid([stored for _, stored in terms]), self.planner.times
        matrix_bytes = 64 * max(stored.run.basis.states for _, stored in terms) ** 2
        block = times_in_a_block(len(times), max(optional.bytes_each(grid), matrix_bytes))
        recipe = checksum([(weight, stored.group.token) for weight, stored in terms])
        state = self._workspace.scratch("state", optional.layout(grid, len(times), block, recipe))
        arguments = terms, grid, optional, times
        yield [Chunk(state, i, combine, (*arguments, *state.region(i))) for i in state.indices]
        return state
