"""One chunk of one of our arrays, as Zarr stores it: little-endian numbers, then their CRC-32C."""

import google_crc32c
import numpy as np

from ...kernels.arrays import Array
from .nodes import Node, chunk_bytes, chunk_shape

Region = tuple[slice | int, ...]


def data_type(node: Node) -> np.dtype:
    name = node["data_type"]
    return np.dtypes.StringDType() if name == "string" else np.dtype(name).newbyteorder("<")


def chunk_region(node: Node, index: tuple[int, ...]) -> Region:
    return tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, chunk_shape(node), strict=False))


def within_one_chunk(node: Node, region: Region) -> tuple[tuple[int, ...], Region] | None:
    """The index of the chunk that holds a whole region, and the region's place in it."""
    index, place = [], list[slice | int]()
    whole = (*region, *[slice(None)] * (len(node["shape"]) - len(region)))
    for part, size, length in zip(whole, node["shape"], chunk_shape(node), strict=True):
        rows = range(size)[part]
        span = rows if isinstance(rows, range) else range(rows, rows + 1)
        if not span or span.step != 1 or span[0] // length != span[-1] // length:
            return None
        index.append(span[0] // length)
        first = span[0] % length
        place.append(slice(first, first + len(span)) if span is rows else first)
    return tuple(index), tuple(place)


def _checksum(data: bytes) -> bytes:
    return google_crc32c.value(data).to_bytes(4, "little")


def encode_chunk(node: Node, block: Array) -> bytes:
    """A block at the end of the array is padded with the fill value."""
    if list(block.shape) != chunk_shape(node):
        fill = np.array(node["fill_value"], float, ndmin=1)
        fill = fill.view(complex) if fill.size > 1 else fill
        padded = np.full(chunk_shape(node), fill[0], data_type(node))
        padded[tuple(map(slice, block.shape))] = block
        block = padded
    data = np.asarray(block, data_type(node)).tobytes()
    return data + _checksum(data)


def decode_chunk(node: Node, content: bytes | None) -> Array | None:
    """None if it is missing or corrupt."""
    if not content or len(content) != chunk_bytes(node) or _checksum(content[:-4]) != content[-4:]:
        return None
    return np.frombuffer(memoryview(content)[:-4], data_type(node)).reshape(chunk_shape(node))
