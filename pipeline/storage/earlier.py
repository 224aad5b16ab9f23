"""A solved point of a finished store, as the run that takes it on to later times reads it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..versions import build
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
        """None unless it is there, whole, and of this build, which alone would plan it the same."""
        group = ArrayGroup.open(self.store.location, self.prefix + RESTART)
        is_kept = RESTART in self.report["tables"] and self.report["build"] == build()
        return group if is_kept and group and group.is_whole(Listing()) else None
