"""Two workers against one, and a projection to a cluster, for trajectories and a sweep of rates."""

from collections import Counter
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from dask.task_spec import DataNode
from distributed import get_client

import inchworm_fga as ifga
from inchworm_fga.kernels.langevin.normals import LANES
from inchworm_fga.pipeline.methods.langevin import accumulation
from inchworm_fga.pipeline.methods.langevin.histograms import REPLICAS, STREAMS, trajectory_chunk
from inchworm_fga.pipeline.points import checked_costs
from tests.physics.settled import drude, lindoy, quietly
from tests.physics.systems import solve

from .measuring import ONE_CORE, show, timed
from .projection import project
from .tracing import Event, Trace, stage_of

_SAMPLES, _LARGE, _POINTS = 5 * 2**20, 10**9, 160
_WHOLE = 2**15  # of each stream: enough to meet the tolerance, and so to choose the settings
_checks = [0.0]
_THREE_AXES = ifga.Problem(
    potential="(x^2 + y^2 + z^2)/2 + 0.1*(x^4 + y^4 + z^4) + 0.1*x*y*z",
    initial=ifga.Gaussian(centre=(0.5, 0, -0.3)),
    epsilon=1 / 256,
    bath=[drude(0.1, 5, coupling=axis) for axis in "xyz"],
)


def _trajectories(samples: int, store: str | None = None) -> Any:
    return solve(_THREE_AXES, [0, 25, 50, 100], ifga.Langevin(samples=samples), store=store)


def _shortened(tracer: Any, bins: Any, replica: int, first: int, last: int) -> dict[str, Any]:
    """Leaves out most of a large job's trajectories, so that two cores can run all its graphs."""
    return trajectory_chunk(tracer, bins, replica, first, last if first < _WHOLE else first + LANES)


def _shorten_chunks() -> None:
    accumulation.trajectory_chunk = _shortened


def _warm_up_shortened() -> None:
    _trajectories(2**15)
    client = get_client()
    client.run(_shorten_chunks)
    client.nthreads = lambda: {"as if": 1000}  # so that rounds start ahead


def _rates(points: int, store: str | None = None) -> Any:
    wells = ifga.Problem(potential="x^4/16 - x^2", epsilon=1, bath=drude(0.3, 1))
    sweep = {"bath.friction": np.linspace(0.05, 0.3, points)}
    return quietly(ifga.rate, wells, method=ifga.HEOM(tolerance=0.1), sweep=sweep, store=store)


def _timed_checks(*arguments: Any) -> Any:
    """Of 16 points, however many the sweep has."""
    _checks[0], costs = timed(partial(checked_costs, *arguments))
    return costs


def trajectories() -> None:
    run, warm_up = partial(_trajectories, _SAMPLES), partial(_trajectories, 2**15)
    one, two = Trace(1, run, warm_up), Trace(2, run, warm_up)
    show(f"{_SAMPLES:,} trajectories in 3D, one worker", one.seconds, "s", low=60)
    show("  two workers over one", one.seconds / two.seconds, "×", low=1.8)
    large = Trace(2, partial(_trajectories, _LARGE), _warm_up_shortened)
    each = one.work_in("trajectory-chunks") / _SAMPLES * STREAMS / REPLICAS
    added = {
        key: each * (task.args[-1].value - task.args[-2].value)
        for graph in large.graphs
        for key, task in graph.items()
        if stage_of(key) == "trajectory-chunks"
    }
    show(f"{_LARGE:,} of them: chunks", len(added))
    project(large.events, Counter(large.durations) + Counter(added), aim=800)


def rates() -> None:
    run, warm_up = partial(_rates, _POINTS), partial(_rates, 4)
    with mock.patch("inchworm_fga.pipeline.run.checked_costs", _timed_checks):
        one, two = Trace(1, run, warm_up), Trace(2, run, warm_up)
    show(f"{_POINTS} rates, one worker", one.seconds, "s", low=60)
    show("  two workers over one", one.seconds / two.seconds, "×", low=1.8)
    show("  a point takes longer beside another by", two.work / one.work, "×")
    each = (two.client_seconds - (checks := _checks[0])) / _POINTS
    show("  the client alone, for each point", 1000 * each, "ms")
    strengths = [0.02, 0.5, 1, 2.5]
    times = [timed(partial(ifga.rate, lindoy(s)[0], cluster=ONE_CORE))[0] for s in strengths]
    durations = np.interp(np.linspace(strengths[0], strengths[-1], 1000), strengths, times)
    show("1,000 points of Kramers' turnover: the longest", durations.max(), "s")
    for points in (1000, 10_000):
        # The dearest come first, as the forecasts order them.
        spread = np.interp(np.linspace(999, 0, points), range(1000), durations)
        seconds = {("points", place): float(each) for place, each in enumerate(spread)}
        graph = {key: DataNode(key, None) for key in seconds}
        sent = Event(checks + points * each, "send", graph, {key: -key[1] for key in graph})
        show("a sweep of so many points", points)
        project([sent, Event(0, "wait", graph)], seconds, aim=800)


def main() -> None:
    trajectories()
    rates()
