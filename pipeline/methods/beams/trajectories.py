"""The beam-chunks stage: starting points go in, and what later stages need of each beam comes out.

    Q̇ = P/m,        Ṗ = −∇U,        Ṡ = P²/2m − U,        U = V + Σ κF²

The monodromy matrix is integrated with them, and gives the Herman-Kluk prefactor a.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.beams.trajectories import integrate, interpolate
from ....kernels.progress import checkpoint
from ...model.model import Model
from ...storage.array_group import Layout, Variable
from .sampling import BeamRegion, BeamSampling

MANY_TIMES = 128
"""From which interpolating within steps is cheaper than ending one at each."""
_RUNAWAY = 1e7  # beam widths, beyond which a beam counts as blown up


@dataclass(frozen=True)
class BeamTracer:
    """Integrates beams' trajectories, with their actions and Herman-Kluk prefactors."""

    model: Model
    region: BeamRegion
    times: RealArray
    nodes: RealArray
    """The times at which the coupling functions are recorded."""
    step: float
    is_dense: bool = False
    """Whether the times are so many that they are interpolated within the steps."""

    def thinned(self) -> "BeamTracer":
        """With the last time and no more than `MANY_TIMES` in all, where that leaves the steps."""
        stride = math.ceil(len(self.times) / MANY_TIMES) if self.is_dense else 1
        return replace(self, times=self.times[::-stride][::-1])

    def amplitudes(self, points: RealArray) -> Array:
        """(beams, components): ⟨g|ψ⟩ at (beams, 2d) points (q, k)."""
        q, k = np.split(points, 2, axis=1)
        return self.model.initial.amplitudes(q, k, self.region.sigma)

    def trace(self, points: RealArray) -> dict[str, Array]:
        """Q, P (beams, times, d), factor (beams, times) and path (beams, baths, nodes).

        A beam that blows up has a factor and a path of zero.
        """
        model, (q, k) = self.model, np.split(points, 2, axis=1)
        stops, where = np.unique(
            np.r_[self.times, self.nodes, model.drive.stops], return_inverse=True
        )
        time_at = {stop: index for index, stop in enumerate(where[: len(self.times)])}
        node_at = {
            stop: index for index, stop in enumerate(where[len(self.times) :][: len(self.nodes)])
        }
        position, momentum = np.empty((2, len(self.times), model.dimension, len(q)))
        factor = np.empty((len(self.times), len(q)), complex)
        path = np.zeros((max(len(model.baths), 1), len(self.nodes), len(q)))
        p, width = model.epsilon * k, self.region.width
        with np.errstate(all="ignore"):
            start = model.forces, q, p, model.mass, width, stops
            if self.is_dense:
                states = interpolate(*start, self.step)
            else:
                states = integrate(*start, self.step / model.drive.subdivisions(stops))
            for stop, beams_now in enumerate(states):
                if (index := time_at.get(stop)) is not None:
                    position[index], momentum[index] = beams_now.position, beams_now.momentum
                    factor[index] = beams_now.factor(model.epsilon)
                for row, bath in enumerate(model.baths if stop in node_at else ()):
                    path[row, node_at[stop]] = bath.coupling(beams_now.position)
            travel = np.abs(beams_now.position.T - q) / self.region.sigma
            sound = (travel.max(axis=1) < _RUNAWAY) & np.isfinite(
                path.sum(axis=(0, 1)) + factor[-1]
            )
        for values in (position, momentum, factor, path):
            values[..., ~sound] = 0
        traced = {"Q": position, "P": momentum, "factor": factor, "path": path}
        return {name: np.moveaxis(values, -1, 0) for name, values in traced.items()}

    @property
    def bytes_per_beam(self) -> int:
        return self.layout(1, 1, "").nbytes

    def layout(self, beams: int, chunk: int, recipe: str) -> Layout:
        def described(long_name: str, *dims: str, dtype: type = float) -> Variable:
            return Variable(("beam", *dims), dtype, {"long_name": long_name})

        variables = {
            "initial_position": described("initial position", "axis"),
            "initial_momentum": described("initial momentum", "axis"),
            "group": described("lattice level or Sobol replica", dtype=np.int16),
            "weight": described("relative quadrature weight"),
            "amplitude": described("overlap with the initial state", "component", dtype=complex),
            "Q": described("position", "time", "axis"),
            "P": described("momentum", "time", "axis"),
            "factor": described("a exp(iS/ε), relative to t = 0", "time", dtype=complex),
            "path": described("coupling function along the beam", "bath", "node"),
        }
        coordinates: Mapping[str, tuple[Array, dict[str, str]]] = {
            "axis": (np.array(self.model.axes), {}),
            "time": (self.times, {"long_name": "time"}),
            "node": (self.nodes, {"long_name": "time of the path's node"}),
        }
        sizes = {name: len(values) for name, (values, _) in coordinates.items()}
        sizes |= {"beam": beams, "component": self.model.initial.components}
        sizes["bath"] = max(len(self.model.baths), 1)
        return Layout("beam-chunks", variables, sizes, {"beam": chunk}, coordinates, recipe)


def beam_chunk(
    tracer: BeamTracer, sampling: BeamSampling, level: int, rows: slice
) -> dict[str, Array]:
    checkpoint("tracing beams")
    points, weight, group = sampling.rows(level, rows)
    q, k = np.split(points, 2, axis=1)
    start = {"initial_position": q, "initial_momentum": tracer.model.epsilon * k}
    start |= {"weight": weight, "group": group, "amplitude": tracer.amplitudes(points)}
    return start | tracer.trace(points)
