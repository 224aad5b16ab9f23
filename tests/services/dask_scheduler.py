"""A separate `dask scheduler` with `dask worker` processes, over TLS on loopback."""

import os
import sys
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from inchworm_fga.pipeline.execution.cluster import Cluster

from .processes import LOOPBACK, Daemon, daemon, free_ports

_LISTEN = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]


@dataclass
class TlsScheduler:
    address: str
    folder: Path
    stack: ExitStack
    workers: list = field(default_factory=list)
    scheduler: Daemon | None = None

    @property
    def cluster(self):
        """The description that connects to it."""
        cert, key = self.folder / "cert.pem", self.folder / "key.pem"
        return Cluster(address=self.address, tls_ca=cert, tls_cert=cert, tls_key=key)

    @property
    def scheduler_file(self):
        return self.folder / "scheduler.json"

    def client(self):
        from distributed import Client

        from inchworm_fga.pipeline.execution.tls import own_credentials

        security = own_credentials(self.cluster)
        return closing(Client(self.address, security=security, set_as_default=False))

    def start(self, name, *arguments, env=None):
        tls = ["--tls-ca-file", "cert.pem", "--tls-cert", "cert.pem", "--tls-key", "key.pem"]
        command = [sys.executable, "-m", "dask", *arguments, *_LISTEN, *tls]
        log = self.folder / f"{name}.log"
        return self.stack.enter_context(daemon(command, log, os.environ | (env or {})))

    def add_worker(self, env=None, wait=True):
        """A single-threaded worker with no nanny, so `worker.process.kill()` is final."""
        name = f"worker-{len(self.workers)}"
        options = ["--name", name, "--nthreads", 1, "--no-nanny", "--death-timeout", 60]
        worker = self.start(name, "worker", self.address, *options, env=env)
        self.workers.append(worker)
        if wait:
            worker.wait_until(lambda: "Registered to" in worker.log.read_text(), name)
        return worker


@contextmanager
def tls_scheduler_with(folder, workers=2):
    from distributed import Security

    secrets = Security.temporary()
    (folder / "cert.pem").write_text(secrets.tls_worker_cert)
    (folder / "key.pem").write_text(secrets.tls_worker_key)
    (port,) = free_ports(1)
    with ExitStack() as stack:
        service = TlsScheduler(f"tls://{LOOPBACK}:{port}", folder, stack)
        options = ["--protocol", "tls", "--port", port, "--scheduler-file", service.scheduler_file]
        scheduler = service.scheduler = service.start("scheduler", "scheduler", *options)
        for _ in range(workers):
            service.add_worker(wait=False)
        scheduler.wait_until(service.scheduler_file.exists, "dask scheduler")
        if workers:
            with service.client() as client:
                client.wait_for_workers(workers, timeout=60)
        yield service


@pytest.fixture
def tls_scheduler(tmp_path_factory):
    """A scheduler with two workers."""
    with tls_scheduler_with(tmp_path_factory.mktemp("dask")) as service:
        yield service
