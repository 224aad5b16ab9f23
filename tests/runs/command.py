"""The command line, run in this process."""

import io
import re
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest

from inchworm_fga.cli import main


def command(*words):
    """The exit code, and all that was printed. What would be a traceback is raised.

    News from before the first task is left out, since only a slow machine has time to print any.
    """
    printed = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["inchworm-fga", *map(str, words)]),
        redirect_stdout(printed),
        redirect_stderr(printed),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return stop.value.code, re.sub(r"(?m)^After \d+ s: .*\n", "", printed.getvalue())
