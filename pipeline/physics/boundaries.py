"""Where an axis ends: at a wall, on a ring, or at an edge that lets the particle go."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, PlainValidator, model_validator

from ...kernels.grid.domain import Domain, Ends
from ..errors import FieldError, within
from ..expressions.formula import COORDINATES
from ..quantities.measures import are_comparable
from ..spec.arguments import Amount, Fields, HasArray, Takes, default
from ..spec.base import Spec, from_kind
from ..spec.fields import Real, RealOrInfinite, listed


def _two(value: Any) -> Any:
    if len(value := listed(value)) != 2:
        raise ValueError("must be [low, high]; write inf or -inf for an end that stays open")
    return value


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if are_comparable(ends) and not ends[0] < ends[1]:
        raise ValueError(f"must be [low, high] with low < high, but is {list(ends)}")
    if all(map(math.isinf, ends)):
        raise ValueError("has no finite end; give one, or leave this axis out")
    return ends


_Ends = Annotated[
    tuple[RealOrInfinite, RealOrInfinite], BeforeValidator(_two), AfterValidator(_ordered)
]
_EndsLike = Sequence[Amount] | HasArray | None


class Boundary(Spec):
    """The base of the boundaries.

    Parameters
    ----------
    x, y, z : (float, float), optional
        The two ends along each axis that has this boundary. An infinite end stays open.
    """

    x: Takes[_EndsLike, _Ends | None] = default(None)
    y: Takes[_EndsLike, _Ends | None] = default(None)
    z: Takes[_EndsLike, _Ends | None] = default(None)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {axis: ends for axis in COORDINATES if (ends := getattr(self, axis))}

    @model_validator(mode="after")
    def _has_an_axis(self) -> Self:
        if not self.ranges:
            raise FieldError("x", "is required, or else y or z; give its ends, as in [0, 5]")
        return self


class Wall(Boundary):
    """A hard wall at one end of an axis or at both, where the wave function vanishes.

    Parameters
    ----------
    x, y, z : (float, float), optional
        Where the walls stand. An infinite end has none.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> walls, ground = ifga.Wall(x=(0, "pi")), ifga.Eigenstate()
    >>> box = ifga.Problem(potential=0, initial=ground, epsilon=1, boundary=walls)
    >>> round(ifga.solve(box, [0], "auto").energy.item(), 4)
    0.5
    """

    kind: Literal["wall"] = "wall"


class Periodic(Boundary):
    """A ring: the two ends of an axis are one point. Couplings must have its period.

    Parameters
    ----------
    x, y, z : (float, float), optional
        The ends of one period.
    offset_charge : float
        n_g, or a flux in quanta: the kinetic energy is (p − 2πε n_g/period)²/2m, along the first
        of these axes.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> ring, ground = ifga.Periodic(x=("-pi", "pi")), ifga.Eigenstate()
    >>> transmon = ifga.Problem(
    ...     potential="-20*cos(x)", initial=ground, epsilon=1, mass=0.5, boundary=ring
    ... )
    >>> round(ifga.solve(transmon, [0], "auto").energy.item(), 2)
    -16.9
    """

    kind: Literal["periodic"] = "periodic"
    offset_charge: Takes[Amount, Real] = default(0.0)

    @model_validator(mode="after")
    def _has_a_period(self) -> Self:
        for axis, ends in self.ranges.items():
            if any(map(math.isinf, ends)):
                raise FieldError(axis, "needs two finite ends, one period apart")
        return self


class Absorbing(Boundary):
    """An edge through which the particle leaves for good.

    Within the range, the result is that of the unbounded problem, had nothing come back. It gains
    ``survival``, the integral of the density, and ``escaped`` for each edge.

    Parameters
    ----------
    x, y, z : (float, float), optional
        Where the edges lie. An infinite end has none.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> packet, edges = ifga.Gaussian(momentum=4, width=1), ifga.Absorbing(x=(-8, 8))
    >>> free = ifga.Problem(potential=0, initial=packet, epsilon=1, boundary=edges)
    >>> ifga.solve(free, [2, 20], "auto").survival.round(2).values.tolist()
    [0.5, 0.0]
    """

    kind: Literal["absorbing"] = "absorbing"


BoundaryLike = Boundary | Fields
_KINDS = {"wall": Wall, "periodic": Periodic, "absorbing": Absorbing}


def _as_boundary(value: Any) -> Boundary:
    if isinstance(value, dict) and "kind" not in value:
        raise FieldError("kind", f"is required; use one of {', '.join(_KINDS)}")
    return from_kind(value, _KINDS, "")


def _as_boundaries(value: Any) -> Boundary | tuple[Boundary, ...] | None:
    if not isinstance(value, list | tuple) or (value and not isinstance(value[0], Spec | dict)):
        return None if value is None else _as_boundary(value)
    found = []
    for index, item in enumerate(value):
        with within(str(index)):
            found.append(_as_boundary(item))
    return found[0] if len(found) == 1 else tuple(found) or None


Boundaries = Annotated[Any, PlainValidator(_as_boundaries)]


def each_of(boundaries: Boundaries) -> tuple[Any, ...]:
    return boundaries if isinstance(boundaries, tuple) else (boundaries,) * bool(boundaries)


def domain_of(boundaries: Boundaries, axes: Sequence[str]) -> Domain:
    """One end may be a wall, and the other absorbing."""
    places = {axis: [-math.inf, math.inf] for axis in axes}
    kinds = {axis: ["open", "open"] for axis in axes}
    for boundary in each_of(boundaries):
        for axis, ends in boundary.ranges.items():
            if axis not in axes:
                raise FieldError(axis, f"is not among the problem's axes, {', '.join(axes)}")
            for side in (side for side, end in enumerate(ends) if math.isfinite(end)):
                if kinds[axis][side] != "open":
                    reason = f"has two boundaries at its {('lower', 'upper')[side]} end"
                    raise FieldError(axis, f"{reason}; keep one, and make the other end infinite")
                places[axis][side], kinds[axis][side] = ends[side], boundary.kind
    for axis, (low, high) in places.items():
        if not low < high:
            raise FieldError(axis, f"has its lower end, {low:g}, above its upper one; swap them")
    return Domain(tuple(Ends(*places[axis], *kinds[axis]) for axis in axes))  # type: ignore[arg-type]
