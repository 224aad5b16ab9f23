"""Orders 1, 3 and 5 on the paper's double well."""

import inchworm_fga as ifga
from tests.physics.systems import PAPER_GRID, example, solve

from .measuring import show, timed


def _seconds(order: int, dt: float, repeats: int) -> float:
    method = ifga.Inchworm(order=order, dt=dt, beams=PAPER_GRID)
    return timed(lambda: solve(example("double-well"), [0, 1, 2, 3], method), repeats)[0]


def main() -> None:
    first, third = _seconds(1, 0.1, repeats=3), _seconds(3, 0.1, repeats=2)
    show("order 1, dt = 0.1", first, "s")
    show("order 3, dt = 0.1", third, "s")
    show("  over order 1", third / first, "×", high=20)
    show("order 5, dt = 0.125", _seconds(5, 0.125, repeats=1), "s", high=600)
