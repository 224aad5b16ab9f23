"""One writer at a time. The operating system holds the lock, so a killed writer leaves none."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import StoreError
from .nodes import RECEIPTS

logger = logging.getLogger(__name__)

LOCK = f"{RECEIPTS}/.lock"


def _flock(path: Path, is_file: bool, stack: ExitStack) -> None:
    if sys.platform == "win32":
        raise NotImplementedError
    import fcntl

    flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW if is_file else os.O_RDONLY
    descriptor = os.open(path, flags, 0o666)
    stack.callback(os.close, descriptor)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a forked child shares the descriptor


def _lock_folder(folder: Path, stack: ExitStack) -> None:
    """On NFS this succeeds, but holds on one node only."""
    _flock(folder, False, stack)


def _lock_file_within(folder: Path, stack: ExitStack) -> None:
    """NFS passes the lock of a regular file, open for writing, to its server."""
    (folder / LOCK).parent.mkdir(exist_ok=True)
    _flock(folder / LOCK, True, stack)


def _lock_file_beside(folder: Path, stack: ExitStack) -> None:
    """For Windows, and where the file within is another user's."""
    import filelock

    try:
        stack.enter_context(filelock.FileLock(folder.with_name(f".{folder.name}.lock"), timeout=0))
    except filelock.Timeout:
        raise BlockingIOError from None


def _holds(lock: Callable[[Path, ExitStack], None], folder: Path, stack: ExitStack) -> bool:
    try:
        lock(folder, stack)
    except BlockingIOError:
        raise StoreError(
            f"{folder} is locked: another run is writing to it. Wait for that one, stop it, or "
            "choose another store; `inchworm-fga status` shows its progress"
        ) from None
    except (OSError, NotImplementedError):
        return False
    return True


@contextmanager
def sole_writer(folder: Path | None) -> Iterator[None]:
    """Hold the locks of a local store. Object stores offer none."""
    with ExitStack() as stack:
        if folder:
            _holds(_lock_folder, folder, stack)
            if not any(_holds(f, folder, stack) for f in (_lock_file_within, _lock_file_beside)):
                logger.warning("%s cannot be locked; do not start a second run on it", folder)
        yield
