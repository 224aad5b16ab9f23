"""A `Measurement` and a number of trajectories go in, and a summary of their sums comes out.

    trajectory chunks ──→ a sum for each group of streams ──→ summary

A stream is an endless, seeded sequence of trajectories. Streams are independent, so their scatter
gives the sampling error. A chunk runs one range of every stream of a group, and stores only sums.
"""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from ....kernels.arrays import Array
from ....kernels.langevin.normals import LANES
from ...execution.jobs import Chunk, Rounds, Step, tree_sum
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


def _added(*terms: Sums) -> Sums:
    return {name: sum(term[name] for term in terms) for name in terms[0]}  # type: ignore[misc]


class Sampler:
    """The trajectories so far of one ``measurement``. One of each stream takes ``seconds``."""

    def __init__(self, measurement: Measurement, groups: int, name: str, seconds: float) -> None:
        self.measurement, self.name, self.count = measurement, name, 0
        self._groups, self._seconds = groups, seconds
        self._chunks: list[Chunk] = []
        self.totals: list[Step] = []
        """Of each group, over all rounds so far."""
        self.recipe = name
        """Of whatever is made from those totals."""

    def in_memory(self, count: int) -> Sums:
        """The summary of a pilot, without a store."""
        totals = [self.measurement.chunk(group, 0, count) for group in range(self._groups)]
        rows = self.measurement.summary_layout("")
        return self.measurement.summary(slice(0, rows.sizes[next(iter(rows.chunks))]), *totals)

    def extended(self, count: int, workspace: Workspace) -> Rounds[Sums]:
        """The summary, once the streams have grown to ``count``."""
        measurement, added = self.measurement, self._added_chunks(count, workspace)
        self._chunks, self.count = self._chunks + added, count
        self.recipe += f" {count}"
        layout = measurement.summary_layout(self.recipe)
        totals = [
            tree_sum(layout.stage, added[group :: self._groups], added[0].group.names)
            for group in range(self._groups)
        ]
        if self.totals:
            pairs = zip(self.totals, totals, strict=True)
            totals = [Step(layout.stage, _added, pair) for pair in pairs]
        self.totals = totals
        store = workspace.scratch(f"summary-{self.name}-{count}", layout)
        yield self._chunks + [
            Chunk(store, i, type(measurement).summary, (measurement, *store.region(i), *totals))
            for i in store.indices
        ]
        return {name: store.read(name) for name in store.names}

    def _added_chunks(self, count: int, workspace: Workspace) -> list[Chunk]:
        """In a group of the store of their own, so that no round can damage an earlier one."""
        measurement, first, more = self.measurement, self.count, count - self.count
        nbytes = measurement.layout(1, "").nbytes
        parts = chunks_of_a_group(more, more * self._seconds, nbytes, self._groups)
        ends = [first + LANES * (more // LANES * part // parts) for part in range(parts + 1)]
        work = [(g, *span) for span in itertools.pairwise(ends) for g in range(self._groups)]
        name = f"trajectories-{self.name}-{first}-{count}"
        store = workspace.scratch(name, measurement.layout(len(work), f"{name} in {parts}"))
        return [
            Chunk(store, (i,), type(measurement).chunk, (measurement, *each))
            for i, each in enumerate(work)
        ]
