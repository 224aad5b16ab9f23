"""Finished results, as xarray objects."""

from __future__ import annotations

import json
import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..errors import InputError, StoreError
from ..quantities.measures import NO_UNIT
from ..storage.array_group import ArrayGroup
from ..storage.chunk_reader import ChunkReader, damaged
from ..storage.listing import Listing
from ..storage.location import Location
from ..storage.nodes import METADATA, is_our_array, read_node, receipts_path
from ..storage.ownership import is_name
from ..storage.run_store import CREATOR, RunStore

logger = logging.getLogger(__name__)

StoreName = str | os.PathLike[str]
StorageOptions = Mapping[str, object] | None
ResultOrStore = xr.Dataset | StoreName

OWN = "own_"
"""Begins the stored name of a group's coordinate where that differs from the root's."""

_CHECKED_BYTES = 2**26  # a smaller result is quick to read in full, if its files' dates call for it
_HELD_BYTES, _HELD_FILES = 2**24, 256  # as much as loads without a noticeable wait
_OPENED: dict[str, Location] = {}
"""By their names, which hold no credentials, so that a result need not carry any."""


def open_result(
    store: StoreName, group: str | None = None, *, storage_options: StorageOptions = None
) -> xr.Dataset:
    """The result in a store, or one of its groups, read lazily.

    Unlike ``xarray.open_zarr``, this refuses a store that is unfinished, lacks chunks, or has a
    newer format, and never gives the numbers of a later run in the same store.

    Parameters
    ----------
    store : str or path
        The path or URL of a finished store.
    group : str, optional
        A group within it, such as ``"beams"``.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.

    Returns
    -------
    xarray.Dataset
        What `solve` returned, or the group.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> _ = ifga.solve(well, [0, 1], "exact", store="run.zarr")
    >>> ifga.open_result("run.zarr").density.dims
    ('time', 'x')
    """
    return checked_result(Location.of(store, storage_options), group)


def checked_result(location: Location, group: str | None = None) -> xr.Dataset:
    """With its files counted, and its small variables in memory, where no later run reaches."""
    dataset = read_result(location, group)
    if written := ArrayGroup.open(location, (group or "").strip("/")):
        # In a copy of a store any file may be newer than the root, and would have to be read.
        listed = Listing.as_published if dataset.nbytes < _CHECKED_BYTES else Listing.of
        if not written.is_whole(listed(location, written.folders)):
            raise damaged(location, "a chunk is missing or corrupt")
        size = files = 0
        for name in sorted(written.names, key=lambda name: math.prod(written.shape(name))):
            if name in dataset.variables:
                size, files = size + dataset[name].nbytes, files + len(written.indices)
                if size < _HELD_BYTES and files < _HELD_FILES:
                    dataset.variables[name].load()
    return dataset


@dataclass(frozen=True)
class _Unchanged:
    """A group is given new receipts, or loses them, before any new data is written in its place."""

    location: Location
    path: str
    receipts: bytes | None

    def __call__(self) -> None:
        if self.location.read(self.path) != self.receipts:
            raise changed(self.location)


def changed(location: Location) -> StoreError:
    return StoreError(f"{location} has changed since it was opened; open it again")


def _reader(location: Location, path: str) -> ChunkReader:
    receipts = f"{receipts_path(path)}/{METADATA}"
    unchanged = _Unchanged(location, receipts, location.read(receipts))  # before the root is read
    root = RunStore(location).existing()
    if root.get("status") != "complete":
        raise StoreError(
            f"{location} is unfinished; wait for its run, or if that has stopped, start it again "
            "to continue. `inchworm-fga status` shows how far it is"
        )
    try:
        nodes = read_node(location, "")["consolidated_metadata"]["metadata"]
        if path and nodes.get(path, {}).get("node_type") != "group":
            raise StoreError(f"{location} has no group {path!r}")
        attributes = nodes[path]["attributes"] if path else root
        arrays = {
            key.rpartition("/")[2]: node
            for key, node in nodes.items()
            if key.rpartition("/")[0] == path and node.get("node_type") != "group"
        }
    except (AttributeError, KeyError, TypeError):
        raise damaged(location, "its root does not list its arrays") from None
    if not nodes:
        raise damaged(location, "its root lists no arrays")
    for name, node in list(arrays.items()):
        if is_name(name) and is_our_array(node):
            continue
        if path or name in json.loads(root["arrays"]):
            raise StoreError(
                f"{location} holds {name!r:.60} in a format or codec that {CREATOR} does not "
                "write, and reading that could run code. If you trust it, use xarray.open_zarr"
            )
        logger.warning("%r in %s is not in our format, and is left out.", name, location)
        del arrays[name]
    return ChunkReader(location, path, arrays, attributes, unchanged)


def read_result(location: Location, group: str | None = None) -> xr.Dataset:
    reader = _reader(location, path := (group or "").strip("/"))
    try:
        dataset = xr.open_zarr(reader, chunks=None, consolidated=True, zarr_format=3)
    except StoreError:
        raise
    except (KeyError, RuntimeError, TypeError, ValueError):
        raise damaged(location, "its metadata cannot be read") from None
    # The writers of netCDF do not know NumPy's strings of variable length.
    texts = {name: each for name, each in dataset.coords.items() if each.dtype.kind == "T"}
    dataset = dataset.assign_coords(
        {name: (name, each.values.tolist(), each.attrs) for name, each in texts.items()}
    )
    if path:
        dataset = _with_own_coordinates(dataset)
    # The store's codecs would trip up a user who saves the result in another format.
    dataset = dataset.drop_encoding()
    dataset.encoding["source"] = str(location)
    if not location.path:
        _OPENED[str(location)] = location
    return dataset


def _with_own_coordinates(group: xr.Dataset) -> xr.Dataset:
    """Undoes what `results/alignment.py` does for the sake of ``xarray.open_datatree``."""
    for own in [str(dim) for dim in group.dims if str(dim).startswith(OWN)]:
        name = own.removeprefix(OWN)
        if name in group.dims:
            coordinate = name, group[own].values, group[own].attrs
            group = group.drop_vars(own).assign_coords({name: coordinate})
        else:
            group = group.rename({own: name})
    return group


def location_of(source: str) -> Location:
    """Where a result came from, with the options that it was opened with."""
    return _OPENED.get(source) or Location.of(source)


def as_result(result: ResultOrStore, storage_options: StorageOptions = None) -> xr.Dataset:
    if not isinstance(result, xr.Dataset):
        return open_result(result, storage_options=storage_options)
    if result.attrs.get("creator") != CREATOR or result.attrs.get("status") != "complete":
        raise InputError("result: expected what solve returned, or the path of a finished store")
    return result


def described(result: xr.Dataset, name: str) -> Any:
    """One of the attributes that hold JSON."""
    return json.loads(result.attrs[name])


def stated_unit(array: xr.DataArray) -> str:
    """Empty for a pure number, and for the name of a dimension, as problems without units have."""
    unit = str(array.attrs.get("units", ""))
    return "" if NO_UNIT.fullmatch(unit) else unit
