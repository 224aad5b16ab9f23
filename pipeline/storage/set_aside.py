"""Runs that an overwrite has moved out of the way, and that are kept until one is published."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..errors import ClusterError, InputError, ObstacleError, StoreError
from .nodes import METADATA, RECEIPTS, group_node, read_node
from .ownership import require_free
from .run_store import REPLACED, RunStore, to_json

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

    def root(self) -> dict[str, Any]:
        """The run's ``request`` and ``arrays``; empty if there is none."""
        held = self.store.attributes(self.path)
        is_sound = all(isinstance(held.get(key), str) for key in ("request", "arrays", "paths"))
        return held if is_sound else {}

    def _is_unlisted(self) -> bool:
        """The first release did not record what it had set aside, so that cannot come back."""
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

    def _forget(self) -> None:
        for name in (_ROOT, METADATA):
            self.store.location.delete(f"{self.path}/{name}")


def _places(store: RunStore) -> tuple[SetAside, SetAside]:
    return SetAside.replaced(store), SetAside.interrupted(store)


def was_killed_moving(store: RunStore) -> bool:
    return any(place.root().get("is_moving") for place in _places(store))


def undo_moves(store: RunStore) -> None:
    """Reunite a run that a kill left in two places."""
    for place in _places(store):
        if place.root().get("is_moving"):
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
