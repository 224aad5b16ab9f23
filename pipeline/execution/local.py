"""A cluster on this machine, on loopback."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import dask
from distributed import Client, LocalCluster, Security

from ..errors import InputError
from . import interrupts
from .addresses import LOOPBACK
from .cluster import MAIN_GUARD, Cluster
from .scheduler import OwnCluster, scheduler_options
from .ssl_errors import preloads
from .tls import own_credentials


class _LocalCluster(OwnCluster, LocalCluster):
    """Worker processes on this machine, started and closed by a run."""

    expects_workers = False  # a nanny restarts its worker within seconds, or never


@contextmanager
def local_client(cluster: Cluster) -> Iterator[Client]:
    workers, threads = cluster.local_layout()
    encrypt = Security().require_encryption if cluster.tls is None else cluster.tls
    security = (own_credentials(cluster) or Security.temporary()) if encrypt else Security(False)
    modules = (encrypt and preloads("worker")) or dask.config.get("distributed.worker.preload")
    start = partial(
        _LocalCluster,
        n_workers=workers,
        threads_per_worker=threads,
        processes=cluster.uses_processes,
        host=LOOPBACK,
        # Dask's in-process transport would look up a route to a public address.
        protocol="tls" if encrypt else "tcp",
        security=security,
        scheduler_kwargs=scheduler_options(cluster.dashboard),
        preload=[*modules, *[interrupts.__name__] * cluster.uses_processes],
        **({"memory_limit": cluster.memory} if cluster.memory else {}),
    )
    try:
        started = start()
    except RuntimeError as error:
        if not cluster.uses_processes or "Nanny" not in str(error):
            raise
        raise InputError(
            f"cluster: the worker processes did not start. Each imports the main script, so "
            f"{MAIN_GUARD}, or set processes = false"
        ) from None
    # Dask closes a nanny for good if its worker is away 15 s after a death, as it is when it
    # restarts slowly or dies twice. A run would then wait for ever.
    patience = dask.config.set({"distributed.deploy.lost-worker-timeout": "8760h"})
    with patience, started.serving(dashboard=cluster.dashboard is not False) as client:
        yield client
