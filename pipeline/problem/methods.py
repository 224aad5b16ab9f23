"""How a problem is solved. Whatever is left out is chosen to meet the tolerance."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .spec import (
    Count,
    FieldError,
    Index,
    Intervals,
    NonNegative,
    PerAxis,
    Positive,
    Spec,
    from_kind,
)

MOST_BEAMS = 10**8
MOST_LANDMARKS = 2048
MOST_GRID_POINTS = 2**22


class Method(Spec):
    """``tolerance`` is the L1 error of the density from discretisation, at every output time."""

    default_tolerances: ClassVar[tuple[float, ...]] = (1e-3, 5e-3, 3e-2)

    kind: str
    tolerance: Annotated[Positive, Field(ge=1e-12, lt=1)] | None = None

    def tolerance_in(self, dimension: int) -> float:
        """The tolerance, whose default loosens with the dimension as sampling takes over."""
        return self.tolerance or self.default_tolerances[dimension - 1]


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

    kind: Literal["split-step"] = "split-step"
    dt: Positive | None = None
    box: Intervals | None = None
    points: PerAxis[Annotated[Count, Field(ge=8, le=MOST_GRID_POINTS)]] | None = None
    samples: Annotated[Count, Field(ge=16, le=10**8)] | None = None
    seed: Index = 0
    max_samples: Annotated[Count, Field(ge=16, le=10**8)] = 2**17
    max_points: Annotated[Count, Field(ge=8, le=MOST_GRID_POINTS)] | None = None
    max_steps: Annotated[Count, Field(ge=4)] | None = None


class Exact(Method):
    """The closed solution for quadratic potentials with linear couplings."""

    default_tolerances: ClassVar[tuple[float, ...]] = (1e-5, 1e-5, 1e-4)

    kind: Literal["exact"] = "exact"


METHOD_KINDS: dict[str, type[Method]] = {
    "inchworm": Inchworm,
    "dyson": Dyson,
    "split-step": SplitStep,
    "exact": Exact,
}


def as_method(value: Any) -> Method:
    """A method from itself, from its kind, or from a mapping; `Inchworm` by default."""
    fields = {"kind": value} if isinstance(value, str) else value
    return from_kind({} if fields is None else fields, METHOD_KINDS, "inchworm")
