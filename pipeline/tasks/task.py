"""What a task declares: its arguments, its error norm and its variables."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from ..errors import FieldError
from ..spec.base import Spec, from_kind
from . import DEFAULT_TASK, TASKS, load

if TYPE_CHECKING:
    import xarray as xr

    from ..model.model import Model
    from ..physics.problem import Problem
    from ..request.output import Output


class Task(Spec):
    """What is asked about a problem. Its fields are the keys of ``[task]``."""

    is_stationary: ClassVar[bool] = False
    """Whether it is about equilibrium, whatever the problem's initial state."""
    allows_absorption: ClassVar[bool] = False
    """Whether it has an answer where the particle may leave through an absorbing edge."""
    default_tolerance: ClassVar[float] = 0.0
    """Where a method's own default is tighter, this one holds."""
    coordinate_names: ClassVar[dict[str, str]] = {}
    """For each argument that lists values, the coordinate of the result that they become."""
    names: ClassVar[tuple[str, ...]] = ()
    """Of its own variables, which no swept dimension may take."""
    compared: ClassVar[tuple[str, ...]]
    """The variables that `verify` shows of its reference."""
    distance_name: ClassVar[str]
    publisher: ClassVar[str]
    """The `Publisher` that makes the result from the solved points, by a name for `load`."""

    kind: str

    @property
    def table(self) -> str:
        """What comes before its arguments' names in messages."""
        return "" if self.kind == DEFAULT_TASK else "task"

    @property
    def duration(self) -> float:
        """How long a drive must be followed."""
        return 0.0

    def check(self, problem: Problem, output: Output) -> None:
        """Refuse a request that has no answer, as far as its description shows."""
        if problem.domain.edges and not self.allows_absorption:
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

    def notices(self, problem: Problem) -> list[str]:
        """What to tell the user before a run, though the result is none the worse for it."""
        return []

    def describe(self, description: dict[str, Any], context: dict[str, Any]) -> None:
        """Enter the arguments in the tables of a configuration."""
        description["task"] = self.model_dump(mode="json", exclude_none=True, context=context)

    @abstractmethod
    def result_bytes(self, problem: Problem, output: Output) -> float:
        """About how large the result is, for one point of a sweep."""

    @abstractmethod
    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        """Between two results, in the norm of ``tolerance`` and ``error_estimate``."""


def require_undriven(problem: Problem, cure: str) -> None:
    if problem.function(problem.potential, "potential", allow_time=True).time_dependent:
        raise FieldError(
            "problem.potential", f"depends on time, and a driven system has no equilibrium; {cure}"
        )


def task_class(kind: str) -> type[Task]:
    return load(TASKS[kind])


def as_task(value: Any) -> Task:
    """A task from itself, from its kind, or from a mapping."""
    fields = {"kind": value} if isinstance(value, str) else value
    return from_kind(fields, {kind: task_class(kind) for kind in TASKS}, DEFAULT_TASK)
