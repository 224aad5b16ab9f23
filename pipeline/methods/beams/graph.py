"""The graph of one round: settings go in, and the chunks that lead to a state come out.

    beam chunks ──→ projection ──→ density accumulation
    landmarks ──↗ ─→ pair tiles ─↗

Groups are named for the settings that they depend on, so a later round finds finished whatever its
own changes leave alone: all beams, the tiles if only beams are added, and so on.
"""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from ....kernels.beams.influence import SampledBaths
from ....kernels.beams.pairs import DiagramSeries
from ...execution.jobs import Chunk, Step, tree_sum
from ...storage.array_group import ArrayGroup, Layout
from ...tasks.dynamics.state import STAGE, moment_bytes, state_layout, times_in_a_block
from ..workspace import Workspace
from .accumulation import CHECKS, accumulate_state
from .landmarks import LandmarkBasis, landmarks_layout, pick_landmarks
from .preparation import BeamSettings, BeamSetup
from .projection import project, projection_layout
from .sampling import BeamBlock
from .tiles import Pairing, pairs_chunk, pairs_layout, tile_chunks
from .trajectories import BeamTracer, beam_chunk

_PROJECTION_BYTES = 2**29  # of projections, before a run's segments grow longer
# By dimension. In one, landmarks are so cheap that they should never be what limits the error.
_RESIDUAL_PER_TOLERANCE = (0.01, 0.1, 0.1)


def landmark_arguments(
    setup: BeamSetup, count: int | None
) -> tuple[BeamTracer, SampledBaths, float, int]:
    target = _RESIDUAL_PER_TOLERANCE[setup.model.dimension - 1] * setup.tolerance
    return setup.tracer, setup.path_baths, 0.0 if count else target, count or setup.most_landmarks


def landmarks_chunk(setup: BeamSetup, workspace: Workspace, count: int | None) -> Chunk:
    """Without a ``count``, as many as the held-out pilots ask for."""
    arguments = landmark_arguments(setup, count)
    layout = landmarks_layout(setup.tracer, arguments[-1], setup.recipe)
    group = workspace.scratch(f"landmarks-{count or 'first'}", layout)
    return Chunk(group, (0,), pick_landmarks, arguments)


def _beam_chunks(setup: BeamSetup, workspace: Workspace, level: int) -> list[Chunk]:
    """The last chunk runs on into the next level, so that refining never rewrites it."""
    sampling, size = setup.sampling, setup.chunk_size
    count = sampling.count(level)
    if sampling.is_fixed:
        size = min(size, count)
    else:
        count = size * math.ceil(count / size)
        while sampling.count(level) < count:
            level += 1
    group = workspace.kept("beams", setup.tracer.layout(count, size, setup.recipe))
    return [
        Chunk(group, (i,), beam_chunk, (setup.tracer, sampling, level, group.region((i,))[0]))
        for i in range(math.ceil(count / size))
    ]


def time_block(setup: BeamSetup, landmarks: int) -> int:
    """How many output times a task takes: their fields or moments, and four pair matrices."""
    each = max(
        landmarks * setup.field_bytes, moment_bytes(setup.projector.shape, setup.projector.optional)
    )
    return times_in_a_block(len(setup.times), each + 64 * landmarks**2)


def segments(setup: BeamSetup, level: int, landmarks: int) -> list[tuple[BeamBlock, slice]]:
    """The rows of beams that each projection sums. Later levels only add to the list."""
    most = max(_PROJECTION_BYTES // (landmarks * setup.field_bytes * len(setup.times)), 1)
    found, size = [], setup.chunk_size
    for block in setup.sampling.blocks(level):
        # Cuts fall between chunks, so that each chunk is read once.
        last, stride = block.first + block.count, size * math.ceil(block.count / size / most)
        if block.count:
            cuts = range(block.first - block.first % size + stride, last - size // 4, stride)
            found += [(block, slice(*pair)) for pair in pairwise([block.first, *cuts, last])]
    return found


@dataclass(frozen=True)
class RoundGraph:
    """Everything after the choice of landmarks, for one choice of settings."""

    setup: BeamSetup
    workspace: Workspace
    settings: BeamSettings
    landmarks: ArrayGroup

    @property
    def count(self) -> int:
        return self.settings.landmarks

    @cached_property
    def recipe(self) -> str:
        chosen = self.landmarks.read("points").round(6) + 0
        return f"{self.setup.recipe} {zlib.crc32(chosen.tobytes()):08x}"

    @property
    def state_layout(self) -> Layout:
        projector, block = self.setup.projector, time_block(self.setup, self.count)
        recipe = f"{self.recipe} {self.settings}"
        return state_layout(
            projector.shape, len(projector.times), block, projector.optional, len(CHECKS), recipe
        )

    def _basis(self) -> Step:
        arguments = self.landmarks, self.setup.tracer, self.setup.path_baths
        return Step("landmarks", LandmarkBasis.load, arguments)

    def _tiles(self, basis: Step, pairing: Pairing) -> list[Chunk]:
        return tile_chunks(
            self.workspace, self.setup.tracer, basis, self.count, pairing, self.recipe
        )

    def _projections(self, basis: Step, beams: list[Chunk]) -> dict[tuple[int, int], list[Chunk]]:
        """By class and block of times."""
        setup, level, count = self.setup, self.settings.level, self.count
        parts, block = segments(setup, level, count), time_block(setup, count)
        components = setup.model.initial.components
        layout = projection_layout(
            setup.projector, len(parts), block, count, components, self.recipe
        )
        group, source = self.workspace.scratch(f"projection-{count}", layout), beams[0].group
        found: dict[tuple[int, int], list[Chunk]] = {}
        for segment, (of_beams, rows) in enumerate(parts):
            needed = [beams[source.chunk_at(part.start)] for part in source.split_rows(rows)]
            for when in range(layout.tasks[1]):
                arguments = setup.projector, basis, source, rows, group.region((segment, when))[1]
                chunk = Chunk(group, (segment, when), project, arguments, needed)
                found.setdefault((setup.sampling.class_of(of_beams, level), when), []).append(chunk)
        return found

    def build(self) -> tuple[list[Chunk], ArrayGroup]:
        """All chunks, and the group in which they leave the state."""
        setup, settings, basis = self.setup, self.settings, self._basis()
        wanted = setup.pairing(settings.dt)
        doubled = replace(wanted, dt=2 * wanted.dt) if setup.model.baths else wanted
        pairings = wanted, doubled, replace(wanted, series=DiagramSeries(setup.series.kind, None))
        by_pairing = {pairing: self._tiles(basis, pairing) for pairing in dict.fromkeys(pairings)}
        groups = tuple(by_pairing[pairing][0].group for pairing in pairings)
        tiles = [chunk for chunks in by_pairing.values() for chunk in chunks]
        beams = _beam_chunks(setup, self.workspace, settings.level)
        projections = self._projections(basis, beams)
        name = f"state-{settings.level}-{self.count}-{settings.dt:.6g}"
        state = self.workspace.scratch(name, self.state_layout)
        chunks = [*beams, *tiles, *(chunk for some in projections.values() for chunk in some)]
        shared = setup.projector, setup.sampling, settings.level, basis, groups
        classes = range(setup.sampling.estimates(settings.level).shape[1])
        for index in state.indices:
            terms = (projections.get((each, *index)) for each in classes)  # type: ignore[arg-type]
            sums = (some and tree_sum(STAGE, some, some[0].group.names) for some in terms)
            arguments = *shared, *state.region(index), *sums
            chunks.append(Chunk(state, index, accumulate_state, arguments, tiles))
        return chunks, state

    def to_keep(self) -> list[Chunk]:
        """For the finished store: the landmarks' pair matrix in one piece, and the beams, which a
        discarded round may have overwritten."""
        tracer, basis = self.setup.tracer, self._basis()
        tiles = self._tiles(basis, self.setup.pairing(self.settings.dt))[0].group
        block = times_in_a_block(len(tracer.times), 16 * 8 * self.count**2)
        layout = pairs_layout(tracer, self.count, block, f"{self.recipe} {self.settings.dt}")
        group = self.workspace.kept("pairs", layout)
        return _beam_chunks(self.setup, self.workspace, self.settings.level) + [
            Chunk(group, index, pairs_chunk, (basis, tiles, *group.region(index)))
            for index in group.indices
        ]
