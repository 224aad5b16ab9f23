"""The explorer behind a web server, for ``inchworm-fga explore``."""

import errno
import socket
import sys
import webbrowser
from collections.abc import Sequence
from contextlib import suppress

import psutil

from ...pipeline.errors import InputError
from ...pipeline.execution.addresses import LOOPBACK, is_loopback, is_wildcard
from ...pipeline.results.status import status

_SAY_LOST = """
const banner = document.body.appendChild(document.createElement("p"))
banner.role = "alert"
banner.textContent = "The connection is lost, so this page no longer changes. " +
    "Check that inchworm-fga explore is still running, and reload."
banner.style = "position:fixed;inset:0 0 auto;z-index:9999;margin:0;padding:12px;" +
    "background:#b3261e;color:white;font:15px system-ui;text-align:center"
"""


def serve(
    stores: Sequence[str], address: str = LOOPBACK, port: int = 0, browser: bool = True
) -> None:
    """Serve until interrupted. Port 0 picks a free one."""
    if not address.strip():  # the system would take it for every interface
        raise InputError(f"--address: is empty; leave it out to listen on {LOOPBACK}")
    if ":" in address:
        raise InputError("--address: give an IPv4 address or a host name, and the port in --port")
    for store in stores:
        status(store)
    port = _free_port(address, port)
    with suppress(KeyboardInterrupt):
        _listen(stores, address, port, browser)


def _free_port(address: str, port: int) -> int:
    try:
        with socket.create_server((address, port)) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            fault = "is in use" if error.errno == errno.EADDRINUSE else "is not open to this user"
            raise InputError(f"--port: {port} {fault}; choose another, or 0 for any") from None
        raise InputError(
            f"--address: {address} is not an address of this machine; leave it out to listen on "
            f"{LOOPBACK}"
        ) from None


def allowed_origins(address: str, port: int) -> list[str]:
    """The pages that may open a websocket, which is how data leaves: ours, and no other site's."""
    hosts = [address]
    if is_wildcard(address):
        interfaces = [entry for entries in psutil.net_if_addrs().values() for entry in entries]
        hosts = [
            socket.gethostname(),
            *(e.address for e in interfaces if e.family == socket.AF_INET),
        ]
    if is_wildcard(address) or is_loopback(address):
        hosts += [LOOPBACK, "localhost"]
    return [f"{host}:{port}" for host in dict.fromkeys(hosts)]


def _listen(stores: Sequence[str], address: str, port: int, browser: bool) -> None:
    # These take seconds to import, so bad input is refused first.
    import panel as pn
    from bokeh.models.callbacks import CustomJS

    from .app import Explorer

    def page() -> pn.Column:
        if document := pn.state.curdoc:
            document.config.reconnect_session = False  # a session does not outlive its server
            document.js_on_event("connection_lost", CustomJS(code=_SAY_LOST))
        return Explorer(*stores).__panel__()

    origins = allowed_origins(address, port)
    server = pn.serve(
        page,
        address=address,
        port=port,
        websocket_origin=origins,
        title="inchworm-fga",
        show=False,
        start=False,
        verbose=False,
    )
    server.start()
    try:
        if not is_loopback(address):
            print("warning: whoever can reach this port can read these stores", file=sys.stderr)
        print(f"Explorer: http://{origins[0]}/  (Ctrl-C stops it)", flush=True)
        if browser:
            # A browser in the terminal would block, and wait for a page that nobody serves.
            server.io_loop.run_in_executor(None, webbrowser.open, f"http://{origins[0]}/")
        server.io_loop.start()
    finally:
        server.unlisten()
