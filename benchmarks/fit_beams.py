"""Fits again the constants of the beams' forecast of their own error (`BeamFit`).

Converged beams are held against an exact method on seeded problems: harmonic ones in a bath, and
closed anharmonic ones. The forecast is to err high, so a shortfall costs nine times an excess. Copy
the constants into pipeline/methods/beams/forecast.py if they do clearly better than those in use.
"""

import numpy as np
from scipy.optimize import minimize

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.beams.forecast import FITTED, BeamFit
from inchworm_fga.pipeline.request.request import Request
from tests.physics.systems import l1, solve, solve_like

from .measuring import show

_PROBLEMS = 32
_QUANTILE = 0.9  # of the problems, in which the forecast should exceed the error
_WELLS = ("x^2/2 + x^4/2", "x^2/2 + x^3/10 + x^4/20", "-x^2 + 2*x^4", "1 - cos(x)")


def _member(seed: int) -> tuple[ifga.Problem, np.ndarray, str]:
    """A problem, its times, and the method that gives the truth."""
    random = np.random.default_rng([20, seed])
    epsilon, duration = 1 / random.choice([4, 16, 32, 64]), random.uniform(1.5, 5)
    start = {"initial": ifga.Gaussian(centre=random.uniform(0.4, 0.9)), "epsilon": epsilon}
    times = duration * np.array([0.4, 0.7, 1])
    if seed % 2:
        return ifga.Problem(potential=_WELLS[seed // 2 % 4], **start), times, "split-step"
    friction = 10 ** random.uniform(-2.3, -0.8) / duration
    heat = {"friction": friction, "temperature": epsilon * random.choice([0.2, 1, 3])}
    bath = ifga.DrudeLorentz(gamma=2, **heat) if seed % 4 else ifga.Ohmic(omega_c=2.5, **heat)
    return ifga.Problem(potential="x^2/2", bath=bath, **start), times, "exact"


def main() -> None:
    runs = []
    for problem, times, reference in map(_member, range(_PROBLEMS)):
        method = ifga.Inchworm(tolerance=1e-3, max_beams=100_000)
        beams = solve(problem, times, method)
        truth = solve_like(beams, problem, {"kind": reference, "tolerance": 1e-4})
        error = l1(beams.density, truth.density).max()
        if error > 3 * beams.error_estimate.max():  # or it is not the method's own
            runs.append((Request.of(problem, times, method).solver.forecast, error))

    def ratios(logarithms: np.ndarray) -> np.ndarray:
        return np.array([each.error(BeamFit(*np.exp(logarithms))) / error for each, error in runs])

    def loss(logarithms: np.ndarray) -> float:
        excess = np.log(ratios(logarithms))
        return float(np.maximum((1 - _QUANTILE) * excess, -_QUANTILE * excess).sum())

    used = np.log(FITTED)
    again = minimize(loss, used, method="Powell", bounds=np.add.outer(used, [-2, 2])).x
    show("problems", len(runs))
    for name, old, new in zip(BeamFit._fields, FITTED, np.exp(again), strict=True):
        show(f"{name}, now {old:.3g}", new)
    for label, logarithms in (("in use", used), ("fitted again", again)):
        show(f"{label}: the least forecast over error", ratios(logarithms).min(), low=0.5)
        show("  the median", np.median(ratios(logarithms)))
        show("  the largest", ratios(logarithms).max())
