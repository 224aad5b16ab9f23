"""Finished results, as xarray objects."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from ..errors import InputError, StoreError
from ..storage.array_group import ArrayGroup
from ..storage.location import Location
from ..storage.run_store import CREATOR, RunStore

StoreName = str | os.PathLike[str]
StorageOptions = Mapping[str, object] | None
ResultOrStore = xr.Dataset | StoreName

_CHECKED_BYTES = 2**26


def open_result(
    store: StoreName, group: str | None = None, *, storage_options: StorageOptions = None
) -> xr.Dataset:
    """The result in a store, or one of its groups, read lazily.

    Unlike ``xarray.open_zarr``, this refuses a store that is unfinished, lacks chunks, or has a
    newer format.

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
    location = Location.of(store, storage_options)
    dataset = read_result(location, group)
    # Zarr notices a corrupt chunk when it reads one, but takes a missing one for its fill value.
    written = ArrayGroup.open(location, (group or "").strip("/"))
    is_small = dataset.nbytes < _CHECKED_BYTES
    if written and not (written.is_whole() if is_small else written.has_all_files()):
        raise _damaged(location)
    return dataset


def _damaged(location: Location) -> StoreError:
    return StoreError(f"{location} is damaged; run the command that made it again, to mend it")


def read_result(location: Location, group: str | None = None) -> xr.Dataset:
    if RunStore(location).existing().get("status") != "complete":
        raise StoreError(
            f"{location} is unfinished; run the same command again to continue it, or see "
            "`inchworm-fga status`"
        )
    with location.reachable():
        try:
            dataset = xr.open_zarr(location.open(read_only=True), group=group, chunks=None)
        except (KeyError, FileNotFoundError):
            raise StoreError(f"{location} has no group {group!r}") from None
        except (RuntimeError, TypeError, ValueError):
            raise _damaged(location) from None
    # The writers of netCDF do not know NumPy's strings of variable length.
    texts = {name: each for name, each in dataset.coords.items() if each.dtype.kind == "T"}
    dataset = dataset.assign_coords(
        {name: (name, each.values.tolist(), each.attrs) for name, each in texts.items()}
    )
    # The store's codecs would trip up a user who saves the result in another format.
    dataset = dataset.drop_encoding()
    dataset.encoding["source"] = str(location)
    return dataset


def as_result(result: ResultOrStore, storage_options: StorageOptions = None) -> xr.Dataset:
    if not isinstance(result, xr.Dataset):
        return open_result(result, storage_options=storage_options)
    if result.attrs.get("creator") != CREATOR or result.attrs.get("status") != "complete":
        raise InputError("result: expected what solve returned, or the path of a finished store")
    return result


def described(result: xr.Dataset, name: str) -> Any:
    """One of the attributes that hold JSON."""
    return json.loads(result.attrs[name])
