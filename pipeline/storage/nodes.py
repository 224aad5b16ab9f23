"""The ``zarr.json`` files, which decide what readers of a store see."""

import json
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.codecs import Crc32cCodec

from .location import Location

METADATA = "zarr.json"
Node = dict[str, Any]

_FILL = {"f": np.nan, "c": complex(np.nan, np.nan), "i": -1}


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
