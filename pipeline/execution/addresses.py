"""Network addresses. Dask listens on every interface unless it is given an explicit one."""

import ipaddress
import re

LOOPBACK = "127.0.0.1"
ANY_LOOPBACK_PORT = f"{LOOPBACK}:0"
_DASHBOARD_PORT = 8787  # Dask's own default


def _bare(host: str) -> str:
    """A host without its scheme, port and brackets."""
    host = host.rpartition("://")[2]
    if host.startswith("["):
        return host[1:].partition("]")[0]
    return host.partition(":")[0] if host.count(":") == 1 else host


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(_bare(host)).is_loopback
    except ValueError:
        return _bare(host) == "localhost"


def is_wildcard(host: str) -> bool:
    return _bare(host) in ("", "0", "0.0.0.0", "::")


def dashboard_address(choice: bool | int | str | None) -> str:
    """The ``host:port`` of the scheduler's HTTP server: on loopback unless a host is named."""
    if choice is False:
        return ANY_LOOPBACK_PORT
    text = str(_DASHBOARD_PORT if choice is None or choice is True else choice)
    match = re.fullmatch(r"(?:([\w.-]*):)?([0-9]{1,5})", text)
    if not match or int(match[2]) > 65535:
        raise ValueError(f"expected a port, 'host:port' or false, not {choice!r:.60}")
    return f"{match[1] or LOOPBACK}:{match[2]}"
