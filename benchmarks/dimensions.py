"""Beams in two and three dimensions, against the exact methods."""

import json

import inchworm_fga as ifga
from tests.physics.systems import PAPER_GRID, coupled_well, example, l1, report, solve, solve_like

from .measuring import python, show, timed

TIMES = [0, 1, 2, 3]


def _three_dimensions() -> None:
    seconds, beams = timed(lambda: solve(coupled_well(3), TIMES))
    exact = solve_like(beams, coupled_well(3), "exact")
    worst = max(l1(beams[f"marginal_{axis}"], exact[f"marginal_{axis}"]).max() for axis in "xyz")
    print(json.dumps([seconds, worst, report(beams)["beams"]]))


def main() -> None:
    paper = ifga.Inchworm(order=1, dt=0.05, beams=PAPER_GRID)
    unit = timed(lambda: solve(example("double-well"), TIMES, paper), repeats=3)[0]
    seconds, beams = timed(lambda: solve(coupled_well(2), TIMES), repeats=2)
    exact = solve_like(beams, coupled_well(2), "exact")
    show("the paper's double well, without start-up", unit, "s")
    show(f"coupled 2D well, {report(beams)['beams']:,} beams", seconds, "s")
    show("  over the double well", seconds / unit, "×", high=10)
    show("  L1 error", l1(beams.density, exact.density).max(), high=1e-2)

    usage = python("-m", __name__)
    seconds, worst, count = json.loads(usage.output.splitlines()[-1])
    show(f"coupled 3D well, {count:,} beams", seconds, "s", high=600)
    show("  L1 error of the marginals", worst, high=5e-2)
    show("  peak memory, the exact solution included", usage.gigabytes, "GB", high=4)

    slits = solve(**ifga.load("double-slit"))
    for xi, distance in ifga.verify(slits).distance.max("time").to_series().items():
        show(f"double slit at ξ = {xi}: beams against split-step", distance)


if __name__ == "__main__":
    _three_dimensions()
