"""Long loops say how far they are, and may be stopped there. Unwatched, that costs nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Item = TypeVar("_Item")
Watcher = Callable[[str, float | None], None]
_watchers: ContextVar[tuple[Watcher, ...]] = ContextVar("watchers", default=())


class Stopped(BaseException):
    """The work is no longer wanted. Like an interrupt, it passes any ``except Exception``."""


def checkpoint(activity: str = "", done: float | None = None) -> None:
    """Call this several times a second, wherever an exception would leave nothing half changed.

    ``activity`` is shown to the user, as "fitting the bath". ``done`` is the finished fraction of
    the whole task, which only its outermost loop can know.
    """
    for watcher in _watchers.get():
        watcher(activity, done)


def counted(items: Sequence[_Item], activity: str) -> Iterator[_Item]:
    """The items of a task's outermost loop, with a `checkpoint` before each."""
    for position, item in enumerate(items):
        checkpoint(activity, position / len(items))
        yield item


@contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """Hand this thread's checkpoints to ``watcher``, which raises `Stopped` to end the work."""
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)
