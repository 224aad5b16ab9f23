"""Warnings, logs and interrupts, as plain text."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from ..pipeline.errors import AccuracyWarning

INTERRUPTED = 130  # the shell's exit code for Ctrl-C
_SILENCE = 0.1  # seconds; if the libraries are not loaded by then, they will take some more


@contextmanager
def announcing_a_slow_start() -> Iterator[None]:
    """A first line, since the progress display is itself among what is being loaded."""
    timer = threading.Timer(_SILENCE, lambda: print("After 0 s: loading\n", end="", flush=True))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


@contextmanager
def reporting(verbose: bool = False) -> Iterator[None]:
    """Show warnings at the end, even of a command that fails, and say what an interrupt leaves."""
    from .summary import show_warning

    logger, handler = logging.getLogger("inchworm_fga"), logging.StreamHandler(sys.stderr)
    level = logger.level
    if verbose:
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        try:
            yield
        except KeyboardInterrupt:
            print(
                "\nInterrupted. The same command continues from the finished chunks.",
                file=sys.stderr,
            )
            raise typer.Exit(INTERRUPTED) from None
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                show_warning(message)
