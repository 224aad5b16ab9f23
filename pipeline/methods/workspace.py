"""What a solver works in: its part of the store, its clock, and the record of its rounds."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...kernels.progress import checkpoint
from ..execution.clock import Clock
from ..execution.jobs import Step
from ..storage.array_group import ArrayGroup, Layout, delete_rows
from ..storage.earlier import EarlierPoint
from ..storage.location import Location
from ..storage.ownership import delete_group
from ..storage.run_store import SCRATCH
from ..versions import build

_DELETED_BYTES = 2**24  # by one task; less is deleted sooner than a task is sent
_MOST_DELETIONS = 256  # tasks for a group: sending more takes as long as deleting the largest


@dataclass
class Workspace:
    """The part of a store that belongs to one point of a sweep."""

    location: Location
    prefix: str
    groups: dict[str, Layout] = field(default_factory=dict)
    """Each group declared so far."""
    tag: str = ""
    """Keeps apart the scratch groups of methods that are tried in turn."""
    clock: Clock = field(default_factory=Clock)
    rounds: list[dict[str, Any]] = field(default_factory=list)
    """The record of each round so far: its settings, errors and seconds."""
    earlier: EarlierPoint | None = None
    """The same point at its first times, if a finished store is being extended."""
    restart: ArrayGroup | None = None
    """What the solver is to go on from. If it cannot, it raises `UnsuitableMethodError`."""
    is_temporary: bool = False
    """Whether the store is deleted after the run, so that a restart is not worth keeping."""
    is_outdone: Callable[[float], bool] = lambda error: False
    """Whether another method would make better use of a limited time than ending at this error."""

    def kept(self, name: str, layout: Layout) -> ArrayGroup:
        """A group that stays in the finished store."""
        checkpoint()  # a task that the run has left behind must not change the store
        self.groups[name] = layout
        recipe = f"{build()} {layout.recipe}"
        return ArrayGroup.declare(self.location, self.prefix + name, replace(layout, recipe=recipe))

    def scratch(self, name: str, layout: Layout) -> ArrayGroup:
        """A group that is deleted once the point is solved."""
        return self.kept(f"{SCRATCH}/{self.tag}{name}", layout)

    def part(self, kind: str) -> "Workspace":
        return replace(self, groups={}, tag=f"{self.tag}{kind}-")

    def adopt(self, chosen: "Workspace", parts: Iterable["Workspace"]) -> None:
        """Keep what ``chosen`` keeps, and of the other parts nothing that outlasts the scratch."""
        last_to_write = {name: part for part in parts for name in part.groups}
        for name, part in last_to_write.items():
            if part is chosen or name.startswith(f"{SCRATCH}/"):
                self.groups[name] = part.groups[name]
            else:
                delete_group(self.location, self.prefix + name)

    def revert(self, earlier: Mapping[str, Layout]) -> None:
        """Undo what discarded rounds have done to the kept groups since ``earlier``."""
        for name in [name for name in self.groups if not name.startswith(f"{SCRATCH}/")]:
            old, group = earlier.get(name), ArrayGroup.open(self.location, self.prefix + name)
            if old and group and old.recipe == self.groups[name].recipe and group.shorten(old):
                self.groups[name] = old
            else:
                delete_group(self.location, self.prefix + name)
                del self.groups[name]

    def scratch_tasks(self) -> dict[str, int]:
        tasks: Counter[str] = Counter()
        for name, layout in self.groups.items():
            if name.startswith(f"{SCRATCH}/"):
                tasks[layout.stage] += math.prod(layout.tasks)
        return tasks

    def bulk_deletions(self) -> list[Step]:
        """Workers empty the large scratch groups, which would keep the client busy."""
        steps = []
        for name, layout in self.groups.items():
            parts = min(layout.nbytes // _DELETED_BYTES, layout.tasks[0], _MOST_DELETIONS)
            for part in range(parts if name.startswith(f"{SCRATCH}/") else 0):
                rows = range(part, layout.tasks[0], parts)
                arguments = self.location, self.prefix + name, list(layout.variables), tuple(rows)
                steps.append(Step("clean-up", delete_rows, arguments))
        return steps
