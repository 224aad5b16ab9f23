"""Clocks, memory and the lines that benchmarks print."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil

from inchworm_fga.kernels.baths.exponentials import known_fits

CORES = len(psutil.Process().cpu_affinity())
ONE_CORE = {"kind": "threads", "workers": 1}
PAPER_SETTINGS = ("method.dt=0.05", 'method.beams={p=[-2,2],q=[-2,2],spacing="1/32"}')
MISSED: list[str] = []
_Value = TypeVar("_Value")


def show(name: str, value: float, unit: str = "", low: float = 0, high: float = 0) -> None:
    """Print a figure, and hold it to its target if it has one."""
    figure = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    target = f"at least {low:,g}" if low else f"at most {high:,g}" if high else ""
    is_met = value >= low and (not high or value <= high)
    verdict = f"({target}: {'met' if is_met else 'MISSED'})" if target else ""
    print(f"{name:<62}{figure:>12} {unit:<4}{verdict}", flush=True)
    if not is_met:
        MISSED.append(name)


def timed(call: Callable[[], _Value], repeats: int = 1) -> tuple[float, _Value]:
    """The shortest of some wall times, and the call's value. Each call fits its baths afresh."""
    durations = []
    for _ in range(repeats):
        known_fits.cache_clear()
        start = time.perf_counter()
        value = call()
        durations.append(time.perf_counter() - start)
    return min(durations), value


class Usage(NamedTuple):
    seconds: float
    gigabytes: float
    """The peak of the process itself."""
    worker_gigabytes: float
    """The peak of its largest child."""
    output: str


def peak_gigabytes(process: psutil.Process) -> float:
    """The kernel's high-water mark, on Linux; 0 once the process is gone."""
    with contextlib.suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return 0.0


def python(*arguments: str, environment: Mapping[str, str] | None = None) -> Usage:
    """Run a fresh interpreter to its end."""
    own = workers = 0.0
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        variables = os.environ | dict(environment or {})
        process = psutil.Popen([sys.executable, *arguments], stdout=log, stderr=log, env=variables)
        while process.poll() is None:
            own = max(own, peak_gigabytes(process))
            with contextlib.suppress(psutil.Error):
                workers = max([workers, *map(peak_gigabytes, process.children())])
            with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                process.wait(0.1 if time.perf_counter() > start + 0.5 else 0.01)
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read()
    if process.returncode:
        raise RuntimeError(output)
    return Usage(seconds, own, workers, output)


def run_example(
    *settings: str,
    flags: tuple[str, ...] = (),
    repeats: int = 1,
    environment: Mapping[str, str] | None = None,
) -> Usage:
    """The whole command on the double well, plot included, into a new store."""
    options = [word for setting in settings for word in ("--set", setting)]
    usages = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            command = "-m", "inchworm_fga", "run", "double-well", "--out", f"{folder}/run.zarr"
            usages.append(python(*command, *options, *flags, environment=environment))
    return min(usages)
