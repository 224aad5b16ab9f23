"""HEOM's speed: against QuTiP's HEOMSolver, against DGEMM, and as the time grows. One core."""

import itertools
import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import psutil
import qutip
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

import inchworm_fga as ifga
from inchworm_fga.kernels.baths.exponentials import Exponentials
from inchworm_fga.kernels.grid.axes import Axis
from inchworm_fga.kernels.heom.generator import HierarchyGenerator
from inchworm_fga.kernels.heom.labels import BathLadder
from inchworm_fga.kernels.heom.stepper import HierarchyStepper
from inchworm_fga.kernels.heom.system import LevelSystem
from inchworm_fga.pipeline.methods.heom.system import static_system
from inchworm_fga.pipeline.request.request import Request
from tests.physics.heom import heom_density
from tests.physics.systems import FRICTION_WELL, FRICTION_WINDOW, reference, report, solve

from .measuring import ONE_CORE, peak_gigabytes, python, show, timed

ACCURACY = 1.5e-3
TIMES, EXPECTED = reference("friction_well")
X = np.linspace(*FRICTION_WINDOW["x"])


_INTEGRATOR = {"method": "vern7", "rtol": 1e-3, "atol": 1e-5}


def by_qutip() -> np.ndarray:
    """With its own Padé terms and terminator. These are the cheapest settings that we found."""
    environment = qutip.DrudeLorentzEnvironment(T=0.5, lam=0.5, gamma=2)
    terms, rest = environment.approximate("pade", Nk=2, compute_delta=True)
    return heom_density(FRICTION_WELL, TIMES, X, terms, 12, 7, terminator=rest, **_INTEGRATOR)


def by_qutip_with_a_fit() -> np.ndarray:
    """Two exponentials and white noise, fitted to the noise at the particle's frequencies."""
    z, matsubara = 0.3 + 1j * np.linspace(0, 4, 40), np.pi * np.arange(1, 20_000)
    noise = (2 * matsubara / (matsubara**2 - 4) / (z[:, None] + matsubara)).sum(axis=1)
    noise += 1 / np.tan(2) / (z + 2)

    def misfit(guess: np.ndarray) -> np.ndarray:
        first, second, rate, white = guess
        fitted = first / (z + 2) + second / (z + rate) + white
        return ((fitted - noise) / (1 + z.imag**2)).view(float)

    *weights, rate, rest = least_squares(misfit, [1, 1, 4, 0]).x
    terms = qutip.ExponentialBosonicEnvironment(weights, [2, rate], [-1], [2])
    return heom_density(FRICTION_WELL, TIMES, X, terms, 12, 7, terminator=rest, **_INTEGRATOR)


def by_heom(tolerance: float = ACCURACY) -> np.ndarray:
    method = ifga.HEOM(tolerance=tolerance)
    result = solve(FRICTION_WELL, TIMES, method, output=FRICTION_WINDOW, cluster=ONE_CORE)
    return result.density.values


def one_propagation() -> Callable[[], np.ndarray]:
    """What QuTiP does: with the settings and the fit given, and no store or error estimate."""
    method = ifga.HEOM(states=12, exponentials=3, depth=3, weak_depth=1, dt=0.2)
    planner = Request.of(FRICTION_WELL, TIMES, method).solver.planner
    run = planner.run(planner.first())

    def densities() -> np.ndarray:
        basis = run.basis.solve()
        states = basis.on((Axis(X[0], X[1] - X[0], len(X)),))
        return np.einsum(
            "tax,ax->tx", run.advance(static_system(basis))["reduced"] @ states, states
        )

    return densities


def _timed_side(name: str, call: Callable[[], np.ndarray], repeats: int) -> float:
    seconds, density = timed(call, repeats)
    show(name, seconds, "s")
    show("  L1 error", np.abs(density - EXPECTED).sum(axis=1).max() * (X[1] - X[0]), high=ACCURACY)
    return seconds


def _against_qutip() -> None:
    by_heom(0.1)  # compiles
    pade = _timed_side("QuTiP, with its Padé terms", by_qutip, 1)
    fitted = _timed_side("QuTiP, with a fit made for this problem", by_qutip_with_a_fit, 3)
    tuned = _timed_side("heom, one propagation with its settings given", one_propagation(), 10)
    show("  QuTiP's Padé terms over it", pade / tuned, "×", low=100)
    show("  QuTiP's fit over it", fitted / tuned, "×", low=30)
    whole = _timed_side("heom, a whole solve with only a tolerance", by_heom, 3)
    show("  QuTiP's Padé terms over it", pade / whole, "×")
    show("  QuTiP's fit over it", fitted / whole, "×")


_WHOLE_SOLVES = """
import time
import inchworm_fga as ifga
from tests.physics.systems import FRICTION_WELL, example, reference

paper = example("double-well"), reference("double_well_exact")[0]
for problem, times in ((FRICTION_WELL, [2, 5, 20]), paper):
    seconds = []
    for _ in range(4):
        fresh, start = problem.replace(bath=problem.bath.replace()), time.perf_counter()
        ifga.solve(fresh, times, "heom", cluster={"kind": "threads", "workers": 1})
        seconds.append(time.perf_counter() - start)
    print(min(seconds))
"""


def against_release() -> None:
    """Whole solves. RELEASE_PYTHON names an interpreter that has the release to compare with."""
    interpreters = os.environ["RELEASE_PYTHON"], sys.executable
    outputs = (subprocess.check_output([each, "-c", _WHOLE_SOLVES]) for each in interpreters)
    old, new = (map(float, output.split()) for output in outputs)
    for name, before, now in zip(("tilted", "paper's"), old, new, strict=True):
        show(f"heom on the {name} double well", now, "s")
        show("  the release's time over it", before / now, "×", low=5)


def _against_dgemm() -> None:
    random = np.random.default_rng(0)
    large = random.random((1000, 1000))
    peak = 2e9 / timed(lambda: large @ large, repeats=10)[0]
    show("DGEMM", peak / 1e9, "GF/s")
    fit = Exponentials(np.array([2, 7]) + 0j, np.full(2, 0.01), np.full(2, 0.01), 0.0)
    for size in (24, 48, 96, 192):
        coupling = random.normal(size=(size, size)) / size
        system = LevelSystem(np.linspace(0, 1, size), [coupling + coupling.T], np.eye(size) / size)
        stepper = HierarchyStepper(HierarchyGenerator(system, BathLadder([fit], [5, 5]), 0, [0]))
        state, steps = stepper.start([True]), 2 + 3_000_000 // size**3
        seconds = timed(partial(stepper.advance, state, (0, 1e-2), steps), repeats=10)[0]
        rate = steps * 4 * len(state.matrices) * 8 * size**3 / seconds
        show(f"the step at {size} states, over DGEMM's rate", rate / peak, low=0.5 * (size >= 48))


def _step_rates() -> None:
    """Fits the rates from which `Propagation` forecasts its time."""
    rows, fit = [], Exponentials(np.array([2, 7]) + 0j, np.full(2, 0.01), np.full(2, 0.01), 0.0)
    for size, depth in itertools.product((4, 10, 20, 40, 80), (1, 3, 8)):
        system = LevelSystem(np.linspace(0, 1, size), [np.eye(size)[::-1]], np.eye(size) / size)
        stepper = HierarchyStepper(
            HierarchyGenerator(system, BathLadder([fit], [depth] * 2), 0, [0])
        )
        state = stepper.start([True])
        seconds, stages = (
            timed(partial(stepper.advance, state, (0, 1), 50), 3)[0],
            4 * len(state.matrices),
        )
        rows.append(np.array([stages * 8 * size**3, stages * size**2, stages, 1]) * 50 / seconds)
    rates = np.linalg.lstsq(rows, np.ones(len(rows)))[0]
    for name, rate in zip(("flop", "value", "label", "call"), rates, strict=True):
        show(f"a step's time for each {name}", 1e9 * rate, "ns")


def _measure(duration: float) -> None:
    by_heom(0.1)
    times = np.linspace(0, duration, 11)
    seconds, result = timed(lambda: solve(FRICTION_WELL, times, "heom", cluster=ONE_CORE))
    assert max(report(result)["errors"].values()) < 1e-3
    print(json.dumps([seconds, peak_gigabytes(psutil.Process())]))


def main() -> None:
    with threadpool_limits(1):
        _against_qutip()
        _against_dgemm()
        _step_rates()
    if "RELEASE_PYTHON" in os.environ:
        against_release()
    short, long = (
        np.array(json.loads(python("-m", __name__, duration).output.splitlines()[-1]))
        for duration in ("40", "400")
    )
    show("t = 400 over t = 40: time", (long / short)[0], "×", high=12)
    show("  memory", (long / short)[1], "×", high=1.1)


if __name__ == "__main__":
    _measure(float(sys.argv[1]))
