"""Where a store lives: a local path or an fsspec URL. Credentials stay out of its name."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from ..errors import ObstacleError, StoreError

_LEFTOVER = re.compile(r"\.[0-9a-f]{32}\.partial$")  # of an atomic write that was interrupted
# A secret key may hold slashes, and a path may hold an @.
_USER = re.compile(r"(?<=://)(?:([^/:]*):(.*)|[^/]*)@")
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LOCAL = re.compile(
    r"^(?:(?:file|local)://(?:localhost(?=/))?|(?:file|local):(?=/))", re.IGNORECASE
)
_DATES = ("LastModified", "last_modified", "mtime", "updated", "created")  # by fsspec back end


class File(NamedTuple):
    size: int
    modified: float


def _modified(details: Mapping[str, Any]) -> float:
    date = next(filter(None, map(details.get, _DATES)), 0)
    with suppress(TypeError, ValueError):
        date = datetime.fromisoformat(date) if isinstance(date, str) else date
        return date.timestamp() if isinstance(date, datetime) else float(date)
    return 0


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
        address = _LOCAL.sub("", os.fspath(store))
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

    @cached_property
    def path(self) -> Path | None:
        """The folder, if the store is local."""
        return Path(self.address) if Path(self.address).is_absolute() else None

    def below(self, path: str) -> "Location":
        """A folder of the store, as a store of its own."""
        address, mark, query = (self.address, "", "") if self.path else self.address.partition("?")
        return Location(f"{address}/{self.within(path)}{mark}{query}", self.options)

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

    def within(self, path: str) -> str:
        """Paths come from a store's own metadata too, which must not lead out of it."""
        if path.startswith("/") or ".." in path.split("/") or re.search(r"[\\\0]|^\w:", path):
            raise StoreError(f"{self} names the path {path!r:.60}, which is not within it")
        return path

    def is_a_link(self, path: str) -> ObstacleError:
        return ObstacleError(
            f"'{path}' in {self} is a link, and we never write or delete through one; put a real "
            "folder in its place, or choose another store"
        )

    def _folders_above(self, path: str) -> list[str]:
        """From the top down. They are text, since pathlib would cost more than the files do."""
        names = self.within(path).split("/")
        return ["/".join([self.address, *names[:count]]) for count in range(1, len(names))]

    def _changeable(self, path: str) -> Path:
        """A local file or folder, reached through no link."""
        for folder in filter(os.path.islink, self._folders_above(path)):
            raise self.is_a_link(folder[len(self.address) + 1 :])
        return Path(f"{self.address}/{path}")

    def _remote(self, path: str) -> tuple[Any, str]:
        """The file system, and its name for a path in the store."""
        import fsspec

        file_system, root = fsspec.url_to_fs(self.address, **self.options)
        file_system.invalidate_cache()
        return file_system, f"{root}/{self.within(path)}".rstrip("/")

    def read(self, path: str) -> bytes | None:
        """A file of the store, as it is now; None if it is absent."""
        with self.reachable():
            try:
                if self.path:
                    return (self.path / self.within(path)).read_bytes()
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
            file = self._changeable(path)
            if not file.parent.is_dir():
                file.parent.mkdir(parents=True, exist_ok=True)
            draft = file.with_suffix(f".{uuid.uuid4().hex}.partial")
            try:
                draft.write_bytes(content)
                draft.replace(file)
            except BaseException:
                draft.unlink(missing_ok=True)
                raise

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
            except NotADirectoryError:
                if path:
                    return []
                raise
        return sorted(name for name in names if not _LEFTOVER.search(name))

    def folders(self, path: str) -> list[str]:
        """The names in a folder, less those of files."""
        with self.reachable(), suppress(FileNotFoundError, NotADirectoryError):
            if self.path:
                return sorted(each.name for each in os.scandir(self.path / path) if each.is_dir())
            file_system, folder = self._remote(path)
            found = file_system.ls(folder, detail=True)
            names = (each["name"] for each in found if each["type"] == "directory")
            return sorted(name.rstrip("/").rsplit("/", 1)[-1] for name in names)
        return []

    def count_files(self, path: str) -> int:
        with self.reachable():
            if self.path:
                if (self.path / path).is_file():  # the one chunk of an array without dimensions
                    return 1
                walk = os.walk(self.path / path)
                return sum(not _LEFTOVER.search(name) for _, _, names in walk for name in names)
            file_system, folder = self._remote(path)
            return len(file_system.find(folder))

    def files(self, path: str) -> dict[str, File]:
        """Every file at or below a path, by its own path in the store."""
        found = {}
        with self.reachable():
            if not self.path:
                (file_system, name), (_, root) = self._remote(path), self._remote("")
                for key, details in file_system.find(name, detail=True).items():
                    found[key.removeprefix(f"{root}/")] = File(details["size"], _modified(details))
                return found
            top = self.path / self.within(path)
            below = (folder + os.sep + name for folder, _, names in os.walk(top) for name in names)
            for file in [str(top)] if top.is_file() else below:
                with suppress(FileNotFoundError):
                    status = os.stat(file)  # noqa: PTH116 (there may be millions)
                    key = file[len(self.address) + 1 :].replace(os.sep, "/")
                    found[key] = File(status.st_size, status.st_mtime)
        return found

    def delete(self, path: str) -> None:
        """Remove a file or folder, and the folders that this leaves empty."""
        with self.reachable("write to"):
            if not self.path:
                file_system, folder = self._remote(path)
                for name in file_system.find(folder):  # rm would read the path as a pattern
                    file_system.rm_file(name)
                return
            if os.path.lexists(node := self._changeable(path)):
                if node.is_dir() and not node.is_symlink():
                    shutil.rmtree(node)
                node.unlink(missing_ok=True)
            self._prune(path)

    def _prune(self, path: str) -> None:
        with suppress(OSError):
            for folder in reversed(self._folders_above(path)):
                with suppress(FileNotFoundError):
                    os.rmdir(folder)  # noqa: PTH106

    def move(self, path: str, target: str) -> None:
        """Give a file or folder, if it exists, a path that is free."""
        with self.reachable("write to"):
            if not self.path:
                (file_system, old), (_, new) = self._remote(path), self._remote(target)
                for name in file_system.find(old):
                    file_system.cp_file(name, new + name.removeprefix(old))
                    file_system.rm_file(name)
            elif os.path.lexists(source := self._changeable(path)):
                self._changeable(target).parent.mkdir(parents=True, exist_ok=True)
                source.rename(self.path / target)
                self._prune(path)

    def sweep_leftovers(self) -> list[str]:
        """Remove what a killed writer left half written. Returns the links to folders it met."""
        links: list[Path] = []
        for folder, folders, names in os.walk(self.path) if self.path else ():
            for name in filter(_LEFTOVER.search, names):
                Path(folder, name).unlink(missing_ok=True)
            links += filter(Path.is_symlink, (Path(folder, name) for name in folders))
        return [link.relative_to(self.address).as_posix() for link in links]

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
