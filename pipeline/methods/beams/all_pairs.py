"""The paper's literal sum over every pair of beams, in tiles that keep only their moments."""

import math
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Array
from ....kernels.beams.influence import SampledBaths
from ....kernels.beams.pairs import Series, pair_tile
from ....kernels.grid.moments import measure
from ...errors import FieldError
from ...execution.jobs import Chunk, Rounds, Step, tree_sum
from ...storage.array_group import ArrayGroup, Layout
from ...tasks.dynamics.state import STAGE, moment_sizes, moment_variables, stacked
from ..workspace import Workspace
from .projection import Projector, read_beams
from .sampling import Sampling
from .tiles import STAGE as TILE_STAGE
from .tiles import Pairing, sample_baths, triangle
from .trajectories import BeamTracer, beam_chunk

_MOST_TILES = 200_000
_FIELD_BYTES = 2**26


@dataclass(frozen=True)
class AllPairs:
    """The sum over every pair of beams at one level of the sampling."""

    tracer: BeamTracer
    projector: Projector
    sampling: Sampling
    level: int
    pairing: Pairing

    @property
    def tile_size(self) -> int:
        beams, points = self.sampling.count(self.level), math.prod(self.projector.shape)
        seconds = 0.5 * max(beams / 2000, 1) ** 2
        size = self.pairing.tile_size(self.projector.times, beams, seconds)
        size = max(min(size, 512, _FIELD_BYTES // (16 * points)), 4)
        if math.ceil(beams / size) ** 2 / 2 > _MOST_TILES:
            raise FieldError(
                "method.pairs",
                f"all pairs of {beams:,} beams take over {_MOST_TILES:,} tiles; use 'landmarks', "
                "or fewer beams",
            )
        return size

    def layout(self, recipe: str) -> Layout:
        blocks = math.ceil(self.sampling.count(self.level) / self.tile_size)
        variables = moment_variables(
            len(self.projector.shape), self.projector.optional, ("tile", "time")
        )
        sizes = {"tile": blocks * (blocks + 1) // 2, "time": len(self.projector.times)}
        sizes |= moment_sizes(self.projector.shape)
        return Layout(TILE_STAGE, variables, sizes, {"tile": 1}, recipe=recipe)

    def rounds(self, workspace: Workspace, rough: ArrayGroup, state: Layout) -> Rounds[ArrayGroup]:
        """The landmarks' state, ``rough``, with its linear moments summed again over all pairs."""
        tracer, recipe = self.pairing.tracer(self.tracer), state.recipe
        layout = tracer.layout(self.sampling.count(self.level), self.tile_size, recipe)
        beams = workspace.scratch("all-beams", layout)
        blocks = [
            Chunk(beams, i, beam_chunk, (tracer, self.sampling, self.level, beams.region(i)[0]))
            for i in beams.indices
        ]
        group = workspace.scratch("all-tiles", self.layout(recipe))
        baths = Step(TILE_STAGE, sample_baths, (tracer.model, tracer.times[-1], self.pairing.dt))
        shared = self.projector, baths, self.pairing.series, beams
        tiles = [
            Chunk(group, (i,), _tile, (*shared, ket, bra), [blocks[ket], blocks[bra]])
            for i, (ket, bra) in enumerate(triangle(len(blocks)))
        ]
        total = tree_sum(STAGE, tiles, group.names)
        scale = float(self.sampling.estimates(self.level)[0, 0] ** 2)
        final = workspace.scratch("all-state", state)
        yield [
            *blocks,
            *tiles,
            *(
                Chunk(final, i, _merge, (total, scale, rough, final.region(i)))
                for i in final.indices
            ),
        ]
        return final


def _tile(
    projector: Projector,
    baths: SampledBaths,
    series: Series,
    group: ArrayGroup,
    ket: int,
    bra: int,
) -> dict[str, Array]:
    """A tile above the diagonal counts twice: the moments take the Hermitian part."""
    kets = read_beams(group, group.region((ket,))[0])
    bras = kets if bra == ket else read_beams(group, group.region((bra,))[0])
    pairs = pair_tile(kets["path"], bras["path"], baths, projector.times, series)
    rows = []
    for time, matrix in enumerate(pairs):
        left, right = projector.coefficients(time, kets), projector.coefficients(time, bras)
        gaussians = projector.superpose(time, bras, np.eye(len(right), dtype=complex))
        weights = matrix * (left @ right.conj().T) * (1 if bra == ket else 2)
        fields = projector.superpose(time, kets, weights)
        rows.append(
            measure(projector.grids[time], fields, gaussians, projector.epsilon, projector.optional)
        )
    return stacked(rows)


def _merge(
    total: dict[str, Array], scale: float, rough: ArrayGroup, region: tuple[slice, ...]
) -> dict[str, Array]:
    return {
        name: scale * total[name][region] if name in total else rough.read(name, region)
        for name in rough.names
    }
