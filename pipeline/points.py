"""Solving the points of a sweep: side by side in shared graphs, or each whole as one task."""

import itertools
from collections.abc import Iterable, Sequence

from .execution.cluster import Cluster
from .execution.connect import active_client
from .execution.jobs import Rounds, Step
from .execution.runner import Runner, WithinTask
from .methods.solver import Cost, Solver
from .physics.notes import noted
from .request.request import Request
from .request.sweeps import nearest, spread_out
from .request.working import as_stated
from .results.alignment import AlignedWorkspace
from .results.bath_curves import bath_chunks
from .results.point import Point
from .storage.nodes import hide
from .storage.run_store import POINTS, RunStore, to_json
from .versions import build

_POINTS_IN_A_GRAPH = 64
_CHECKED_FIRST = 16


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


def solve_points(runner: Runner, request: Request, points: Sequence[Point]) -> None:
    """A solver decides between its rounds, which one client cannot do for a thousand points."""
    if runner.cores and len(points) > max(_POINTS_IN_A_GRAPH, runner.cores - 1):
        store, plain = points[0].store, request.replace()  # without the solvers made so far
        hide(store.location, POINTS)  # or one worker may prune the folder that another is entering
        runner.run_counted(
            [Step("points", _solve_whole, (plain, p.index, store, p.prefix)) for p in points]
        )
    else:
        advance(runner, (_rounds(request, p.index, p.store, p.prefix, p.request) for p in points))


def advance(runner: Runner, jobs: Iterable[Rounds[None]]) -> None:
    """Run jobs side by side, so that they share each round's graph."""
    waiting = iter(jobs)
    active: Sequence[Rounds[None]] = []
    while active := [*active, *itertools.islice(waiting, _POINTS_IN_A_GRAPH - len(active))]:
        rounds = {job: next(job, None) for job in active}
        runner.run([chunk for chunks in rounds.values() for chunk in chunks or ()])
        active = [job for job, chunks in rounds.items() if chunks is not None]


def _solve_whole(request: Request, index: tuple[int, ...], store: RunStore, prefix: str) -> None:
    own = request.point(index).replace()  # so that the worker keeps no solver afterwards
    advance(WithinTask(), [_rounds(request, index, store, prefix, own)])


def _rounds(
    request: Request, index: tuple[int, ...], store: RunStore, prefix: str, own: Request
) -> Rounds[None]:
    """Of the point at ``index``, whose ``own`` request it is."""
    workspace = AlignedWorkspace(store.location, prefix, request=request)
    with request.naming(index):
        outcome = yield from own.solver.rounds(workspace)
        solver: Solver = outcome.solver or own.solver
        messages = yield from own.solver.conclude(outcome, workspace)
    yield bath_chunks(workspace, solver, request, index)
    report = {
        "method": solver.request.method.model_dump(mode="json", exclude_none=True)
        | {"tolerance": solver.tolerance}
        | outcome.resolution,
        **outcome.facts,
        **({"stationary_state": settled.name} if (settled := solver.model.equilibrium) else {}),
        "errors": {name: min(source.worst, 2.0) for name, source in outcome.errors.items()},
        "warnings": [noted(message, request.converter) for message in messages],
        "build": build(),
        "tables": [name for name in workspace.groups if "/" not in name],
        "scratch_tasks": workspace.scratch_tasks(),
    }
    if request.converter:
        scales = request.converter.scales
        report |= as_stated({n: report[n] for n in ("method", *outcome.facts)}, "", scales)
        report["scales"] = scales
    store.set_attributes(prefix + "state", {"report": to_json(report)})
    yield workspace.bulk_deletions()
    store.delete_scratch(prefix)
