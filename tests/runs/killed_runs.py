"""Runs a case again and again, each time in a process that is killed at a seeded file operation.

Usage: killed_runs.py CASE FOLDER COUNT. Run N leaves N.zarr, and its finished chunks in N.log.
"""

import itertools
import json
import os
import random
import signal
import sys
from pathlib import Path

from tests.runs.cases import CASES, solve, writes

_CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir")


def main(name, folder, count):
    operations, fatal = itertools.count(), None

    def audit(event, arguments):
        if event in _CHANGES and next(operations) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)

    solve(CASES[name])  # so that imports and compilation are neither counted nor repeated
    sys.addaudithook(audit)
    solve(CASES[name], store=folder / "whole.zarr")
    # Threads race to make folders, so the total varies a little.
    points = random.Random(name).sample(range(int(0.97 * next(operations))), count)
    for run, point in enumerate(points):
        if not (child := os.fork()):
            log = (folder / f"{run}.log").open("w", buffering=1)
            operations, fatal = itertools.count(), point
            with writes(lambda _, written, log=log: log.write(json.dumps(written[-1]) + "\n")):
                solve(CASES[name], store=folder / f"{run}.zarr")
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
