"""Labelled arrays that tasks fill chunk by chunk, with a receipt for every chunk.

A receipt is the checksum of what a task wrote, and is written after it. A chunk counts as finished
only if it still matches its receipt, so missing, truncated and corrupt chunks are all recomputed.

The arrays' metadata is kept with the receipts. The arrays get their own copies when the run is
published, so until then no reader can take them for data.
"""

import itertools
import json
import math
import secrets
import zlib
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import zarr
from zarr.storage import StorePath

from ...kernels.arrays import Array
from ..errors import DamageError
from .chunk_reader import ChunkReader
from .chunks import chunk_region, data_type, decode_chunk, encode_chunk, within_one_chunk
from .listing import Listing
from .location import Location
from .nodes import (
    Node,
    array_node,
    chunk_bytes,
    chunk_shape,
    hide,
    is_our_array,
    lineage,
    read_node,
    receipts_path,
    write_node,
)
from .ownership import all_receipts, array_paths, delete_group, is_name, require_free

Index = tuple[int, ...]

_ATTRIBUTES = {"stage": str, "recipe": str, "token": int, "arrays": dict, "coordinates": dict}
_RECEIPT_BYTES = 8  # of a checksum; part of the store's format
_READERS = 8  # threads, which hide the latency of a remote store


@dataclass(frozen=True)
class Variable:
    """An array's dimensions, type and labels."""

    dims: tuple[str, ...]
    dtype: type = float
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """The shape of a group. Every variable starts with the chunked dimensions, in their order.

    Any but the first variable may lack the last of them. Each chunk then writes the same values.
    """

    stage: str
    variables: Mapping[str, Variable]
    sizes: Mapping[str, int]
    chunks: Mapping[str, int]
    coordinates: Mapping[str, tuple[Array, Mapping[str, Any]]] = field(default_factory=dict)
    recipe: str = ""
    """What the contents depend on. Chunks made to another recipe are not reused."""

    def shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(int(self.sizes[dim]) for dim in variable.dims)

    @property
    def nbytes(self) -> int:
        return sum(
            math.prod(self.shape(variable)) * np.dtype(variable.dtype).itemsize
            for variable in self.variables.values()
        )

    @property
    def tasks(self) -> tuple[int, ...]:
        return tuple(math.ceil(self.sizes[dim] / size) for dim, size in self.chunks.items())


def delete_rows(location: Location, path: str, names: list[str], rows: tuple[int, ...]) -> None:
    """Remove the chunks of some variables whose first index is among ``rows``, receipts first."""
    arrays = [receipts_path(path), *(f"{path}/{name}" for name in names)]
    for array, row in itertools.product(arrays, rows):
        location.delete(f"{array}/c/{row}")


def _text_checksum(value: Any) -> int:
    return zlib.crc32(json.dumps(value, sort_keys=True).encode())


def _sealed(receipts: Node) -> Node:
    """With a checksum of all the rest."""
    attributes = {key: value for key, value in receipts["attributes"].items() if key != "seal"}
    seal = _text_checksum(receipts | {"attributes": attributes})
    return receipts | {"attributes": attributes | {"seal": seal}}


def _is_sound(receipts: Node, path: str) -> bool:
    """Anyone can work out a seal, so what the receipts describe is checked as well."""
    try:
        attributes = receipts["attributes"]
        return (
            receipts == _sealed(receipts)
            and attributes["path"] == path
            and all(isinstance(attributes[key], kind) for key, kind in _ATTRIBUTES.items())
            and attributes["coordinates"].keys() < attributes["arrays"].keys()
            and all(type(count) is int for count in receipts["shape"])
            and all(is_name(name) and is_our_array(n) for name, n in attributes["arrays"].items())
        )
    except (KeyError, TypeError):
        return False


class ArrayGroup:
    """A group of a store. It is cheap to send to workers, which read and write it directly."""

    def __init__(self, location: Location, receipts: Node) -> None:
        self._location, self._receipts = location, receipts
        self._opened: dict[tuple[str, bool], zarr.Array] = {}
        attributes = receipts["attributes"]
        self.stage: str = attributes["stage"]
        self.path: str = attributes["path"]
        self.recipe: str = attributes["recipe"]
        self.token: int = attributes["token"]
        """Drawn when the group is made, so that no receipt of an earlier one passes here."""
        self.nodes: dict[str, Node] = attributes["arrays"]
        """The metadata of its variables and coordinates."""
        self._coordinates: dict[str, int] = attributes["coordinates"]
        self.names = [name for name in self.nodes if name not in self._coordinates]
        first, count = self.nodes[self.names[0]], len(receipts["shape"])
        self._chunks = chunk_shape(first)[:count]
        self._sizes = first["shape"][:count]

    def variable(self, name: str) -> tuple[Variable, dict[str, int]]:
        """As it was declared, and the sizes of its dimensions."""
        node = self.nodes[name]
        dims, dtype = node["dimension_names"], complex if "complex" in node["data_type"] else float
        sizes = dict(zip(dims, node["shape"], strict=True))
        return Variable(tuple(dims), dtype, node["attributes"]), sizes

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrayGroup, (self._location, self._receipts)

    @classmethod
    def open(cls, location: Location, path: str) -> "ArrayGroup | None":
        """The group as it was declared, or None if it is absent or its metadata is damaged."""
        receipts = read_node(location, receipts_path(path))
        return cls(location, receipts) if _is_sound(receipts, path) else None

    @classmethod
    def all_in(cls, location: Location) -> list["ArrayGroup"]:
        """Those that are sound. A run may delete one at any moment."""
        nodes = (read_node(location, receipts) for receipts in all_receipts(location))
        return [
            cls(location, n) for n in nodes if n and _is_sound(n, str(n["attributes"].get("path")))
        ]

    @classmethod
    def declare(cls, location: Location, path: str, layout: Layout) -> "ArrayGroup":
        """Create the group, or keep the one made to the same recipe and extend it if need be."""
        group = cls.open(location, path)
        if group is None or group.recipe != layout.recipe or group.names != list(layout.variables):
            return cls._create(location, path, layout)
        if not group.has_receipts():  # its making may have been cut short
            group._hide()
        if not group._has_coordinates():
            group._write_coordinates(layout)
        if all(
            size >= layout.sizes[dim] for dim, size in zip(layout.chunks, group._sizes, strict=True)
        ):
            return group
        for name, variable in layout.variables.items():
            group.nodes[name]["shape"] = list(layout.shape(variable))
        group._receipts["shape"] = list(layout.tasks)
        return group._recorded()

    @classmethod
    def _create(cls, location: Location, path: str, layout: Layout) -> "ArrayGroup":
        nodes = {}
        for name, variable in layout.variables.items():
            shape = layout.shape(variable)
            chunks = [size for dim, size in layout.chunks.items() if dim in variable.dims]
            nodes[name] = array_node(
                variable.dtype,
                shape=shape,
                chunks=(*chunks, *shape[len(chunks) :]),
                dimension_names=variable.dims,
                attributes=dict(variable.attrs),
            )
        checksums = {}
        for name, (values, labels) in layout.coordinates.items():
            checksums[name] = _text_checksum(values.tolist())
            nodes[name] = array_node(
                values.dtype,
                shape=values.shape,
                chunks=values.shape,
                dimension_names=[name],
                attributes=dict(labels),
            )
        receipts = array_node(
            np.int64,
            checked=False,
            shape=layout.tasks,
            chunks=(1,) * len(layout.tasks),
            dimension_names=list(layout.chunks),
        )
        receipts["attributes"] = {"stage": layout.stage, "path": path, "recipe": layout.recipe}
        receipts["attributes"] |= {
            "token": secrets.randbits(32),
            "arrays": nodes,
            "coordinates": checksums,
        }
        for top in lineage(path)[:1]:
            require_free(location, top)
        delete_group(location, path)
        for owned in array_paths(path, nodes):  # whose receipts may have been lost
            location.delete(owned)
        # The receipts come first, since they say which files are ours.
        group = cls(location, receipts)._recorded()
        group._hide()
        group._write_coordinates(layout)
        return group

    def shorten(self, layout: Layout) -> bool:
        """Cut the first dimension back to that of ``layout``. False if a chunk would be split."""
        (dim, chunk), *_ = layout.chunks.items()
        if layout.sizes[dim] >= self._sizes[0]:
            return True
        if layout.sizes[dim] % chunk:
            return False
        rows = tuple(range(layout.tasks[0], self._receipts["shape"][0]))
        delete_rows(self._location, self.path, self.names, rows)
        for name, variable in layout.variables.items():
            self.nodes[name]["shape"] = list(layout.shape(variable))
        self._receipts["shape"] = list(layout.tasks)
        self._recorded()
        return True

    @property
    def notes(self) -> dict[str, Any]:
        """Kept with the receipts, which alone may differ between two runs of one request."""
        notes = self._receipts["attributes"].get("notes")
        return notes if isinstance(notes, dict) else {}

    def set_notes(self, notes: dict[str, Any]) -> None:
        self._receipts["attributes"]["notes"] = notes
        self._recorded()

    def _hide(self) -> None:
        for parent in lineage(self.path) or self.nodes:
            hide(self._location, parent)

    def _recorded(self) -> "ArrayGroup":
        receipts = _sealed(self._receipts)
        write_node(self._location, receipts_path(self.path), receipts)
        return ArrayGroup(self._location, receipts)

    def _array(self, name: str, writable: bool = False) -> zarr.Array:
        if (name, writable) not in self._opened:
            node: Any = self.nodes[name]
            if writable:
                where = StorePath(self._location.open(), f"{self.path}/{name}")
            else:
                reader = ChunkReader(self._location, self.path, {name: node})
                where, node = StorePath(reader, name), reader.arrays[name]
            # Zarr would leave out a chunk of NaNs, which could not be told from a lost one.
            array = zarr.AsyncArray(node, where, {"write_empty_chunks": True})
            self._opened[name, writable] = zarr.Array(array)
        return self._opened[name, writable]

    def _write_coordinates(self, layout: Layout) -> None:
        for name, (values, _) in layout.coordinates.items():
            self._write_chunk(name, (0,), values)

    def _chunk_path(self, name: str, index: Index) -> str:
        key = map(str, index + (0,) * (len(self.shape(name)) - len(index)))
        return "/".join([self.path, name, "c", *key]).lstrip("/")

    def _write_chunk(self, name: str, index: Index, block: Array) -> None:
        """Numbers go round Zarr, whose pipeline takes milliseconds for each chunk."""
        if chunk_bytes(node := self.nodes[name]):
            self._location.write(self._chunk_path(name, index), encode_chunk(node, block))
            return
        with self._location.reachable("write to"):
            self._array(name, writable=True)[chunk_region(node, index)] = block

    def _has_coordinates(self, listing: Listing | None = None) -> bool:
        try:
            return all(
                (listing and self._is_vouched_for(name, (), listing))
                or _text_checksum(self.read(name).tolist()) == checksum
                for name, checksum in self._coordinates.items()
            )
        except DamageError:
            return False

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.nodes[name]["shape"])

    @property
    def indices(self) -> list[Index]:
        return list(itertools.product(*map(range, self._receipts["shape"])))

    def region(self, index: Index) -> tuple[slice, ...]:
        """The part of the chunked dimensions that a chunk covers."""
        return tuple(
            slice(i * chunk, min((i + 1) * chunk, size))
            for i, chunk, size in zip(index, self._chunks, self._sizes, strict=True)
        )

    def chunk_at(self, row: int) -> int:
        return row // self._chunks[0]

    def split_rows(self, rows: slice) -> list[slice]:
        """Rows of the first dimension, cut where chunks end."""
        size = self._chunks[0]
        starts = range(rows.start - rows.start % size, rows.stop, size)
        return [slice(max(start, rows.start), min(start + size, rows.stop)) for start in starts]

    def read(self, name: str, region: tuple[slice | int, ...] = ()) -> Array:
        """Raises `DamageError` if a chunk is missing or corrupt."""
        node = self.nodes[name]
        if chunk_bytes(node) and (place := within_one_chunk(node, region)):
            content = self._location.read(self._chunk_path(name, place[0]))
            if (chunk := decode_chunk(node, content)) is not None:
                return np.array(chunk[place[1]])
        return np.asarray(self._array(name)[region])

    def write(self, index: Index, values: Mapping[str, Any]) -> None:
        """Write a chunk of every variable, then its receipt. Leading axes of 1 may be left out."""
        regions = {name: self.region(index)[: self._chunked(name)] for name in self.names}
        blocks = {
            name: np.asarray(values[name], data_type(self.nodes[name])).reshape(
                tuple(part.stop - part.start for part in region) + self.shape(name)[len(region) :]
            )
            for name, region in regions.items()
        }
        for name, block in blocks.items():
            self._write_chunk(name, index[: self._chunked(name)], block)
        self._location.write(self._receipt_path(index), self._receipt(blocks))

    def _chunked(self, name: str) -> int:
        """How many of the chunked dimensions a variable has."""
        own = self.nodes[name].get("dimension_names") or ()
        return sum(dim in own for dim in self._receipts.get("dimension_names") or ())

    def _receipt_path(self, index: Index) -> str:
        return "/".join([receipts_path(self.path), "c", *map(str, index)])

    def _receipt(self, blocks: Mapping[str, Array]) -> bytes:
        checksum = self.token
        for block in blocks.values():
            checksum = zlib.crc32(np.ascontiguousarray(block).data, checksum)
        return checksum.to_bytes(_RECEIPT_BYTES, "little")

    def progress(self) -> tuple[int, int]:
        """How many chunks have a receipt, and how many there are."""
        done = self._location.count_files(f"{receipts_path(self.path)}/c")
        return done, math.prod(self._receipts["shape"])

    def has_receipts(self) -> bool:
        return "c" in self._location.children(receipts_path(self.path))

    def is_finished(self, index: Index) -> bool:
        """Whether the chunk is there and whole. One that the group has grown into is not."""
        if (receipt := self._location.read(self._receipt_path(index))) is None:
            return False
        try:
            region = self.region(index)
            blocks = {name: self.read(name, region[: self._chunked(name)]) for name in self.names}
        except DamageError:
            return False
        return receipt == self._receipt(blocks)

    def _is_vouched_for(self, name: str, index: Index, listing: Listing) -> bool:
        index = index[: self._chunked(name)]
        return listing.vouches_for(self._chunk_path(name, index), chunk_bytes(self.nodes[name]))

    def is_whole(self, listing: Listing) -> bool:
        """Whether every chunk and coordinate is. What the listing vouches for is not read."""
        unvouched = [
            index
            for index in self.indices
            if not listing.vouches_for(self._receipt_path(index), _RECEIPT_BYTES)
            or not all(self._is_vouched_for(name, index, listing) for name in self.names)
        ]
        with ThreadPoolExecutor(_READERS) as pool:
            return self._has_coordinates(listing) and all(pool.map(self.is_finished, unvouched))

    @property
    def folders(self) -> list[str]:
        """Where its chunks and their receipts lie."""
        chunks = (f"{self.path}/{name}/c".lstrip("/") for name in self.nodes)
        return [*chunks, receipts_path(self.path)]
