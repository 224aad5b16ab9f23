"""A scheduler that someone else started."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from distributed import Client

from ..errors import InputError
from .cluster import Cluster
from .scheduler import own_client
from .tls import own_credentials

_TIMEOUT = 5.0  # seconds: a scheduler that runs answers at once, so a wrong address fails soon


@contextmanager
def remote_client(cluster: Cluster) -> Iterator[Client]:
    timeout = cluster.timeout or _TIMEOUT
    address, security = _address(cluster, timeout), own_credentials(cluster)
    if "://" not in address:
        address = f"{'tls' if security else 'tcp'}://{address}"
    if address.startswith("tls://") and not security:
        raise InputError(f"cluster: {address} needs tls_ca, tls_cert and tls_key")
    if address.startswith("tcp://") and cluster.tls_ca:
        raise InputError(f"cluster: TLS files are given, but {address} is not a tls:// address")
    try:
        # A client keeps its timeout for good, and a busy scheduler deserves a longer one.
        Client(address, security=security, timeout=timeout, set_as_default=False).close()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"cluster: cannot reach a Dask scheduler at {address} within {timeout:g} s "
            f"({error.__cause__ or error}). Check that it is running, and its address and TLS files"
        ) from None
    with own_client(address, security=security) as client:
        yield client


def _address(cluster: Cluster, timeout: float) -> str:
    if cluster.scheduler_file:
        return _address_in(Path(cluster.scheduler_file).expanduser(), timeout)
    if address := cluster.address or dask.config.get("scheduler-address", None):
        return str(address)
    raise InputError("cluster: kind 'scheduler' needs an address or a scheduler_file")


def _address_in(path: Path, timeout: float) -> str:
    """Wait for the file, which a scheduler that is just starting has yet to write."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            return str(json.loads(path.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline:
                reason = error.strerror if isinstance(error, OSError) else "it holds no address"
                raise InputError(f"cluster.scheduler_file: cannot use {path}: {reason}") from None
        time.sleep(0.1)
