"""The time that one point of a sweep has taken, may take, and is forecast to take."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ...kernels.compilation import compile_seconds
from ...kernels.progress import Stopped

_OVERRUN = 1.15  # of the limit, for which a first result is awaited, since without it all is lost
_LEAST_WAIT = 5.0  # seconds for a first result, however short the limit


class OutOfTime(Stopped):
    """The clock has passed its deadline."""


class Clock:
    """Wall-clock seconds, while the point has work in hand. Compilation is not counted.

    The driver sets the ``deadline`` and the forecast, the runner interrupts the work at that
    deadline, and the progress display reads the rest.
    """

    def __init__(self, limit: float = math.inf, spent: float = 0.0) -> None:
        self.limit = limit
        self.has_result = False
        """Whether some round has given an answer to fall back on."""
        self.deadline = self.first_deadline
        self.news = ""
        """The round in hand and the error so far, in words."""
        self.round_end = self.end = spent
        """When the round in hand and the last round are forecast to end."""
        self._state: tuple[float, float | None] = spent, None  # one value, for other threads

    @property
    def first_deadline(self) -> float:
        """For work without which there may be no result."""
        return self.limit if self.has_result else max(_OVERRUN * self.limit, _LEAST_WAIT)

    @property
    def spent(self) -> float:
        spent, since = self._state
        return spent if since is None else spent + working_seconds(since)

    @property
    def is_late(self) -> bool:
        return self.deadline < math.inf and self.spent > self.deadline

    def start(self) -> None:
        self._state = self.spent, time.time()

    def stop(self) -> None:
        self._state = self.spent, None

    def excuse(self, seconds: float) -> None:
        """Take off time that was not the point's own, such as compilation on other machines."""
        self._state = self._state[0] - seconds, self._state[1]

    @contextmanager
    def running(self) -> Iterator[None]:
        self.start()
        try:
            yield
        finally:
            self.stop()


def working_seconds(since: float) -> float:
    """After that ``time.time()``, without those of compilation."""
    return time.time() - since - compile_seconds(since)
