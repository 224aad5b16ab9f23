"""A run from start to finish: check the input, claim the store, compute what it lacks."""

import json
import logging
import math
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..kernels.progress import watched
from .errors import AccuracyWarning, ClusterError, DamageError, InputError, StoreError
from .execution.activity import CLIENT, tracked
from .execution.clock import Clock
from .execution.cluster import Cluster
from .execution.connect import connect, require_main_guard
from .execution.graph import thread_pools
from .execution.preflight import checked_workers
from .execution.progress import Progress, showing_progress
from .execution.runner import Runner
from .methods.auto.default import with_default_method
from .plan import Plan, log_units
from .points import advance, checked_costs, longest_first, needing_a_result, solve_points
from .request.request import Request
from .results.longer import ShorterRun, as_extended, extension_of
from .results.point import Point
from .results.publish import is_published, publish
from .results.reading import StorageOptions, StoreName, described, read_result
from .results.rounds import SECONDS, stored_seconds
from .results.stored_request import as_first_asked
from .spec.keys import possible_changes
from .storage.listing import Listing
from .storage.location import Location
from .storage.run_store import RunStore
from .storage.set_aside import SetAside, drop_all, replacing, restore, undo_moves, was_killed_moving
from .versions import build

logger = logging.getLogger(__name__)

_LOADED_BYTES = 2**28  # a larger result stays in its store, and is read lazily
_ATTEMPTS = 3  # at a store whose files turn out damaged, before the disk itself is blamed
_RESUMABLE = (StoreError, ClusterError)


def run(
    request: Request,
    store: StoreName | None,
    cluster: Cluster | None,
    overwrite: bool,
    progress: bool | None,
    storage_options: StorageOptions,
) -> xr.Dataset:
    """The result of any task, for its public function to return."""
    for notice in request.task.notices(request.problem):
        logger.warning(notice)
    log_units(request)
    clock = Clock(math.inf if request.sweep else request.method.time_limit)
    with ExitStack() as stack:
        stack.enter_context(thread_pools().limit(limits=1))
        stack.enter_context(np.errstate(all="ignore"))  # as in the workers' tasks
        temporary = partial(tempfile.TemporaryDirectory, ignore_cleanup_errors=True)
        name = stack.enter_context(temporary()) if store is None else store
        held = RunStore(Location.of(name, storage_options), is_temporary=store is None)
        shown = stack.enter_context(showing_progress(progress))
        stack.enter_context(tracked(CLIENT))
        asked = getattr(request.task, "times", ())
        request, shorter = _as_stored(request, held, overwrite)
        for attempt in range(_ATTEMPTS):
            try:
                complete = partial(_complete, request, cluster, shown, clock, attempt > 0)
                if shorter:
                    _extend(request, shorter, complete)
                    shorter = None
                complete(held, overwrite)
                result = read_result(held.location)
                if len(asked) < len(getattr(request.task, "times", ())):
                    result = result.isel(time=slice(len(asked)))
                if store is None:
                    result.encoding[SECONDS] = stored_seconds(result, held.location)
                if store is None or result.nbytes < _LOADED_BYTES:
                    result.load()
                break
            except DamageError as error:
                if attempt == _ATTEMPTS - 1:
                    raise
                logger.warning("%s. Computing it again.", str(error).rpartition(";")[0])
                request, overwrite = request.afresh(), False  # solvers start afresh
                clock = Clock(clock.limit)
    if store is None:
        del result.encoding["source"]
    for message in described(result, "warnings"):
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return result


def _as_stored(
    request: Request, store: RunStore, overwrite: bool
) -> tuple[Request, ShorterRun | None]:
    """The request as the store knows it, and the finished run that it extends, if any.

    A run that was set aside comes back if it is this one.
    """
    if store.ours() and was_killed_moving(store):
        with store.locked():
            undo_moves(store)
    if overwrite:
        return with_default_method(request), None
    root = store.ours()
    longer, shorter = extension_of(as_extended(request, root), store)
    if shorter:
        return longer, shorter
    known = with_default_method(as_first_asked(longer, root), root)
    replaced = SetAside.replaced(store)
    if (held := replaced.root()) and store.differences(known.description):
        earlier = with_default_method(request, held)
        if replaced.holds(earlier.description):
            with store.locked():
                if replaced.root() == held:  # another run may have come meanwhile
                    restore(store)
            return earlier, None
    return known, None


def _extend(request: Request, shorter: ShorterRun, complete: Callable[..., None]) -> None:
    """Make the longer run beside the shorter one, which it replaces only once it is whole."""
    store, description = shorter.store, request.description
    place, stored = SetAside.interrupted(store), json.loads(store.ours()["request"])
    for caution in possible_changes(stored, shorter.request.description):
        warnings.warn(caution, AccuracyWarning, stacklevel=4)
    with store.locked():
        store.require_same(shorter.request.description)  # another run may have come meanwhile
        if not place.holds(description):
            if place.root() or place.inner.differences(description):
                place.drop()
            complete(place.inner, False, shorter)
            place.seal()
        with replacing(store, description):
            if store.ours().get("status") == "complete":
                drop_all(store)


def _unsolved(points: Sequence[Point], root: dict[str, Any], listing: Listing) -> list[Point]:
    """The listing speaks only for the points that were checked when the root was written."""
    published = {point["group"] for point in json.loads(root.get("points", "[]"))}
    return [p for p in points if not p.is_solved(listing if p.prefix in published else Listing())]


def _complete(
    request: Request,
    cluster: Cluster | None,
    progress: Progress,
    clock: Clock,
    thorough: bool,
    store: RunStore,
    overwrite: bool,
    shorter: ShorterRun | None = None,
) -> None:
    """Unless ``thorough``, the files of a finished store are judged by their sizes and dates."""
    root, description = store.ours(), request.description
    is_complete = root.get("status") == "complete"
    cautions = list(possible_changes(json.loads(root["request"]), description)) if root else []
    if not overwrite:
        store.require_same(description)
        for caution in cautions:
            warnings.warn(caution, AccuracyWarning, stacklevel=4)
    elif not (is_complete or cautions or store.differences(description)):
        overwrite = False  # an interrupted command, given again, must not lose its work
    points, is_fresh = Point.all_of(request, store), overwrite or not root
    is_trusted = is_complete and not (is_fresh or thorough)
    listing = Listing.as_published(store.location) if is_trusted else Listing()
    unsolved = points if is_fresh else _unsolved(points, root, listing)
    is_tidy = not SetAside.replaced(store).is_taken()
    if not unsolved and is_tidy and is_published(request, store, points, listing):
        return
    wanted = {point.index for point in unsolved}
    if wanted and any(p.report().get("build") != build() for p in points if p.index not in wanted):
        logger.warning("The store's finished points, which are kept, are from another build.")
    if shorter:
        unsolved = list(map(shorter.extending, unsolved))
    require_main_guard(cluster)
    # Solvers check their input, so they are made before anything is written or deleted.
    with needing_a_result(clock), watched(clock.check):
        costs = checked_costs(request, unsolved, cluster)
    Plan.of(request, costs, store.location if is_fresh else None, cluster).require_fit()
    unsolved = longest_first(unsolved, costs)

    with store.locked(), ExitStack() as undo:
        if not overwrite:
            store.require_same(description)  # another run may have come meanwhile
        is_new = not store.ours()
        if is_new:
            store.mark_unfinished(description)
        is_started = False
        try:
            before = clock.spent
            with _runner(store, cluster, progress) as runner:
                is_started = True
                clock.excuse(clock.spent - before)  # a cluster may have waited in a queue
                if overwrite and not is_new:
                    # Undone outside the runner, when no task can write any more.
                    undo.enter_context(replacing(store, description))
                store.mark_unfinished(description)
                if overwrite:  # an earlier attempt may have solved some
                    unsolved = [point for point in unsolved if not point.is_solved(Listing())]
                solve_points(runner, request, unsolved, clock)
                for point in points:
                    store.delete_scratch(point.prefix)
                advance(runner, [(publish(request, store, points), Clock())])
                drop_all(store)
        except InputError as error:
            is_of_use = is_started and (request.sweep or isinstance(error, _RESUMABLE))
            if is_new and not is_of_use:
                store.discard()  # or it would refuse the corrected input
            raise


@contextmanager
def _runner(store: RunStore, cluster: Cluster | None, progress: Progress) -> Iterator[Runner]:
    with ExitStack() as stack:
        client = stack.enter_context(connect(cluster))
        if client:
            if client.dashboard_link:
                progress.dashboard(client.dashboard_link)
            sees_store = partial(store.has_token, store.claim())
            stack.enter_context(checked_workers(client, sees_store, str(store.location)))
            from .execution.worker_news import hearing_workers  # which loads distributed

            stack.enter_context(hearing_workers(client, progress))
        timeout, cores = (cluster.timeout, cluster.total_cores()) if cluster else (None, None)
        yield Runner(client, progress, timeout, cores)
