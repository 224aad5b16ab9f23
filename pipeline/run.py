"""A run from start to finish: check the input, claim the store, compute what it lacks."""

import itertools
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import xarray as xr

from .errors import AccuracyWarning, InputError, StoreError
from .execution.cluster import Cluster
from .execution.connect import connect
from .execution.preflight import checked_workers
from .execution.progress import Progress, showing_progress
from .execution.runner import Runner, thread_pools
from .methods.auto.default import with_default_method
from .methods.solver import Rounds, Solver, Workspace
from .plan import Plan
from .request.request import Request
from .results.bath_curves import bath_chunks
from .results.point import Point
from .results.publish import is_published, publish
from .results.reading import StorageOptions, StoreName, described, read_result
from .storage.location import Location
from .storage.run_store import RunStore, to_json

_LOADED_BYTES = 2**28
_POINTS_IN_A_GRAPH = 64


def run(
    request: Request,
    store: StoreName | None,
    cluster: Cluster | None,
    overwrite: bool,
    progress: bool | None,
    storage_options: StorageOptions,
) -> xr.Dataset:
    """The result of any task, for its public function to return."""
    with ExitStack() as stack:
        stack.enter_context(thread_pools().limit(limits=1))
        temporary = partial(tempfile.TemporaryDirectory, ignore_cleanup_errors=True)
        name = stack.enter_context(temporary()) if store is None else store
        location = Location.of(name, storage_options)
        request = with_default_method(request, None if overwrite else RunStore(location))
        _complete(request, RunStore(location), cluster, overwrite, progress)
        result = read_result(location)
        if store is None or result.nbytes < _LOADED_BYTES:
            result.load()
    if store is None:
        del result.encoding["source"]
    for message in described(result, "warnings"):
        warnings.warn(message, AccuracyWarning, stacklevel=3)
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
            solvers.append(point.request.solver)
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
    workspace = Workspace(point.store.location, point.prefix)
    with request.naming(point.index):
        outcome = yield from solver.rounds(workspace)
        solver = outcome.solver or solver
        messages = yield from point.request.task.conclude(solver, outcome, workspace)
    yield bath_chunks(workspace, solver)
    report = {
        "method": solver.request.method.model_dump(mode="json", exclude_none=True)
        | {"tolerance": solver.tolerance}
        | outcome.resolution,
        **outcome.facts,
        "errors": {name: min(source.worst, 2.0) for name, source in outcome.errors.items()},
        "warnings": messages,
        "tables": [name for name in workspace.groups if "/" not in name],
        "scratch_tasks": workspace.scratch_tasks(),
    }
    point.store.set_attributes(point.prefix + "state", {"report": to_json(report)})
    yield workspace.bulk_deletions()
    point.store.delete_scratch(point.prefix)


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
