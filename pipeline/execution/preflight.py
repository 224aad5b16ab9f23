"""Checks that workers run our code and see our store, before they are given work."""

import logging
import sys
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    from types import ModuleType

    from distributed import Client

logger = logging.getLogger(__name__)

_FIRST_NOTICE, _NOTICE_INTERVAL = 3, 60  # seconds: say soon what the run waits for, and then seldom
_WORKERS_NAMED = 5  # in a message, since hundreds may share one fault


def check_workers(client: "Client", sees_store: Callable[[], bool], store_name: str) -> None:
    """Wait for a first worker, then refuse in one error all that are unfit.

    ``sees_store`` runs on each worker. ``store_name`` is shown, so it must hold no credentials.
    """
    if _in_process(client):
        if not sees_store():
            raise InputError(f"the workers cannot see the store {store_name}")
        return
    import cloudpickle

    probe = _probe()
    build = probe.installed_build()
    with _at_least_one_worker(client):
        pythons = _python_faults(client)
        # Code sent by value can crash another version of Python, so those are not asked.
        packages = pythons | _ask(client, _fit(pythons), probe.package_fault, build)
        stores = _ask(client, _fit(packages), probe.store_fault, cloudpickle.dumps(sees_store))
    here = f"{probe.DISTRIBUTION} {build} on Python {_python(sys.version_info)}"
    report = _section(f"Install {here}, as here, for these workers:", packages) + _section(
        f"Put the store {store_name} on a shared file system or an object store; these workers "
        "cannot see it:",
        stores,
    )
    if report:
        raise InputError("\n".join(["some workers cannot take part in this run.", *report]))


@contextmanager
def checked_workers(
    client: "Client", sees_store: Callable[[], bool], store_name: str
) -> Iterator[None]:
    """``check_workers``; and while inside, an unfit worker that joins is closed, with a warning."""
    check_workers(client, sees_store, store_name)
    if _in_process(client):
        yield
        return
    import cloudpickle

    probe, name = _probe(), f"inchworm-fga-gate-{uuid.uuid4().hex}"
    client.subscribe_topic(name, lambda event: logger.warning("Closed a worker: %s", event[1]))
    gate = probe.Gate(probe.installed_build(), cloudpickle.dumps(sees_store), name)
    try:
        client.register_plugin(probe.GateRemover(name, client.id), name=name)
        with suppress(OSError):  # a worker left meanwhile; the scheduler has the plugin even so
            client.register_plugin(gate, name=name)
        yield
    finally:
        # A lost scheduler or worker must not hide the run's own outcome.
        for undo in (
            client.unregister_worker_plugin,
            client.unregister_scheduler_plugin,
            client.unsubscribe_topic,
        ):
            with suppress(Exception):
                if client.status == "running":
                    undo(name)


def _probe() -> "ModuleType":
    import cloudpickle

    from . import probe

    cloudpickle.register_pickle_by_value(probe)
    return probe


def _in_process(client: "Client") -> bool:
    from distributed import Worker

    workers = getattr(client.cluster, "workers", None)
    if not workers or not isinstance(workers, dict):
        return False
    return all(isinstance(worker, Worker) for worker in workers.values())


@contextmanager
def _at_least_one_worker(client: "Client") -> Iterator[None]:
    # Adaptive clusters grow only for tasks, and keep a worker while it holds a result.
    bait = None
    if not client.nthreads():
        bait = client.submit(int, key=f"first-worker-{uuid.uuid4().hex}")
        patience = _FIRST_NOTICE
        while not bait.done():
            try:
                bait.result(timeout=patience)
            except TimeoutError:
                logger.warning("Waiting for a worker to join %s", client.scheduler.address)
                patience = _NOTICE_INTERVAL
    try:
        yield
    finally:
        if bait is not None:
            bait.release()


def _python(version: Any) -> str:
    return ".".join(str(part) for part in version[:2])


def _python_faults(client: "Client") -> dict[str, str | None]:
    replies = client.sync(client.scheduler.broadcast, msg={"op": "versions"}, on_error="ignore")
    found = {name: _python(reply["host"]["python"].split(".")) for name, reply in replies.items()}
    here = _python(sys.version_info)
    return {name: None if has == here else f"runs Python {has}" for name, has in found.items()}


def _fit(faults: Mapping[str, str | None]) -> list[str]:
    return [worker for worker, fault in faults.items() if fault is None]


def _ask(
    client: "Client", workers: list[str], question: Callable[..., Any], argument: Any
) -> dict[str, str | None]:
    """Each worker's fault, or None. A worker that leaves meanwhile is at no fault."""
    replies = client.run(question, argument, workers=workers, on_error="return") if workers else {}
    return {
        worker: f"failed the check ({reply!r})" if isinstance(reply, BaseException) else reply
        for worker, reply in replies.items()
        if not isinstance(reply, OSError)
    }


def _section(heading: str, faults: Mapping[str, str | None]) -> list[str]:
    workers_with = defaultdict(list)
    for worker, fault in sorted(faults.items()):
        if fault:
            workers_with[fault].append(worker)
    lines = []
    for fault, workers in workers_with.items():
        lines += [f"  {worker} {fault}" for worker in workers[:_WORKERS_NAMED]]
        if len(workers) > _WORKERS_NAMED:
            lines.append(f"  and {len(workers) - _WORKERS_NAMED} more likewise")
    return [heading, *lines] if lines else []
