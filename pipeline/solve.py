"""The public function of the task `dynamics`."""

from __future__ import annotations

import xarray as xr

from .execution.cluster import Cluster, ClusterLike
from .methods.method import MethodLike
from .physics.problem import Problem
from .request.output import Output
from .request.request import Request
from .results.reading import StorageOptions, StoreName
from .run import run
from .spec.arguments import Fields, Sweep, TimesLike


def solve(
    problem: Problem,
    times: TimesLike | None = None,
    method: MethodLike | None = None,
    *,
    task: Fields | str | None = None,
    output: Output | Fields | None = None,
    sweep: Sweep | None = None,
    store: StoreName | None = None,
    cluster: ClusterLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """The particle's density and observables at ``times``.

    Parameters
    ----------
    problem : Problem
        The particle, its initial state and its baths.
    times : sequence of float or dict
        Increasing times from 0 on, or ``{"min": 0, "max": 2, "points": 21}``.
    method : method, str or dict, optional
        Such as `Auto`, `Inchworm`, `SplitStep`, `HEOM`, `Langevin` or `Exact`; or a kind, such as
        ``"split-step"``; or a dict of a kind and its fields. By default it is `Inchworm` where
        the beams' own error is small, and else `Auto`.
    task : dict or str, optional
        In place of ``times``, the table ``[task]`` of a configuration: the ``kind`` of another
        task, such as `rate`, with its arguments. The result is then that task's.
    output : Output or dict, optional
        Where the result is evaluated, and what more it holds.
    sweep : dict, optional
        Lists of values by key, such as ``{"bath.xi": [0, 1.6]}``. Each adds a dimension.
    store : str or path, optional
        A path or URL for the Zarr store. The same call again continues it, or returns it if it is
        finished; with later ``times`` added, it extends a finished run. By default, a temporary
        one is used and deleted.
    cluster : Cluster, str or dict, optional
        Where to compute. By default, the active Dask client, or else threads.
    overwrite : bool
        Whether to replace the run in a store of ours. An unfinished run of the same request is
        continued even so, and nothing but our own data is ever overwritten.
    progress : bool, optional
        Whether to show progress and the dashboard's link. By default, only in a notebook.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.

    Returns
    -------
    xarray.Dataset
        Over ``time``: the ``density``, its ``error_estimate``, the means and variances of position
        and momentum, the ``energy``, ``purity`` and ``trace``, and what ``output`` asks for.

    Warns
    -----
    AccuracyWarning
        For each reason to distrust the result. They are also kept in its attributes.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], "exact")
    >>> result.mean_x.round(3).values.tolist()  # cos t
    [1.0, 0.54]
    """
    request = Request.of(problem, times, method, output, sweep, task)
    return run(request, store, Cluster.of(cluster), overwrite, progress, storage_options)
