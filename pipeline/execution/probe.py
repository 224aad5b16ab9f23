"""What a worker is asked about itself.

This module travels by value, to answer where the package is missing: it must not import from it.
"""

import asyncio
import importlib
import pickle
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin

DISTRIBUTION = "inchworm-fga"


def installed_build() -> str | None:
    try:
        return importlib.import_module("inchworm_fga.pipeline.versions").build()
    except ImportError:
        return None
    except AttributeError:
        return "of an earlier build"


async def package_fault(build: str | None) -> str | None:
    found = await asyncio.to_thread(installed_build)
    if found == build:
        return None
    return f"has {DISTRIBUTION} {found}" if found else f"does not have {DISTRIBUTION}"


async def store_fault(pickled_check: bytes) -> str | None:
    try:
        # In a thread, because imports and a slow file system would stop the heartbeat.
        seen = await asyncio.to_thread(lambda: pickle.loads(pickled_check)())
    except ImportError as error:
        return f"cannot open it ({error})"
    except Exception as error:
        # Only the type: a storage library's message may quote credentials.
        return f"cannot open it ({type(error).__name__})"
    return None if seen else "does not find it"


class Gate(WorkerPlugin):
    """Closes a worker that would fail the checks, before it runs a task."""

    def __init__(self, build: str | None, pickled_check: bytes, topic: str) -> None:
        self.build, self.pickled_check, self.topic = build, pickled_check, topic

    async def setup(self, worker: Any) -> None:
        fault = await package_fault(self.build)
        if fault is None and await store_fault(self.pickled_check):
            fault = "cannot see the store"
        if fault:
            message = f"{worker.address} {fault}"
            await worker.scheduler.log_event(topic=self.topic, msg=message)
            # Dask only logs a plugin's error, and would go on to run tasks here.
            worker.stream_handlers["compute-task"] = lambda **_: None
            worker.loop.add_callback(_close_once_started, worker)
            raise RuntimeError(message)


class GateRemover(SchedulerPlugin):
    """Takes the gate off the scheduler when its client goes, as a killed one cannot."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self.client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client:
            scheduler.worker_plugins.pop(self.name, None)
            scheduler.plugins.pop(self.name, None)


async def _close_once_started(worker: Any) -> None:
    await worker
    await worker.close(reason="unfit-for-inchworm-fga")
