"""A run in phase space whose hierarchy is spread over Dask's workers.

The run's own task keeps only W and the grid's decisions, and starts a task for each slab in each
kick and drift. No checkpoint could hold the state, so the run is one segment.
"""

import math
from dataclasses import dataclass
from typing import Any

from .....kernels.arrays import Array
from .....kernels.phase_space.hierarchy import Hierarchy
from .....kernels.phase_space.slabs import SlabHierarchy
from .....kernels.phase_space.stepper import PhaseStepper
from ....execution.subtasks import Subtasks, leaving_the_core
from .propagation import MOST_VALUES, PhasePropagation, Room, SegmentEnd

_OVERHEAD = 3.0  # times the work of one piece, for each slab's tables and the copies
_HELD_WIGNERS = 8  # the run's own task holds about as many numbers as so many labels have


@dataclass(frozen=True, eq=False)
class SlabPropagation(PhasePropagation):
    slabs: int = 2

    @property
    def most_values(self) -> int:
        return math.floor(
            MOST_VALUES * min(self.slabs, max(self.truncation.labels / _HELD_WIGNERS, 1))
        )

    @property
    def seconds(self) -> float:
        return _OVERHEAD * super().seconds

    @property
    def memory(self) -> float:
        """Of one task."""
        return super().memory * MOST_VALUES / self.most_values

    @property
    def disk(self) -> float:
        return self.layout(self.room(SegmentEnd(), None), "").nbytes

    def room(self, before: SegmentEnd, last: Room | None, is_kept: bool = False) -> Room:
        """Twice what all snapshots are forecast to take, since a shortage repeats the run."""
        return Room(
            math.ceil(2 * max(len(self.times) * self._snapshot_size(before), before.snapshots)), 1
        )

    def chunk(self, *arguments: Any) -> dict[str, Array]:
        with leaving_the_core():
            return super().chunk(*arguments)

    def _hierarchy(self, stepper: PhaseStepper, *start: Any) -> Hierarchy:
        tasks = Subtasks("slabs")
        return SlabHierarchy(stepper, start, self.slabs, tasks, tasks.submit(self._steppers))
