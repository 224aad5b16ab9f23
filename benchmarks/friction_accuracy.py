"""HEOM's errors with only a tolerance given, and the time that each run takes."""

import itertools
import math
from functools import partial

import inchworm_fga as ifga
from tests.physics.systems import (
    FRICTION_WELL,
    FRICTION_WINDOW,
    WINDOW,
    damped_oscillator,
    example,
    l1,
    reference,
    solve,
    solve_like,
)

from .measuring import show, timed


def _against_files() -> None:
    for name, problem, window in (
        ("friction_well", FRICTION_WELL, FRICTION_WINDOW),
        ("double_well_exact", example("double-well"), WINDOW),
    ):
        times, expected = reference(name)
        seconds, result = timed(partial(solve, problem, times, "heom", output=window))
        show(f"{name}, in {seconds:.1f} s", l1(result.density, expected).max(), high=1.5e-3)


def _small_epsilon() -> None:
    bath = ifga.DrudeLorentz(friction=0.3, gamma=2.5, beta=5)
    problem = example("double-well").replace(bath=bath)
    seconds, result = timed(lambda: solve(problem, [0, 5, 10, 15], "heom"))
    show("the double well at ε = 1/64 and γ = 0.3, to t = 15", seconds, "s", high=90)
    show("  its estimate", float(result.error_estimate.max()), high=1e-3)


def _oscillators() -> None:
    cases = (0.01, 0.1, 1, 3), (ifga.DrudeLorentz, ifga.Ohmic), (0.5, 2, math.inf)
    for friction, kind, beta in itertools.product(*cases):
        problem, times = damped_oscillator(friction, kind, beta)
        seconds, result = timed(partial(solve, problem, times, "heom"))
        error = l1(result.density, solve_like(result, problem, "exact").density).max()
        name = f"γ = {friction}, {kind.__name__}, β = {beta}: {seconds:.0f} s"
        show(f"{name}, estimate {result.error_estimate.max():.1e}", error, high=2e-3)


def main() -> None:
    solve(FRICTION_WELL, [0.1], "heom")  # compiles
    _against_files()
    _small_epsilon()
    _oscillators()
