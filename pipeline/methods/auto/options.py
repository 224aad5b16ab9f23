"""What users can set for the automatic choice."""

from typing import Literal

from ...spec.fields import Positive
from ...tasks import TASKS
from ..method import Method


class Auto(Method):
    """The cheapest method that meets the tolerance, its own error included.

    If that method fails, the next one takes over. Where none can meet the tolerance, the most
    accurate is taken, and a warning says how far off it may be. One that leaves out the dominant
    mechanism is never taken. The result's attribute ``method_choice`` says what was chosen and why.

    Parameters
    ----------
    tolerance : float, optional
        The L1 error of the density, at every output time.
    max_seconds : float
        The core-time for which a method may be taken, as forecast, for each point of a sweep.
        Raising it raises each method's own ``max_seconds`` in proportion. If it is given, it is
        also a limit by the clock, after which the best result so far is returned.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2)
    >>> start = ifga.Gaussian(centre=1)
    >>> well = ifga.Problem(potential="x^2/2", initial=start, epsilon=1, bath=bath)
    >>> ifga.solve(well, [0, 30], ifga.Auto()).method_choice.split(":")[0]
    'exact'
    """

    solvers = surface_solvers = dict.fromkeys(TASKS, "auto.solver:AutomaticSolver")
    stages = ()
    can_start_relaxed = has_boundaries = takes_parts = takes_any_scale = True
    is_candidate = False
    caveat = "For a method that is not exact, it includes a forecast of that method's own error."

    kind: Literal["auto"] = "auto"
    max_seconds: Positive = 1200.0
