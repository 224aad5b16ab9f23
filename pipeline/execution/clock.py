"""The time that one point of a sweep has taken, may take, and is forecast to take."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ...kernels.compilation import compile_seconds
from ...kernels.progress import Stopped, watched

_OVERRUN = 1.15  # of the limit, for which a first result is awaited, since without it all is lost
_LEAST_WAIT = 30.0  # seconds for a first result however short the limit: late is better than none


class OutOfTime(Stopped):
    """The clock has passed its deadline."""


class Clock:
    """Wall-clock seconds since it was made, without those of compilation.

    The driver says what is at stake, from which the ``deadline`` follows. The runner interrupts
    the work there, and the progress display reads the forecast.
    """

    def __init__(self, limit: float = math.inf) -> None:
        self.limit = limit
        self._has_result = False
        self.await_result()
        self.news = ""
        """The round in hand and the error so far, in words."""
        self.round_end = self.end = 0.0
        """When the round in hand and the last round are forecast to end."""
        self._start, self._excused = time.time(), 0.0

    def await_result(self) -> None:
        """What follows may overrun the limit, unless there is a result to fall back on."""
        overrun = max(_OVERRUN * self.limit, _LEAST_WAIT)
        self.deadline = self.limit if self._has_result else overrun

    def improve_result(self, share: float) -> None:
        """What follows only improves an answer, until this ``share`` of the limit. One that is
        given less than the whole is a preparation, and no result yet."""
        self.deadline = share * self.limit
        self._has_result |= share == 1

    def finish(self) -> None:
        """What follows is short, and all is lost without it."""
        self.deadline = math.inf

    @property
    def spent(self) -> float:
        return time.time() - self._start - compile_seconds(self._start) - self._excused

    @property
    def is_late(self) -> bool:
        return self.deadline < math.inf and self.spent > self.deadline

    def excuse(self, seconds: float) -> None:
        """Take off time that was not the point's own, such as a wait in a batch queue."""
        self._excused += seconds

    def check(self, *_: object) -> None:
        """A watcher of checkpoints, which ends the work at the deadline."""
        if self.is_late:
            raise OutOfTime


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    """Leave the block, without an error, at its first checkpoint after that long."""
    clock, own = Clock(), Stopped()

    def watch(*_: object) -> None:
        if seconds < math.inf and clock.spent > seconds:
            raise own

    try:
        with watched(watch):
            yield
    except Stopped as reason:
        if reason is not own:
            raise
