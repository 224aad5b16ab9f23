"""Where a store lives: a local path or an fsspec URL. Credentials stay out of its name."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from ..errors import StoreError

_LEFTOVER = re.compile(r"\.[0-9a-f]{32}\.partial$")  # of an atomic write that was interrupted
# A secret key may hold slashes, and a path may hold an @.
_USER = re.compile(r"(?<=://)(?:([^/:]*):(.*)|[^/]*)@")
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _is_url(name: str) -> bool:
    return bool(re.match(r"(\w+::)*[a-zA-Z][\w+]+://", name))


def _without_credentials(url: str) -> str:
    return re.sub(r"\?.*=.*", "", _USER.sub("", url))


@dataclass(frozen=True)
class Location:
    """A store's address, and the few file operations that we need there."""

    address: str = field(repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, store: str | os.PathLike[str], options: Mapping[str, Any] | None = None
    ) -> "Location":
        """Local paths become absolute, since workers may start in another folder."""
        if not isinstance(store, str | os.PathLike):
            raise StoreError(f"store: expected a path or a URL, not a {type(store).__name__}")
        address = os.fspath(store).removeprefix("file://")
        if not address.strip():
            raise StoreError("store: is empty; give a path such as run.zarr")
        if re.match(r"(s3a?|gc?s|az|abfs|https?):/[^/]", address):
            raise StoreError("store: a URL needs two slashes; give it as text, and not as a Path")
        if not _is_url(address):
            return cls(os.path.realpath(os.path.expanduser(address)))  # noqa: PTH111 ("~name")
        user = _USER.search(address)
        if user and user[2] and address.startswith(("s3://", "s3a://")):
            # s3fs would take the keys for part of the bucket's name.
            options = {"key": unquote(user[1]), "secret": unquote(user[2]), **(options or {})}
            address = _USER.sub("", address)
        return cls(address.rstrip("/"), dict(options or {}))

    @property
    def path(self) -> Path | None:
        """The folder, if the store is local."""
        return Path(self.address) if Path(self.address).is_absolute() else None

    def __str__(self) -> str:
        return self.address if self.path else _without_credentials(self.address)

    def _without_secrets(self, error: Exception) -> str:
        text = str(error).replace(self.address, str(self)) or type(error).__name__
        secrets = re.findall(r"[^/:@?&=]{4,}", self.address) + list(_texts(self.options))
        for secret in sorted(secrets, key=len, reverse=True):
            if secret not in str(self):
                text = text.replace(secret, "…")
        return text

    @contextmanager
    def reachable(self, verb: str = "use") -> Iterator[None]:
        """Turn a file system's refusal into a clear error."""
        try:
            yield
        except StoreError:
            raise
        except Exception as error:  # each fsspec back end has exceptions of its own
            if self.path and not isinstance(error, OSError):
                raise
            cure = "check the path and its permissions"
            if getattr(error, "errno", None) in _FULL:
                cure = (
                    "the disk is full. Free some space and run the same command again; finished "
                    "chunks are kept"
                )
            elif isinstance(error, ImportError):
                cure = "S3 needs the extra inchworm-fga[s3]"
            elif not self.path:
                cure = "check the URL, the network and your credentials"
            fault = self._without_secrets(error)
            raise StoreError(f"cannot {verb} {self}: {fault}; {cure}") from None

    def open(self, read_only: bool = False) -> Store:
        if self.path:
            return LocalStore(self.path, read_only=read_only)
        return FsspecStore.from_url(self.address, dict(self.options), read_only=read_only)

    def _remote(self, path: str) -> tuple[Any, str]:
        """The file system, and its name for a path in the store."""
        import fsspec

        file_system, root = fsspec.url_to_fs(self.address, **self.options)
        file_system.invalidate_cache()
        return file_system, f"{root}/{path}".rstrip("/")

    def read(self, path: str) -> bytes | None:
        """A file of the store, as it is now; None if it is absent."""
        with self.reachable():
            try:
                if self.path:
                    return (self.path / path).read_bytes()
                file_system, name = self._remote(path)
                return file_system.cat_file(name)
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None

    def write(self, path: str, content: bytes) -> None:
        """Replace a file at one stroke."""
        with self.reachable("write to"):
            if not self.path:
                file_system, name = self._remote(path)
                file_system.pipe_file(name, content)
                return
            file = self.path / path
            file.parent.mkdir(parents=True, exist_ok=True)
            draft = file.with_suffix(f".{uuid.uuid4().hex}.partial")
            try:
                draft.write_bytes(content)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)

    def children(self, path: str = "") -> list[str]:
        """The names in a folder of the store; none if it does not exist."""
        with self.reachable():
            try:
                if self.path:
                    names = [entry.name for entry in (self.path / path).iterdir()]
                else:
                    file_system, folder = self._remote(path)
                    found = file_system.ls(folder, detail=False)
                    names = [name.rstrip("/").rsplit("/", 1)[-1] for name in found]
            except FileNotFoundError:
                return []
        return sorted(name for name in names if not _LEFTOVER.search(name))

    def count_files(self, path: str) -> int:
        with self.reachable():
            if self.path:
                walk = os.walk(self.path / path)
                return sum(not _LEFTOVER.search(name) for _, _, names in walk for name in names)
            file_system, folder = self._remote(path)
            return len(file_system.find(folder))

    def delete(self, path: str) -> None:
        """Remove a node of the store, with all below it. Links are not followed."""
        with self.reachable("write to"):
            if self.path:
                node = self.path / path
                if node.is_dir() and not node.is_symlink():
                    shutil.rmtree(node)
                node.unlink(missing_ok=True)
                return
            file_system, folder = self._remote(path)
            for name in file_system.find(folder):  # rm would read the path as a pattern
                file_system.rm_file(name)

    def move(self, path: str, target: str) -> None:
        """Give a node, if it exists, a path that is free."""
        with self.reachable("write to"):
            if not self.path:
                (file_system, old), (_, new) = self._remote(path), self._remote(target)
                for name in file_system.find(old):
                    file_system.cp_file(name, new + name.removeprefix(old))
                self.delete(path)
            elif (self.path / path).exists():
                (self.path / target).parent.mkdir(parents=True, exist_ok=True)
                (self.path / path).rename(self.path / target)

    def sweep_leftovers(self) -> None:
        """Remove what a killed writer left half written."""
        for folder, _, names in os.walk(self.path) if self.path else ():
            for name in filter(_LEFTOVER.search, names):
                Path(folder, name).unlink(missing_ok=True)

    def free_bytes(self) -> int | None:
        """The room left on the store's disk, if it has one."""
        if not self.path:
            return None
        with self.reachable():
            nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
            return shutil.disk_usage(nearest).free


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        for item in value.values():
            yield from _texts(item)
    elif isinstance(value, str) and len(value) > 3:
        yield value
