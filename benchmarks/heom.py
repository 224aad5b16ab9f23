"""Split-step against QuTiP's HEOMSolver on the double well: one core each, both within 3e-3.

Each side runs in a process of its own. Times leave out imports and compilation; memory does not.
"""

import json
import sys

import numpy as np
from threadpoolctl import threadpool_limits

import inchworm_fga as ifga
from tests.physics.systems import EPSILON, WINDOW, example, reference, solve

from .measuring import ONE_CORE, python, show, timed

ACCURACY = 3e-3


def by_split_step(times: list[float]) -> np.ndarray:
    method = ifga.SplitStep(tolerance=ACCURACY)
    return solve(
        example("double-well"), times, method, output=WINDOW, cluster=ONE_CORE
    ).density.values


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


def by_heom(times: list[float], levels: int = 52, depth: int = 5, decays: int = 1) -> np.ndarray:
    """In the well's eigenbasis, with a sparse x. These are the cheapest settings that we found."""
    import qutip

    from tests.physics.heom import heom_density

    rates, real, imag = _exponents(times[-1], decays)
    fitted = qutip.ExponentialBosonicEnvironment(real, rates, imag, rates)
    options = {"method": "vern7", "rtol": 1e-4, "atol": 1e-6}
    x = np.linspace(*WINDOW["x"])
    return heom_density(example("double-well"), times, x, fitted, levels, depth, **options)


def _measure(side: str) -> None:
    times, expected = reference("double_well_exact")
    solver = by_heom if side == "heom" else by_split_step
    with threadpool_limits(1):
        solver([0.05]) if side != "heom" else None
        seconds, density = timed(lambda: solver(times), repeats=1 if side == "heom" else 3)
    print(json.dumps([seconds, np.abs(density - expected).sum(axis=1).max() / 64]))


def main() -> None:
    found = {}
    for side in ("split-step", "heom"):
        usage = python("-m", __name__, side)
        seconds, error = json.loads(usage.output.splitlines()[-1])
        show(f"{side}: time", seconds, "s")
        show(f"{side}: memory", usage.gigabytes, "GB")
        show(f"{side}: L1 error", error, high=ACCURACY)
        found[side] = np.array([seconds, usage.gigabytes])
    speed, memory = found["heom"] / found["split-step"]
    show("HEOM over split-step: time", speed, "×", low=30)
    show("HEOM over split-step: memory", memory, "×", low=10)


if __name__ == "__main__":
    _measure(sys.argv[1])
