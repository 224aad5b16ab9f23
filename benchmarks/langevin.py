"""Langevin's kernel against NumPy, its cost against time, and its distance from HEOM."""

import json
import sys
import time

import numpy as np
import psutil

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.langevin.launching import launch
from inchworm_fga.pipeline.request.request import Request
from tests.physics.systems import WINDOW, example, l1, report, solve

from .measuring import ONE_CORE, peak_gigabytes, python, show, timed

STEP = 0.02
NORMALS = np.random.Generator(np.random.SFC64(0))  # the fastest that NumPy has


def double_well() -> ifga.Problem:
    return example("double-well").replace(bath=ifga.DrudeLorentz(friction=0.3, gamma=2.5, beta=5))


def by_numpy(points: np.ndarray, variables: np.ndarray, factors: np.ndarray, steps: int) -> None:
    """The kernel's scheme for this well and real poles, in place, with its constants folded."""
    x, p = points
    shares, kept, _, noise, drag = factors.T
    implicit = 1 / (1 - drag[-1] * STEP / 2)
    rows = np.empty((len(variables) + 2, len(x)))
    rows[:-2] = variables
    # From the variables, the normal and p: the impulse, and then the new variables.
    impulse = implicit * np.r_[shares[:-1], noise[-1], drag[-1] * STEP]
    update = np.c_[np.diag(kept[:-1]), noise[:-1], drag[:-1] * STEP]
    matrix = np.vstack([impulse, update + np.outer(drag[:-1] * STEP / 2, impulse)])
    kick, new = np.empty_like(x), np.empty((len(matrix), len(x)))
    x += STEP / 2 * p
    for _ in range(steps):
        np.multiply(x, x, out=kick)
        kick *= -4 * STEP
        kick += STEP
        kick *= x
        np.add(p, kick, out=rows[-1])
        NORMALS.standard_normal(out=rows[-2])
        np.matmul(matrix, rows, out=new)
        rows[:-2] = new[1:]
        np.add(rows[-1], new[0], out=p)
        p += kick
        x += np.multiply(p, STEP, out=kick)
    x -= STEP / 2 * p
    variables[:] = rows[:-2]


def kernel(steps: int = 1000) -> None:
    solver = Request.of(double_well(), [15], ifga.Langevin(exponentials=2)).solver
    tracer, rates = solver.preparation.tracer(solver.times, solver.first()), {}
    memory = tracer.fits[0].memory
    assert not np.triu(memory.decay, 1).any()
    for count in (2**11, 2**13, 2**15):
        ensemble = launch(tracer.model, tracer.forces, tracer.draw([0], 0, count), [memory])
        points, variables = ensemble.points.copy(), ensemble.baths.copy()
        ensemble.advance(STEP, 1)
        calls = {
            "kernel": lambda e=ensemble: e.advance(e.time + steps * STEP, steps),
            "NumPy": lambda z=points, w=variables: by_numpy(z, w, memory.step(STEP), steps),
        }
        for name, call in calls.items():
            rates[name] = max(rates.get(name, 0), count * steps / timed(call, 3)[0])
    np.testing.assert_allclose(points.var(axis=1), ensemble.points.var(axis=1), rtol=0.05)
    for name, rate in rates.items():
        show(f"{name}, steps a second", rate)
    show("kernel over NumPy, at the best size of each", rates["kernel"] / rates["NumPy"], "×", 5)


def measure_run(duration: float) -> None:
    """With only a tolerance given. The first run is for imports and compilation."""
    solve(double_well(), [1], ifga.Langevin(tolerance=0.1), cluster=ONE_CORE)
    start, times = time.process_time(), np.linspace(0, duration, 6)
    solve(double_well(), times, ifga.Langevin(tolerance=1e-2), cluster=ONE_CORE)
    print(json.dumps([time.process_time() - start, peak_gigabytes(psutil.Process())]))


def scaling(duration: float = 30) -> None:
    runs = (python("-m", __name__, str(each)).output for each in (duration, 10 * duration))
    short, long = (np.array(json.loads(output.splitlines()[-1])) for output in runs)
    show(f"to t = {duration:g}, core-time", short[0], "s")
    show("ten times as long: core-time", long[0] / short[0], "×", high=12)
    show("ten times as long: peak memory", long[1] / short[1], "×", high=1.1)


def against_heom(duration: float = 15) -> None:
    problem, times = double_well(), np.linspace(0, duration, 16)
    seconds, result = timed(
        lambda: solve(problem, times, ifga.Langevin(tolerance=3e-3), output=WINDOW)
    )
    show("double well by Langevin, to 3e-3", seconds, "s")
    seconds, truth = timed(lambda: solve(problem, times, ifga.HEOM(tolerance=3e-3), output=WINDOW))
    show("double well by HEOM, to 3e-3", seconds, "s")
    show("largest L1 distance between them", l1(result.density, truth.density).max(), high=2e-2)
    show("Langevin's forecast of it", report(result)["method_error"])


def main() -> None:
    kernel()
    scaling()
    against_heom()


if __name__ == "__main__":
    measure_run(float(sys.argv[1]))
