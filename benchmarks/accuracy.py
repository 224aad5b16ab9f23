"""The errors that the manual quotes."""

import numpy as np

import inchworm_fga as ifga
from tests.physics.family import true_and_estimated
from tests.physics.systems import (
    PAPER_GRID,
    WINDOW,
    example,
    l1,
    ohmic,
    oscillator,
    reference,
    solve,
    solve_like,
)

from .measuring import show


def _against_files() -> None:
    paper = {"dt": 0.05, "beams": PAPER_GRID}
    for name, order in (("order_1", 1), ("all_orders", "all")):
        times, expected = reference(f"double_well_paper_{name}")
        result = solve(example("double-well"), times, {"order": order} | paper, output=WINDOW)
        error = l1(result.density * result.trace, expected).max()
        show(f"the paper's curve at order {order}", error, high=2e-3)
    for name, method, label, limit in (
        ("double-well", {"order": 1} | paper, "the paper's settings", 0),
        ("double-well", "inchworm", "beams", 0.047),
        ("double-well", "split-step", "split-step", 1.5e-3),
        ("two-peak", "inchworm", "beams", 0),
        ("two-peak", "split-step", "split-step", 0),
        ("two-peak", "exact", "exact", 1e-5),
    ):
        times, expected = reference(f"{name.replace('-', '_')}_exact")
        result = solve(example(name), times, method, output=WINDOW)
        show(f"{name}, {label}", l1(result.density, expected).max(), high=limit)
        show("  its estimate", float(result.error_estimate.max()))
        show("  its last trace", float(result.trace[-1]))


def _against_epsilon() -> None:
    for inverse in (1, 8, 32, 64, 128, 256):
        problem = oscillator(potential="x^2/2 + x^4/2", epsilon=1 / inverse, bath=ohmic(0.2))
        tolerance = 1e-3 if inverse < 32 else 1e-4
        beams = solve(problem, [2], ifga.Inchworm(tolerance=tolerance))
        exact = solve_like(beams, problem, ifga.SplitStep(tolerance=tolerance))
        show(f"quartic well, beams at ε = 1/{inverse}", l1(beams.density, exact.density)[0])


def main() -> None:
    _against_files()
    _against_epsilon()
    for kind in ("inchworm", "split-step"):
        ratios = [np.divide(*true_and_estimated(seed, kind)[:2]).max() for seed in range(40)]
        show(f"{kind}: within twice the estimate, of 40", np.sum(np.less(ratios, 2)), low=38)
        show("  the largest ratio", max(ratios))
