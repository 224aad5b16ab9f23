"""Workers as batch jobs: submitted on demand, replaced when they end, cancelled on leaving."""

import asyncio
import itertools
import logging
import os
import re
import shlex
import shutil
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from distributed import Client, Security
from distributed.core import Status

from ..errors import InputError, suggest
from .batch_systems import SYSTEMS, BatchSystem, JobQueueCluster
from .cluster import DEFAULT_JOBS, Cluster
from .job_options import batch_scheduler_options, job_options, on_loopback
from .scheduler import OwnCluster, event_loop
from .tls import from_files, own_credentials, temporary_credentials

logger = logging.getLogger(__name__)

_FALSE_STARTS_ALLOWED = 3  # one may be a bad node, but several mean a bad job script
# Seconds: say soon that the jobs are queued, and then seldom.
_FIRST_NOTICE, _NOTICE_INTERVAL = 10, 300
# Seconds between looks at the queue, which all users share.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0
_LOOPBACK_HINT = (
    " The scheduler listens on loopback, which jobs on other nodes cannot reach: set "
    'cluster.interface (such as "ib0") or cluster.host.'
)


def example_script(cluster: Cluster) -> str:
    """A job's script, with placeholders for what exists only during a run."""
    security = None
    if _encrypts(cluster):
        cert, key = Path("TEMPORARY/cert.pem"), Path("TEMPORARY/key.pem")
        security = own_credentials(cluster) or from_files(cert, cert, key)
    return str(_example_job(cluster, security).job_script())


@contextmanager
def batch_client(cluster: Cluster) -> Iterator[Client]:
    system = SYSTEMS[cluster.kind]
    example_script(cluster)  # refuses bad settings before anything starts
    _check_machine(cluster)
    with ExitStack() as stack:
        security = None
        if _encrypts(cluster):
            shared = os.path.expandvars(cluster.job_setting("shared_temp_directory") or ".")
            security = own_credentials(cluster) or stack.enter_context(
                temporary_credentials(Path(shared).expanduser().absolute())
            )
        protocol = "tls" if security else "tcp"
        listening = batch_scheduler_options(cluster) | {"protocol": protocol}
        try:
            jobs = _BatchCluster(
                system,
                security=security or Security(require_encryption=False),
                protocol=protocol,
                scheduler_options=listening,
                **job_options(cluster, security),
            )
        except RuntimeError as error:
            raise InputError(f"cluster: the scheduler cannot start: {error.__cause__}") from None
        client = stack.enter_context(jobs.serving(dashboard=cluster.dashboard is not False))
        jobs.keep_up(cluster.workers or DEFAULT_JOBS)
        _wait_for_first_worker(jobs, cluster)
        yield client


def _encrypts(cluster: Cluster) -> bool:
    if cluster.tls is not None:
        return cluster.tls
    return bool(cluster.tls_ca or Security().require_encryption or not on_loopback(cluster))


def _example_job(cluster: Cluster, security: Security | None) -> Any:
    protocol = "tls" if security else "tcp"
    address = f"{protocol}://SCHEDULER:PORT"
    try:
        options = job_options(cluster, security)
        return SYSTEMS[cluster.kind].job(address, name="NAME", protocol=protocol, **options)
    except InputError:
        raise
    except (TypeError, ValueError, KeyError, OSError) as error:
        raise InputError(f"cluster.options: dask-jobqueue refuses them: {error}") from None


def _check_machine(cluster: Cluster) -> None:
    command = str(SYSTEMS[cluster.kind].job.submit_command)
    if not shutil.which(command):
        raise InputError(
            f"cluster.kind: '{cluster.kind}' submits jobs with {command}, which is not on PATH; "
            "run this on the cluster's login node"
        )
    interface, known = batch_scheduler_options(cluster).get("interface"), psutil.net_if_addrs()
    if interface and interface not in known:
        raise InputError(
            f"cluster.interface: this machine has no '{interface}'; {suggest(interface, known)}"
        )


def _wait_for_first_worker(jobs: "_BatchCluster", cluster: Cluster) -> None:
    hint = _LOOPBACK_HINT if on_loopback(cluster) else ""
    start, notice = time.monotonic(), _FIRST_NOTICE
    while not jobs.scheduler.workers:
        waited = time.monotonic() - start
        if jobs.rejection:
            raise InputError(f"cluster: {cluster.kind} rejected the job: {jobs.rejection}")
        if jobs.false_starts >= _FALSE_STARTS_ALLOWED:
            raise InputError(
                f"cluster: {jobs.false_starts} jobs ended before their workers connected, or were "
                "held. Their logs say why; check the prologue, and that the nodes have this "
                f"Python.{hint}"
            )
        if cluster.timeout and waited > cluster.timeout:
            raise InputError(f"cluster.timeout: no job connected in {cluster.timeout:g} s.{hint}")
        if waited > notice:
            logger.warning("Waiting for the first %s job to start.%s", cluster.kind, hint)
            notice += _NOTICE_INTERVAL
        time.sleep(0.05)
    jobs.started = True


def _watched(job_class: Any) -> type:
    class WatchedJob(job_class):
        rejection = ""
        connected = False
        last_asked = 0.0

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                # Raised, it would only be logged, and the job submitted again every second.
                self.rejection = str(error).rpartition("stderr:")[2].strip() or str(error)
                self.status = Status.running

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed  # Dask asserts this, and dask-jobqueue does not set it

    return WatchedJob


class _BatchCluster(OwnCluster, JobQueueCluster):
    """Also replaces the jobs that Dask would wait for for ever.

    Those are rejected, end before their worker connects, or had several workers.
    """

    def __init__(self, system: BatchSystem, **options: Any) -> None:
        self.system = system
        self.started = False
        self.rejection = ""
        self.false_starts = 0
        self._numbers = itertools.count()
        self._watcher: Future[None] | None = None
        super().__init__(job_cls=_watched(system.job), **options)

    def keep_up(self, most_jobs: int) -> None:
        # One job stays between stages, so that a short pause does not mean queueing again.
        self.adapt(minimum_jobs=1, maximum_jobs=most_jobs)
        self.scale(jobs=1)
        self._watcher = asyncio.run_coroutine_threadsafe(self._watch(), event_loop(self))

    @property
    def expects_workers(self) -> bool:
        """Whether a job is queued or starting, and the last few did not fail to start."""
        is_queued = any(job.job_id and not job.rejection for job in list(self.workers.values()))
        return is_queued and self.false_starts < _FALSE_STARTS_ALLOWED

    def _get_worker_security(self, security: Security) -> None:
        """Nothing: the job's options name the files, which dask-jobqueue would leave unquoted."""

    def _new_worker_name(self, worker_number: int) -> str:
        # Never reused: Dask cancels by name, some time after losing a worker.
        return f"inchworm-fga-{next(self._numbers)}"

    async def _close(self) -> None:
        if self._watcher:
            self._watcher.cancel()
        await super()._close()

    async def _watch(self) -> None:
        pause = _SHORTEST_PAUSE
        while True:
            await asyncio.sleep(pause)
            absent = self._absent_jobs()
            # One question at a time, and ever more rarely, spares a busy batch system.
            pause = min(pause * 1.2, _LONGEST_PAUSE) if absent else _SHORTEST_PAUSE
            waiting = [job for job in absent if not (job.connected or job.rejection)]
            turn = min(waiting, key=lambda job: job.last_asked, default=None)
            for job in absent:
                if job.rejection or ((job.connected or job is turn) and await self._ended(job)):
                    self._note_end(job)
                    # Shielded, because a submission cut short would leave a job with no id.
                    with suppress(OSError):
                        await asyncio.shield(self.scale_down([job.name]))

    def _absent_jobs(self) -> list[Any]:
        present = {str(worker.name) for worker in self.scheduler.workers.values()}
        present |= {name.rpartition("-")[0] for name in present}  # NAME-0, NAME-1 of one job
        for name in present & self.workers.keys():
            if not self.workers[name].connected:
                self.workers[name].connected, self.false_starts = True, 0
        return [job for name, job in self.workers.items() if name not in present]

    async def _ended(self, job: Any) -> bool:
        job.last_asked = time.monotonic()
        try:
            answer = await job._call([*shlex.split(self.system.status_command), job.job_id])
        except (RuntimeError, OSError) as error:
            answer = str(error)
        return re.search(self.system.ended, answer.strip()) is not None

    def _note_end(self, job: Any) -> None:
        if job.rejection:
            if self.started and job.rejection != self.rejection:
                logger.warning("A job was rejected, and will be tried again: %s", job.rejection)
            self.rejection = job.rejection
        elif not job.connected:
            self.false_starts += 1
            logger.warning(
                "Job %s ended or was held before its worker connected; see its log.", job.job_id
            )
