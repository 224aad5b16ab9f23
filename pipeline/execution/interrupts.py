"""A terminal sends Ctrl-C to local workers too. They preload this, and leave it to the client."""

import signal


def dask_setup(_: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
