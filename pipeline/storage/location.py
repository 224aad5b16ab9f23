"""Where a store lives: a local path or an fsspec URL. Credentials stay out of its name."""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from ..errors import StoreError

_LEFTOVER = ".partial"  # of an atomic write that was interrupted


@dataclass(frozen=True)
class Location:
    address: str = field(repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, store: str | os.PathLike[str], options: Mapping[str, Any] | None = None
    ) -> "Location":
        """Local paths become absolute, since workers may start in another folder."""
        address = os.fspath(store).removeprefix("file://")
        if not address.strip():
            raise StoreError("store: is empty; give a path such as run.zarr")
        if re.match(r"(\w+::)*[a-zA-Z][\w+]+://", address):
            return cls(address.rstrip("/"), dict(options or {}))
        return cls(str(Path(address).expanduser().resolve()))

    @property
    def path(self) -> Path | None:
        """The folder, if the store is local."""
        return Path(self.address) if Path(self.address).is_absolute() else None

    def __str__(self) -> str:
        if self.path:
            return self.address
        return re.sub(r"(?<=://).*@|\?.*", "", self.address)

    def _without_secrets(self, error: Exception) -> str:
        text = str(error).replace(self.address, str(self))
        secrets = re.findall(r"[^/:@?&=]{4,}", self.address) + re.findall(
            r"'(.{4,}?)'", str(self.options)
        )
        for secret in secrets:
            if secret not in str(self):
                text = text.replace(secret, "…")
        return text

    @contextmanager
    def reachable(self) -> Iterator[None]:
        """Turn a file system's refusal into a clear error."""
        try:
            yield
        except StoreError:
            raise
        except Exception as error:  # each fsspec back end has exceptions of its own
            if self.path and not isinstance(error, OSError):
                raise
            cure = "check the path, its permissions and the free space"
            if not self.path:
                cure = "check the URL and your credentials; S3 needs the extra inchworm-fga[s3]"
            raise StoreError(f"cannot use {self}: {self._without_secrets(error)}; {cure}") from None

    def open(self, read_only: bool = False) -> Store:
        if self.path:
            return LocalStore(self.path, read_only=read_only)
        return FsspecStore.from_url(self.address, dict(self.options), read_only=read_only)

    def read(self, path: str) -> bytes | None:
        """A file of the store, as it is now; None if it is absent."""
        try:
            if self.path:
                return (self.path / path).read_bytes()
            file_system, root = self._file_system()
            return file_system.cat_file(f"{root}/{path}")
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, path: str, content: bytes) -> None:
        """Replace a file at one stroke."""
        buffer = default_buffer_prototype().buffer.from_bytes(content)
        sync(self.open().set(path, buffer))

    def _file_system(self) -> tuple[Any, str]:
        import fsspec

        file_system, root = fsspec.url_to_fs(self.address, **self.options)
        file_system.invalidate_cache()
        return file_system, root

    def children(self, path: str = "") -> list[str]:
        """The names in a folder of the store; none if it does not exist."""
        if self.path:
            folder = self.path / path
            names = [entry.name for entry in folder.iterdir()] if folder.exists() else []
        else:
            file_system, root = self._file_system()
            folder_url = f"{root}/{path}".rstrip("/")
            found = (
                file_system.ls(folder_url, detail=False) if file_system.exists(folder_url) else []
            )
            names = [name.rstrip("/").rsplit("/", 1)[-1] for name in found]
        return sorted(name for name in names if not name.endswith(_LEFTOVER))

    def count_files(self, path: str) -> int:
        if self.path:
            walk = os.walk(self.path / path)
            return sum(not name.endswith(_LEFTOVER) for _, _, names in walk for name in names)
        file_system, root = self._file_system()
        return len(file_system.find(f"{root}/{path}"))

    def delete(self, path: str) -> None:
        """Remove a node of the store, with all below it."""
        if self.path:
            if (self.path / path).is_dir():
                shutil.rmtree(self.path / path)
            (self.path / path).unlink(missing_ok=True)
            return
        file_system, root = self._file_system()
        # rm would read the path as a pattern; names that find gives are checked against it.
        for name in file_system.find(f"{root}/{path}"):
            file_system.rm_file(name)

    def sweep_leftovers(self) -> None:
        """Remove what a killed writer left half written."""
        for folder, _, names in os.walk(self.path) if self.path else ():
            for name in names:
                if re.search(r"\.[0-9a-f]{32}\.partial$", name):
                    Path(folder, name).unlink(missing_ok=True)

    def free_bytes(self) -> int | None:
        """The room left on the store's disk, if it has one."""
        if not self.path:
            return None
        return shutil.disk_usage(
            next(p for p in (self.path, *self.path.parents) if p.exists())
        ).free

    def consolidated_metadata(self, groups: Iterable[str]) -> dict[str, Any]:
        """The metadata of some top-level nodes and all below them, by path."""
        found = {}
        for path in groups:
            if content := self.read(f"{path}/zarr.json"):
                found[path] = json.loads(content)
                if found[path]["node_type"] == "group":
                    found[path]["consolidated_metadata"] = listing({})
                    found |= self.consolidated_metadata(f"{path}/{n}" for n in self.children(path))
        return found


def listing(metadata: dict[str, Any]) -> dict[str, Any]:
    """A group's ``consolidated_metadata``: all that xarray and Zarr will see below it."""
    return {"kind": "inline", "must_understand": False, "metadata": metadata}
