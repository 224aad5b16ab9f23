"""Waiting for a cluster's tasks, for as long as anything is left to run them."""

import logging
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker, as_completed
from distributed.scheduler import NoWorkerError

from ..errors import ClusterError
from .threads import POLL

logger = logging.getLogger(__name__)

_PATIENCE = 60.0  # seconds without any worker, within which a nanny would have restarted one
_ROLL_CALL = 1.0  # seconds between counts of the workers, each of which the scheduler must answer
_FIRST_NOTICE, _NOTICE_INTERVAL = 5, 300  # seconds, so that a night in a queue takes few lines
_RESUME = "run the same command again; finished chunks are kept"


def _expects_workers(client: Client) -> bool:
    """Whether some are on their way, in a batch queue for example."""
    cluster = client.cluster
    if (known := getattr(cluster, "expects_workers", None)) is not None:
        return known
    return bool(getattr(cluster, "_adaptive", None) or getattr(cluster, "requested", None))


class _WorkerWatch:
    """Gives up once there has been no worker for a while. A ``timeout`` counts even a queue."""

    def __init__(self, client: Client, timeout: float | None) -> None:
        self._client, self._timeout = client, timeout
        configured = dask.config.get("distributed.scheduler.no-workers-timeout", None)
        self._patience = timeout or parse_timedelta(configured) or _PATIENCE
        self.reset()

    def reset(self) -> None:
        self._last_hope = self._last_count = time.monotonic()
        self._notice = self._last_hope + _FIRST_NOTICE

    def check(self) -> None:
        if (now := time.monotonic()) < self._last_count + _ROLL_CALL:
            return
        self._last_count = now
        if self._client.nthreads():
            self.reset()
            return
        if not self._timeout and _expects_workers(self._client):
            self._last_hope = now
        if now - self._last_hope > self._patience:
            raise ClusterError(
                f"cluster: all workers are lost, and none has joined for {self._patience:g} s. "
                f"Their logs say why. Start new ones, or raise cluster.timeout, and {_RESUME}"
            )
        if now > self._notice:
            logger.warning("No worker is left; waiting for another to join.")
            self._notice = now + _NOTICE_INTERVAL


def finishing(
    client: Client, futures: Sequence[Future], timeout: float | None, check: Callable[[], None]
) -> Iterator[Future]:
    """Each future as it succeeds. The first error is raised, and so is any from ``check``."""
    completed, watch = as_completed(futures, loop=client.loop), _WorkerWatch(client, timeout)
    for _ in futures:
        while True:
            check()
            try:
                future = completed.queue.get(timeout=POLL)
                break
            except queue.Empty:
                with _reaching_the_scheduler():
                    watch.check()
        if future.status in ("error", "cancelled"):
            _raise_its_error(future)
        watch.reset()
        yield future


@contextmanager
def _reaching_the_scheduler() -> Iterator[None]:
    try:
        yield
    except ClusterError:
        raise
    except Exception:  # a closed client has no error of one type
        raise ClusterError(f"cluster: the scheduler is lost. Restart it, and {_RESUME}") from None


def _raise_its_error(future: Future) -> None:
    if future.status == "cancelled":
        raise ClusterError(
            "cluster: the run's tasks were cancelled, or its scheduler was lost or restarted. "
            f"Check it, and {_RESUME}"
        )
    with explaining_lost_workers():
        future.result()


@contextmanager
def explaining_lost_workers() -> Iterator[None]:
    try:
        yield
    except NoWorkerError:  # Dask's own timeout has come before ours
        raise ClusterError(
            f"cluster: all workers are lost. Their logs say why. Start new ones, and {_RESUME}"
        ) from None
    except KilledWorker as error:
        stage = str(error.task[0]).rpartition("-")[0]  # type: ignore[index]
        raise ClusterError(
            f"cluster: workers died again and again in a task of {stage}, last at "
            f"{error.last_worker.address}. They most likely ran out of memory or time: give each "
            f"core more (cluster.memory, cluster.walltime), and {_RESUME}"
        ) from None
