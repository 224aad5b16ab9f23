"""Many beams and many workers, and a projection to a cluster from the measured graph."""

import pickle
from functools import partial

import inchworm_fga as ifga
from tests.physics.systems import example, report, solve

from .measuring import PAPER_SETTINGS, run_example, show
from .projection import project
from .tracing import Trace

_MILLION = 1 / 512  # the spacing
_TIMES = {"min": 0, "max": 3, "points": 11}


def _solve(spacing: float, store: str | None = None) -> int:
    method = ifga.Inchworm(order=1, dt=0.05, beams={"spacing": spacing})
    return report(solve(example("double-well"), _TIMES, method, store=store))["beams"]


def _trace(workers: int, spacing: float) -> Trace:
    return Trace(workers, partial(_solve, spacing), partial(_solve, 1 / 32))


def main() -> None:
    one, two, tenth = _trace(1, _MILLION), _trace(2, _MILLION), _trace(2, _MILLION * 10**0.5)
    show(f"{one.value:,} beams, one worker", one.seconds, "s", low=60)
    show("  two workers over one", one.seconds / two.seconds, "×", low=1.8)
    useful = (two.work - two.storage) / (2 * two.seconds)
    show("  scheduling, storage and idling, of two workers' time", 100 * (1 - useful), "%", high=15)
    show("  storage alone", 100 * two.storage / (2 * two.seconds), "%")
    growth = two.seconds / tenth.seconds * 10 * tenth.value / two.value
    show("  time over that of a tenth of the beams", growth, "×", high=12)
    show("  a worker's peak memory", two.worker_gigabytes, "GB")
    show("  the same with a tenth of the beams", tenth.worker_gigabytes, "GB")
    show("  largest graph", max(len(pickle.dumps(g)) for g in two.graphs) / 1e6, "MB", high=10)
    project(one.events, one.durations, aim=100)

    command = run_example(f"method.beams.spacing={_MILLION}", flags=("--workers", "2"))
    show("  the client's peak memory", command.gigabytes, "GB", high=1)
    literal = "method.beams.drop=0", "method.pairs=all", "method.order=all"
    command = run_example(*PAPER_SETTINGS, *literal, flags=("--workers", "2"))
    assert "16,641 beams" in command.output
    show("all 138 million pairs, all orders", command.seconds, "s")
    show("  a worker's peak memory", command.worker_gigabytes, "GB", high=2)
