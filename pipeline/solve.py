"""A run from start to finish: check the input, claim the store, compute what it lacks."""

import itertools
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import xarray as xr

from .errors import AccuracyWarning, InputError, StoreError
from .execution.cluster import Cluster
from .execution.connect import connect
from .execution.preflight import checked_workers
from .execution.progress import Progress, showing_progress
from .execution.runner import Runner, thread_pools
from .plan import Plan
from .problem.problem import Problem
from .problem.request import Request
from .results.point import Point
from .results.publish import is_published, publish
from .results.reading import StorageOptions, StoreName, described, read_result
from .solvers.choice import solver_for
from .solvers.solver import Rounds, Solver
from .storage.location import Location
from .storage.run_store import RunStore

_LOADED_BYTES = 2**28
_POINTS_IN_A_GRAPH = 64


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
    where = Cluster.of(cluster)
    with ExitStack() as stack:
        stack.enter_context(thread_pools().limit(limits=1))
        temporary = partial(tempfile.TemporaryDirectory, ignore_cleanup_errors=True)
        name = stack.enter_context(temporary()) if store is None else store
        location = Location.of(name, storage_options)
        _complete(request, RunStore(location), where, overwrite, progress)
        result = read_result(location)
        if store is None or result.nbytes < _LOADED_BYTES:
            result.load()
    if store is None:
        del result.encoding["source"]
    for message in described(result, "warnings"):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def _complete(
    request: Request,
    store: RunStore,
    cluster: Cluster | None,
    overwrite: bool,
    progress: bool | None,
) -> None:
    root, description = store.ours(), request.description
    if not overwrite:
        store.require_same(description)
    elif root.get("status") != "complete" and not store.differences(description):
        overwrite = False  # an interrupted command, given again, must not lose its work
    points, is_fresh = Point.all_of(request, store), overwrite or not root
    unsolved = [point for point in points if is_fresh or not point.is_solved()]
    if not unsolved and is_published(request, store, points):
        return
    # Solvers check their input, so they are made before anything is written or deleted.
    solvers: list[Solver] = []
    for point in unsolved:
        with request.naming(point.index):
            solvers.append(solver_for(point.request))
    costs = (solver.cost(thorough=False) for solver in solvers)
    Plan.of(request, costs, store.location if is_fresh else None, cluster).require_fit()

    with store.locked(), ExitStack() as undo:
        if not overwrite:
            store.require_same(description)  # another run may have come meanwhile
        is_new = not store.ours()
        if is_new:
            store.mark_unfinished(description)
        is_started = False
        try:
            with showing_progress(progress) as shown, _runner(store, cluster, shown) as runner:
                is_started = True
                if overwrite and not is_new:
                    # Undone outside the runner, when no task can write any more.
                    undo.enter_context(store.replacing(description))
                store.mark_unfinished(description)
                _advance(runner, map(partial(_solve_point, request), unsolved, solvers))
                for point in points:
                    store.delete_scratch(point.prefix)
                _advance(runner, [publish(request, store, points)])
        except InputError as error:
            is_of_use = is_started and (request.sweep or isinstance(error, StoreError))
            if is_new and not is_of_use:
                store.discard()  # or it would refuse the corrected input
            raise


def _solve_point(request: Request, point: Point, solver: Solver) -> Rounds[None]:
    with request.naming(point.index):
        yield from point.solve(solver)


@contextmanager
def _runner(store: RunStore, cluster: Cluster | None, progress: Progress) -> Iterator[Runner]:
    with ExitStack() as stack:
        client = stack.enter_context(connect(cluster))
        if client:
            if client.dashboard_link:
                progress.dashboard(client.dashboard_link)
            sees_store = partial(store.has_token, store.claim())
            stack.enter_context(checked_workers(client, sees_store, str(store.location)))
        is_borrowed = cluster is None or cluster.kind == "scheduler"
        yield Runner(client, progress, is_borrowed)


def _advance(runner: Runner, jobs: Iterable[Rounds[None]]) -> None:
    """Run jobs side by side, so that the points of a sweep share each round's graph."""
    waiting = iter(jobs)
    active: Sequence[Rounds[None]] = []
    while active := [*active, *itertools.islice(waiting, _POINTS_IN_A_GRAPH - len(active))]:
        rounds = {job: next(job, None) for job in active}
        runner.run([chunk for chunks in rounds.values() for chunk in chunks or ()])
        active = [job for job, chunks in rounds.items() if chunks is not None]
