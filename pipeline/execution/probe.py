"""What a worker is asked about itself.

This module travels by value, to answer where the package is missing: it must not import from it.
"""

import asyncio
import hashlib
import importlib.metadata
import importlib.util
import pickle
from pathlib import Path
from typing import Any

from distributed import WorkerPlugin

DISTRIBUTION = "inchworm-fga"
_RUN_BY_WORKERS = ("inchworm_fga.kernels", "inchworm_fga.pipeline")


def installed_build() -> str | None:
    """The version with a digest of the source, since builds from git share a version."""
    digest = hashlib.sha256()
    try:
        version = importlib.metadata.version(DISTRIBUTION)
        for package in _RUN_BY_WORKERS:
            spec = importlib.util.find_spec(package)
            if spec is None or spec.origin is None:
                return None
            for path in sorted(Path(spec.origin).parent.rglob("*.py")):
                if not any(part.startswith(".") for part in path.parts[-2:]):  # editors' copies
                    digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    except ImportError:
        return None
    return f"{version} (source {digest.hexdigest()[:8]})"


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


async def _close_once_started(worker: Any) -> None:
    await worker
    await worker.close(reason="unfit-for-inchworm-fga")
