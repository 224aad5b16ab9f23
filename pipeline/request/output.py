"""The table ``[output]``: the windows, regions and optional variables of a density's result."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from ...kernels.arrays import RealArray
from ..errors import FieldError
from ..functions.operators import OperatorLike, OperatorSpec
from ..quantities.measures import Measure, all_with, are_comparable, in_one_unit
from ..spec.arguments import Amount, Fields, HasArray, Takes, default
from ..spec.base import Spec
from ..spec.fields import UNNAMED, Count, Named, NonNegative, Real, listed, with_any_unit

# The store's metadata lists each, and every reader parses that.
MOST_TIMES, MOST_FREQUENCIES = 10_000, 100_000
MOST_POINTS = 2**25  # of one variable at one time
MOST_LEVELS = 1000  # which the largest grid of an eigenproblem still resolves


class Window(Spec):
    """``points`` evenly spaced values from ``min`` to ``max``, both included."""

    min: Real
    max: Real
    points: Annotated[Count, Field(ge=2, le=2**20)] | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if are_comparable((self.min, self.max)) and not self.min < self.max:
            raise FieldError("max", f"must be above min = {self.min:g}, but is {self.max:g}")
        return self

    @property
    def values(self) -> RealArray:
        return np.linspace(self.min, self.max, self.points or 2)

    def listed(self) -> list[float]:
        """The `values`, each with the unit of the ends."""
        (low, high), unit = in_one_unit((self.min, self.max))
        return all_with(Window(min=low, max=high, points=self.points).values.tolist(), unit)


def _as_window(value: Any) -> Any:
    if getattr(value, "ndim", 0) == 1 and len(value) > 1:
        steps = np.diff(in_one_unit(values := listed(value))[0])
        if not np.allclose(steps, steps[0], rtol=1e-6, atol=0):
            raise ValueError("must be evenly spaced; interpolate the result with xarray instead")
        return {"min": values[0], "max": values[-1], "points": len(values)}
    if isinstance(value, list | tuple) and len(value) in (2, 3):
        return dict(zip(("min", "max", "points"), value, strict=False))
    return value


def _as_values(value: Any) -> Any:
    if not isinstance(value, dict):
        return listed(value)
    window = Window(**value)
    if window.points is None:
        raise FieldError("points", "is required; say how many values you want")
    return window.listed()


def _increasing(noun: str, values: tuple[float, ...]) -> tuple[float, ...]:
    if not values:
        raise ValueError(f"is empty; give at least one {noun}, such as [0, 1]")
    for earlier, later in itertools.pairwise(values) if are_comparable(values) else ():
        if later <= earlier:
            fault = f"repeats {later:g}" if later == earlier else f"has {later:g} after {earlier:g}"
            raise ValueError(f"{fault}; give each {noun} once, sorted in increasing order")
    return values


def _as_bound(value: Any) -> Any:
    if isinstance(number := with_any_unit(value), Measure):
        return number if math.isfinite(number) else math.copysign(1e308, number)
    # JSON has no infinity, and nothing lies beyond the largest float.
    return float(np.clip(number, -1e308, 1e308)) if isinstance(number, float) else number


def _check_region(region: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    for axis, (low, high) in region.items():
        if are_comparable((low, high)) and not low < high:
            raise FieldError(axis, f"must be [low, high] with low < high, but is {[low, high]}")
    return region


Times = Annotated[
    tuple[NonNegative, ...],
    Field(max_length=MOST_TIMES),
    BeforeValidator(_as_values),
    AfterValidator(partial(_increasing, "time")),
]
Frequencies = Annotated[
    tuple[Real, ...],
    Field(max_length=MOST_FREQUENCIES),
    BeforeValidator(_as_values),
    AfterValidator(partial(_increasing, "frequency")),
]
_WindowLike = Window | Sequence[Amount] | HasArray | Fields
_Bounds = Sequence[Amount] | HasArray
_Window = Annotated[Window, BeforeValidator(_as_window)]
_Bound = Annotated[Real, BeforeValidator(_as_bound)]
_Region = Annotated[
    dict[str, Annotated[tuple[_Bound, _Bound], BeforeValidator(listed)]],
    BeforeValidator(lambda v: {"x": v} if isinstance(v, list | tuple) or hasattr(v, "ndim") else v),
    AfterValidator(_check_region),
]


class Output(Spec):
    """Where the result is evaluated, and what it holds beyond the usual.

    Parameters
    ----------
    x, y, z, p : tuple, dict or array, optional
        Windows of position and of momentum: ``(min, max, points)``, a dict with those keys, or an
        evenly spaced array. By default they cover and resolve the state.
    regions : dict
        Boxes whose probability is wanted, such as ``{"right": {"x": [0, "inf"]}}``.
    expectations : dict
        Functions of position (and time) whose means are wanted, such as ``{"cube": "x^3"}``; or
        matrices of them.
    momentum_density, density_matrix, wigner : bool
        Whether to compute each. The last two exist in one dimension only.
    populations : int, optional
        How many of the lowest levels of H = p²/2m + V(x, t = 0) to give the ``population`` of.
    entropy : bool
        Whether to compute the von Neumann entropy, −tr ρ ln ρ.
    heat_current : bool
        Whether the result must have the power that each bath gives to the system. Between baths at
        different temperatures it has that anyway, if the method can give it.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> output = ifga.Output(x=(0, 2, 65), regions={"right": [1, "inf"]})
    >>> round(ifga.solve(well, [0], "exact", output=output).probability_right.item(), 3)
    0.5
    """

    x: Takes[_WindowLike | None, _Window | None] = default(None)
    y: Takes[_WindowLike | None, _Window | None] = default(None)
    z: Takes[_WindowLike | None, _Window | None] = default(None)
    p: Takes[_WindowLike | None, _Window | None] = default(None)
    regions: Takes[Mapping[str, _Bounds | Mapping[str, _Bounds]], Named[_Region]] = UNNAMED
    expectations: Takes[Mapping[str, OperatorLike], Named[OperatorSpec]] = UNNAMED
    momentum_density: StrictBool = False
    density_matrix: StrictBool = False
    wigner: StrictBool = False
    populations: Annotated[Count, Field(le=MOST_LEVELS)] | None = None
    entropy: StrictBool = False
    heat_current: StrictBool = False

    def check_against(self, axes: tuple[str, ...], has_ring: bool = False) -> None:
        """Refuse what a problem with these coordinates cannot give, or what is too large."""
        mentioned = {axis: axis for axis in "xyz" if getattr(self, axis)}
        mentioned |= {
            f"regions.{n}.{axis}": axis for n, box in self.regions.items() for axis in box
        }
        for field, axis in mentioned.items():
            if axis not in axes:
                known = ", ".join(axes) or "of which bare levels have none"
                raise FieldError(field, f"is not among the problem's axes, {known}")
        for field in ("momentum_density", "wigner", "p") if not axes else ():
            if getattr(self, field):
                raise FieldError(field, "needs a coordinate, and bare levels have none; drop it")
        for field in ("density_matrix", "wigner"):
            if getattr(self, field) and len(axes) > 1:
                raise FieldError(field, "exists in one dimension only; ask for momentum_density")
        if self.populations and len(axes) > 2:
            raise FieldError("populations", "end at two dimensions; use the energy instead")
        for field in ("momentum_density", "wigner") if has_ring else ():
            if getattr(self, field):
                reason = "does not exist on a ring, where momenta are discrete"
                raise FieldError(field, f"{reason}; use mean_p, variance_p or density_matrix")
        points = {name: getattr(getattr(self, name), "points", None) or 64 for name in "xyzp"}
        shapes = [axes, "p" * len(axes) * self.momentum_density]
        for shape in (*shapes, "xx" * self.density_matrix, "xp" * self.wigner):
            if (size := np.prod([float(points[name]) for name in shape])) > MOST_POINTS:
                raise FieldError(
                    f"{shape[0]}.points",
                    f"{size:.3g} values at each time are over the limit of {MOST_POINTS:,}; "
                    "ask for fewer points",
                )
