"""How well `max_seconds` and Ctrl-C are obeyed, and how soon a command shows progress."""

import signal
import subprocess
import sys
import tempfile
import time
from functools import partial

import inchworm_fga as ifga
from tests.physics.systems import ohmic, oscillator, solve

from .measuring import show, timed

LIMIT = 8.0
WEAK = oscillator(potential="(x^2 - 1)^2/2", epsilon=1 / 32, bath=ohmic(3.2))
DRUDE = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=4)
DAMPED = oscillator(potential="x^2/2 + 0.1*x^4", epsilon=0.25, bath=DRUDE)
# Each would take minutes to meet its tolerance.
RUNS = {
    "inchworm": (WEAK, [0, 4, 8], 1e-9),
    "split-step": (WEAK, [0, 2, 4], 1e-6),
    "heom": (DAMPED, [0, 10, 20], 1e-9),
    "langevin": (DAMPED, [0, 10, 20], 1e-5),
    "auto": (DAMPED, [0, 10, 20], 1e-9),
}


def limits() -> None:
    for kind, (problem, times, tolerance) in RUNS.items():
        solve(problem, [0, 0.5], {"kind": kind, "tolerance": 0.05})  # compiles
        method = {"kind": kind, "tolerance": tolerance, "max_seconds": LIMIT}
        seconds, result = timed(partial(solve, problem, times, method))
        show(f"{kind} with max_seconds = {LIMIT:g}", seconds, "s", high=1.2 * LIMIT + 1)
        show("  its error estimate", result.error_estimate.max().item())


def commands() -> None:
    for example in ("double-well", "thermalisation", "kramers"):
        with tempfile.TemporaryDirectory() as folder:
            words = "run", example, "--out", f"{folder}/run.zarr", "--set", "method.tolerance=1e-5"
            start = time.perf_counter()
            command = [sys.executable, "-m", "inchworm_fga", *words]
            with subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            ) as run:
                run.stdout.readline()
                show(f"{example}: the first line after", time.perf_counter() - start, "s", high=2)
                time.sleep(LIMIT)
                run.send_signal(signal.SIGINT)
                show("  Ctrl-C is obeyed after", timed(run.communicate)[0], "s", high=2)


def main() -> None:
    limits()
    commands()
