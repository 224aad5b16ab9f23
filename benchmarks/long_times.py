"""HEOM in the eigenbasis at long times: its cost as t grows, and its error. One core."""

from functools import partial

import numpy as np
import xarray as xr

import inchworm_fga as ifga
from tests.physics.golden_rule import QUARTIC, TRANSMON, golden_populations
from tests.physics.systems import damped_oscillator, l1, solve, solve_like

from .measuring import ONE_CORE, show, timed


def _solved(problem: ifga.Problem, end: float) -> tuple[float, xr.Dataset]:
    times = np.r_[0, np.geomspace(end / 1000, end, 20)]
    return timed(
        partial(solve, problem, times, "heom", output={"populations": 3}, cluster=ONE_CORE)
    )


def _golden_rule(name: str, problem: ifga.Problem, end: float) -> float:
    seconds, result = _solved(problem, end)
    expected = golden_populations(problem, result.time.values, 3)
    show(name, seconds, "s", high=10)
    show(
        "  its populations from the golden rule",
        np.abs(result.population - expected).max().item(),
        high=1e-3,
    )
    return seconds


def main() -> None:
    _solved(QUARTIC, 1e6)  # compiles and imports
    seconds = _golden_rule("a quartic well's first level at γ = 1e-4, to t = 1e6", QUARTIC, 1e6)
    show("  its time over that to t = 1e3", seconds / _solved(QUARTIC, 1e3)[0], "×", high=2)
    packet = QUARTIC.replace(initial=ifga.Gaussian(centre=1))
    show("a packet in that well, to t = 1e6", seconds := _solved(packet, 1e6)[0], "s")
    show("  its time over that to t = 1e3", seconds / _solved(packet, 1e3)[0], "×", high=2)
    _golden_rule("a transmon at Q = 1e6, for five times T₁", TRANSMON, 2.7e5)
    for friction, end in ((0.1, 2e4 * np.pi), (1e-6, 1e7)):
        problem = damped_oscillator(friction, ifga.DrudeLorentz, 2)[0]
        seconds, result = _solved(problem, end)
        show(f"an oscillator at γ = {friction:g}, to t = {end:.0e}", seconds, "s", high=10)
        show(
            "  L1 error",
            np.max(l1(result.density, solve_like(result, problem, "exact").density)),
            high=1e-3,
        )
