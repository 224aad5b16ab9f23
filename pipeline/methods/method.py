"""What a method declares about itself. Whatever users leave out is chosen from the tolerance."""

import math
from pkgutil import resolve_name
from typing import Annotated, Any, ClassVar

from pydantic import Field

from ..errors import UnsuitableMethodError
from ..spec.arguments import Fields
from ..spec.base import Spec, from_kind
from ..spec.fields import Positive
from . import METHODS, method_class

_UNNAMED = "_is_unnamed"
_ONE_SURFACE = "follows one surface, and takes no matrix, offset charge or momentum in an operator"


class Method(Spec):
    """The base of every method's options.

    Parameters
    ----------
    tolerance : float, optional
        The L1 error of the density from discretisation, at every output time. Whatever else is
        left out is chosen, and refined until this is met.
    """

    solvers: ClassVar[dict[str, str]]
    """By the kind of each task that it can do, what makes its `Solver`: ``folder.module:name``."""
    surface_solvers: ClassVar[dict[str, str]] = {}
    """Likewise where operators are matrices: for several surfaces, bare levels, and momenta."""
    stages: ClassVar[tuple[str, ...]]
    """The names of its own Dask tasks, in their order."""
    can_start_relaxed: ClassVar[bool] = False
    """Whether the baths may start correlated with the particle: relaxed, or in equilibrium."""
    has_boundaries: ClassVar[bool] = False
    """Whether it honours walls, rings and absorbing edges."""
    takes_parts: ClassVar[bool] = False
    """Whether it takes baths that are not harmonic; with ``surface_solvers``, as surfaces."""
    takes_any_scale: ClassVar[bool] = False
    """Whether it may be given a friction or a temperature that no steps in time could follow."""
    is_candidate: ClassVar[bool] = True
    """Whether `Auto` considers it."""
    caveat: ClassVar[str] = ""
    """What ``error_estimate`` leaves out. A method without one can verify the others."""
    default_tolerances: ClassVar[tuple[float, ...]] = (1e-3, 5e-3, 3e-2)

    kind: str
    tolerance: Annotated[Positive, Field(ge=1e-12, lt=1)] | None = None

    def tolerance_in(self, dimension: int) -> float:
        """The tolerance, whose default loosens with the dimension as sampling takes over."""
        return self.tolerance or self.default_tolerances[max(dimension - 1, 0)]

    @property
    def time_limit(self) -> float:
        """Seconds by the clock. A default ``max_seconds`` only bounds forecasts, so that a result
        does not depend on the machine's speed unless the user asks for that."""
        return self.options.get("max_seconds", math.inf)

    @property
    def is_named(self) -> bool:
        """False for the beams that stand in where users name no method."""
        return _UNNAMED not in vars(self)

    @property
    def options(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        return {name: getattr(self, name) for name in self.model_dump(exclude_defaults=True)}

    def as_kind(self, kind: Any) -> "Method":
        """Another kind, with those of these options that it has."""
        known = method_class(kind).model_fields if kind in METHODS else ()
        return as_method({k: v for k, v in self.options.items() if k in known} | {"kind": kind})

    def require_parts(self) -> None:
        if not self.takes_parts:
            able = ", ".join(kind for kind in METHODS if method_class(kind).takes_parts)
            reason = f"{self.kind} needs harmonic baths, as statistics = 'gaussian' gives"
            raise UnsuitableMethodError("method.kind", f"{reason}; use {able}")

    @classmethod
    def solves(cls, task: str, needs_matrices: bool = False) -> bool:
        return task in (cls.surface_solvers if needs_matrices else cls.solvers)

    @classmethod
    def solver_class(cls, task: str, needs_matrices: bool = False) -> Any:
        if not cls.solves(task, needs_matrices):
            able = ", ".join(k for k in METHODS if method_class(k).solves(task, needs_matrices))
            reason = _ONE_SURFACE if cls.solves(task) else f"cannot find the {task}"
            own = cls.model_fields["kind"].default
            raise UnsuitableMethodError("method.kind", f"{own} {reason}; use {able}")
        solvers = cls.surface_solvers if needs_matrices else cls.solvers
        return resolve_name(f"{__package__}.{solvers[task]}")


MethodLike = Method | str | Fields
"""A method, its kind, or its fields."""


def as_method(value: Any) -> Method:
    """A method from itself, from its kind, or from a mapping; `Inchworm` by default."""
    fields = {"kind": value} if isinstance(value, str) else value
    kinds = {kind: method_class(kind) for kind in METHODS}
    method = from_kind({} if fields is None else fields, kinds, "inchworm")
    if fields is None or (isinstance(fields, dict) and fields.keys() <= {"tolerance"}):
        vars(method)[_UNNAMED] = True  # not a field, so it still equals Inchworm()
    return method
