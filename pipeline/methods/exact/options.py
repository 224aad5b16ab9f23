"""What users can set for the closed solution."""

from typing import Literal

from ...spec.fields import Positive
from ..method import Method


class Exact(Method):
    """The closed solution for quadratic potentials with linear couplings.

    It also gives the `rate` of escape from a metastable well without a bath, from the resonances.

    Parameters
    ----------
    tolerance : float, optional
        The error in the task's norm, such as L1 of the density: 1e-5 by default, and 1e-4 in 3D.
    max_seconds : float, optional
        A limit by the clock, after which the best result so far is returned.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], ifga.Exact())
    >>> round(result.mean_x[-1].item(), 2)  # cos 1
    0.54
    """

    solvers = {
        "dynamics": "exact.solver:ExactSolver",
        "equilibrium": "exact.solver:ExactSolver",
        "correlation": "exact.correlation:ExactCorrelationSolver",
        "spectrum": "exact.spectrum:ExactSpectrumSolver",
        "rate": "exact.resonance:ResonanceRate",
    }
    stages = ("linear-flow",)
    can_start_relaxed = takes_any_scale = True
    default_tolerances = (1e-5, 1e-5, 1e-4)

    kind: Literal["exact"] = "exact"
    max_seconds: Positive | None = None
