"""The ``zarr.json`` files, which decide what readers of a store see."""

import itertools
import json
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.codecs import Crc32cCodec

from .location import Location

METADATA = "zarr.json"
RECEIPTS = "receipts"
Node = dict[str, Any]

_FILL = {"f": np.nan, "c": complex(np.nan, np.nan), "i": -1}
_TYPES = (
    *("bool", "string", "float32", "float64", "complex64", "complex128"),
    *(f"{sign}int{bits}" for sign, bits in itertools.product(("", "u"), (8, 16, 32, 64))),
)


def receipts_path(path: str) -> str:
    return f"{RECEIPTS}/{path.replace('/', '-') or 'result'}"


def read_node(location: Location, path: str) -> Node:
    """Empty if it is absent or unreadable."""
    content = location.read(f"{path}/{METADATA}".lstrip("/"))
    try:
        node = json.loads(content or "")
    except (ValueError, RecursionError):
        return {}
    return node if isinstance(node, dict) and isinstance(node.get("attributes"), dict) else {}


def write_node(location: Location, path: str, node: Node) -> None:
    location.write(f"{path}/{METADATA}".lstrip("/"), json.dumps(node).encode())


def group_node(attributes: dict[str, Any], visible: dict[str, Node] | None = None) -> Node:
    """With ``visible``, xarray and Zarr see those nodes below the group and no others."""
    node = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    listing = {"kind": "inline", "must_understand": False, "metadata": visible}
    return node if visible is None else node | {"consolidated_metadata": listing}


def is_written_by_us(metadata: bytes) -> bool:
    """Whether a group's ``zarr.json`` is laid out as ours are. Zarr's own are indented."""
    return metadata.startswith(json.dumps(group_node({})).encode().removesuffix(b"}}"))


def hide(location: Location, path: str) -> None:
    """Make a node read as an empty group, whatever lies below it."""
    write_node(location, path, group_node({}, {}))


def lineage(path: str) -> list[str]:
    """The paths from below the root down to ``path``."""
    names = path.split("/") if path else []
    return ["/".join(names[: count + 1]) for count in range(len(names))]


@cache
def _template(dtype: np.dtype, checked: bool) -> bytes:
    """Asked of Zarr once for each type, since it takes milliseconds."""
    array = zarr.create_array(
        {},
        shape=(1,),
        dtype=str if dtype.kind == "U" else dtype,
        fill_value=_FILL.get(dtype.kind),
        compressors=Crc32cCodec() if checked else None,
        zarr_format=3,
    )
    return array.metadata.to_buffer_dict(default_buffer_prototype())[METADATA].to_bytes()


def array_node(
    dtype: Any,
    shape: Sequence[int],
    chunks: Sequence[int],
    dimension_names: Sequence[str],
    attributes: dict[str, Any] | None = None,
    checked: bool = True,
) -> Node:
    """``checked`` chunks end in a checksum, which every reader of Zarr verifies."""
    node = json.loads(_template(np.dtype(dtype), checked))
    node["shape"], node["dimension_names"] = list(map(int, shape)), list(dimension_names)
    node["chunk_grid"]["configuration"]["chunk_shape"] = list(map(int, chunks))
    return node | {"attributes": attributes or {}}


def chunk_shape(node: Node) -> list[int]:
    return node["chunk_grid"]["configuration"]["chunk_shape"]


def chunk_bytes(node: Node) -> int | None:
    """The size of each chunk's file, with its checksum; that of text varies."""
    if node["data_type"] == "string":
        return None
    return math.prod(chunk_shape(node)) * np.dtype(node["data_type"]).itemsize + 4


def is_our_array(node: Any) -> bool:
    """Whether it has only the format, types and codecs that we write. Others can run code."""
    try:
        codec = "vlen-utf8" if node["data_type"] == "string" else "bytes"
        sizes = [*node["shape"], *chunk_shape(node)]
        return (
            (node["zarr_format"], node["node_type"]) == (3, "array")
            and node["data_type"] in _TYPES
            and [each["name"] for each in node["codecs"]] == [codec, "crc32c"]
            and node["chunk_grid"]["name"] == "regular"
            and node["chunk_key_encoding"]
            == {"name": "default", "configuration": {"separator": "/"}}
            and not node.get("storage_transformers")
            and all(type(size) is int and size >= 0 for size in sizes)
        )
    except (KeyError, TypeError):
        return False
