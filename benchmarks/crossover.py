"""Time against ε for beams and split-step in two dimensions. Redraws the manual's chart."""

from pathlib import Path

from matplotlib.figure import Figure

import inchworm_fga as ifga
from tests.physics.systems import coupled_well, l1, solve, solve_like

from .measuring import CORES, show, timed

CHART = Path(__file__).parents[1] / "docs" / "images" / "crossover.png"
INVERSE_EPSILONS = (4, 8, 16, 32, 64, 128, 256, 512, 1024)
TOLERANCE = 1e-2
_PATIENCE = 15  # seconds, after which split-step is spared a smaller ε


def main() -> None:
    beams: dict[int, float] = {}
    grid: dict[int, float] = {}
    errors = {}
    for method in ("inchworm", "split-step"):
        solve(coupled_well(2), [0.1], method)  # compiles
    for inverse in INVERSE_EPSILONS:
        well = coupled_well(2)
        problem = well.replace(epsilon=1 / inverse, potential=f"{well.potential} + x^4/10")
        beams[inverse], rough = timed(lambda p=problem: solve(p, [2], {"tolerance": TOLERANCE}))
        show(f"ε = 1/{inverse}: beams", beams[inverse], "s")
        if max(grid.values(), default=0) < _PATIENCE:
            exactly = ifga.SplitStep(tolerance=TOLERANCE)
            grid[inverse], exact = timed(lambda r=rough, p=problem, m=exactly: solve_like(r, p, m))
            errors[inverse] = l1(rough.density, exact.density).max()
            show("  split-step", grid[inverse], "s")
            show("  their L1 distance", errors[inverse])

    figure = Figure(figsize=(6.4, 3.8), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.loglog(*zip(*beams.items(), strict=True), "o-", label="beams (L1 from split-step)")
    axes.loglog(*zip(*grid.items(), strict=True), "s-", label="split-step")
    for inverse, error in errors.items():
        style = {"textcoords": "offset points", "ha": "center", "fontsize": 8, "color": "C0"}
        axes.annotate(f"{error:.3f}", (inverse, beams[inverse]), (0, 7), **style)
    axes.set_xticks(INVERSE_EPSILONS, [f"1/{inverse}" for inverse in INVERSE_EPSILONS])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="ε", ylabel=f"seconds on {CORES} cores")
    axes.set_title(f"An anharmonic 2D well with two baths, at tolerance {TOLERANCE:g}")
    axes.margins(y=0.15)
    axes.legend()
    figure.savefig(CHART)
