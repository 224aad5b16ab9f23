"""Labelled arrays that tasks fill chunk by chunk, with a receipt for every chunk.

A receipt is the checksum of what a task wrote, and is written after it. A chunk counts as finished
only if it still matches its receipt, so missing, truncated and corrupt chunks are all recomputed.
"""

import errno
import itertools
import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from ...kernels.arrays import Array
from ..errors import StoreError
from .location import Location

RECEIPTS = "receipts"
Index = tuple[int, ...]

_FILL = {"f": np.nan, "c": complex(np.nan, np.nan), "i": -1}


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    dtype: type = float
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """The shape of a table. Every variable starts with the chunked dimensions, in their order."""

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


@contextmanager
def writing(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fault = "the disk is full. Free some space" if full else "Mend that"
        raise StoreError(
            f"cannot write to {name} ({error.strerror or type(error).__name__}): {fault} and run "
            "the same command again; finished chunks are kept"
        ) from None


def _checksum(values: Mapping[str, Array]) -> int:
    checksum = 0
    for name in sorted(values):
        checksum = zlib.crc32(np.ascontiguousarray(values[name]).data, checksum)
    return checksum


def receipts_path(path: str) -> str:
    return f"{RECEIPTS}/{path.replace('/', '-') or 'result'}"


class Table:
    """A group of a store. It is cheap to send to workers, which read and write it directly."""

    def __init__(self, name: str, arrays: dict[str, zarr.Array], receipts: zarr.Array) -> None:
        self._name, self._arrays, self._receipts = name, arrays, receipts
        self.stage = str(receipts.attrs["stage"])
        self.path = str(receipts.attrs["path"])
        self.recipe = str(receipts.attrs["recipe"])
        self._chunks = next(iter(arrays.values())).chunks[: receipts.ndim]
        self._sizes = next(iter(arrays.values())).shape[: receipts.ndim]

    @classmethod
    def open(cls, location: Location, path: str) -> "Table | None":
        """The table as it was declared, or None if it is absent or its metadata is damaged."""
        store = location.open()
        try:
            receipts = zarr.open_array(store, path=receipts_path(path), mode="r+", zarr_format=3)
            names: Any = receipts.attrs["variables"]
            arrays = {
                name: zarr.open_array(store, path=f"{path}/{name}", mode="r+", zarr_format=3)
                for name in names
            }
        except (FileNotFoundError, KeyError, ValueError):
            return None
        return cls(str(location), arrays, receipts)

    @classmethod
    def declare(cls, location: Location, path: str, layout: Layout) -> "Table":
        """Create the table, or keep the one made to the same recipe and extend it if need be."""
        with writing(str(location)):
            table = cls.open(location, path)
            if table is None or table.recipe != layout.recipe:
                return cls._create(location, path, layout)
            for name, variable in layout.variables.items():
                _extend(table._arrays[name], layout.shape(variable))
            _extend(table._receipts, layout.tasks)
            if not table.has_coordinates(location):
                _write_coordinates(location, path, layout)
            return cls(table._name, table._arrays, table._receipts)

    @classmethod
    def _create(cls, location: Location, path: str, layout: Layout) -> "Table":
        store = location.open()
        location.delete(receipts_path(path))
        if path:
            location.delete(path)
        arrays = {}
        for name, variable in layout.variables.items():
            shape = layout.shape(variable)
            arrays[name] = zarr.create_array(
                store,
                name=f"{path}/{name}",
                shape=shape,
                chunks=(*layout.chunks.values(), *shape[len(layout.chunks) :]),
                dtype=variable.dtype,
                fill_value=_FILL[np.dtype(variable.dtype).kind],
                compressors=Crc32cCodec(),
                dimension_names=variable.dims,
                attributes=dict(variable.attrs),
                overwrite=True,
            )
        attributes = {"stage": layout.stage, "path": path, "recipe": layout.recipe}
        receipts = zarr.create_array(
            store,
            name=receipts_path(path),
            shape=layout.tasks,
            chunks=(1,) * len(layout.tasks),
            dtype=np.int64,
            fill_value=-1,
            compressors=None,
            dimension_names=[f"{receipts_path(path).split('/')[1]}:{dim}" for dim in layout.chunks],
            attributes=attributes
            | {
                "variables": list(arrays),
                "coordinates": _write_coordinates(location, path, layout),
            },
        )
        return cls(str(location), arrays, receipts)

    def has_coordinates(self, location: Location) -> bool:
        """Whether the coordinates still match the checksums taken when they were written."""
        expected: Any = self._receipts.attrs["coordinates"]
        try:
            return all(
                _label_checksum(zarr.open_array(location.open(True), path=f"{self.path}/{name}")[:])
                == checksum
                for name, checksum in expected.items()
            )
        except (FileNotFoundError, RuntimeError, ValueError):
            return False

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    @property
    def names(self) -> list[str]:
        return list(self._arrays)

    def shape(self, name: str) -> tuple[int, ...]:
        return self._arrays[name].shape

    @property
    def indices(self) -> list[Index]:
        return list(itertools.product(*map(range, self._receipts.shape)))

    def region(self, index: Index) -> tuple[slice, ...]:
        """The part of the chunked dimensions that a chunk covers."""
        return tuple(
            slice(i * chunk, min((i + 1) * chunk, size))
            for i, chunk, size in zip(index, self._chunks, self._sizes, strict=True)
        )

    def chunk_at(self, row: int) -> int:
        return row // self._chunks[0]

    def stretches(self, rows: slice) -> list[slice]:
        """Rows of the first dimension, cut where chunks end."""
        size = self._chunks[0]
        starts = range(rows.start - rows.start % size, rows.stop, size)
        return [slice(max(start, rows.start), min(start + size, rows.stop)) for start in starts]

    def read(self, name: str, region: tuple[slice | int, ...] = ()) -> Array:
        return np.asarray(self._arrays[name][region])

    def write(self, index: Index, values: Mapping[str, Any]) -> None:
        """Write a chunk of every variable, then its receipt. Leading axes of 1 may be left out."""
        region = self.region(index)
        lengths = tuple(part.stop - part.start for part in region)
        blocks = {
            name: np.asarray(values[name], array.dtype).reshape(lengths + array.shape[len(index) :])
            for name, array in self._arrays.items()
        }
        with writing(self._name):
            for name, block in blocks.items():
                self._arrays[name][region] = block
            self._receipts[index] = _checksum(self._whole(blocks))

    def _whole(self, blocks: dict[str, Array]) -> dict[str, Array]:
        """Blocks padded to full chunks, so that extending the table keeps its receipts true."""
        whole = {}
        for name, block in blocks.items():
            whole[name] = block
            if block.shape != (array := self._arrays[name]).chunks:
                whole[name] = np.full(array.chunks, array.fill_value, array.dtype)
                whole[name][tuple(map(slice, block.shape))] = block
        return whole

    def is_whole(self, location: Location) -> bool:
        return self.has_coordinates(location) and all(map(self.is_finished, self.indices))

    def has_receipts(self, location: Location) -> bool:
        return "c" in location.children(receipts_path(self.path))

    def is_finished(self, index: Index) -> bool:
        """Whether the chunk is there and whole."""
        try:
            receipt = int(np.asarray(self._receipts[index]))
            if receipt < 0:
                return False
            blocks = {name: self.read(name, self.region(index)) for name in self._arrays}
        except (RuntimeError, TypeError, ValueError):  # how the codecs report damage
            return False
        return receipt == _checksum(self._whole(blocks))


def _extend(array: zarr.Array, shape: tuple[int, ...]) -> None:
    if any(wanted > size for wanted, size in zip(shape, array.shape, strict=True)):
        array.resize(shape)


def _label_checksum(values: Any) -> int:
    return zlib.crc32(repr(np.asarray(values).tolist()).encode())


def _write_coordinates(location: Location, path: str, layout: Layout) -> dict[str, int]:
    for name, (values, attributes) in layout.coordinates.items():
        array = zarr.create_array(
            location.open(),
            name=f"{path}/{name}",
            shape=values.shape,
            chunks=values.shape,
            dtype=str if values.dtype.kind == "U" else values.dtype,
            fill_value=_FILL.get(values.dtype.kind),
            compressors=Crc32cCodec(),
            dimension_names=[name],
            attributes=dict(attributes),
            overwrite=True,
        )
        array[:] = values
    return {name: _label_checksum(values) for name, (values, _) in layout.coordinates.items()}
