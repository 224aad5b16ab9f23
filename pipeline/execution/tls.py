"""TLS credentials: the user's files, those of their Dask configuration, or temporary ones."""

import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Security

from ..errors import InputError
from . import ssl_errors  # noqa: F401 (importing it mends this process)
from .cluster import Cluster


def from_files(ca: Path, cert: Path, key: Path | None) -> Security:
    """One certificate for the client, the scheduler and the workers."""
    files: dict[str, str | None] = {"tls_ca_file": str(ca)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(cert), f"tls_{role}_key": str(key) if key else None}
    return Security(require_encryption=True, **files)


def own_credentials(cluster: Cluster) -> Security | None:
    """The credentials that the user named, here or in their Dask configuration."""
    if not (cluster.tls_ca and cluster.tls_cert):
        configured = Security()
        return configured if configured.get_tls_config_for_role("client")["ca_file"] else None
    ca, cert = _existing("tls_ca", cluster.tls_ca), _existing("tls_cert", cluster.tls_cert)
    key = _existing("tls_key", cluster.tls_key) if cluster.tls_key else None
    try:
        ssl.create_default_context(cafile=ca).load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InputError(
            "cluster: tls_ca, tls_cert and tls_key must be readable PEM files, and the key the "
            f"certificate's own, without a password ({error})"
        ) from None
    return from_files(ca, cert, key)


@contextmanager
def temporary_credentials(parent: Path) -> Iterator[Security]:
    """Self-signed credentials, in a private folder that lasts as long as the context."""
    secrets = Security.temporary()
    try:
        folder = tempfile.TemporaryDirectory(prefix=".inchworm-fga-tls-", dir=parent)
    except OSError as error:
        raise InputError(
            f"cluster: cannot write temporary TLS credentials in {parent} ({error.strerror}); set "
            "options.shared_temp_directory to a folder that the jobs can read"
        ) from None
    with folder:
        cert, key = Path(folder.name, "cert.pem"), Path(folder.name, "key.pem")
        for path, text in ((cert, secrets.tls_worker_cert), (key, secrets.tls_worker_key)):
            path.touch(mode=0o600)
            path.write_text(text)
        yield from_files(cert, cert, key)


def _existing(field: str, name: str) -> Path:
    path = Path(name).expanduser().absolute()
    if not path.is_file():
        raise InputError(f"cluster.{field}: there is no file {path}")
    return path
