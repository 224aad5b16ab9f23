"""What users can set for the semiclassical rate."""

from typing import Literal

from ...spec.fields import Positive
from ..method import Method


class Instanton(Method):
    """The semiclassical rate over or through a high barrier, from T = 0 to the classical limit.

    It serves `rate` alone, in 1D to 3D, for any bath and coupling, in about a second. The result
    also has the ``crossover_temperature``, the ``action`` and the ``orbit``.

    Parameters
    ----------
    tolerance : float, optional
        The relative error above which it warns, 0.5 by default. The estimate includes the theory's
        own error, which no refinement removes. The orbit itself is converged to 0.1% or better.
    max_seconds : float, optional
        A limit by the clock, after which the best result so far is returned.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.1, gamma=5, temperature=0)
    >>> cubic = ifga.Problem(potential="x^2/2 - x^3/12", epsilon=1, bath=bath)
    >>> print(f"{ifga.rate(cubic, method=ifga.Instanton()).rate.item():.0e}")
    2e-08
    """

    solvers = {"rate": "instanton.solver:InstantonRate"}
    stages = ()
    can_start_relaxed = has_boundaries = takes_any_scale = True
    default_tolerances = (0.5, 0.5, 0.5)
    caveat = "It includes the semiclassical theory's own error, as calibrated against exact rates."

    kind: Literal["instanton"] = "instanton"
    max_seconds: Positive | None = None
