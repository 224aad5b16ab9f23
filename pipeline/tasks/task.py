"""What a task declares: its arguments, its error norm and its variables."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from ..errors import FieldError
from ..spec.base import Spec, from_kind
from . import TASKS, task_class

if TYPE_CHECKING:
    import xarray as xr

    from ..execution.jobs import Chunk, Rounds
    from ..methods.solver import Outcome, Solver
    from ..methods.workspace import Workspace
    from ..model.model import Model
    from ..physics.problem import Problem
    from ..request.request import Request
    from ..storage.array_group import ArrayGroup, Layout


@dataclass(frozen=True)
class Publication:
    """The variables of a result, and the work that fills them."""

    layout: Layout
    chunks: Callable[[ArrayGroup], list[Chunk]]
    windows: dict[str, Any]
    """The ranges of its coordinates, as chosen."""
    warnings: list[str]


class Task(Spec):
    """What is asked about a problem. Its fields are the keys of ``[task]``."""

    is_stationary: ClassVar[bool] = False
    """Whether it is about equilibrium, whatever the problem's initial state."""
    default_tolerance: ClassVar[float] = 0.0
    """Where a method's own default is tighter, this one holds."""
    names: ClassVar[tuple[str, ...]] = ()
    """Of its own variables, which no swept dimension may take."""
    compared: ClassVar[tuple[str, ...]]
    """The variables that `verify` shows of its reference."""
    distance_name: ClassVar[str]

    kind: str

    @property
    def duration(self) -> float:
        """How long a drive must be followed."""
        return 0.0

    def check(self, request: Request) -> None:
        """Refuse a request that has no answer, as far as its description shows."""
        problem = request.problem
        for key in request.sweep:
            if key.split(".")[:2] in (["task", name] for name in ("kind", "times", "frequencies")):
                raise FieldError(f"sweep.{key}", "cannot be swept; give it as the task's argument")
        if problem.domain.edges and self.kind != "dynamics":
            raise FieldError(
                "problem.boundary",
                f"absorbs the particle, which then has no {self.kind}; follow its survival with "
                "solve, or make the boundary a wall",
            )
        if self.is_stationary and not problem.bath:
            raise FieldError(
                "bath",
                "is required, since without one nothing brings the particle to equilibrium or "
                "sets a temperature; add one, such as DrudeLorentz(friction=0.1, gamma=2, beta=1)",
            )
        if problem.initial is None and not problem.bath:
            raise FieldError(
                "problem.initial",
                "is required, since there is no bath to be in equilibrium with; give it a value, "
                "or add a bath",
            )
        if self.is_stationary:
            require_undriven(problem, "leave the drive out, or follow it with solve")

    def check_model(self, model: Model, problem: Problem) -> None:
        """Refuse a request that no method can answer, as only its numbers show."""

    def notices(self, request: Request) -> list[str]:
        """What to tell the user before a run, though the result is none the worse for it."""
        return []

    def describe(self, description: dict[str, Any], context: dict[str, Any]) -> None:
        """Enter the arguments in the tables of a configuration."""
        description["task"] = self.model_dump(mode="json", exclude_none=True, context=context)

    @abstractmethod
    def result_bytes(self, request: Request) -> float:
        """About how large the result is, for one point of a sweep."""

    @abstractmethod
    def conclude(self, solver: Solver, outcome: Outcome, workspace: Workspace) -> Rounds[list[str]]:
        """Write the group ``state`` that a solved point keeps, and return its warnings."""

    @abstractmethod
    def publication(self, request: Request, states: Sequence[ArrayGroup]) -> Publication:
        """The result, from each point's ``state``."""

    @abstractmethod
    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        """Between two results, in the norm of ``tolerance`` and ``error_estimate``."""


def require_undriven(problem: Problem, cure: str) -> None:
    if problem.function(problem.potential, "potential", allow_time=True).time_dependent:
        raise FieldError(
            "problem.potential", f"depends on time, and a driven system has no equilibrium; {cure}"
        )


def as_task(value: Any) -> Task:
    fields = {"kind": value} if isinstance(value, str) else value
    return from_kind(fields, {kind: task_class(kind) for kind in TASKS}, "dynamics")
