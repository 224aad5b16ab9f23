"""The public function of the task `dynamics`."""

from typing import Any

import xarray as xr

from .execution.cluster import Cluster
from .physics.problem import Problem
from .request.request import Request
from .results.reading import StorageOptions, StoreName
from .run import run


def solve(
    problem: Problem,
    times: Any,
    method: Any = None,
    *,
    output: Any = None,
    sweep: Any = None,
    store: StoreName | None = None,
    cluster: Any = None,
    overwrite: bool = False,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """The particle's density and observables at ``times``.

    Parameters
    ----------
    problem
        A `Problem`.
    times
        Increasing times from 0 on.
    method
        `Inchworm` (the default), `Dyson`, `SplitStep` or `Exact`, or the name of its kind.
    output
        An `Output`, or a dict of its fields.
    sweep
        Lists of values by key, such as ``{"bath.xi": [0, 1.6]}``. Each adds a dimension.
    store
        A path or URL for the Zarr store. The same call again continues it, or returns it if it is
        finished. By default, a temporary one is used and deleted.
    cluster
        A `Cluster`, or a dict of its fields. By default, the active Dask client, or else threads.
    overwrite
        Whether to replace the run in a store of ours. An unfinished run of the same request is
        continued even so, and nothing but our own data is ever overwritten.
    progress
        Whether to show progress and the dashboard's link. By default, only in a notebook.
    storage_options
        For fsspec, when the store is a URL. They are never stored or logged.

    Warns
    -----
    AccuracyWarning
        For each reason to distrust the result. They are also kept in its attributes.
    """
    request = Request.of(problem, times, method, output, sweep)
    return run(request, store, Cluster.of(cluster), overwrite, progress, storage_options)
