"""The record of a run's refinement, as a table."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import pandas as pd
import xarray as xr

from ..errors import InputError
from ..storage.array_group import ArrayGroup
from ..storage.location import Location
from ..storage.nodes import read_node
from .reading import ResultOrStore, StorageOptions, as_result, described, location_of

SECONDS = "round_seconds"
"""The note of a point's ``state`` group, and the key in a result's encoding."""


def stored_seconds(result: xr.Dataset, location: Location) -> list[list[float]]:
    """By point and round; empty if the store no longer holds this result."""
    if read_node(location, "").get("attributes", {}).get("points") != result.attrs["points"]:
        return []
    states = (ArrayGroup.open(location, f"{p['group']}state") for p in described(result, "points"))
    return [state.notes.get(SECONDS, []) if state else [] for state in states]


def rounds(result: ResultOrStore, *, storage_options: StorageOptions = None) -> pd.DataFrame:
    """How a result was refined: the settings, the estimated error and the seconds of each round.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or a finished store.
    storage_options : dict, optional
        For fsspec, when the store is a URL.

    Returns
    -------
    pandas.DataFrame
        A row for each round, with ``error``, ``seconds``, the settings, and each source's share of
        the error as ``"<source> error"``. A sweep's rows are indexed by their point too. Seconds
        are by the clock, without compilation; they are kept in the store, and are NaN for a result
        that was saved in another way. A store that recorded no rounds gives no rows.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> record = ifga.rounds(ifga.solve(well, [0, 1], "exact"))
    >>> len(record), bool(record.error.iloc[-1] < 1e-5)
    (1, True)
    """
    result = as_result(result, storage_options)
    points, seconds = described(result, "points"), result.encoding.get(SECONDS)
    if seconds is None and (source := result.encoding.get("source")):
        with suppress(OSError, InputError):  # the source may be a netCDF file
            seconds = stored_seconds(result, location_of(source))
    rows: list[dict[str, Any]] = []
    for position, point in enumerate(points):
        taken = dict(enumerate(seconds[position] if seconds else ()))
        for number, each in enumerate(point.get("rounds", ())):
            row = {"point": point["label"], "round": number + 1, "error": each["error"]}
            row |= {"seconds": taken.get(number, math.nan), **each["settings"]}
            rows.append(row | {f"{name} error": value for name, value in each["errors"].items()})
    table = pd.DataFrame(rows, columns=None if rows else ["point", "round", "error", "seconds"])
    if points[0]["label"]:
        return table.set_index(["point", "round"])
    return table.drop(columns="point").set_index("round")
