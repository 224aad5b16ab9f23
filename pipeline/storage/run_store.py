"""The root of a store: whose it is, what it solves, and whether it is finished."""

import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ..errors import StoreError
from ..problem.request import differences
from .location import Location, listing
from .lock import sole_writer
from .table import RECEIPTS, receipts_path, writing

FORMAT_VERSION = 1
CREATOR = "inchworm-fga"
SCRATCH = "work"
POINTS = "points"
_GROUPS = ("baths", "beams", "pairs", "samples", "state", POINTS)
_METADATA = "zarr.json"
_DIFFERENCES_SHOWN = 12


def to_json(value: Any) -> str:
    """Attributes are text, which every format that xarray writes can hold."""
    return json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class RunStore:
    location: Location

    def attributes(self, path: str = "") -> dict[str, Any]:
        """Of a node; empty if it is absent or unreadable."""
        content = self.location.read(f"{path}/{_METADATA}".lstrip("/"))
        with suppress(ValueError, TypeError, KeyError):
            return dict(json.loads(content or "")["attributes"])
        return {}

    def set_attributes(self, path: str, attributes: dict[str, Any], **more: Any) -> None:
        metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes} | more
        with writing(str(self.location)):
            self.location.write(f"{path}/{_METADATA}".lstrip("/"), json.dumps(metadata).encode())

    def ours(self) -> dict[str, Any]:
        """The root's attributes; empty if nothing is there. Anything else is refused."""
        location = self.location
        with location.reachable():
            root = self.attributes()
            is_file = bool(location.path and location.path.is_file())
            if root.get("creator") != CREATOR and (is_file or location.children()):
                raise StoreError(
                    f"{location} holds something that is not an {CREATOR} store, and we never "
                    "overwrite that; choose another path"
                )
        version = root.get("format_version", FORMAT_VERSION)
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise StoreError(
                f"{location} has the newer store format {version!s:.20}, and this release reads up "
                f"to {FORMAT_VERSION}; upgrade {CREATOR}"
            )
        return root

    def existing(self) -> dict[str, Any]:
        if root := self.ours():
            return root
        raise StoreError(f"there is no store at {self.location}; check the path")

    def require_same(self, description: dict[str, Any]) -> None:
        """Refuse a store that solves something else. Swept values may differ."""
        stored = json.loads(self.ours().get("request", "null"))
        if stored and (lines := list(differences(stored, json.loads(to_json(description))))):
            shown = "".join(f"\n  {line}" for line in lines[:_DIFFERENCES_SHOWN])
            raise StoreError(
                f"{self.location} holds a different run:{shown}\nChoose another path, or replace "
                "it with --overwrite (overwrite=True in Python)."
            )

    def fingerprint(self) -> int:
        """Equal on two machines if both see this store."""
        return zlib.crc32(self.location.read(_METADATA) or b"")

    @contextmanager
    def locked(self) -> Iterator[None]:
        with self.location.reachable():
            if self.location.path:
                self.location.path.mkdir(parents=True, exist_ok=True)
        with sole_writer(self.location.path):
            self.location.sweep_leftovers()
            yield

    def _set_root(self, attributes: dict[str, Any], visible: dict[str, Any]) -> None:
        stamp = {"creator": CREATOR, "format_version": FORMAT_VERSION}
        self.set_attributes("", stamp | attributes, consolidated_metadata=listing(visible))

    def arrays(self) -> list[str]:
        """The names of the result's arrays. They are deleted by name, so no name is a path."""
        names = json.loads(self.attributes().get("arrays", "[]"))
        return [name for name in names if isinstance(name, str) and name.isidentifier()]

    def mark_unfinished(self, description: dict[str, Any], arrays: Iterable[str] = ()) -> None:
        """From now on, readers see no variable at all."""
        known = list(dict.fromkeys([*self.arrays(), *arrays]))
        attributes = {"status": "unfinished", "request": to_json(description)}
        self._set_root(attributes | {"arrays": to_json(known)}, {})

    def publish(self, attributes: dict[str, Any], arrays: list[str]) -> None:
        """Show the whole result at one stroke."""
        for stale in set(self.arrays()) - set(arrays):
            self.location.delete(stale)
        visible = self.location.consolidated_metadata([*arrays, *_GROUPS])
        self._set_root({"status": "complete", **attributes, "arrays": to_json(arrays)}, visible)

    def delete_scratch(self, prefix: str) -> None:
        for name in self.location.children(RECEIPTS):
            if f"{RECEIPTS}/{name}".startswith(receipts_path(f"{prefix}{SCRATCH}/")):
                self.location.delete(f"{RECEIPTS}/{name}")
        self.location.delete(prefix + SCRATCH)

    def clear(self) -> None:
        """Delete all that runs have written, but for the root. Other files stay."""
        self.mark_unfinished(json.loads(self.attributes().get("request", "{}")))
        for name in (RECEIPTS, SCRATCH, *_GROUPS, *self.arrays()):
            self.location.delete(name)

    def discard(self) -> None:
        """Take back a store that never held anything of use."""
        self.clear()
        self.location.delete(_METADATA)
        if self.location.path:
            with suppress(OSError):
                self.location.path.rmdir()
