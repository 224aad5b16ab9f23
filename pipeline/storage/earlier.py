"""A solved point of a finished store, as the run that takes it on to later times reads it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .array_group import ArrayGroup
from .listing import Listing
from .run_store import RunStore

RESTART = "restart"
"""The group in which a method keeps what it needs to go on from its last time."""


@dataclass(frozen=True)
class EarlierPoint:
    """Its groups begin with ``prefix``, and it holds the first ``count`` of the times."""

    store: RunStore
    prefix: str
    count: int

    @cached_property
    def report(self) -> dict[str, Any]:
        return self.store.report(self.prefix + "state")

    @cached_property
    def state(self) -> ArrayGroup:
        group = ArrayGroup.open(self.store.location, self.prefix + "state")
        assert group
        return group

    @cached_property
    def restart(self) -> ArrayGroup | None:
        """None unless it is there and whole."""
        group = ArrayGroup.open(self.store.location, self.prefix + RESTART)
        is_kept = group and RESTART in self.report["tables"] and group.is_whole(Listing())
        return group if is_kept else None
