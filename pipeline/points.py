"""Solving the points of a sweep: side by side in shared graphs, or each whole as one task."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from ..kernels.progress import checkpoint, watched
from .errors import FieldError
from .execution.activity import WRITING
from .execution.clock import Clock, OutOfTime
from .execution.cluster import Cluster
from .execution.connect import active_client
from .execution.jobs import Job, Rounds, Step
from .execution.runner import Runner, WithinTask
from .execution.threads import thread_count
from .methods.solver import Cost, Solver
from .physics.notes import noted
from .request.request import Request
from .request.sweeps import nearest, spread_out
from .request.working import as_stated
from .results.alignment import AlignedWorkspace
from .results.bath_curves import bath_chunks
from .results.point import Point
from .results.rounds import SECONDS
from .storage.array_group import ArrayGroup
from .storage.earlier import EarlierPoint
from .storage.nodes import hide
from .storage.run_store import POINTS, RunStore, to_json
from .tasks.dynamics.continuation import continued, with_earlier
from .versions import build

_POINTS_IN_A_GRAPH = 64  # beyond which the client's work between rounds starves the workers
_CHECKED_FIRST = 16  # points of a large sweep, whose faults are found before a cluster starts


def checked_costs(request: Request, points: Sequence[Point], cluster: Cluster | None) -> list[Cost]:
    """Making a solver checks its input. Of a large sweep on a cluster, workers make most."""
    has_client = cluster.kind != "threads" if cluster else active_client() is not None
    chosen = [point.index for point in points]
    standing_for = dict(zip(chosen, itertools.count()))
    if has_client and len(points) > _POINTS_IN_A_GRAPH:
        chosen = list(spread_out(request.shape, _CHECKED_FIRST))
        standing_for = dict(zip(request.points, nearest(request.shape, chosen), strict=True))
    costs = []
    for index in chosen:
        with request.naming(index):
            costs.append(request.point(index).solver.cost(thorough=False))
    return [costs[standing_for[point.index]] for point in points]


def longest_first(points: Sequence[Point], costs: Sequence[Cost]) -> list[Point]:
    """In a large sweep, so that its end is not one long point beside idle cores."""
    if len(points) <= _POINTS_IN_A_GRAPH:
        return list(points)
    pairs = sorted(zip(points, costs, strict=True), key=lambda pair: -pair[1].core_seconds)
    return [point for point, _ in pairs]


def solve_points(runner: Runner, request: Request, points: Sequence[Point], clock: Clock) -> None:
    """The ``clock`` has run since the call, and is the point's own if there is no sweep.

    Each point is one whole task where there are too many for one client to decide between their
    rounds, or where they have time limits and would wait for each other's cores.
    """
    is_crowded = runner.cores and len(points) > max(_POINTS_IN_A_GRAPH, runner.cores - 1)
    is_limited = any(point.request.method.time_limit < math.inf for point in points)
    if is_crowded or (is_limited and len(points) > (runner.cores or thread_count())):
        store, plain = points[0].store, request.afresh()
        hide(store.location, POINTS)  # or one worker may prune the folder that another is entering
        each = ((plain, p.index, store, p.prefix, p.earlier, bool(runner.cores)) for p in points)
        runner.run_counted([Step("points", _solve_whole, arguments) for arguments in each])
    else:
        shared = None if request.sweep else clock
        jobs = (
            timed_rounds(request, p.index, p.store, p.prefix, p.request, shared, p.earlier)
            for p in points
        )
        advance(runner, jobs)


def advance(runner: Runner, jobs: Iterable[tuple[Rounds[None], Clock]]) -> None:
    """Run jobs side by side, so that they share each round's graph.

    A job whose clock is late has `OutOfTime` raised in it, wherever it is.
    """
    try:
        _advance(runner, iter(jobs))
    finally:
        runner.stop_ahead()  # or tasks would write to a store that is no longer this run's


def _advance(runner: Runner, waiting: Iterator[tuple[Rounds[None], Clock]]) -> None:
    clocks: dict[Rounds[None], Clock] = {}
    pending: dict[Rounds[None], Sequence[Job]] = {}
    while clocks := clocks | dict(itertools.islice(waiting, _POINTS_IN_A_GRAPH - len(clocks))):
        runner.progress.clocks = list(clocks.values())
        for job, clock in list(clocks.items()):
            try:
                with watched(clock.check):
                    if job not in pending:
                        pending[job] = next(job)
                    elif clock.is_late:
                        pending[job] = job.throw(OutOfTime())
            except StopIteration:
                del clocks[job]
                pending.pop(job, None)
        runner.progress.clocks = list(clocks.values())
        with suppress(OutOfTime):  # the others' chunks stay pending, and are run again
            runner.run([chunk for chunks in pending.values() for chunk in chunks])
            pending.clear()


def _solve_whole(
    request: Request,
    index: tuple[int, ...],
    store: RunStore,
    prefix: str,
    earlier: EarlierPoint | None,
    is_on_worker: bool,
) -> None:
    own = request.point(index).afresh()  # so that the worker keeps no solver afterwards
    job = timed_rounds(request, index, store, prefix, own, None, earlier)
    advance(WithinTask(is_on_worker), [job])


@contextmanager
def needing_a_result(clock: Clock) -> Iterator[None]:
    """Running out of time here leaves nothing to return."""
    try:
        yield
    except OutOfTime:
        raise FieldError(
            "method.max_seconds",
            f"{clock.limit:g} is too short for even a first result; raise it, or ask for less. "
            "`plan` forecasts the time",
        ) from None


def timed_rounds(
    request: Request,
    index: tuple[int, ...],
    store: RunStore,
    prefix: str,
    own: Request,
    clock: Clock | None = None,
    earlier: EarlierPoint | None = None,
) -> tuple[Rounds[None], Clock]:
    """Of the point at ``index``, whose ``own`` request it is."""
    clock = clock or Clock(own.method.time_limit)
    workspace = AlignedWorkspace(store.location, prefix, clock=clock, request=request)
    workspace.earlier, workspace.is_temporary = earlier, store.is_temporary
    return _rounds(workspace, index, store, own), clock


def _rounds(
    workspace: AlignedWorkspace, index: tuple[int, ...], store: RunStore, own: Request
) -> Rounds[None]:
    request, prefix = workspace.request, workspace.prefix
    with request.naming(index), needing_a_result(workspace.clock):
        if earlier := workspace.earlier:
            where = f" at {request.label(index)}" if index else ""
            outcome = yield from continued(own, workspace, earlier, request, where)
        else:
            outcome = yield from own.solver.rounds(workspace)
        workspace.clock.finish()
        if outcome.to_keep:
            yield outcome.to_keep(workspace)
        solver: Solver = outcome.solver or own.solver
        messages = yield from solver.conclude(outcome, workspace)
    yield bath_chunks(workspace, solver, request, index)
    rounds = [dict(each) for each in workspace.rounds]
    # Seconds are kept apart, so that the reports of two runs of one request are the same.
    seconds = [round(each.pop("seconds"), 3) for each in rounds]
    steady = own.task.state_name(solver.model)
    report = {
        "method": solver.request.method.model_dump(mode="json", exclude_none=True)
        | {"tolerance": solver.tolerance}
        | outcome.resolution,
        **outcome.facts,
        **({"stationary_state": steady} if steady else {}),
        "errors": {name: min(source.worst, 2.0) for name, source in outcome.errors.items()},
        "rounds": rounds,
        "warnings": [noted(message, request.converter) for message in messages],
        "build": build(),
        "tables": [name for name in workspace.groups if "/" not in name],
        "scratch_tasks": workspace.scratch_tasks(),
    }
    if request.converter:
        scales = request.converter.scales
        report |= as_stated({n: report[n] for n in ("method", *outcome.facts)}, "", scales)
        report["scales"] = scales
        for each in rounds:
            each["settings"] = as_stated(each["settings"], ".method", scales)
    if earlier:
        report = with_earlier(report, earlier.report)
    checkpoint(WRITING)
    if state := ArrayGroup.open(store.location, prefix + "state"):
        state.set_notes({SECONDS: seconds})
    store.set_attributes(prefix + "state", {"report": to_json(report)})
    yield workspace.bulk_deletions()
    store.delete_scratch(prefix)
