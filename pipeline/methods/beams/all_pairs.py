"""The paper's literal sum over every pair of beams, in tiles that keep only their moments.

    ρ(x, x′) = Σ_kl w_k w_l ϱ_kl ψ_k(x) ψ_l*(x′)

It runs once, at the settings that the landmarks' rounds ended with, and replaces their moments.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Array
from ....kernels.beams.influence import SampledBaths
from ....kernels.beams.pairs import DiagramSeries, pair_tile
from ....kernels.grid.moments import measure
from ....kernels.progress import counted
from ...errors import FieldError
from ...execution.jobs import Chunk, Rounds, Step, tree_sum
from ...storage.array_group import ArrayGroup, Layout
from ...tasks.dynamics.state import STAGE, moment_sizes, moment_variables, stacked
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial
from .graph import RoundGraph
from .preparation import BeamSettings, BeamSetup
from .projection import Projector, read_beams
from .tiles import SECONDS_PER_EXPONENTIAL, paired_baths, triangle
from .tiles import STAGE as TILE_STAGE
from .trajectories import beam_chunk

_MOST_TILES = 200_000  # tasks that a scheduler can hold
_FIELD_BYTES = 2**26  # of one tile's beams on the grid


@dataclass
class AllPairs:
    """The tiles of every pair of beams, at one choice of settings."""

    setup: BeamSetup
    settings: BeamSettings

    def __post_init__(self) -> None:
        setup = self.setup
        self.pairing = setup.pairing(self.settings.dt)
        self.beams = beams = setup.sampling.count(self.settings.level)
        seconds = 0.5 * max(beams / 2000, 1) ** 2  # tiles grow, so that their number does not
        size = self.pairing.tile_size(setup.times, beams, seconds)
        self.tile_size = max(
            min(size, 512, _FIELD_BYTES // (16 * math.prod(setup.projector.shape))), 4
        )
        if math.ceil(beams / self.tile_size) ** 2 / 2 > _MOST_TILES:
            raise FieldError(
                "method.pairs",
                f"all pairs of {beams:,} beams take over {_MOST_TILES:,} tiles; use 'landmarks', "
                "or fewer beams",
            )

    @property
    def seconds(self) -> float:
        times = self.setup.times
        each = self.pairing.seconds(times[-1]) + len(times) * SECONDS_PER_EXPONENTIAL
        return self.beams**2 / 2 * (each + self.setup.projector.seconds_per_beam)

    def layout(self, recipe: str) -> Layout:
        projector, blocks = self.setup.projector, math.ceil(self.beams / self.tile_size)
        variables = moment_variables(len(projector.shape), projector.optional, ("tile", "time"))
        sizes = {"tile": blocks * (blocks + 1) // 2, "time": len(projector.times)}
        sizes |= moment_sizes(projector.shape, levels=projector.optional.levels)
        return Layout(TILE_STAGE, variables, sizes, {"tile": 1}, recipe=recipe)


@dataclass
class LiteralSum(Scheme[BeamSettings, ArrayGroup]):
    """One round after the last ``graph``, whose ``rough`` state gives the purity and the errors."""

    graph: RoundGraph
    rough: ArrayGroup
    errors: dict[str, ErrorSource]
    tolerance: float = math.inf  # there is nothing to refine

    def first(self) -> BeamSettings:
        return self.graph.settings

    def knobs(self, trial: Trial[BeamSettings, ArrayGroup]) -> list[Knob[BeamSettings]]:
        return []

    def seconds(self, settings: BeamSettings) -> float:
        return AllPairs(self.graph.setup, settings).seconds

    def run(self, settings: BeamSettings) -> Rounds[Trial[BeamSettings, ArrayGroup]]:
        setup, workspace, state = self.graph.setup, self.graph.workspace, self.graph.state_layout
        pairs = AllPairs(setup, settings)
        tracer = pairs.pairing.tracer(setup.tracer)
        beams = workspace.scratch(
            "all-beams", tracer.layout(pairs.beams, pairs.tile_size, state.recipe)
        )
        start = tracer, setup.sampling, settings.level
        blocks = [Chunk(beams, i, beam_chunk, (*start, beams.region(i)[0])) for i in beams.indices]
        group = workspace.scratch("all-tiles", pairs.layout(state.recipe))
        baths = Step(TILE_STAGE, paired_baths, (setup.model, setup.times[-1], settings.dt))
        shared = setup.projector, baths, setup.series, beams
        tiles = [
            Chunk(group, (i,), _tile, (*shared, ket, bra), [blocks[ket], blocks[bra]])
            for i, (ket, bra) in enumerate(triangle(len(blocks)))
        ]
        scale = float(setup.sampling.estimates(settings.level)[0, 0] ** 2)
        sums = tree_sum(STAGE, tiles, group.names), scale, self.rough
        final = workspace.scratch("all-state", state)
        yield (
            blocks
            + tiles
            + [Chunk(final, i, _merge, (*sums, final.region(i))) for i in final.indices]
        )
        return Trial(settings, final, self.errors, setup.refined(settings) | {"pairs": "all"})


def _tile(
    projector: Projector,
    baths: SampledBaths,
    series: DiagramSeries,
    group: ArrayGroup,
    ket: int,
    bra: int,
) -> dict[str, Array]:
    """A tile above the diagonal counts twice: the moments take the Hermitian part."""
    kets = read_beams(group, group.region((ket,))[0])
    bras = kets if bra == ket else read_beams(group, group.region((bra,))[0])
    pairs = pair_tile(kets["path"], bras["path"], baths, projector.times, series)
    rows = []
    for time in counted(range(len(pairs)), "summing all pairs"):
        left, right = (
            projector.coefficients(time, b, projector.holds(time, b)) for b in (kets, bras)
        )
        gaussians = projector.superpose(time, bras, np.eye(len(right), dtype=complex))
        weights = pairs[time] * (left @ right.conj().T) * (1 if bra == ket else 2)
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
