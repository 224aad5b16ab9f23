"""What the clusters that we start share: the scheduler, its dashboard and a client."""

import asyncio
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster
from distributed.utils import format_dashboard_link
from tornado.web import Application

from .addresses import dashboard_address

# Every task assigned to a dying worker takes the blame, and Dask gives up on one after three.
_DASK_ALLOWED_FAILURES, _ALLOWED_FAILURES = 3, 10


def scheduler_options(dashboard: bool | int | str | None) -> dict[str, Any]:
    allowed = dask.config.get("distributed.scheduler.allowed-failures")
    return {
        "dashboard": False,  # `serving` adds it
        "dashboard_address": dashboard_address(dashboard),
        "allowed_failures": _ALLOWED_FAILURES if allowed == _DASK_ALLOWED_FAILURES else allowed,
    }


@contextmanager
def own_client(target: str | SpecCluster, **options: Any) -> Iterator[Client]:
    """A client that is not Dask's default, and closes quietly."""
    client = Client(target, set_as_default=False, **options)
    try:
        yield client
    finally:
        # An interrupted wait leaves coroutines behind, whose failures asyncio would print.
        event_loop(client).set_exception_handler(lambda loop, context: None)
        client.close()


def event_loop(owner: Any) -> asyncio.AbstractEventLoop:
    """The loop in which a client or cluster runs, in a thread of its own."""
    return owner.loop.asyncio_loop


class _DashboardOnDemand(Application):
    """Mounts the dashboard at its first request, since importing Bokeh takes most of a second."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler

    def find_handler(self, request: Any, **kwargs: Any) -> Any:
        from distributed.dashboard.scheduler import connect

        router = self._scheduler.http_application
        router.applications.remove(self)
        connect(router, self._scheduler.http_server, self._scheduler)
        return router.find_handler(request, **kwargs)


class OwnCluster(SpecCluster):
    """The base of our local and batch clusters."""

    has_dashboard = False

    def __init__(self, **options: Any) -> None:
        with warnings.catch_warnings():
            # Dask moves to a free port, which the link then shows.
            warnings.filterwarnings("ignore", r"Port \d+ is already in use")
            try:
                # A task's error reaches the caller, so Dask need not print it as well.
                super().__init__(**{"silence_logs": logging.CRITICAL} | options)
            except KeyboardInterrupt:
                with suppress(Exception):
                    self.close()
                raise

    @property
    def dashboard_link(self) -> str:
        if not self.has_dashboard:
            return ""
        # Dask would name the scheduler's host, where the dashboard may not be listening.
        server = self.scheduler.http_server
        return format_dashboard_link(server.address, server.port)

    @contextmanager
    def serving(self, dashboard: bool) -> Iterator[Client]:
        """A client of this cluster. Both are closed on leaving."""
        try:
            if dashboard:
                self.has_dashboard = True
                self.scheduler.http_application.add_application(_DashboardOnDemand(self.scheduler))
            with own_client(self) as client:
                yield client
        finally:
            self.close()
