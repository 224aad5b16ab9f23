"""What users can set for beams."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...errors import FieldError
from ...spec.base import Spec
from ...spec.fields import Count, Index, Intervals, NonNegative, PerAxis, Positive
from ..method import Method

MOST_BEAMS = 10**8
MOST_LANDMARKS = 2048


class Beams(Spec):
    """Where the beams start.

    Parameters
    ----------
    p, q
        [low, high] for all axes, or one for each. By default, wherever the state has weight.
    spacing
        The grid's step in q; in p it is ``width`` times that.
    width
        γ in exp(−γ(x − Q)²/2ε), ideally mass × frequency.
    drop
        Beams are left out where their amplitude is under this share of the largest.
    sampling
        ``"grid"`` (the default in one dimension, or with a spacing) or ``"sobol"``.
    samples, seed
        The number of Sobol beams, and the seed of their scrambling.
    """

    p: Intervals | None = None
    q: Intervals | None = None
    spacing: PerAxis[Positive] | None = None
    width: PerAxis[Positive] | None = None
    drop: Annotated[NonNegative, Field(lt=0.5)] | None = None
    sampling: Literal["grid", "sobol"] | None = None
    samples: Annotated[Count, Field(ge=16, le=MOST_BEAMS)] | None = None
    seed: Index = 0

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.spacing and (self.samples or self.sampling == "sobol"):
            raise FieldError("spacing", "belongs to a grid; leave it out for Sobol sampling")
        if self.samples and self.sampling == "grid":
            raise FieldError("samples", "belongs to Sobol sampling; give a grid its spacing")
        return self

    def uses_grid(self, dimension: int) -> bool:
        if self.sampling:
            return self.sampling == "grid"
        return bool(self.spacing) or (dimension == 1 and not self.samples)


class BeamMethod(Method):
    """The options that the series over beam pairs share.

    Parameters
    ----------
    dt
        The time step between pairs. Trajectories take their own, finer where needed.
    pairs
        ``"landmarks"``, or the paper's literal ``"all"``.
    beams
        A `Beams`, or a dict of its fields.
    landmarks
        How many landmarks to take.
    chunk_size
        Beams in a task.
    max_beams, max_landmarks, max_steps
        The budget of automatic refinement. ``max_steps`` defaults to 400, 100 and 32 at inchworm
        orders 1, 3 and 5, and to 2,000 otherwise.
    """

    solvers = {"dynamics": "beams.solver:BeamSolver"}
    stages = ("beam-chunks", "landmarks", "pair-tiles", "projection")
    caveat = (
        "Discretisation only: it leaves out the O(ε) error of beams, which verify measures, and "
        "the truncation of the series."
    )

    order: Any
    dt: Positive | None = None
    pairs: Literal["landmarks", "all"] = "landmarks"
    beams: Beams = Field(default_factory=Beams)
    landmarks: Annotated[Count, Field(le=MOST_LANDMARKS)] | None = None
    chunk_size: Annotated[Count, Field(ge=16, le=2**17)] | None = None
    max_beams: Annotated[Count, Field(le=MOST_BEAMS)] = 1_200_000
    max_landmarks: Annotated[Count, Field(le=MOST_LANDMARKS)] = 600
    max_steps: Annotated[Count, Field(ge=4)] | None = None


def _order(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected an order, not {value}")
    if isinstance(value, str):
        return int(value) if value.isdecimal() else value
    return value.item() if hasattr(value, "item") else value


class Inchworm(BeamMethod):
    """Frozen Gaussian beams, with linked diagrams up to ``order`` 1, 3, 5 or ``"all"``.

    The other fields are described in the manual's configuration page.
    """

    kind: Literal["inchworm"] = "inchworm"
    order: Annotated[Literal[1, 3, 5, "all"], BeforeValidator(_order)] = "all"


class Dyson(BeamMethod):
    """Frozen Gaussian beams, with the bare Dyson series up to an even ``order``."""

    kind: Literal["dyson"] = "dyson"
    order: Annotated[Index, Field(multiple_of=2, le=1000)]
