"""Runs that an overwrite has moved out of the way, and that are kept until one is published.

A run that extends a finished one is made in such a place too, and replaces it once it is whole.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..errors import ClusterError, InputError, ObstacleError, StoreError
from .lock import LOCK
from .nodes import METADATA, RECEIPTS, group_node, read_node
from .ownership import require_free
from .run_store import CREATOR, REPLACED, RunStore, to_json

_ROOT = "root.json"


@dataclass(frozen=True)
class SetAside:
    """A place for one run. It reads as an empty group, whose attributes list what it holds."""

    store: RunStore
    path: str

    @classmethod
    def replaced(cls, store: RunStore) -> "SetAside":
        """For the run that an overwrite found."""
        return cls(store, REPLACED)

    @classmethod
    def interrupted(cls, store: RunStore) -> "SetAside":
        """For an unfinished overwrite, which has given way in its turn."""
        return cls(store, f"{RECEIPTS}/{REPLACED}")

    @property
    def inner(self) -> RunStore:
        """The place as a store, in which a longer run is made while the shorter stays readable."""
        return RunStore(self.store.location.below(self.path))

    def inner_root(self) -> dict[str, Any]:
        """Empty unless a run is being made here."""
        return self.inner.ours() if self.inner.attributes().get("creator") == CREATOR else {}

    def seal(self) -> None:
        """Hold the run that has been finished here, as if it had been taken."""
        inner, root = self.inner.location, self.inner.ours()
        held = {"request": root["request"], "arrays": root["arrays"], "is_longer": True}
        held["paths"] = to_json(self.inner.contents())
        for path in (LOCK, f"{RECEIPTS}/{METADATA}"):
            inner.delete(path)
        inner.write(_ROOT, inner.read(METADATA) or b"")
        self._mark(held, is_moving=False)

    def is_on_its_way(self) -> bool:
        """Whether a move has begun. That of a longer run begins when the shorter has left."""
        held = self.root()
        is_due = held.get("is_longer") and held["request"] == self.store.ours().get("request")
        return bool(held.get("is_moving") or is_due)

    def root(self) -> dict[str, Any]:
        """The run's ``request`` and ``arrays``; empty if there is none."""
        held = self.store.attributes(self.path)
        is_sound = all(isinstance(held.get(key), str) for key in ("request", "arrays", "paths"))
        return held if is_sound else {}

    def _is_unlisted(self) -> bool:
        """A place may lack the list of what it holds, which then cannot come back."""
        return read_node(self.store.location, self.path) == group_node({}, {})

    def is_taken(self) -> bool:
        return bool(self.root()) or self._is_unlisted()

    def holds(self, description: dict[str, Any]) -> bool:
        held = self.root()
        return bool(
            held and not held.get("is_dropped") and not self.store.differences(description, held)
        )

    def _paths(self) -> list[str]:
        listed = json.loads(self.root().get("paths", "[]"))
        return [path for path in listed if str(path).endswith(("/c", f"/{METADATA}"))]

    def _mark(self, held: dict[str, Any], is_moving: bool) -> None:
        self.store.set_attributes(self.path, held | {"is_moving": is_moving})

    def take(self, successor: str) -> None:
        """Move the store's run here, and leave an empty one of the request ``successor``."""
        location, old, paths = self.store.location, self.store.ours(), self.store.contents()
        if self.path == REPLACED:
            require_free(location, REPLACED)
        self.drop()
        held = {"request": old["request"], "arrays": old["arrays"], "paths": to_json(paths)}
        self._mark(held, is_moving=True)
        location.write(f"{self.path}/{_ROOT}", location.read(METADATA) or b"")
        self.store.set_unfinished(old["request"], json.loads(old["arrays"]))
        for path in reversed(paths):  # receipts first, by which open results notice
            location.move(path, f"{self.path}/{path}")
        self.store.set_unfinished(successor, ())
        self._mark(held, is_moving=False)

    def give_back(self) -> None:
        """Into a store that holds no other run."""
        location, held = self.store.location, self.root()
        # Without its root, the run has yet to leave, or is back already.
        if (root := location.read(f"{self.path}/{_ROOT}")) is not None:
            self._mark(held, is_moving=True)
            self.store.set_unfinished(held["request"], json.loads(held["arrays"]))
            for path in self._paths():
                location.move(f"{self.path}/{path}", path)
            location.write(METADATA, root)
        self._forget()

    def drop(self) -> None:
        if self._is_unlisted():
            self.store.location.delete(self.path)
        elif held := self.root():
            paths = self._paths()
            self._mark(held | {"is_dropped": True}, is_moving=False)  # half must not come back
            for path in paths:
                self.store.location.delete(f"{self.path}/{path}")
            self._forget()
        elif self.inner_root():
            self.store.location.delete(f"{self.path}/{_ROOT}")
            self.inner.discard()

    def _forget(self) -> None:
        for name in (_ROOT, METADATA):
            self.store.location.delete(f"{self.path}/{name}")


def _places(store: RunStore) -> tuple[SetAside, SetAside]:
    return SetAside.replaced(store), SetAside.interrupted(store)


def was_killed_moving(store: RunStore) -> bool:
    return any(place.is_on_its_way() for place in _places(store))


def undo_moves(store: RunStore) -> None:
    """Reunite a run that a kill left in two places."""
    for place in _places(store):
        if place.is_on_its_way():
            place.give_back()


def restore(store: RunStore) -> None:
    """Bring back the replaced run. Its unfinished successor is kept, to be continued."""
    replaced, interrupted = _places(store)
    interrupted.take(store.ours()["request"])
    replaced.give_back()


def drop_all(store: RunStore) -> None:
    for place in _places(store):
        place.drop()


@contextmanager
def replacing(store: RunStore, description: dict[str, Any]) -> Iterator[None]:
    """Set the store's run aside until the next is published; bad input brings it back."""
    replaced, interrupted = _places(store)
    is_first = store.ours().get("status") == "complete" or not replaced.is_taken()
    place = replaced if is_first else interrupted
    place.take(to_json(description))
    if is_first and interrupted.holds(description):
        interrupted.give_back()
    try:
        yield
    except ObstacleError:
        if is_first:
            restore(store)
        raise
    except (StoreError, ClusterError):
        raise
    except InputError:
        for path in store.contents():
            store.location.delete(path)
        place.give_back()
        raise
