"""Fits again the constants of split-step's forecast of its sampling error (`NoiseFit`).

Each seeded problem in a well is solved with two numbers of samples, and the constants are fitted to
the logarithms of the sampling errors that the runs measured. The forecast is used up to
`max_samples`, where the error may fall more slowly, so add large runs to `_SAMPLES` before
copying the constants into pipeline/methods/split_step/forecast.py.
"""

import numpy as np
from scipy.optimize import least_squares

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.split_step.forecast import FITTED, NoiseFit
from inchworm_fga.pipeline.request.request import Request
from tests.physics.systems import solve

from .measuring import show

_PROBLEMS, _SAMPLES = 24, (256, 2048)


def _member(seed: int) -> tuple[ifga.Problem, float]:
    """A problem and its duration, with γt from 0.01 to 0.8."""
    random = np.random.default_rng([19, seed])
    epsilon, duration = 1 / (1, 4, 16)[seed % 3], random.uniform(2, 6)
    friction = 10 ** random.uniform(-2, -0.1) / duration
    heat = {"friction": friction, "temperature": epsilon * random.choice([0.2, 0.5, 2])}
    bath = ifga.DrudeLorentz(gamma=2, **heat) if seed % 2 else ifga.Ohmic(omega_c=2.5, **heat)
    potential = str(random.choice(["x^2/2", "x^2/2 + x^4/10", "-x^2/2 + x^4/4"]))
    initial = ifga.Gaussian(centre=random.uniform(0.3, 1))
    return ifga.Problem(potential=potential, initial=initial, epsilon=epsilon, bath=bath), duration


def main() -> None:
    runs = []
    for problem, duration in map(_member, range(_PROBLEMS)):
        for samples in _SAMPLES:
            method = ifga.SplitStep(samples=samples, tolerance=1e-2)
            try:
                forecast = Request.of(problem, [duration], method).solver.forecast
                result = solve(problem, [duration], method)
            except ifga.InputError:  # too noisy to measure
                continue
            runs.append((forecast, samples, ifga.rounds(result)["samples error"].iloc[-1]))

    def misfits(logarithms: np.ndarray) -> np.ndarray:
        fit = NoiseFit(*np.exp(logarithms))
        return np.log([forecast.error(samples, fit) / found for forecast, samples, found in runs])

    used = np.log(FITTED)
    again = least_squares(misfits, used, loss="soft_l1", f_scale=0.5).x
    show("runs", len(runs))
    for name, old, new in zip(NoiseFit._fields, FITTED, np.exp(again), strict=True):
        show(f"{name}, now {old:.3g}", new)
    for label, logarithms in (("in use", used), ("fitted again", again)):
        factors = np.exp(np.abs(misfits(logarithms)))
        show(f"{label}: the median factor off", np.median(factors))
        show("  nine in ten are within", np.quantile(factors, 0.9))
