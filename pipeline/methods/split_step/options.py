"""What users can set for split-step."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from ...spec.arguments import Amount, HasArray, Ranges, Takes, default
from ...spec.fields import Count, Index, Intervals, PerAxis, Positive
from ..method import Method

MOST_GRID_POINTS = 2**22  # 64 MB for one wave function, of which a step holds several
_Points = Annotated[Count, Field(ge=8, le=MOST_GRID_POINTS)]


class SplitStep(Method):
    """The Dyson series summed on a grid by quasi-random noise: any potential, any ε, d ≤ 2.

    Parameters
    ----------
    dt : float, optional
        The longest time step.
    box : (float, float) or a sequence of them, optional
        The periodic box, [low, high]: for all axes, or one for each.
    points : int or sequence of int, optional
        The number of points in the box: for all axes, or one for each.
    samples, seed : int, optional
        The number of noise samples, and the seed of their scrambling.
    max_samples, max_points, max_steps : int, optional
        The budget of automatic refinement.
    max_seconds : float, optional
        A limit by the clock, for each point of a sweep. The best result so far is then returned.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], ifga.SplitStep(tolerance=1e-3))
    >>> round(result.mean_x[-1].item(), 2)  # cos 1
    0.54
    """

    solvers = {"dynamics": "split_step.solver:dynamics"}
    surface_solvers = {"dynamics": "split_step.surfaces.solver:SurfaceSplitStep"}
    stages = ("calibration", "noise-batches")
    has_boundaries = takes_parts = True

    kind: Literal["split-step"] = "split-step"
    dt: Takes[Amount | None, Positive | None] = default(None)
    box: Takes[Ranges | None, Intervals | None] = default(None)
    points: Takes[int | Sequence[int] | HasArray | None, PerAxis[_Points] | None] = default(None)
    samples: Annotated[Count, Field(ge=16, le=10**8)] | None = None
    seed: Index = 0
    max_samples: Annotated[Count, Field(ge=16, le=10**8)] = 2**17
    max_points: _Points | None = None
    max_steps: Annotated[Count, Field(ge=4)] | None = None
    max_seconds: Positive | None = None
