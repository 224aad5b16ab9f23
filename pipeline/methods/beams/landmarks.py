"""The landmarks stage: the few beams whose pairs stand in for all pairs.

Pilot beams go in. A pivoted Cholesky factorisation ϱ ≈ L Lᴴ of their pair matrix picks the
landmarks J, which come out with L_J⁻¹. Any other beam k then has the row L_k = ϱ_kJ L_J⁻ᴴ.
"""

from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.beams.influence import SampledBaths
from ....kernels.beams.landmarks import Similarity, choose_landmarks, factor_rows, inverse_factor
from ...storage.array_group import ArrayGroup, Layout, Variable
from .survey import PilotBeams
from .trajectories import BeamTracer

_HELD_OUT = 4  # one pilot in so many
_EXHAUSTED = 1e-11  # a residual of rounding, which more landmarks cannot lower
_PILOTS_PER_LANDMARK = 8  # at least, so that there is a choice


def landmarks_layout(tracer: BeamTracer, most: int, recipe: str) -> Layout:
    """Room for ``most`` landmarks, after a task dimension of one."""
    variables = {
        "count": Variable(("task",), np.int64),
        "exhausted": Variable(("task",), np.int64),
        "residual": Variable(("task",)),
        "points": Variable(("task", "landmark", "phase_axis")),
        "inverse": Variable(("task", "landmark", "column"), complex),
    }
    sizes = {"task": 1, "landmark": most, "column": most, "phase_axis": 2 * tracer.model.dimension}
    return Layout("landmarks", variables, sizes, {"task": 1}, recipe=recipe)


def pick_landmarks(
    tracer: BeamTracer, baths: SampledBaths, target: float, most: int
) -> dict[str, Array]:
    """Choose among pilots until those held out have a mean residual of ``target``."""
    pilots = PilotBeams.of(tracer.model, tracer.region, least=_PILOTS_PER_LANDMARK * most)
    traced = tracer.thinned().trace(pilots.points)
    growth = np.abs(traced["factor"]).max(axis=1)
    held_out = np.arange(len(growth)) % _HELD_OUT == _HELD_OUT - 1
    check = pilots.shares(power=1) * (growth > 0) * held_out
    pivots, factor, history = choose_landmarks(
        Similarity(baths, traced["path"]),
        pilots.amplitude * growth * ~held_out,
        check / check.sum(),
        target,
        most,
    )
    count = len(pivots)
    points, inverse = np.zeros((most, pilots.points.shape[1])), np.zeros((most, most), complex)
    points[:count], inverse[:count, :count] = pilots.points[pivots], inverse_factor(factor)
    exhausted = history[-1] < _EXHAUSTED or (count < most and history[-1] > target)
    found = {"count": count, "exhausted": exhausted, "residual": history[-1]}
    return {"points": points, "inverse": inverse} | {k: np.array(v) for k, v in found.items()}


@dataclass(frozen=True)
class LandmarkBasis:
    """The landmarks, ready to interpolate the pairs of other beams."""

    points: RealArray
    inverse: ComplexArray
    baths: SampledBaths
    similarity: Similarity
    phases: ComplexArray
    """(landmarks, times)."""
    centres: dict[str, RealArray]
    """Q and P, each (times, landmarks, d)."""

    @classmethod
    def load(cls, group: ArrayGroup, tracer: BeamTracer, baths: SampledBaths) -> "LandmarkBasis":
        count = int(group.read("count")[0])
        points = group.read("points")[0, :count]
        traced = tracer.trace(points)
        path, centres = traced["path"], {name: traced[name].swapaxes(0, 1) for name in "QP"}
        inverse = group.read("inverse")[0, :count, :count]
        phases = own_phases(baths, path, tracer.times)
        return cls(points, inverse, baths, Similarity(baths, path), phases, centres)

    def rows(self, path: RealArray) -> ComplexArray:
        """(beams, landmarks): the rows of the factor L."""
        with np.errstate(all="ignore"):
            rows = factor_rows(Similarity(self.baths, path), self.similarity, self.inverse)
        return np.where(np.isfinite(rows), rows, 0)


def own_phases(baths: SampledBaths, path: RealArray, times: RealArray) -> ComplexArray:
    """(beams, times): the phase that fast modes give each beam, which is not interpolated."""
    rate = np.einsum("b,kbs->ks", baths.static_shift, path**2)
    phase = baths.dt * (np.cumsum(rate, axis=1) - (rate + rate[:, :1]) / 2)
    node = np.minimum(times // baths.dt, path.shape[-1] - 2).astype(int)
    beyond = times / baths.dt - node
    return np.exp(1j * (phase[:, node] * (1 - beyond) + phase[:, node + 1] * beyond))
