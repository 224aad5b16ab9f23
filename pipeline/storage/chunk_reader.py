"""Zarr's view of a store for reading, in which a lost chunk is an error and not a fill value."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any

from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.codecs import Crc32cCodec

from ..errors import DamageError
from .location import Location
from .nodes import METADATA, Node, chunk_bytes, group_node


def damaged(location: Location, fault: str) -> DamageError:
    cure = "run the command that made it again, to mend it"
    return DamageError(f"{location} is damaged: {fault}; {cure}")


class ChunkReader(Store):
    """One group, as a store whose root it is.

    Zarr sees only the metadata given here, which must pass `is_our_array`, so nothing else in the
    store can choose a codec. ``after_reading`` may raise, if the group is no longer the same.
    """

    supports_writes = supports_partial_writes = supports_deletes = supports_listing = False

    def __init__(
        self,
        location: Location,
        path: str,
        arrays: Mapping[str, Node],
        attributes: dict[str, Any] | None = None,
        after_reading: Callable[[], None] | None = None,
    ) -> None:
        super().__init__(read_only=True)
        self._location, self._path, self._after_reading = (
            location,
            location.within(path),
            after_reading,
        )
        with location.reachable():
            self._files = location.open(read_only=True)
        # The checksum is verified here, where the file's name is known.
        self.arrays = {name: node | {"codecs": node["codecs"][:1]} for name, node in arrays.items()}
        self._sizes = {name: chunk_bytes(node) for name, node in arrays.items()}
        self._root = group_node(attributes or {}, self.arrays)

    def __eq__(self, other: object) -> bool:
        return other is self

    def __str__(self) -> str:
        return str(self._location)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        prototype = prototype or default_buffer_prototype()
        if key == METADATA:
            return prototype.buffer.from_bytes(json.dumps(self._root).encode())
        path = f"{self._path}/{key}".lstrip("/")
        with self._location.reachable():
            content = await self._files.get(path, prototype)
        if self._after_reading:
            await asyncio.to_thread(self._after_reading)
        if content is None:
            raise damaged(self._location, f"{path} is missing")
        chunk: Any = content, SimpleNamespace(prototype=prototype)
        try:
            if self._sizes[key.partition("/")[0]] not in (None, len(content)):
                raise ValueError
            (data,) = await Crc32cCodec().decode([chunk])
        except ValueError:
            raise damaged(self._location, f"{path} is corrupt, and should be deleted") from None
        return data

    async def exists(self, key: str) -> bool:
        return key == METADATA

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> Any:
        raise NotImplementedError

    async def set(self, key: str, value: Any) -> None:
        raise NotImplementedError

    async def set_partial_values(self, key_start_values: Iterable[Any]) -> None:
        raise NotImplementedError

    async def delete(self, key: str) -> None:
        raise NotImplementedError

    def list(self) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError
