"""Asks a cluster's workers what they are doing, for the progress display and the clocks."""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from distributed import Client

from ...kernels.compilation import compile_seconds, is_compiling
from .activity import Activity, activities
from .progress import Progress

_INTERVAL = 0.5  # seconds; a time limit has a leeway of one
_ASKED = 8  # workers, which stand for all: a thousand could not answer so often


def _news(seconds: float, client: int) -> tuple[list[Activity], bool, float]:
    """With how much of the last ``seconds`` went on compiling. Machines' clocks may differ."""
    if os.getpid() == client:  # which sees its own threads already
        return [], False, 0.0
    return activities(), is_compiling(), compile_seconds(time.time() - seconds)


@contextmanager
def hearing_workers(client: Client, progress: Progress) -> Iterator[None]:
    is_over = threading.Event()

    def keep_asking() -> None:
        last = time.monotonic()
        while not is_over.wait(_INTERVAL):
            if not (progress.is_shown or any(c.limit < math.inf for c in progress.clocks)):
                last = time.monotonic()
                continue
            with suppress(Exception):  # the run itself finds out about a lost cluster
                some, now = list(client.nthreads())[:_ASKED], time.monotonic()
                asked = client.run(_news, now - last, os.getpid(), workers=some, on_error="ignore")
                answers = list(asked.values())
                progress.on_workers = [each for answer in answers for each in answer[0]]
                progress.workers_compile = any(answer[1] for answer in answers)
                # Time without any worker is not the point's own either.
                idle = max((answer[2] for answer in answers), default=now - last)
                for clock in progress.clocks:
                    clock.excuse(idle)
                last = now

    (asker := threading.Thread(target=keep_asking, daemon=True)).start()
    try:
        yield
    finally:
        is_over.set()
        asker.join(_INTERVAL)
