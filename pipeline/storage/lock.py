"""One writer at a time. The operating system holds the lock, so a killed writer leaves none."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import StoreError

logger = logging.getLogger(__name__)


def _lock_folder(folder: Path, stack: ExitStack) -> None:
    if sys.platform == "win32":
        raise NotImplementedError
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    stack.callback(os.close, descriptor)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a forked child shares the descriptor


def _lock_file_beside(folder: Path, stack: ExitStack) -> None:
    """For NFS and Windows, which cannot lock a folder."""
    import filelock

    try:
        stack.enter_context(filelock.FileLock(folder.with_name(f".{folder.name}.lock"), timeout=0))
    except filelock.Timeout:
        raise BlockingIOError from None


@contextmanager
def sole_writer(folder: Path | None) -> Iterator[None]:
    """Hold the lock of a local store. Object stores offer none."""
    with ExitStack() as stack:
        for lock in (_lock_folder, _lock_file_beside) if folder else ():
            try:
                lock(folder or Path(), stack)
                break
            except BlockingIOError:
                raise StoreError(
                    f"{folder} is locked: another run is writing to it. Wait for that one, stop "
                    "it, or choose another store; `inchworm-fga status` shows its progress"
                ) from None
            except (OSError, NotImplementedError):
                if lock is _lock_file_beside:
                    logger.warning("%s cannot be locked; do not start a second run on it", folder)
        yield
