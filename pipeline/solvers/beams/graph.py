"""The graph of one round of a beam run.

beam chunks ──→ projection ──→ density accumulation
landmarks ──↗ ─→ pair tiles ─↗
"""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from ....kernels.influence import SampledBaths
from ....kernels.pairs import Series
from ...execution.jobs import Chunk, Step, tree_sum
from ...storage.table import Layout, Table
from ..solver import Workspace
from ..state import STAGE, moment_bytes, state_layout, times_in_a_block
from .accumulation import CHECKS, TileTables, accumulate_state
from .flight import Flight, beam_chunk
from .landmarks import Basis, landmarks_layout, pick_landmarks
from .preparation import Settings, Setup
from .projection import project, projection_layout
from .sampling import Run
from .tiles import Pairing, pairs_chunk, pairs_layout, tile_chunks

_RUN_BYTES = 2**29  # of projections, before a run's segments grow longer
_RESIDUAL_PER_TOLERANCE = (0.01, 0.1, 0.1)


def landmark_arguments(setup: Setup, count: int | None) -> tuple[Flight, SampledBaths, float, int]:
    target = _RESIDUAL_PER_TOLERANCE[setup.model.dimension - 1] * setup.tolerance
    return setup.flight, setup.path_baths, 0.0 if count else target, count or setup.most_landmarks


def landmarks_chunk(setup: Setup, workspace: Workspace, count: int | None) -> Chunk:
    arguments = landmark_arguments(setup, count)
    layout = landmarks_layout(setup.flight, arguments[-1], setup.recipe)
    table = workspace.scratch(f"landmarks-{count or 'first'}", layout)
    return Chunk(table, (0,), pick_landmarks, arguments)


def beam_chunks(setup: Setup, workspace: Workspace, level: int) -> list[Chunk]:
    """The last chunk runs on into the next level, so that refining never rewrites it."""
    sampling, size = setup.sampling, setup.chunk_size
    count = sampling.count(level)
    if sampling.is_fixed:
        size = min(size, count)
    else:
        count = size * math.ceil(count / size)
        while sampling.count(level) < count:
            level += 1
    table = workspace.kept("beams", setup.flight.layout(count, size, setup.recipe))
    return [
        Chunk(table, (i,), beam_chunk, (setup.flight, sampling, level, table.region((i,))[0]))
        for i in range(math.ceil(count / size))
    ]


def time_block(setup: Setup, landmarks: int) -> int:
    each = max(landmarks * setup.field_bytes, moment_bytes(setup.canvas.shape, setup.canvas.extras))
    return times_in_a_block(len(setup.times), each + 64 * landmarks**2)


def segments(setup: Setup, level: int, landmarks: int) -> list[tuple[Run, slice]]:
    """The rows of beams that each projection sums. Later levels only add to the list."""
    most = max(_RUN_BYTES // (landmarks * setup.field_bytes * len(setup.times)), 1)
    found, size = [], setup.chunk_size
    for run in setup.sampling.runs(level):
        # Cuts fall between chunks, so that each chunk is read once.
        last, stride = run.first + run.count, size * math.ceil(run.count / size / most)
        if run.count:
            cuts = range(run.first - run.first % size + stride, last - size // 4, stride)
            found += [(run, slice(*pair)) for pair in pairwise([run.first, *cuts, last])]
    return found


@dataclass(frozen=True)
class Round:
    """Everything after the beams and the landmarks, for one choice of settings."""

    setup: Setup
    workspace: Workspace
    settings: Settings
    beams: list[Chunk]
    landmarks: Table

    @cached_property
    def count(self) -> int:
        return int(self.landmarks.read("count")[0])

    @cached_property
    def recipe(self) -> str:
        chosen = self.landmarks.read("points").round(6) + 0
        return f"{self.setup.recipe} {zlib.crc32(chosen.tobytes()):08x}"

    @property
    def state_layout(self) -> Layout:
        canvas, block = self.setup.canvas, time_block(self.setup, self.count)
        recipe = f"{self.recipe} {self.settings}"
        return state_layout(
            canvas.shape, len(canvas.times), block, canvas.extras, len(CHECKS), recipe
        )

    def _basis(self) -> Step:
        arguments = self.landmarks, self.setup.flight, self.setup.path_baths
        return Step("landmarks", Basis.load, arguments)

    def _tiles(self, basis: Step, pairing: Pairing) -> list[Chunk]:
        return tile_chunks(
            self.workspace, self.setup.flight, basis, self.count, pairing, self.recipe
        )

    def _projections(self, basis: Step) -> dict[tuple[int, int], list[Chunk]]:
        """By class and block of times."""
        setup, level, count = self.setup, self.settings.level, self.count
        parts, block = segments(setup, level, count), time_block(setup, count)
        components = setup.model.initial.components
        layout = projection_layout(setup.canvas, len(parts), block, count, components, self.recipe)
        table, source = self.workspace.scratch(f"projection-{count}", layout), self.beams[0].table
        found: dict[tuple[int, int], list[Chunk]] = {}
        for segment, (run, rows) in enumerate(parts):
            needed = [self.beams[source.chunk_at(part.start)] for part in source.stretches(rows)]
            for when in range(layout.tasks[1]):
                arguments = setup.canvas, basis, source, rows, table.region((segment, when))[1]
                chunk = Chunk(table, (segment, when), project, arguments, needed)
                found.setdefault((setup.sampling.class_of(run, level), when), []).append(chunk)
        return found

    def build(self) -> tuple[list[Chunk], Table]:
        """All chunks, and the table in which they leave the state."""
        setup, settings, basis = self.setup, self.settings, self._basis()
        wanted = Pairing(setup.series, settings.dt)
        doubled = replace(wanted, dt=2 * wanted.dt) if setup.model.baths else wanted
        pairings = wanted, doubled, replace(wanted, series=Series(setup.series.kind, None))
        by_pairing = {pairing: self._tiles(basis, pairing) for pairing in dict.fromkeys(pairings)}
        tables = TileTables(*(by_pairing[pairing][0].table for pairing in pairings))
        tiles = [chunk for chunks in by_pairing.values() for chunk in chunks]
        projections = self._projections(basis)
        name = f"state-{settings.level}-{self.count}-{settings.dt:.6g}"
        state = self.workspace.scratch(name, self.state_layout)
        chunks = [*self.beams, *tiles, *(chunk for some in projections.values() for chunk in some)]
        for index in state.indices:
            classes = range(setup.sampling.estimates(settings.level).shape[1])
            terms = (projections.get((each, *index)) for each in classes)  # type: ignore[arg-type]
            sums = (some and tree_sum(STAGE, some, some[0].table.names) for some in terms)
            arguments = setup.canvas, setup.sampling, settings.level, basis, tables
            chunks.append(
                Chunk(
                    state, index, accumulate_state, (*arguments, *state.region(index), *sums), tiles
                )
            )
        return chunks, state

    def pairs_to_keep(self) -> list[Chunk]:
        flight, basis = self.setup.flight, self._basis()
        tiles = self._tiles(basis, Pairing(self.setup.series, self.settings.dt))[0].table
        block = times_in_a_block(len(flight.times), 16 * 8 * self.count**2)
        layout = pairs_layout(flight, self.count, block, f"{self.recipe} {self.settings.dt}")
        table = self.workspace.kept("pairs", layout)
        return [
            Chunk(table, index, pairs_chunk, (flight, basis, tiles, *table.region(index)))
            for index in table.indices
        ]
