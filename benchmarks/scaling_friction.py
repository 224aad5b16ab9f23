"""Two workers against one, and a projection to a cluster, for trajectories and a sweep of rates."""

import time
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from distributed import Client

import inchworm_fga as ifga
from inchworm_fga.pipeline.execution.jobs import Step
from inchworm_fga.pipeline.execution.progress import Progress
from inchworm_fga.pipeline.execution.runner import Runner
from inchworm_fga.pipeline.methods.langevin import accumulation
from inchworm_fga.pipeline.methods.langevin.histograms import REPLICAS, STREAMS, trajectory_chunk
from tests.physics.settled import drude, lindoy, quietly
from tests.physics.systems import solve

from .measuring import ONE_CORE, show, timed
from .tracing import Trace, makespan, project, stage_of

_SAMPLES, _LARGE, _POINTS = 5 * 2**20, 10**9, 160
_THREE_AXES = ifga.Problem(
    potential="(x^2 + y^2 + z^2)/2 + 0.1*(x^4 + y^4 + z^4) + 0.1*x*y*z",
    initial=ifga.Gaussian(centre=(0.5, 0, -0.3)),
    epsilon=1 / 256,
    bath=[drude(0.1, 5, coupling=axis) for axis in "xyz"],
)


def _trajectories(samples: int, store: str | None = None) -> Any:
    return solve(_THREE_AXES, [0, 25, 50, 100], ifga.Langevin(samples=samples), store=store)


def _shortened(tracer: Any, bins: Any, replica: int, first: int, last: int) -> dict[str, Any]:
    """Stands in for a chunk, so that two cores can run the whole graph of a large job."""
    end = first + 1024 if last - first > 2**14 else last
    sums = trajectory_chunk(tracer, bins, replica, first, end)
    return {name: values * (last - first) / (end - first) for name, values in sums.items()}


def _rates(points: int, store: str | None = None) -> Any:
    wells = ifga.Problem(potential="x^4/16 - x^2", epsilon=1, bath=drude(0.3, 1))
    sweep = {"bath.friction": np.linspace(0.05, 0.3, points)}
    return quietly(ifga.rate, wells, method=ifga.HEOM(tolerance=0.1), sweep=sweep, store=store)


def trajectories() -> None:
    run, warm_up = partial(_trajectories, _SAMPLES), partial(_trajectories, 2**15)
    one, two = Trace(1, run, warm_up), Trace(2, run, warm_up)
    show(f"{_SAMPLES:,} trajectories in 3D, one worker", one.seconds, "s", low=60)
    show("  two workers over one", one.seconds / two.seconds, "×", low=1.8)
    with mock.patch.object(accumulation, "trajectory_chunk", _shortened):
        large = Trace(2, partial(_trajectories, _LARGE), lambda: None)
    each = one.work_in("trajectory-chunks") / _SAMPLES * STREAMS / REPLICAS
    added = {
        key: each * (task.args[-1].value - task.args[-2].value)
        for graph in large.graphs
        for key, task in graph.items()
        if stage_of(key) == "trajectory-chunks"
    }
    show(f"{_LARGE:,} of them: chunks", len(added))
    project(large, added, aim=800)


def rates() -> None:
    run, warm_up = partial(_rates, _POINTS), partial(_rates, 4)
    one, two = Trace(1, run, warm_up), Trace(2, run, warm_up)
    show(f"{_POINTS} rates, one worker", one.seconds, "s", low=60)
    show("  two workers over one", one.seconds / two.seconds, "×", low=1.8)
    show("  a point takes longer beside another by", two.work / one.work, "×")
    each = one.outside_graphs() / _POINTS
    show("  the client alone, for each point", 1000 * each, "ms")
    strengths = [0.02, 0.5, 1, 2.5]
    times = [timed(partial(ifga.rate, lindoy(s)[0], cluster=ONE_CORE))[0] for s in strengths]
    durations = np.interp(np.linspace(strengths[0], strengths[-1], 1000), strengths, times)
    show("1,000 points of Kramers' turnover, on one core", alone := durations.sum(), "s")
    show("  the longest point", durations.max(), "s")
    durations = durations[::-1]  # as the forecasts order them
    for cores in (10, 100, 1000):
        speed_up = alone / (makespan(durations, cores) + 1000 * each)
        show(f"  projected speed-up on {cores:,} cores", speed_up, "×", 800 * (cores == 1000))
    asleep(durations / 10, 100)


def asleep(durations: Any, cores: int) -> None:
    """The model, beside the real scheduler with as many cores, whose tasks only sleep."""
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=cores // 5, threads_per_worker=5, protocol="tcp", **options) as client:
        steps = [Step("points", time.sleep, (float(each),)) for each in durations]
        seconds = timed(partial(Runner(client, Progress()).run_counted, steps))[0]
    ratio = seconds / makespan(durations, cores)
    show(f"  a tenth as long, asleep on {cores} threads: over the model", ratio, "×", high=1.1)


def main() -> None:
    trajectories()
    rates()
