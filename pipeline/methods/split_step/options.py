"""What users can set for split-step."""

from typing import Annotated, Literal

from pydantic import Field

from ...spec.fields import Count, Index, Intervals, PerAxis, Positive
from ..method import Method

MOST_GRID_POINTS = 2**22


class SplitStep(Method):
    """The Dyson series summed on a grid by quasi-random noise: any potential, any ε, d ≤ 2.

    Parameters
    ----------
    dt
        The longest time step.
    box, points
        The periodic box, [low, high], and its number of points: for all axes, or one for each.
    samples, seed
        The number of noise samples, and the seed of their scrambling.
    max_samples, max_points, max_steps
        The budget of automatic refinement.
    """

    solvers = {"dynamics": "split_step.solver:SplitStepSolver"}
    stages = ("calibration", "noise-batches")

    kind: Literal["split-step"] = "split-step"
    dt: Positive | None = None
    box: Intervals | None = None
    points: PerAxis[Annotated[Count, Field(ge=8, le=MOST_GRID_POINTS)]] | None = None
    samples: Annotated[Count, Field(ge=16, le=10**8)] | None = None
    seed: Index = 0
    max_samples: Annotated[Count, Field(ge=16, le=10**8)] = 2**17
    max_points: Annotated[Count, Field(ge=8, le=MOST_GRID_POINTS)] | None = None
    max_steps: Annotated[Count, Field(ge=4)] | None = None
