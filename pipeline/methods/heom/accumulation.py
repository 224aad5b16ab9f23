"""From stored runs, each in its own basis, to the distances between them and to the answer.

They meet on a grid that holds them all, where a run's density is ρ(x) = Σ ψ_a(x) ρ_ab ψ_b(x).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Axis, Grid, cell_volume, shape_of
from ....kernels.grid.moments import (
    Moments,
    OptionalMoments,
    measure,
    spectral_distance,
    spectral_moments,
    trace_of_product,
)
from ....kernels.progress import counted
from ...storage.array_group import ArrayGroup
from ...tasks.dynamics.state import distance, pack_grid, stacked
from .basis import Eigenbasis
from .propagation import DISTURBANCE
from .response import CorrelationCurve

_DEPENDENT = 1e-12  # an eigenvalue of the overlaps of several bases' states that is mere rounding


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A `HierarchyRun`, and the groups that hold its basis and its matrices."""

    run: Any
    bases: ArrayGroup
    group: ArrayGroup

    @property
    def basis(self) -> Eigenbasis:
        return self.run.basis.read(self.bases)

    def reduced(self, times: slice = slice(None)) -> RealArray:
        """(times, M, M): the particle's matrices."""
        return self.run.stored(self.group, "reduced", times)

    def absorbed(self, times: slice) -> RealArray:
        return self.run.stored(self.group, "absorbed", times)

    @property
    def kept_size(self) -> int:
        return len(self.run.identity(self.basis)) + self.run.checkpoint_size

    @property
    def tokens(self) -> list[int]:
        return [self.group.token]

    def last_state(self) -> tuple[RealArray, RealArray]:
        """As a `Restart` keeps it."""
        last = self.group.read("checkpoint", (self.run.segments - 1,))
        return self.run.identity(self.basis), last


def common_grid(runs: Sequence[StoredRun]) -> Grid:
    axes = []
    for same in zip(*(each.run.basis.grid for each in runs), strict=True):
        ends, band = np.array([axis.extent for axis in same]), np.pi / min(a.step for a in same)
        box = np.array([ends[:, 0].min(), ends[:, 1].max()])
        axes.append(Axis.covering(box, np.array([-band, band]), same[0].form))
    return tuple(axes)


def _spectral(
    grid: Grid, matrix: RealArray, optional: OptionalMoments, states: RealArray
) -> Moments:
    """Of the real plus the imaginary part of ρ, in a basis of (M, points) states."""
    if not (optional.levels or optional.entropy):
        return {}
    hermitian = (matrix + matrix.T + 1j * (matrix - matrix.T)) / 2
    return spectral_moments(grid, hermitian, optional, states.reshape(-1, *shape_of(grid)))


def compare(
    pairs: Sequence[tuple[StoredRun, StoredRun]],
    optional: OptionalMoments = OptionalMoments(),  # noqa: B008 (it is immutable)
) -> dict[str, Array]:
    """For each pair the (times,) L1 distance of the densities, or that of the populations or the
    entropy where it is larger. It is NaN after a growth."""
    runs = list(dict.fromkeys(each for pair in pairs for each in pair))
    grid, domain, densities, known = common_grid(runs), runs[0].run.basis.model.domain, {}, {}
    spectral = {}
    if domain.edges:  # what has escaped is an integral, which this grid makes exact
        grid = tuple(axis.for_density() for axis in grid)
    for each in counted(runs, "comparing the runs"):
        if each.bases.path not in known:
            known[each.bases.path] = each.basis.on(grid)
        states, matrices = known[each.bases.path], each.reduced()
        densities[each] = [np.einsum("ax,ax->x", matrix @ states, states) for matrix in matrices]
        spectral[each] = [_spectral(grid, matrix, optional, states) for matrix in matrices]
        if domain.edges:
            both = zip(densities[each], each.absorbed(slice(None)), strict=True)
            densities[each] = [domain.shares(grid, a.reshape(shape_of(grid)), b) for a, b in both]
    rows = [list(map(distance, densities[coarse], densities[fine])) for coarse, fine in pairs]
    more = [list(map(spectral_distance, spectral[a], spectral[b])) for a, b in pairs]
    return {"distances": np.maximum(rows, more)}


def correlate(runs: Sequence[StoredRun], curve: CorrelationCurve) -> dict[str, Array]:
    """⟨a(t) b(0)⟩ at the curve's times, then ⟨a⟩⟨b⟩ and σ_a σ_b, from a `DisturbedGraph`."""
    (first, second), times = curve.operators(runs[0].basis), len(curve.points)
    states = [each.reduced() for each in runs]
    mean, deviation = second.moments(states[0][0])
    plain, *disturbed = np.tensordot(states, first.matrix)[:, -times:]
    values = mean * plain + np.array([1, 1j]) @ (disturbed - plain) * deviation / DISTURBANCE
    ends = np.multiply(first.moments(states[0][0]), (mean, deviation))
    return {"values": np.r_[values, ends], "solve_error": np.zeros(())}


def combine(
    terms: Sequence[tuple[int, StoredRun]], grid: Grid, optional: OptionalMoments, times: slice
) -> dict[str, Array]:
    """The state Σ weight × ρ, through one orthonormal basis that spans those of all runs."""
    epsilon, volume = terms[0][1].run.basis.model.epsilon, cell_volume(grid)
    known = {each.bases.path: each for _, each in terms}
    states = {path: each.basis.on(grid) for path, each in known.items()}
    spanning = np.concatenate(list(states.values()))
    sizes, mixtures = np.linalg.eigh(spanning @ spanning.T * volume)
    basis = (mixtures[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT])).T @ spanning
    total: Any = 0
    for weight, each in terms:
        overlaps = states[each.bases.path] @ basis.T * volume
        total = total + weight * overlaps.T @ each.reduced(times) @ overlaps
    rows, shape, domain = [], (len(basis), *shape_of(grid)), optional.domain
    for matrix in counted(total, "adding up the runs"):
        kets = ((matrix + matrix.T) @ basis - 1j * (matrix - matrix.T) @ basis) / 2
        pair = kets.reshape(shape), basis.reshape(shape) + 0j
        purity = trace_of_product(grid, pair, pair, domain) if domain.edges else np.sum(matrix**2)
        more = {"purity": purity, "grid": pack_grid(grid, domain), "checks": np.zeros(1)}
        if optional.entropy:
            more["entropy"] = _spectral(grid, matrix, optional, basis)["entropy"]
        rows.append(measure(grid, *pair, epsilon, optional) | more)
    if not domain.edges:
        return stacked(rows)
    return stacked(rows) | {"absorbed": np.sum([w * run.absorbed(times) for w, run in terms], 0)}
