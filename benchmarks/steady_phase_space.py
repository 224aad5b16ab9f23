"""Rates, steady states and long times by the hierarchy in phase space, from a tolerance alone."""

from functools import partial

import numpy as np

import inchworm_fga as ifga
from tests.physics.settled import drude, settled
from tests.physics.systems import l1
from tests.physics.wolynes import OVER_WOLYNES, deep_wells, wolynes_rate

from .measuring import show, timed

ON_GRID = ifga.HEOM(representation="phase-space")
WELL = settled("x^2/2", 1 / 64, drude(0.3, 5))


def rates() -> None:
    for epsilon, expected in reversed(OVER_WOLYNES.items()):
        problem, formula = deep_wells(epsilon)
        seconds, result = timed(partial(ifga.rate, problem, method=ON_GRID))
        show(f"Two wells behind 12 T, ε = {epsilon}: the rate", seconds, "s", high=20)
        show("  over Wolynes' formula", ratio := result.rate.item() / formula)
        show(f"  distance from {expected}", abs(ratio / expected - 1), high=0.01)
    cubic = settled("x^2/2 - x^3/(3*sqrt(12))", 0.3, drude(1, 4, gamma=3))
    seconds, result = timed(partial(ifga.rate, cubic, method=ON_GRID))
    show("Escape from a cubic well behind 8 T", seconds, "s", high=10)
    show("  over Wolynes' formula", result.rate.item() / wolynes_rate(cubic, 1, 1, 2))


def harmonic() -> None:
    seconds, found = timed(partial(ifga.equilibrium, WELL, ON_GRID))
    truth = ifga.equilibrium(WELL, "exact", output={"x": found.x.values})
    show("Harmonic, ε = 1/64: equilibrium", seconds, "s", high=5)
    show("  L1 error", float(l1(found.density, truth.density)), high=1e-3)
    tasks = {"correlation": np.linspace(0, 50, 201), "spectrum": np.linspace(-1, 4, 101)}
    for name, points in tasks.items():
        task = partial(getattr(ifga, name), WELL, points)
        (seconds, found), truth = timed(partial(task, method=ON_GRID)), task(method="exact")
        show(f"Harmonic, ε = 1/64: {name}", seconds, "s", high=10)
        show(
            "  error", (abs(found[name] - truth[name]) / truth.error_scale).max().item(), high=1e-3
        )


def long_times() -> None:
    """The wells exchange in about 200 periods, so the slow mode is still seen at the first time."""
    problem = settled(
        "-x^2 + 2*x^4", 1 / 64, drude(0.1, 40, gamma=2.5), initial="exp(-16*(x-0.5)^2)"
    )
    taken = {}
    for periods in (3e2, 1e4, 1e7):
        times = np.pi * np.array([100, periods])
        taken[periods], result = timed(partial(ifga.solve, problem, times, ON_GRID))
        show(f"A double well at γ = 0.1, to {periods:.0e} periods", taken[periods], "s")
        show("  estimate", result.error_estimate.max().item(), high=1e-3)
    show("  the longest over the shortest", taken[1e7] / taken[3e2], high=2)


def main() -> None:
    ifga.equilibrium(WELL, ON_GRID)  # compiles the kernels
    rates()
    harmonic()
    long_times()
