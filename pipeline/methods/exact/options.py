"""What users can set for the closed solution."""

from typing import Literal

from ..method import Method


class Exact(Method):
    """The closed solution for quadratic potentials with linear couplings."""

    solvers = {"dynamics": "exact.solver:ExactSolver"}
    stages = ("linear-flow",)
    can_start_relaxed = True
    default_tolerances = (1e-5, 1e-5, 1e-4)

    kind: Literal["exact"] = "exact"
