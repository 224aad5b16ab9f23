"""The paper's literal sum over every pair of beams, in tiles that keep only their moments."""

import math
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Array
from ....kernels.influence import SampledBaths
from ....kernels.moments import measure
from ....kernels.pairs import Series, pair_tile
from ...execution.jobs import Chunk, Step, tree_sum
from ...problem.spec import FieldError
from ...storage.table import Layout, Table
from ..solver import Rounds, Workspace
from ..state import STAGE, moment_sizes, moment_variables, stacked
from .flight import Flight, beam_chunk
from .projection import Canvas, read_beams
from .sampling import Sampling
from .tiles import STAGE as TILE_STAGE
from .tiles import Pairing, sample_baths, triangle

_MOST_TILES = 200_000
_FIELD_BYTES = 2**26


@dataclass(frozen=True)
class AllPairs:
    flight: Flight
    canvas: Canvas
    sampling: Sampling
    level: int
    pairing: Pairing

    @property
    def tile_size(self) -> int:
        beams, points = self.sampling.count(self.level), math.prod(self.canvas.shape)
        seconds = 0.5 * max(beams / 2000, 1) ** 2
        size = self.pairing.tile_size(self.canvas.times, beams, seconds)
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
        variables = moment_variables(len(self.canvas.shape), self.canvas.extras, ("tile", "time"))
        sizes = {"tile": blocks * (blocks + 1) // 2, "time": len(self.canvas.times)}
        sizes |= moment_sizes(self.canvas.shape)
        return Layout(TILE_STAGE, variables, sizes, {"tile": 1}, recipe=recipe)

    def rounds(self, workspace: Workspace, rough: Table, state: Layout) -> Rounds[Table]:
        """The landmarks' state, ``rough``, with its linear moments summed again over all pairs."""
        flight, recipe = self.pairing.flight(self.flight), state.recipe
        layout = flight.layout(self.sampling.count(self.level), self.tile_size, recipe)
        beams = workspace.scratch("all-beams", layout)
        blocks = [
            Chunk(beams, i, beam_chunk, (flight, self.sampling, self.level, beams.region(i)[0]))
            for i in beams.indices
        ]
        table = workspace.scratch("all-tiles", self.layout(recipe))
        baths = Step(TILE_STAGE, sample_baths, (flight.model, flight.times[-1], self.pairing.dt))
        shared = self.canvas, baths, self.pairing.series, beams
        tiles = [
            Chunk(table, (i,), _tile, (*shared, ket, bra), [blocks[ket], blocks[bra]])
            for i, (ket, bra) in enumerate(triangle(len(blocks)))
        ]
        total = tree_sum(STAGE, tiles, table.names)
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
    canvas: Canvas, baths: SampledBaths, series: Series, table: Table, ket: int, bra: int
) -> dict[str, Array]:
    """A tile above the diagonal counts twice: the moments take the Hermitian part."""
    kets = read_beams(table, table.region((ket,))[0])
    bras = kets if bra == ket else read_beams(table, table.region((bra,))[0])
    pairs = pair_tile(kets["path"], bras["path"], baths, canvas.times, series)
    rows = []
    for time, matrix in enumerate(pairs):
        left, right = canvas.coefficients(time, kets), canvas.coefficients(time, bras)
        gaussians = canvas.draw(time, bras, np.eye(len(right), dtype=complex))
        weights = matrix * (left @ right.conj().T) * (1 if bra == ket else 2)
        fields = canvas.draw(time, kets, weights)
        rows.append(measure(canvas.grids[time], fields, gaussians, canvas.epsilon, canvas.extras))
    return stacked(rows)


def _merge(
    total: dict[str, Array], scale: float, rough: Table, region: tuple[slice, ...]
) -> dict[str, Array]:
    return {
        name: scale * total[name][region] if name in total else rough.read(name, region)
        for name in rough.names
    }
