"""Split-step against QuTiP's HEOMSolver on the double well: one core each, both within 3e-3.

Each side runs in a process of its own. Times leave out imports and compilation.
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import inchworm_fga as ifga
from tests.physics.systems import EPSILON, WINDOW, example, reference, solve

from .measuring import ONE_CORE, peak_gigabytes, python, show, timed

ACCURACY = 3e-3


def by_split_step(times: list[float], **settings: Any) -> np.ndarray:
    method = ifga.SplitStep(tolerance=ACCURACY, **settings)
    result = solve(example("double-well"), times, method, output=WINDOW, cluster=ONE_CORE)
    return result.density.values


def _exponents(duration: float, real_rates: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rates, and their weights in Re B̃ and Im B̃: one oscillating pair, and some plain decays.

    Sharing rates halves the hierarchy's width against QuTiP's own fits, and fitting ∫B̃ spends
    them on the low frequencies that the particle feels.
    """
    from scipy.optimize import least_squares

    lags = np.linspace(0, duration, 600)
    values = example("double-well").bath.correlation(lags, EPSILON)
    integral = lags[1] * (np.cumsum(values) - (values + values[0]) / 2)
    target = np.c_[integral.real, integral.imag]

    def fit(guess: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rates = np.r_[guess[0] + 1j * guess[1], guess[0] - 1j * guess[1], guess[2:]]
        basis = -np.expm1(-np.outer(lags, rates)) / rates
        weights = np.linalg.lstsq(basis, target)[0]
        return rates, weights, (basis @ weights - target).real.ravel()

    start = np.r_[4, 3, np.geomspace(0.7, 3, real_rates)]
    rates, weights, _ = fit(least_squares(lambda guess: fit(guess)[2], start, bounds=(0.05, 12)).x)
    return rates, weights[:, 0], weights[:, 1]


def by_heom(times: list[float], levels: int = 48, depth: int = 4, decays: int = 1) -> np.ndarray:
    """In the well's eigenbasis, with a sparse x. These are the cheapest settings that we found."""
    import qutip

    from tests.physics.heom import heom_density

    rates, real, imag = _exponents(times[-1], decays)
    fitted = qutip.ExponentialBosonicEnvironment(real, rates, imag, rates)
    options = {"method": "vern7", "rtol": 1e-4, "atol": 1e-6}
    x = np.linspace(*WINDOW["x"])
    return heom_density(example("double-well"), times, x, fitted, levels, depth, **options)


SIDES: dict[str, Callable[[list[float]], np.ndarray]] = {
    "HEOM": by_heom,
    "split-step, tuned": partial(by_split_step, dt=0.1, box=[-1.05, 1.05], points=80, samples=1024),
    "split-step, automatic": by_split_step,
}


def _measure(side: str) -> None:
    times, expected = reference("double_well_exact")
    with threadpool_limits(1):
        by_heom([0.05], 8, 1) if side == "HEOM" else by_split_step([0.05], samples=16)
        loaded = peak_gigabytes(psutil.Process())
        seconds, density = timed(lambda: SIDES[side](times), repeats=2 if side == "HEOM" else 5)
    whole = peak_gigabytes(psutil.Process())
    error = np.abs(density - expected).sum(axis=1).max() / 64
    print(json.dumps([seconds, whole - loaded, whole, error]))


def main() -> None:
    found = {}
    for side in SIDES:
        found[side] = np.array(json.loads(python("-m", __name__, side).output.splitlines()[-1]))
        seconds, working, whole, error = found[side]
        show(side, seconds, "s")
        show("  memory beyond the loaded libraries", 1e3 * working, "MB")
        show("  memory of the whole process", 1e3 * whole, "MB")
        show("  L1 error", error, high=ACCURACY)
        if side != "HEOM":
            speed, memory = (found["HEOM"] / found[side])[:2]
            show("  HEOM's time over it", speed, "×", low=30 * ("tuned" in side))
            show("  HEOM's memory beyond its libraries over it", memory, "×", low=10)


if __name__ == "__main__":
    _measure(sys.argv[1])
