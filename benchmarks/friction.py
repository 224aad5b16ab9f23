"""HEOM's speed: against QuTiP's HEOMSolver, against DGEMM, and as the time grows. One core."""

import json
import sys
from functools import partial
from typing import Any

import numpy as np
import psutil
import qutip
from threadpoolctl import threadpool_limits

import inchworm_fga as ifga
from inchworm_fga.kernels.baths.exponentials import Exponentials
from inchworm_fga.kernels.heom.hierarchy import Hierarchy, HierarchyBath
from tests.physics.heom import heom_density
from tests.physics.systems import FRICTION_WELL, FRICTION_WINDOW, reference, report, solve

from .measuring import ONE_CORE, peak_gigabytes, python, show, timed

ACCURACY = 1.5e-3
TIMES, EXPECTED = reference("friction_well")
X = np.linspace(*FRICTION_WINDOW["x"])


def by_qutip(levels: int = 18, terms: int = 1, depth: int = 7, **options: Any) -> np.ndarray:
    """In the well's eigenbasis, with a sparse x, Padé terms and the terminator."""
    environment = qutip.DrudeLorentzEnvironment(T=0.5, lam=0.5, gamma=2)
    exponents, rest = environment.approximate("pade", Nk=terms, compute_delta=True)
    options = {"method": "vern7", "rtol": 1e-3, "atol": 1e-5, "terminator": rest} | options
    return heom_density(FRICTION_WELL, TIMES, X, exponents, levels, depth, **options)


def by_heom(tolerance: float) -> np.ndarray:
    method = ifga.HEOM(tolerance=tolerance)
    result = solve(FRICTION_WELL, TIMES, method, output=FRICTION_WINDOW, cluster=ONE_CORE)
    return result.density.values


def _against_qutip() -> None:
    by_heom(0.1)  # compiles
    sides = {"QuTiP": by_qutip, "heom, with only a tolerance": partial(by_heom, 5e-3)}
    times = {}
    for side, call in sides.items():
        times[side], density = timed(call, repeats=1 if side == "QuTiP" else 5)
        show(side, times[side], "s")
        show("  L1 error", np.abs(density - EXPECTED).sum(1).max() * (X[1] - X[0]), high=ACCURACY)
        if side != "QuTiP":
            show("  QuTiP's time over it", times["QuTiP"] / times[side], "×", low=30)


def _against_dgemm() -> None:
    random = np.random.default_rng(0)
    large = random.random((1000, 1000))
    peak = 2e9 / timed(lambda: large @ large, repeats=10)[0]
    show("DGEMM", peak / 1e9, "GF/s")
    fit = Exponentials(np.array([2, 7]) + 0j, np.full(2, 0.01), np.full(2, 0.01), 0.0)
    for size in (24, 48, 96, 192):
        coupling = random.normal(size=(size, size)) / size
        bath = HierarchyBath(fit, coupling + coupling.T, 0.0, True, [5, 5])
        hierarchy = Hierarchy(np.linspace(0, 1, size), [bath], True)
        state, steps = hierarchy.start(np.eye(size) / size), 2 + 3_000_000 // size**3
        seconds = timed(partial(hierarchy.advance, state, (0, 1e-2), steps), repeats=10)[0]
        rate = steps * 4 * len(hierarchy.labels) * 8 * size**3 / seconds
        show(f"the step at {size} states, over DGEMM's rate", rate / peak, low=0.5 * (size >= 48))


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
    short, long = (
        np.array(json.loads(python("-m", __name__, duration).output.splitlines()[-1]))
        for duration in ("40", "400")
    )
    show("t = 400 over t = 40: time", (long / short)[0], "×", high=12)
    show("  memory", (long / short)[1], "×", high=1.1)


if __name__ == "__main__":
    _measure(float(sys.argv[1]))
