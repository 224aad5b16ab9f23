"""A box, a transmon, a barrier and a washboard against their closed forms."""

import numpy as np
from scipy.special import mathieu_a

import inchworm_fga as ifga
from tests.physics.escape import ECKART, WASHBOARD, eckart_transmission, stratonovich
from tests.physics.systems import solve

from .measuring import show, timed


def _energy(name: str, problem: ifga.Problem, expected: float) -> None:
    seconds, result = timed(lambda: solve(problem, [0, 10]), repeats=2)
    show(name, seconds, "s")
    show(
        "  relative error of the energy", abs(result.energy / expected - 1).max().item(), high=1e-3
    )


def main() -> None:
    packet = ifga.Gaussian(momentum=3, width=0.5)
    box = ifga.Problem(potential=0, initial=packet, epsilon=1, boundary=ifga.Wall(x=(-5, 5)))
    _energy("A packet in a box", box, 5)
    ring, ground = ifga.Periodic(x=(-np.pi, np.pi)), ifga.Eigenstate()
    transmon = box.replace(potential="-20*cos(x)", mass=0.5, initial=ground, boundary=ring)
    _energy("A transmon", transmon, mathieu_a(0, 40) / 4)
    for method in ("auto", "split-step"):
        short = timed(lambda m=method: solve(ECKART, [10], m), repeats=2)[0]
        long, result = timed(lambda m=method: solve(ECKART, [1000], m))
        error = abs(result.escaped[0, 1].item() - eckart_transmission())
        show(f"Eckart's barrier to t = 1000, by {method}", long, "s")
        show("  error of the transmission", error, high=1e-3)
        show("  cost for a unit of time, over that to t = 10", long / short / 100, high=1)
    seconds, result = timed(lambda: solve(WASHBOARD, [100, 400], ifga.Langevin(tolerance=3e-2)))
    found = result.mean_x.diff("time").item() / 300, result.variance_x.diff("time").item() / 600
    show("An overdamped washboard", seconds, "s")
    for name, error in zip(
        ("drift", "diffusion"), np.divide(found, stratonovich(1, 0.8, 20)) - 1, strict=True
    ):
        show(f"  relative error of the {name}", abs(error), high=0.05)
