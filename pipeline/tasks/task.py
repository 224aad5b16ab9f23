"""What a task declares: its arguments, its error norm, its variables and its views.

Requests, units, sweeps, `verify`, the command line and the dashboards all work from these
declarations, and know no task by name.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from ...kernels.arrays import Array
from ..errors import FieldError
from ..physics.field_dimensions import declare_dimension
from ..physics.states import Equilibrium
from ..quantities.dimensions import Dimension
from ..spec.base import Spec, from_kind
from . import DEFAULT_TASK, TASKS, load
from .views import ViewName

if TYPE_CHECKING:
    import xarray as xr

    from ..model.model import Model
    from ..physics.converter import Converter
    from ..physics.problem import Problem
    from ..request.output import Output

Coordinates = dict[str, tuple[Array, dict[str, str]]]
"""By name: the values, and the attributes that label them."""
VariableUnits = dict[str, tuple[Dimension | None, float]]
"""By variable: its dimension if that is known, and its working unit in the user's."""


class Task(Spec):
    """What is asked about a problem. Its fields are the keys of ``[task]``."""

    is_stationary: ClassVar[bool] = False
    """Whether it is about equilibrium, whatever the problem's initial state."""
    allows_drive: ClassVar[bool] = False
    """Whether it has an answer under a drive, although it is stationary."""
    allows_absorption: ClassVar[bool] = False
    """Whether it has an answer where the particle may leave through an absorbing edge."""
    needs_a_bath: ClassVar[bool] = True
    """Or else an initial state, if it is not stationary."""
    default_tolerance: ClassVar[float] = 0.0
    """Where a method's own default is tighter, this one holds."""
    coordinate_names: ClassVar[dict[str, str]] = {}
    """For each argument that lists values, the coordinate of the result that they become."""
    argument_dimensions: ClassVar[dict[str, Dimension]] = {}
    """Of the arguments that take a unit, beyond ``times`` and ``frequencies``. Only values that
    the user gives are converted, so these have no number as their default."""
    publisher: ClassVar[str]
    """The `Publisher` that makes the result from the solved points, by a name for `load`."""

    error_norm: ClassVar[str] = ""
    """Completes the sentence "error_estimate is …"."""
    distance_name: ClassVar[str]
    """The label of `distance`."""
    compared: ClassVar[tuple[str, ...]] = ()
    """Its chief variables, which `verify` shows of its reference."""

    views: ClassVar[tuple[ViewName, ...]] = ()
    """Those that can show its result. The first gives the picture at the end of a run."""
    plotted: ClassVar[dict[str, str]] = {}
    """The variables that the general views draw, each with a short label, or "" for its own."""
    with_relative_error: ClassVar[tuple[str, ...]] = ()
    """The numbers of which ``error_estimate`` is the relative error, and which so have bars."""

    kind: str

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        for name, dimension in cls.argument_dimensions.items():
            declare_dimension(f"task.{name}", dimension)

    @classmethod
    def columns(cls, result: xr.Dataset) -> dict[str, str]:
        """The variables that a summary lists, each with its format. By default, all."""
        return dict.fromkeys(map(str, result.data_vars), "{:z.5g}") | {"error_estimate": "{:.1e}"}

    @property
    def names(self) -> tuple[str, ...]:
        """Of its own variables and coordinates, which no swept dimension may take."""
        return ()

    @property
    def table(self) -> str:
        """What comes before its arguments' names in messages."""
        return "" if self.kind == DEFAULT_TASK else "task"

    @property
    def duration(self) -> float:
        """How long a drive must be followed."""
        return 0.0

    def duration_in(self, problem: Problem) -> float:
        """The same, where it may depend on the problem's parameters."""
        return self.duration

    def coordinates(self) -> Coordinates:
        """Those that `coordinate_names` lists."""
        return {}

    def check(self, problem: Problem, output: Output) -> None:
        """Refuse a request that has no answer, as far as its description shows."""
        if problem.domain.edges and not self.allows_absorption:
            raise FieldError(
                "problem.boundary",
                f"absorbs the particle, which then has no {self.kind}; follow its survival with "
                "solve, or make the boundary a wall",
            )
        if self.needs_a_bath and self.is_stationary and not problem.bath:
            raise FieldError(
                "bath",
                "is required, since without one nothing brings the particle to equilibrium or "
                "sets a temperature; add one, such as DrudeLorentz(friction=0.1, gamma=2, beta=1)",
            )
        if self.needs_a_bath and problem.initial is None and not problem.bath:
            raise FieldError(
                "problem.initial",
                "is required, since there is no bath to be in equilibrium with; give it a value, "
                "or add a bath",
            )
        if self.is_stationary and not self.allows_drive:
            require_undriven(problem, "leave the drive out, or use solve or periodic_state")

    def needs_matrices(self, problem: Problem) -> bool:
        """Whether its own operators do, whatever the problem's are."""
        return False

    def shows_heat(self, problem: Problem) -> bool:
        """Whether its result has the heat currents without being asked."""
        return False

    def build(self, problem: Problem, tolerance: float) -> Model:
        """The problem made numerical."""
        from ..model.build import build_model  # the kernels load only once something is solved

        return build_model(problem, tolerance, self.duration_in(problem), self.is_stationary)

    def check_model(self, model: Model, problem: Problem) -> None:
        """Refuse a request that no method can answer, as only its numbers show."""

    def state_name(self, model: Model) -> str:
        """Of the stationary state that it finds or starts from, if there is one."""
        return model.equilibrium.name if model.equilibrium else ""

    def notices(self, problem: Problem) -> list[str]:
        """What to tell the user before a run, though the result is none the worse for it."""
        return []

    def describe(self, description: dict[str, Any], context: dict[str, Any]) -> None:
        """Enter the arguments in the tables of a configuration."""
        description["task"] = self.model_dump(mode="json", exclude_none=True, context=context)

    def units_from_functions(self, converter: Converter) -> VariableUnits:
        """Of the variables whose unit depends on a function among its arguments."""
        return {}

    @abstractmethod
    def result_bytes(self, problem: Problem, output: Output) -> float:
        """About how large the result is, for one point of a sweep."""

    @abstractmethod
    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        """Between two results, in the norm of ``tolerance`` and ``error_estimate``."""


def require_undriven(problem: Problem, cure: str) -> None:
    if problem.matrix(problem.potential, "potential", allow_time=True).time_dependent:
        raise FieldError(
            "problem.potential", f"depends on time, and a driven system has no equilibrium; {cure}"
        )


def start_notices(problem: Problem, reason: str) -> list[str]:
    """For a stationary task, which takes of an initial state only an equilibrium's surface."""
    used = Equilibrium(surface=getattr(problem.initial, "surface", None))
    return (
        [] if problem.initial in (None, used) else [f"{reason}, so problem.initial plays no part."]
    )


def task_class(kind: str) -> type[Task]:
    return load(TASKS[kind])


def as_task(value: Any) -> Task:
    """A task from itself, from its kind, or from a mapping."""
    fields = {"kind": value} if isinstance(value, str) else value
    return from_kind(fields, {kind: task_class(kind) for kind in TASKS}, DEFAULT_TASK)
