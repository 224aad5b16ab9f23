"""From a cluster's description to a Dask client. Each kind imports only what it needs."""

import multiprocessing
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

from ..errors import InputError
from .cluster import BATCH_KINDS, MAIN_GUARD, Cluster

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def connect(cluster: Cluster | None) -> Iterator["Client | None"]:
    """A client for the cluster, or None for Dask's threads. What this starts, it closes.

    Without a cluster, this is the user's active client if there is one. A client that we make
    never becomes Dask's default. A batch system's is ready once its first job has started.
    """
    with _open(cluster) as client:
        yield client


def require_main_guard(cluster: Cluster | None) -> None:
    """End a worker process that is running the user's script again, as it starts."""
    is_starting = getattr(multiprocessing.current_process(), "_inheriting", False)
    if is_starting and cluster and cluster.uses_processes:
        raise SystemExit(f"A worker process ran the script again: {MAIN_GUARD}")


def job_script(cluster: Cluster) -> str:
    """The script that each batch job would run. Nothing is submitted and no port is opened."""
    if cluster.kind not in BATCH_KINDS:
        kinds = ", ".join(BATCH_KINDS)
        raise InputError(f"cluster.kind: '{cluster.kind}' has no job script; only {kinds} do")
    from .jobqueue import example_script

    return example_script(cluster)


def _open(cluster: Cluster | None) -> AbstractContextManager["Client | None"]:
    if cluster is None:
        client = active_client()
        if client and client.asynchronous:
            raise InputError(
                "cluster: the active Dask client is asynchronous, and waiting for it here would "
                "block its event loop. Use `await asyncio.to_thread(solve, …)`, an ordinary "
                "Client, or cluster='threads'"
            )
        return nullcontext(client)
    if cluster.kind == "threads":
        return _threads(cluster.workers)
    if cluster.kind == "local":
        from .local import local_client

        return local_client(cluster)
    if cluster.kind == "scheduler":
        from .remote import remote_client

        return remote_client(cluster)
    from .jobqueue import batch_client

    return batch_client(cluster)


def active_client() -> "Client | None":
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client

    try:
        return default_client()
    except ValueError:
        return None


@contextmanager
def _threads(count: int | None) -> Iterator[None]:
    import dask

    with dask.config.set({"num_workers": count} if count else {}):
        yield
