"""The automatic choice: its honesty on seeded problems, and the manual's map of what it takes."""

import itertools
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

import inchworm_fga as ifga
from tests.physics.friction_family import trial
from tests.physics.systems import l1, report, solve, solve_like

from .measuring import CORES, show, timed

CHART = Path(__file__).parents[1] / "docs" / "images" / "choice.png"
INVERSE_EPSILONS = (1, 4, 16, 64, 256, 1024)
DAMPINGS = (0.001, 0.01, 0.1, 1, 5)
DURATION, TOLERANCE = 5, 1e-2
_COLOURS = {
    "split-step": "#9ecae9",
    "heom": "#ffbf79",
    "langevin": "#a1d99b",
    "inchworm": "#d6a5c9",
}
_PATIENCE = 30  # predicted core-seconds, for the exact run that measures an error


def _honesty() -> None:
    trials = []
    for seed in range(40):
        trials.append(each := trial(seed))
        name = f"{seed}: {each.chosen}, reporting {each.reported:.1e}, from {each.witness}"
        show(f"{name} ± {each.witness_error:.0e}", each.distance)
    show("within twice the reported error, of 40", sum(t.is_honest for t in trials), low=38)
    strictly = sum(each.distance <= 2 * each.reported for each in trials)
    show("  without the allowance of up to 5e-4 for the other's error", strictly)
    show("  within it, or warned", sum(t.is_honest or t.has_warned for t in trials), low=40)


def _cell(inverse: int, damping: float) -> tuple[str, str]:
    """The kind chosen, and its error and time as text."""
    bath = ifga.DrudeLorentz(friction=damping / DURATION, gamma=2, temperature=inverse**-0.5 / 2)
    start = ifga.Gaussian(centre=0.5)
    problem = ifga.Problem(potential="x^2/2 + x^4/4", initial=start, epsilon=1 / inverse, bath=bath)
    times = [DURATION / 2, DURATION]
    seconds, result = timed(partial(solve, problem, times, ifga.Auto(tolerance=TOLERANCE)))
    kind, error = report(result)["method"]["kind"], f"({result.error_estimate.max():.3f})"
    witnesses = [
        ifga.HEOM(tolerance=3e-3, max_seconds=_PATIENCE / 2),
        ifga.SplitStep(tolerance=2e-3, seed=1),
    ]
    for witness in sorted(witnesses, key=lambda each: each.kind == kind):
        try:
            if ifga.plan(problem, times, witness).core_seconds < _PATIENCE:
                other = solve_like(result, problem, witness)
                if other.error_estimate.max() < TOLERANCE / 3:
                    distance = l1(result.density, other.density).max()
                    error = f"{distance:.4f}" + "*" * (witness.kind == kind)
                    break
        except ifga.InputError:
            continue
    show(f"ε = 1/{inverse}, γt = {damping}: {kind}, {error}", seconds, "s")
    return kind, f"{error}\n{seconds:.1f} s"


def draw(cells: dict[tuple[int, float], tuple[str, str]]) -> None:
    figure = Figure(figsize=(7.6, 4.9), dpi=110, layout="constrained")
    axes = figure.subplots()
    for (inverse, damping), (kind, text) in cells.items():
        x, y = INVERSE_EPSILONS.index(inverse), DAMPINGS.index(damping)
        axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, color=_COLOURS[kind], ec="white", lw=2))
        axes.text(x, y, text, ha="center", va="center", fontsize=9)
    names = [f"1/{inverse}".removeprefix("1/" * (inverse == 1)) for inverse in INVERSE_EPSILONS]
    axes.set_xticks(np.arange(len(names)), names)
    axes.set_yticks(np.arange(len(DAMPINGS)), [f"{damping:g}" for damping in DAMPINGS])
    axes.set(xlim=(-0.5, len(names) - 0.5), ylim=(-0.5, len(DAMPINGS) - 0.5))
    axes.set(xlabel="ε", ylabel="γt", frame_on=False)
    axes.set_title(f"What auto takes at tolerance {TOLERANCE}: L1 error, and time on {CORES} cores")
    taken = [kind for kind in _COLOURS if any(kind == cell[0] for cell in cells.values())]
    keys = [Patch(color=_COLOURS[kind], label=kind) for kind in taken]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(CHART)


def main() -> None:
    well = ifga.load("thermalisation")["problem"]
    well = well.replace(bath=ifga.DrudeLorentz(friction=1e-3, gamma=2, beta=1))
    for kind in _COLOURS:
        solve(well, [0.1], {"kind": kind, "tolerance": 0.1})  # compiles
    draw({key: _cell(*key) for key in itertools.product(INVERSE_EPSILONS, DAMPINGS)})
    _honesty()
