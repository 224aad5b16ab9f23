"""The command line, run in this process."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest

from inchworm_fga.cli import main


def command(*words):
    """The exit code, and all that was printed. What would be a traceback is raised."""
    printed = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["inchworm-fga", *map(str, words)]),
        redirect_stdout(printed),
        redirect_stderr(printed),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return stop.value.code, printed.getvalue()
