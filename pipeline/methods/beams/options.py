"""What users can set for beams."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...errors import FieldError
from ...spec.arguments import Amount, Fields, Numbers, Ranges, Takes, default
from ...spec.base import Spec
from ...spec.fields import Count, Index, Intervals, NonNegative, PerAxis, Positive
from ..method import Method

MOST_BEAMS = 10**8  # some tens of gigabytes in the store
MOST_LANDMARKS = 2048  # whose pair matrix is 64 MB at each time


class Beams(Spec):
    """Where the beams of `Inchworm` and `Dyson` start. What is left out is chosen.

    Parameters
    ----------
    p, q : (float, float) or a sequence of them, optional
        [low, high] for all axes, or one for each. By default, wherever the state has weight.
    spacing : float or sequence of float, optional
        The grid's step in q; in p it is ``width`` times that.
    width : float or sequence of float, optional
        γ in exp(−γ(x − Q)²/2ε), ideally mass × frequency.
    drop : float, optional
        Beams are left out where their amplitude is under this share of the largest.
    sampling : {"grid", "sobol"}, optional
        By default, a grid in one dimension or with a spacing.
    samples, seed : int, optional
        The number of Sobol beams, and the seed of their scrambling.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> ifga.Inchworm(beams=ifga.Beams(q=(-2, 2), spacing=0.125)).beams.q
    ((-2.0, 2.0),)
    """

    p: Takes[Ranges | None, Intervals | None] = default(None)
    q: Takes[Ranges | None, Intervals | None] = default(None)
    spacing: Takes[Numbers | None, PerAxis[Positive] | None] = default(None)
    width: Takes[Numbers | None, PerAxis[Positive] | None] = default(None)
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
    dt : float, optional
        The time step between pairs. Trajectories take their own, finer where needed.
    pairs : {"landmarks", "all"}
        Whether to interpolate between landmark beams, or to take every pair as the paper does.
    beams : Beams or dict
        Where the beams start.
    landmarks : int, optional
        How many landmarks to take.
    chunk_size : int, optional
        Beams in a task.
    max_beams, max_landmarks, max_steps : int, optional
        The budget of automatic refinement. ``max_steps`` defaults to 400, 100 and 32 at inchworm
        orders 1, 3 and 5, and to 2,000 otherwise.
    max_seconds : float, optional
        A limit by the clock, for each point of a sweep. The best result so far is then returned.
    """

    solvers = {"dynamics": "beams.solver:BeamSolver"}
    stages = ("beam-chunks", "landmarks", "pair-tiles", "projection")
    takes_parts = True
    caveat = (
        "Discretisation only: it leaves out the O(ε) error of beams, which verify measures, and "
        "the truncation of the series."
    )

    order: Any
    dt: Takes[Amount | None, Positive | None] = default(None)
    pairs: Literal["landmarks", "all"] = "landmarks"
    beams: Takes[Beams | Fields, Beams] = default(Beams())
    landmarks: Annotated[Count, Field(le=MOST_LANDMARKS)] | None = None
    chunk_size: Annotated[Count, Field(ge=16, le=2**17)] | None = None
    max_beams: Annotated[Count, Field(le=MOST_BEAMS)] = 1_200_000
    max_landmarks: Annotated[Count, Field(le=MOST_LANDMARKS)] = 600
    max_steps: Annotated[Count, Field(ge=4)] | None = None
    max_seconds: Positive | None = None


def _order(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected an order, not {value}")
    if isinstance(value, str):
        return int(value) if value.isdecimal() else value
    return value.item() if hasattr(value, "item") else value


class Inchworm(BeamMethod):
    """Frozen Gaussian beams, with the bath's linked diagrams summed by the inchworm equation.

    Beams have an error of O(ε) unless the potential is quadratic; `verify` measures it.

    Parameters
    ----------
    order : {1, 3, 5, "all"}
        The last order of linked diagrams that is kept.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], ifga.Inchworm(tolerance=1e-2))
    >>> round(result.mean_x[-1].item(), 2)  # cos 1
    0.54
    """

    kind: Literal["inchworm"] = "inchworm"
    order: Annotated[Literal[1, 3, 5, "all"], BeforeValidator(_order)] = "all"


class Dyson(BeamMethod):
    """Frozen Gaussian beams, with the bare Dyson series in the coupling to the bath.

    Parameters
    ----------
    order : int
        The last order of the series that is kept. It is even.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], ifga.Dyson(order=2, tolerance=1e-2))
    >>> round(result.mean_x[-1].item(), 2)  # cos 1
    0.54
    """

    is_candidate = False

    kind: Literal["dyson"] = "dyson"
    order: Annotated[Index, Field(multiple_of=2, le=1000)]
