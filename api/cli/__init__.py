"""The command line. Commands import what they need when they run, which keeps ``--help`` quick."""

import atexit
import gc
import os
import sys

import typer

from ..pipeline.errors import InputError
from . import computing, viewing
from .reporting import INTERRUPTED

app = typer.Typer(
    help="A quantum particle in a thermal bath, by frozen Gaussian beams and the inchworm method.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(computing.run, viewing.examples, computing.plan, viewing.status, computing.verify),
    *(viewing.explore, viewing.report, viewing.export, computing.reproduce),
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    if version:
        from ..pipeline.versions import package_version

        print(package_version())
        raise typer.Exit


def main() -> None:
    """Exit with 2 and a message, not a traceback, on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # ε and ξ must not crash a Latin-1 terminal
    # Collecting while the stack is imported, and again at exit, would cost about a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="inchworm-fga")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except SystemExit as end:
        if end.code == INTERRUPTED:
            _leave_at_once()
        raise


def _leave_at_once() -> None:
    """Python would wait for a task that is deep in a library, though it can write nothing more."""
    from ..pipeline.execution.activity import activities

    if activities():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(INTERRUPTED)
