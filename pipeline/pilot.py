"""What a request will cost, from its methods' forecasts and a few seconds of the real solve.

The forecasts give the counts and a first figure for the time. The pilot then solves the dearest
point in a temporary store. If it ends, its time is the answer; if not, the driver's forecast from
the rounds so far is, unless the method's own is longer. The other points are scaled alike.
"""

import contextvars
import math
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..kernels.compilation import is_compiling
from ..kernels.progress import Stopped, watched
from .errors import InputError
from .execution.clock import Clock
from .execution.runner import WithinTask
from .execution.threads import POLL
from .methods.solver import Cost
from .points import advance, timed_rounds
from .request.request import Request
from .storage.location import Location
from .storage.run_store import RunStore

Index = tuple[int, ...]

_SECONDS = 3.5  # in all, which leaves a `plan` of 5 s room to import and to overrun
_SHORTEST_PILOT = 0.5  # seconds, in which not even a first round would end
_MOST_MEMORY = 2**31  # bytes of a task; a larger one may be meant for another machine


def forecast_costs(request: Request, indices: Sequence[Index], clock: Clock) -> list[Cost]:
    """Of those points of the sweep, within seconds of the ``clock``'s start."""
    quick: list[Cost] = []
    thorough: list[Cost] = []

    def forecast(costs: list[Cost]) -> None:
        for index in indices:
            with request.naming(index):
                costs.append(request.point(index).solver.cost(thorough=costs is thorough))

    forecast(quick)  # which checks the input, however long that takes
    _until_late(lambda: forecast(thorough), clock)
    costs = thorough[:]
    ratios = [t.core_seconds / q.core_seconds for t, q in zip(costs, quick, strict=False)]
    costs += _scaled(quick[len(costs) :], float(np.median(ratios or [1])))
    dearest = int(np.argmax([cost.core_seconds for cost in costs]))
    if clock.spent > _SECONDS - _SHORTEST_PILOT or costs[dearest].memory > _MOST_MEMORY:
        return costs
    setting_up, forecast_seconds = clock.spent / len(indices), costs[dearest].core_seconds
    seconds, is_measured = _pilot(request, indices[dearest], clock)
    ratio = (setting_up + seconds) / forecast_seconds
    return _scaled(costs, ratio if is_measured else max(ratio, 1))


def _scaled(costs: Sequence[Cost], ratio: float) -> list[Cost]:
    return [replace(cost, core_seconds=ratio * cost.core_seconds) for cost in costs]


def _pilot(request: Request, index: Index, clock: Clock) -> tuple[float, bool]:
    """The point's seconds on one core, and whether they were measured to the end."""
    own, runner = request.point(index), WithinTask(is_on_worker=False)
    timer, ends = Clock(own.method.time_limit), []

    def refuse_to_compile(*_: object) -> None:
        if is_compiling():  # which takes far longer than a plan may
            raise Stopped

    def solve() -> None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            store = RunStore(Location.of(folder))
            # A refusal is the run's to make: whether a pilot gets so far depends on the machine.
            with suppress(InputError), watched(refuse_to_compile):
                advance(runner, [timed_rounds(request, index, store, "", own, timer)])
                ends.append(timer.spent)

    left = _until_late(solve, clock, lambda: runner.progress.seconds_left)
    return (ends[0], True) if ends else (timer.spent + (left if left < math.inf else 0), False)


def _until_late(
    work: Callable[[], None], clock: Clock, reading: Callable[[], float] = lambda: 0.0
) -> float:
    """Wait for ``work`` until time is up, and return the last ``reading`` taken while it ran.

    It runs on a thread, since it may be in a library when time is up. It ends at its next
    checkpoint.
    """
    errors: list[Exception] = []
    is_abandoned, last = threading.Event(), 0.0

    def watch(*_: object) -> None:
        if is_abandoned.is_set():
            raise Stopped

    def guarded() -> None:
        try:
            with suppress(Stopped), watched(watch), np.errstate(all="ignore"):
                work()
        except Exception as error:
            errors.append(error)

    (thread := threading.Thread(target=contextvars.copy_context().run, args=(guarded,))).start()
    try:
        while thread.is_alive() and clock.spent < _SECONDS:
            thread.join(POLL)
            last = reading()
    finally:
        is_abandoned.set()
    thread.join(POLL)
    if errors:
        raise errors[0]
    return last
