"""A `Measurement` and a number of trajectories go in, and a summary of their sums comes out.

    trajectory chunks ──→ a sum for each group of streams ──→ summary

A stream is an endless, seeded sequence of trajectories. Streams are independent, so their scatter
gives the sampling error. A chunk runs one range of every stream of a group, and stores only sums.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ....kernels.arrays import Array
from ....kernels.langevin.normals import LANES
from ...execution.jobs import Ahead, Chunk, Rounds, Step, added, tree_sum
from ...storage.array_group import Layout
from ..workspace import Workspace
from .tracer import Tracer

Sums = dict[str, Array]
CHECKED_SHARE = 8
"""After the first of a stream, one trajectory in so many is run again for the checks."""
FAR = 1e100
"""Beyond this a trajectory has run away. Its square is still a float."""
_CHUNK_SECONDS = 0.5  # the least work that is worth a file
_SCHEDULER_SECONDS = 1e-3  # for each chunk
_MOST_CHUNKS = 8192  # that a round adds, so that its graph stays small
_READ_AGAIN = 8  # chunks of a group that later rounds add anew; the sum of more is stored
_SCRATCH_RATE, _LEAST_SCRATCH, _MOST_SCRATCH = 1e6, 2**28, 2**33  # bytes: a core-second, a round


@dataclass(frozen=True)
class Measurement(ABC):
    """What a task sums over trajectories. It is sent to the workers."""

    tracer: Tracer

    @abstractmethod
    def chunk(self, group: int, first: int, last: int) -> Sums:
        """Over the trajectories from ``first`` to before ``last`` of each stream of a group."""

    @abstractmethod
    def layout(self, chunks: int, recipe: str) -> Layout:
        """Of so many chunks."""

    @abstractmethod
    def summary(self, rows: slice, *groups: Sums) -> Sums:
        """Some rows of what the client needs, from the total of each group."""

    @abstractmethod
    def summary_layout(self, recipe: str) -> Layout:
        """It is chunked along its rows only."""


def chunks_of_a_group(count: float, seconds: float, nbytes: int, groups: int) -> int:
    """For ``count`` trajectories a stream, of ``seconds`` in all, and ``nbytes`` a chunk."""
    # n chunks cost the scheduler n × its time, and the last keeps a cluster waiting for 1/n of all.
    useful = min(seconds / _CHUNK_SECONDS, math.sqrt(seconds / _SCHEDULER_SECONDS), _MOST_CHUNKS)
    room = min(max(seconds * _SCRATCH_RATE, _LEAST_SCRATCH), _MOST_SCRATCH) / nbytes
    return max(int(min(useful, room, count / LANES) / groups), 1)


def _ends(first: int, last: int, parts: int) -> list[int]:
    """Of ranges that shrink steadily, so that the last to start do not keep a cluster waiting."""
    spare = (last - first) // LANES - parts  # each has at least one block of lanes
    return [
        last - LANES * (left + spare * left**2 // parts**2) for left in reversed(range(parts + 1))
    ]


class Sampler:
    """The trajectories so far of one ``measurement``. One of each stream takes ``seconds``."""

    def __init__(self, measurement: Measurement, groups: int, name: str, seconds: float) -> None:
        self.measurement, self.name, self.count = measurement, name, 0
        self._groups, self._seconds = groups, seconds
        self.totals: list[Step] = []
        """Of each group, over all rounds so far."""
        self.recipe = name
        """Of whatever is made from those totals."""

    def in_memory(self, count: int) -> Sums:
        """The summary of a pilot, without a store."""
        totals = [self.measurement.chunk(group, 0, count) for group in range(self._groups)]
        rows = self.measurement.summary_layout("")
        return self.measurement.summary(slice(0, rows.sizes[next(iter(rows.chunks))]), *totals)

    def extended(self, count: int, workspace: Workspace, ahead: Sequence[int]) -> Rounds[Sums]:
        """The summary, once the streams have grown to ``count``.

        ``ahead`` holds the counts from this one on that a cluster may go through without waiting.
        """
        measurement, first = self.measurement, self.count
        chunks, totals = self._round(first, count, workspace)
        self.count = count
        self.recipe += f" {count}"
        layout = measurement.summary_layout(self.recipe)
        if self.totals:
            pairs = zip(self.totals, totals, strict=True)
            totals = [Step(layout.stage, added, pair) for pair in pairs]
        self.totals = totals
        store = workspace.scratch(f"summary-{self.name}-{count}", layout)
        summary = [
            Chunk(store, i, type(measurement).summary, (measurement, *store.region(i), *totals))
            for i in store.indices
        ]
        own = [Ahead(self._round_name(first, count, workspace), lambda: chunks)] if ahead else []
        later = [self._later(*span, workspace) for span in itertools.pairwise(ahead)]
        yield [*own, *later, *chunks, *summary]
        return {name: store.read(name) for name in store.names}

    def _round_name(self, first: int, last: int, workspace: Workspace) -> str:
        return f"{workspace.prefix}{workspace.tag}{self.name}-{first}-{last}"

    def _later(self, first: int, last: int, workspace: Workspace) -> Ahead:
        unrecorded = replace(workspace, groups={})  # a report is the same with any cluster
        name = self._round_name(first, last, workspace)
        return Ahead(name, lambda: self._round(first, last, unrecorded)[0])

    def _round(self, first: int, last: int, workspace: Workspace) -> tuple[list[Chunk], list[Step]]:
        """The chunks of a range of every stream, and the sum of each group's.

        They have a group of the store to themselves, so that no round can damage an earlier one.
        """
        measurement, groups, more = self.measurement, self._groups, last - first
        nbytes, stage = measurement.layout(1, "").nbytes, measurement.summary_layout("").stage
        parts = chunks_of_a_group(more, more * self._seconds, nbytes, groups)
        spans = itertools.pairwise(_ends(first, last, parts))
        work = [(group, *span) for span in spans for group in range(groups)]
        name = f"trajectories-{self.name}-{first}-{last}"
        recipe = f"{name} in {parts}"
        store = workspace.scratch(name, measurement.layout(len(work), recipe))
        chunks = [
            Chunk(store, (i,), type(measurement).chunk, (measurement, *each))
            for i, each in enumerate(work)
        ]
        sums = [tree_sum(stage, chunks[group::groups], store.names) for group in range(groups)]
        if parts <= _READ_AGAIN:
            return chunks, sums
        layout = replace(measurement.layout(groups, recipe), stage=stage)
        kept = workspace.scratch(f"sums-of-{name}", layout)
        stored = [Chunk(kept, (group,), added, (each,)) for group, each in enumerate(sums)]
        return chunks + stored, [tree_sum(stage, [each], kept.names) for each in stored]
