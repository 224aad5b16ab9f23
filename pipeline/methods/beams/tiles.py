"""The pair-tiles stage: the upper triangle of the landmarks' pair matrix, tile by tile.

The paths F(Q(t)) of two blocks of landmarks go in, at the step dt. Out comes ϱ_kl at each output
time, from the closed form exp(−A_k − A_l* + C_kl), its Taylor series or the inchworm equation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.baths.spectrum import BathModes
from ....kernels.beams.influence import SampledBaths
from ....kernels.beams.pairs import DiagramSeries, pair_tile, steps_to_reach
from ...execution.jobs import Chunk, Step
from ...model.model import Model
from ...storage.array_group import ArrayGroup, Layout, Variable
from ..workspace import Workspace
from .landmarks import LandmarkBasis
from .trajectories import BeamTracer

STAGE = "pair-tiles"
OPERATIONS_PER_SECOND = 2e9  # complex multiply-adds of one core
SECONDS_PER_EXPONENTIAL = 3e-8  # of a complex number, in NumPy
_TILE_SECONDS = 0.4  # long against a task's overhead, and short enough to share among workers
_LEAST_WITH_PARTS = 16  # beams along a tile's side, since each tile steps all of its own anew
_TILE_BYTES = 2**26  # so that a worker with a gigabyte holds several


def sample_baths(model: Model, duration: float, dt: float) -> SampledBaths:
    """A closed system gets one bath without modes."""
    steps = steps_to_reach(duration, dt)
    modes = [bath.modes(steps * dt, np.pi / dt) for bath in model.baths]
    return SampledBaths.from_modes(modes or [BathModes(*np.empty((3, 0)))], dt, steps)


def paired_baths(model: Model, duration: float, dt: float) -> SampledBaths:
    """As pairs take them. Landmarks are chosen, and beams interpolated, with `sample_baths`, in
    which a harmonic bath stands in for one of parts. So only pairs ever step those."""
    parts = {index: bath.parts for index, bath in enumerate(model.baths) if bath.parts}
    return sample_baths(model, duration, dt).with_parts(parts)


def nodes_of(duration: float, dt: float) -> RealArray:
    return dt * np.arange(steps_to_reach(duration, dt) + 1)


@dataclass(frozen=True)
class Pairing:
    """One way to compute pairs: a series on a time grid."""

    series: DiagramSeries
    dt: float
    overlapping: float = 0.0
    """The operations that a pair takes for the parts of its baths."""

    def seconds(self, duration: float) -> float:
        """Of one pair, which is solved both ways."""
        operations = 2 * self.series.operations(steps_to_reach(duration, self.dt))
        return (operations + self.overlapping) / OPERATIONS_PER_SECOND

    def tile_size(self, times: RealArray, beams: int, seconds: float = _TILE_SECONDS) -> int:
        """A multiple of the kernels' four lanes, which cuts the beams about evenly."""
        steps = steps_to_reach(times[-1], self.dt)
        pairs = seconds / self.seconds(times[-1])
        # The inchworm kernels hold every node of a tile several times over.
        held = 4 * (steps + 1) if self.series.is_stepped else min(4 * len(times), steps + 1)
        largest = max(math.sqrt(min(pairs, _TILE_BYTES / (16 * (held + len(times))))) // 4, 1) * 4
        largest = max(largest, _LEAST_WITH_PARTS * bool(self.overlapping))
        return 4 * math.ceil(beams / math.ceil(beams / largest) / 4)

    def tracer(self, tracer: BeamTracer) -> BeamTracer:
        return replace(tracer, nodes=nodes_of(tracer.times[-1], self.dt))


def triangle(blocks: int) -> list[tuple[int, int]]:
    return [(ket, bra) for ket in range(blocks) for bra in range(ket, blocks)]


_Inputs = tuple[RealArray, SampledBaths, RealArray, DiagramSeries]


def _tile_inputs(tracer: BeamTracer, basis: LandmarkBasis, pairing: Pairing) -> _Inputs:
    """What all tiles of one pair matrix share."""
    path = pairing.tracer(tracer).trace(basis.points)["path"]
    baths = paired_baths(tracer.model, tracer.times[-1], pairing.dt)
    return path, baths, tracer.times, pairing.series


def _solve_tile(inputs: _Inputs, ket: int, bra: int, size: int) -> dict[str, Array]:
    path, baths, times, series = inputs
    kets = path[ket * size : (ket + 1) * size]
    bras = kets if bra == ket else path[bra * size : (bra + 1) * size]
    tile = np.zeros((len(times), size, size), complex)
    with np.errstate(all="ignore"):
        solved = pair_tile(kets, bras, baths, times, series)
    tile[:, : len(kets), : len(bras)] = solved
    return {"pairs": tile}


def tile_chunks(
    workspace: Workspace, tracer: BeamTracer, basis: Step, count: int, pairing: Pairing, recipe: str
) -> list[Chunk]:
    size = pairing.tile_size(tracer.times, count)
    tiles = triangle(math.ceil(count / size))
    sizes = {"tile": len(tiles), "time": len(tracer.times), "ket": size, "bra": size}
    layout = Layout(
        STAGE, {"pairs": Variable(tuple(sizes), complex)}, sizes, {"tile": 1}, {}, recipe
    )
    name = f"tiles-{count}-{pairing.series.order or 'all'}-{pairing.dt:.6g}"
    group = workspace.scratch(name, layout)
    inputs = Step(STAGE, _tile_inputs, (tracer, basis, pairing))
    return [Chunk(group, (i,), _solve_tile, (inputs, *tile, size)) for i, tile in enumerate(tiles)]


def assemble(group: ArrayGroup, count: int, times: slice) -> ComplexArray:
    """(times, count, count): the whole pair matrix."""
    size = group.shape("pairs")[-1]
    blocks = math.ceil(count / size)
    matrix = np.empty((times.stop - times.start, blocks, size, blocks, size), complex)
    for index, (ket, bra) in enumerate(triangle(blocks)):
        tile = group.read("pairs", (index, times))
        matrix[:, bra, :, ket], matrix[:, ket, :, bra] = tile.conj().swapaxes(1, 2), tile
    return matrix.reshape(len(matrix), blocks * size, -1)[:, :count, :count]


def pairs_layout(tracer: BeamTracer, count: int, block: int, recipe: str) -> Layout:
    """The group that stays in the store."""
    start = {"long_name": "the landmark's position", "units": "length"}
    variables = {
        "pair_matrix": Variable(("time", "ket", "bra"), complex, {"long_name": "pair matrix ϱ"}),
        "Q": Variable(("time", "ket", "axis"), float, start),
        "P": Variable(("time", "ket", "axis"), float, {"long_name": "the landmark's momentum"}),
    }
    landmark = np.arange(count), {"long_name": "landmark"}
    coordinates = {"time": (tracer.times, {"long_name": "time"}), "ket": landmark, "bra": landmark}
    coordinates["axis"] = np.array(tracer.model.axes), {}
    sizes = {name: len(values) for name, (values, _) in coordinates.items()}
    return Layout(STAGE, variables, sizes, {"time": block}, coordinates, recipe)


def pairs_chunk(basis: LandmarkBasis, tiles: ArrayGroup, times: slice) -> dict[str, Array]:
    centres = {name: values[times] for name, values in basis.centres.items()}
    return {"pair_matrix": assemble(tiles, len(basis.points), times)} | centres
