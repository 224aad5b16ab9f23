"""What each task in this process is doing, as its checkpoints say, and the means to stop it.

A thread cannot be killed. So a graph is first *stopped*: its tasks end at their next checkpoint,
though one that has its chunk may still write it. Then it is *closed*: none may begin to write, and
those that are deep in a library can be left to end by themselves. Workers are told by `Client.run`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ...kernels.progress import Stopped, watched

WRITING = "writing"
CLIENT = "client"
"""The token of the work between graphs."""

_stopped: set[str] = set()
_closed: set[str] = set()


@dataclass(eq=False)
class Activity:
    """Of one task, in the graph that has this ``token``."""

    token: str
    words: str = ""
    done: float | None = None
    is_writing: bool = False

    def hear(self, words: str, done: float | None) -> None:
        self.is_writing = words == WRITING  # before the test, so that `close` cannot miss a writer
        if self.token in (_closed if self.is_writing else _stopped):
            raise Stopped
        if words and not self.is_writing:
            self.done = self.done if done is None and words == self.words else done
            self.words = words


_running: list[Activity] = []


@contextmanager
def tracked(token: str) -> Iterator[None]:
    _running.append(activity := Activity(token))
    try:
        with watched(activity.hear):
            yield
    finally:
        _running.remove(activity)


def activities() -> list[Activity]:
    """The oldest first."""
    return _running.copy()


def hand_over() -> None:
    """The client now waits for tasks, so what it last did is no news."""
    for each in activities():
        if each.token == CLIENT:
            each.words, each.done = "", None


def stop(token: str) -> bool:
    """Returns whether a task of that graph is running."""
    _stopped.add(token)
    return any(each.token == token for each in activities())


def is_stopped(token: str) -> bool:
    return token in _stopped


def close(token: str) -> bool:
    """Returns whether a task of that graph is writing."""
    _closed.add(token)
    return any(each.token == token and each.is_writing for each in activities())
