"""One point of a sweep, as the store knows it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..physics.scales import Scales
from ..request.request import Request
from ..storage.array_group import ArrayGroup
from ..storage.earlier import EarlierPoint
from ..storage.listing import Listing
from ..storage.run_store import POINTS, RunStore


@dataclass(frozen=True)
class Point:
    """Where one request of a sweep keeps its groups and its report."""

    store: RunStore
    request: Request
    index: tuple[int, ...]
    label: str
    scales: Scales | None = None
    """Of the working units, in which its groups are written."""
    earlier: EarlierPoint | None = None

    @classmethod
    def all_of(cls, request: Request, store: RunStore) -> list["Point"]:
        scales = request.converter.scales if request.converter else None
        return [cls(store, each, i, request.label(i), scales) for i, each in request.points.items()]

    @property
    def prefix(self) -> str:
        """Named by content, so that a point stays put when values join the sweep."""
        return f"{POINTS}/{self.request.digest}/" if self.index else ""

    def group(self, name: str) -> ArrayGroup | None:
        return ArrayGroup.open(self.store.location, self.prefix + name)

    def report(self) -> dict[str, Any]:
        """What its solver found; empty until it has finished."""
        return self.store.report(self.prefix + "state")

    def is_solved(self, listing: Listing, tables: Sequence[str] = ()) -> bool:
        """With these ``tables`` whole, by default all that it keeps."""
        return bool(self.whole_groups(self.report(), listing, tables))

    def whole_groups(
        self, report: dict[str, Any], listing: Listing, tables: Sequence[str] = ()
    ) -> dict[str, ArrayGroup]:
        """Those tables by name, or none if any is not whole."""
        if not report or report.get("scales") != (self.scales and list(self.scales)):
            return {}
        groups = {name: self.group(name) for name in tables or report.get("tables", ())}
        whole = {name: each for name, each in groups.items() if each and each.is_whole(listing)}
        return whole if len(whole) == len(groups) else {}
