"""Tasks that a running task starts on its cluster. Without one, they run at once in its thread."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from ...kernels.progress import checkpoint
from .graph import as_task
from .threads import POLL


def _is_on_worker() -> bool:
    from distributed import get_worker

    with suppress(ValueError):
        return bool(get_worker().get_current_task())
    return False


@contextmanager
def leaving_the_core() -> Iterator[None]:
    """For a task that only waits for its `Subtasks`, which may need its place."""
    if not _is_on_worker():
        yield
        return
    from distributed import worker_client

    with worker_client():
        yield


class Subtasks:
    """They carry the name of a ``stage``. A value lives as long as its handle, and one that is lost
    with its worker is computed again."""

    def __init__(self, stage: str) -> None:
        from distributed import get_client

        self._client = get_client() if _is_on_worker() else None
        self._stage, self._token, self._count = stage, uuid.uuid4().hex, 0

    def submit(self, function: Callable[..., Any], *handles: Any) -> Any:
        if not self._client:
            checkpoint()
            return function(*handles)
        self._count += 1
        call = partial(as_task, self._token, function, len(handles))
        return self._client.submit(
            call, *handles, key=(f"{self._stage}-{self._token}", self._count)
        )

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        if not self._client:
            return list(handles)
        from distributed import wait

        while True:
            checkpoint()
            with suppress(TimeoutError):
                wait(handles, POLL)
                return self._client.gather(list(handles))
