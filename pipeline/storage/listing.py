"""What the sizes and dates of a store's files show, so that they need not all be read."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from .location import File, Location
from .nodes import METADATA


@dataclass(frozen=True)
class Listing:
    """A file is taken to be whole if it has its size, and was not changed after ``trusted_until``.

    The root of a finished store is written last, so its date serves. Damage that changes neither
    is caught by the chunk's checksum, when it is read. An empty listing vouches for nothing.
    """

    files: Mapping[str, File] = field(default_factory=dict)
    trusted_until: float = math.inf

    @classmethod
    def of(cls, location: Location, paths: Iterable[str] = ("",)) -> Self:
        """Of these folders, judged by their sizes alone."""
        return cls({name: file for path in paths for name, file in location.files(path).items()})

    @classmethod
    def as_published(cls, location: Location, paths: Iterable[str] = ("",)) -> Self:
        root = location.files(METADATA).get(METADATA)
        return cls(cls.of(location, paths).files, root.modified) if root else cls()

    def vouches_for(self, path: str, size: int | None) -> bool:
        file = self.files.get(path.lstrip("/"))
        return bool(file and size in (None, file.size) and file.modified <= self.trusted_until)
