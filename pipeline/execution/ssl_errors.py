"""Keeps one closed TLS connection from breaking the others of its thread. Workers preload it.

From OpenSSL 3.4 on, a broken pipe stays in the thread's queue of errors, where Python's next read
of any connection finds it (CPython's issue 148594). So the queue is emptied when a stream closes.
"""

import ssl
from contextlib import suppress

import dask
from tornado.iostream import IOStream, SSLIOStream

IS_NEEDED = ssl.OPENSSL_VERSION_INFO >= (3, 4)


def preloads(role: str) -> list[str]:
    """Of a "worker" or a "nanny" under TLS: this module and the user's own, or else none."""
    return [__name__, *dask.config.get(f"distributed.{role}.preload")] if IS_NEEDED else []


def _close_and_forget(stream: SSLIOStream) -> None:
    IOStream.close_fd(stream)
    with suppress(ssl.SSLError):  # Python empties the queue before it raises this
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("")


if IS_NEEDED:
    SSLIOStream.close_fd = _close_and_forget  # type: ignore[assignment, method-assign]
