"""Whether Numba is compiling in this process, and when it has. Asking does not load Numba."""

import time

_finished: list[tuple[float, float]] = []
_starts: list[float] = []  # of the kernel in hand, and of those that it calls


def begin() -> None:
    """Numba's lock lets one thread compile at a time, so these two need none."""
    _starts.append(time.time())


def end() -> None:
    if len(_starts) == 1:
        _finished.append((_starts[0], time.time()))
    _starts.pop()


def is_compiling() -> bool:
    return bool(_starts)


def compile_seconds(since: float) -> float:
    """Spent compiling after that ``time.time()``."""
    spans = {start: time.time() for start in _starts[:1]} | dict(_finished)
    return sum(stop - max(start, since) for start, stop in spans.items() if stop > since)
