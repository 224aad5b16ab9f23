"""The root of a store: whose it is, what it solves, and whether it is finished."""

import itertools
import json
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ..errors import StoreError
from ..spec.keys import differences
from .array_group import ArrayGroup
from .listing import Listing
from .location import Location
from .lock import LOCK, sole_writer
from .nodes import (
    METADATA,
    RECEIPTS,
    Node,
    group_node,
    hide,
    is_written_by_us,
    lineage,
    read_node,
    receipts_path,
    write_node,
)
from .ownership import all_receipts, array_paths, group_paths, is_name, require_free
from .stored_tables import stored_tables

FORMAT_VERSION = 1
_NEVER_OVERWRITTEN = ", and we never overwrite that; choose another path"
CREATOR = "inchworm-fga"
SCRATCH = "work"
POINTS = "points"
REPLACED = "replaced"
_STAMP = {"creator": CREATOR, "format_version": FORMAT_VERSION}
_DIFFERENCES_SHOWN = 12  # in a refusal, which should fit on a screen


def to_json(value: Any) -> str:
    """Attributes are text, which every format that xarray writes can hold."""
    return json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class RunStore:
    """A store as a whole: its root's attributes, its lock, and what is ours in it."""

    location: Location
    is_temporary: bool = False

    def attributes(self, path: str = "") -> dict[str, Any]:
        """Of a node; empty if it is absent or unreadable."""
        return read_node(self.location, path).get("attributes", {})

    def report(self, path: str) -> dict[str, Any]:
        """What a solver left with its group; empty if it is absent or unreadable."""
        with suppress(KeyError, TypeError, ValueError):
            if isinstance(report := json.loads(self.attributes(path)["report"]), dict):
                return report
        return {}

    def set_attributes(self, path: str, attributes: dict[str, Any]) -> None:
        """Of a group, which stays out of sight until the run is published."""
        write_node(self.location, path, group_node(attributes, {}))

    def ours(self, cure: str = _NEVER_OVERWRITTEN) -> dict[str, Any]:
        """The root's attributes; empty if nothing is there. Anything else is refused."""
        location, root = self.location, self.attributes()
        if not root or (root.get("creator") == CREATOR and not _is_readable(root)):
            spare = self.attributes(RECEIPTS)  # a crash of the machine can truncate the root
            root = spare if _is_readable(spare) else root
        if root.get("creator") != CREATOR:
            with location.reachable():
                is_file = bool(location.path and location.path.is_file())
            if is_file or not self._is_empty():
                raise StoreError(f"{location} holds something that is not an {CREATOR} store{cure}")
            return {}
        if not _is_readable(root):
            raise StoreError(f"{location} no longer says what it solves; choose another path")
        if (version := root["format_version"]) > FORMAT_VERSION:
            raise StoreError(
                f"{location} has the newer store format {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade {CREATOR}"
            )
        return root

    def _is_empty(self) -> bool:
        """But for the lock, which a new store has first."""
        names = self.location.children()
        return not names or (names == [RECEIPTS] and self.location.files(RECEIPTS).keys() <= {LOCK})

    def existing(self) -> dict[str, Any]:
        """The root's attributes for a reader, who may run the configurations in them."""
        if not (root := self.ours("; check the path")):
            raise StoreError(f"there is no store at {self.location}; check the path")
        return root | {
            name: to_json(stored_tables(root[name], f"the {name} in {self.location}"))
            for name in ("request", "configuration")
            if name in root
        }

    def differences(
        self, description: dict[str, Any], root: dict[str, Any] | None = None
    ) -> list[str]:
        """How the store's run, or that of ``root``, differs other than in its swept values."""
        stored = json.loads((root or self.ours()).get("request", "null"))
        return list(differences(stored, json.loads(to_json(description)))) if stored else []

    def require_same(self, description: dict[str, Any]) -> None:
        if lines := self.differences(description):
            shown = "".join(f"\n  {line}" for line in lines[:_DIFFERENCES_SHOWN])
            if any(line.startswith("output.times") for line in lines):
                shown += "\nTo extend a finished run, give all its times and then the later ones."
            raise StoreError(
                f"{self.location} holds a different run:{shown}\nChoose another path, or replace "
                "it with --overwrite (overwrite=True in Python)."
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        with self.location.reachable("write to"):
            if self.location.path:
                self.location.path.mkdir(parents=True, exist_ok=True)
            if self.location.path and (self.location.path / RECEIPTS).is_symlink():
                raise self.location.is_a_link(RECEIPTS)
        with sole_writer(self.location.path):
            with self.location.reachable("write to"):
                links = self.location.sweep_leftovers()
            # Workers write chunks through Zarr, which would follow a link.
            for link, path in itertools.product(links, self.contents() if links else ()):
                if f"{path}/".startswith(f"{link}/") or link.startswith(f"{path}/"):
                    raise self.location.is_a_link(link)
            yield

    def claim(self) -> str:
        """Leave a new token, by which workers tell this store from a copy of it."""
        token = uuid.uuid4().hex
        self._set_spare(self.ours(), token)
        return token

    def has_token(self, token: str) -> bool:
        return self.attributes(RECEIPTS).get("token") == token

    def _set_spare(self, root: dict[str, Any], token: str | None = None) -> None:
        spare = {name: root[name] for name in ("request", "arrays") if name in root}
        token = token or self.attributes(RECEIPTS).get("token")
        self.set_attributes(RECEIPTS, _STAMP | spare | {"status": "unfinished", "token": token})

    def _arrays(self) -> list[str]:
        """The names of the result's arrays."""
        return list(filter(is_name, json.loads(self.ours().get("arrays", "[]"))))

    def set_unfinished(self, request: str, arrays: Iterable[str]) -> None:
        root = _STAMP | {"status": "unfinished", "request": request, "arrays": to_json([*arrays])}
        self.set_attributes("", root)
        self._set_spare(root)

    def mark_unfinished(self, description: dict[str, Any], arrays: Iterable[str] = ()) -> None:
        """From now on, readers see no variable at all. ``arrays`` are about to be written."""
        known, arrays = self._arrays(), list(arrays)
        for name in set(arrays) - set(known):
            require_free(self.location, name)
        self.set_unfinished(to_json(description), dict.fromkeys([*known, *arrays]))
        for name in known:
            hide(self.location, name)

    def _nodes(self, groups: Iterable[ArrayGroup]) -> dict[str, Node]:
        """The metadata that shows these groups to readers, by path."""
        nodes: dict[str, Node] = {}
        for group in groups:
            for path in lineage(group.path):
                nodes[path] = nodes.get(path) or group_node(self.attributes(path))
            nodes |= {f"{group.path}/{name}".lstrip("/"): n for name, n in group.nodes.items()}
        return nodes

    def show(self, groups: Iterable[ArrayGroup]) -> None:
        """Write the metadata of some points' groups, ahead of `publish`."""
        for path, node in reversed(self._nodes(groups).items()):
            if path != POINTS:
                write_node(self.location, path, node)

    def publish(
        self, attributes: dict[str, Any], groups: Iterable[ArrayGroup], shown: Iterable[ArrayGroup]
    ) -> None:
        """Show finished groups. The root is written last, and shows them all at one stroke."""
        nodes = self._nodes(groups)
        arrays = [p for p, node in nodes.items() if "/" not in p and node["node_type"] == "array"]
        for stale in array_paths("", set(self._arrays()) - set(arrays)):
            self.location.delete(stale)
        for path, node in reversed(nodes.items()):
            write_node(self.location, path, node)
        nodes |= self._nodes(shown)
        root = _STAMP | {"status": "complete", **attributes, "arrays": to_json(arrays)}
        write_node(self.location, "", group_node(root, _as_listed(nodes)))

    def shows(self, groups: Iterable[ArrayGroup], listing: Listing) -> bool:
        """Whether the metadata is still as `publish` wrote it."""
        nodes, root = self._nodes(groups), read_node(self.location, "")
        if root != group_node(root.get("attributes", {}), _as_listed(nodes)):
            return False
        return all(
            listing.vouches_for(f"{path}/{METADATA}", len(json.dumps(node)))
            or read_node(self.location, path) == node
            for path, node in nodes.items()
        )

    def delete_scratch(self, prefix: str) -> None:
        location, scratch = self.location, prefix + SCRATCH
        if location.read(f"{scratch}/{METADATA}") is not None:
            for receipts in all_receipts(location):
                if receipts.startswith(receipts_path(f"{scratch}/")):
                    for path in group_paths(location, receipts):
                        location.delete(path)
            if is_written_by_us(location.read(f"{scratch}/{METADATA}") or b""):
                location.delete(f"{scratch}/{METADATA}")

    def contents(self) -> list[str]:
        """All that the run has written, receipts last. A user's own files are not among them."""
        paths = array_paths("", self._arrays())
        for receipts in all_receipts(self.location):
            if receipts != f"{RECEIPTS}/{REPLACED}":
                paths += group_paths(self.location, receipts, shared=True)
        return sorted(set(paths), key=lambda path: (path.startswith(f"{RECEIPTS}/"), path))

    def discard(self) -> None:
        """Take back a store that never held anything of use."""
        for path in (*self.contents(), f"{RECEIPTS}/{METADATA}", METADATA, LOCK):
            self.location.delete(path)
        if self.location.path:
            with suppress(OSError):
                self.location.path.rmdir()


def _is_readable(root: dict[str, Any]) -> bool:
    """Whether a root of ours says what it solves, or else that it has a newer format."""
    try:
        return root["format_version"] > FORMAT_VERSION or (
            isinstance(json.loads(root["request"]), dict)
            and isinstance(json.loads(root["arrays"]), list)
            and (root.get("status") != "complete" or _describes_its_points(root))
        )
    except (KeyError, TypeError, ValueError):
        return False


def _describes_its_points(root: dict[str, Any]) -> bool:
    texts = [*json.loads(root["warnings"]), *(each["group"] for each in json.loads(root["points"]))]
    return all(isinstance(text, str) for text in texts)


def _as_listed(nodes: dict[str, Node]) -> dict[str, Node]:
    """Zarr expects each group of a flat listing to have an empty listing of its own."""
    return {
        path: group_node(node["attributes"], {}) if node["node_type"] == "group" else node
        for path, node in nodes.items()
    }
