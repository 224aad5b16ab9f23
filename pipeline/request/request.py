"""Everything that determines a result: the problem, the task, the method, the output and the sweep.

In go the arguments of `solve`, which are validated here. Out come `points`, a request without
units or sweep for each point, from which a solver is made; `description`, the same as plain data
for the store; and `digest`, a hash of that, which names a point's group.
"""

import hashlib
import itertools
import json
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar, cast

import numpy as np
from pydantic import (
    Field,
    PlainValidator,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..errors import FieldError, InputError, suggest, within
from ..functions.function import constants_used
from ..functions.momenta import momenta_in
from ..methods.method import Method, as_method
from ..physics.baths.parts import check_parts
from ..physics.converter import Converter
from ..physics.notes import noting_units
from ..physics.problem import HOW_TO_SCALE, Problem, require_no_units
from ..quantities.measures import Measure, all_with, in_one_unit, is_quantity
from ..spec.base import Spec
from ..spec.fields import as_json, listed, with_any_unit
from ..spec.keys import covers, sweep_path
from ..tasks import DEFAULT_TASK
from ..tasks.task import Task, as_task
from .output import Output
from .sweeps import MOST_SWEEP_POINTS, spread_out, swept_values
from .tables import in_radians, with_stored_units
from .working import plain_parts

if TYPE_CHECKING:
    from ..model.model import Model
    from ..model.surfaces.model import SurfaceModel

_CHECKED_AT_ONCE = 256  # a larger sweep is checked in full only when all its points are needed
KIND = "method.kind"
# Names that the store uses for its own variables, dimensions and groups.
_TAKEN = (
    r"\d+|time|p?[xyz]|[pqPQ]|x_prime|axis|beams?|baths?|node|component|omega|tau|ket|bra|source"
    r"|density(_matrix)?|trace|potential|energy|purity|wigner|momentum_density|error_estimate"
    r"|truncation_error|(mean|variance|marginal|probability|expectation)_.*|pairs|samples|state"
    r"|points|work|receipts|batch|replica|row|column|power|end|group|weight|amplitude|factor|path"
    r"|replaced|error|extent|grid|grid_field|phase_axis|(fine|coarse)_\d|matrix|correlation"
)
_OF_SURFACES = {"surface", "surface_prime", "coherence", "adiabatic_population", "expectation"}
_OF_SURFACES |= {f"surface_{name}" for name in ("population", "density", "potential", "matrix")}

_Task = TypeVar("_Task", bound=Task)
_Method = TypeVar("_Method", bound=Method)


def _sweep_value(value: Any) -> Any:
    value = with_any_unit(value) if is_quantity(value) else value
    if isinstance(value, str):
        try:
            return int(value) if value.isdecimal() else with_any_unit(value)
        except ValueError:
            return value
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int) and abs(value) >= 2**63:
        raise InputError("whole numbers must be under 2^63")
    if not isinstance(value, int | float):
        raise InputError(f"values must be numbers or text, not {value!r:.60}")
    return value


def _in_one_unit(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """So that they make one coordinate. Among text, each value is its own label."""
    has_unit = any(isinstance(value, Measure) for value in values)
    if not has_unit or any(isinstance(value, str) for value in values):
        return values
    return tuple(all_with(*in_one_unit(values)))


def _changed(target: Any, path: list[str], value: Any) -> Any:
    """A copy of a description, mapping or tuple with ``value`` at ``path``."""
    if not path:
        return value
    key, *rest = path
    if isinstance(target, tuple) and key.isdecimal() and int(key) < len(target):
        with within(key):
            item = _changed(target[int(key)], rest, value)
        return (*target[: int(key)], item, *target[int(key) + 1 :])
    if isinstance(target, tuple) and isinstance(target[0], Spec):
        return tuple(_changed(item, path, value) for item in target)
    if not isinstance(target, Spec | Mapping):
        raise FieldError(key, "is not part of this configuration; add it there first")
    fields = dict(target)
    if key not in fields:
        raise FieldError(key, f"unknown key; {suggest(key, fields)}")
    with within(key):
        item = _changed(fields[key], rest, value)
    return target.replace(**{key: item}) if isinstance(target, Spec) else fields | {key: item}


class Request(Spec):
    """A problem, a task, a method, the outputs wanted, and the parameters to sweep."""

    problem: Problem
    task: Annotated[Task, PlainValidator(as_task)]
    method: Annotated[SerializeAsAny[Method], PlainValidator(as_method)]
    output: Output = Field(default_factory=Output)
    sweep: dict[str, tuple[Any, ...]] = Field(default_factory=dict)

    @classmethod
    def of(
        cls,
        problem: Any,
        times: Any,
        method: Any = None,
        output: Any = None,
        sweep: Any = None,
        task: Any = None,
    ) -> "Request":
        """From the arguments of ``solve``, where None is the default."""
        optional = {"output": output, "sweep": sweep}
        given = {name: value for name, value in optional.items() if value is not None}
        if task is None:
            task = as_task({} if times is None else {"times": times})
        elif times is not None:
            raise FieldError("times", "belongs to the task; give it there, or leave the task out")
        return cls(problem=problem, task=task, method=method, **given)

    def afresh(self) -> "Request":
        """The same without the points and solvers made so far. It is not checked again."""
        fields = {name: getattr(self, name) for name in Request.model_fields}
        return Request.model_construct(self.model_fields_set, **fields)

    def task_as(self, kind: type[_Task]) -> _Task:
        """The task, for code that serves only one class of them."""
        assert isinstance(self.task, kind)
        return self.task

    def method_as(self, kind: type[_Method]) -> _Method:
        """The method's options, for its own solvers."""
        assert isinstance(self.method, kind)
        return self.method

    @field_validator("problem", "task", "output")
    @classmethod
    def _angles_in_radians(cls, part: Any, info: ValidationInfo) -> Any:
        problem = part if isinstance(part, Problem) else info.data.get("problem")
        return part if problem is None or problem.units else in_radians(part, problem)

    @field_validator("sweep", mode="before")
    @classmethod
    def _read_sweep(cls, sweep: Any) -> Any:
        if not isinstance(sweep, Mapping):
            raise InputError('expected keys with lists of values, such as {"bath.xi": [0, 1.6]}')
        read = {}
        for key, values in swept_values(sweep).items():
            with within(key):
                read[key] = _in_one_unit(tuple(map(_sweep_value, listed(values))))
                if sweep_path(key)[1:2] == ["units"]:
                    raise InputError("cannot be swept, since a result has one set of units")
                if not read[key] or len(set(read[key])) < len(read[key]):
                    raise InputError("give at least one value, and each value once")
        for first, second in itertools.permutations(read, 2):
            if covers(first, ".".join(sweep_path(second))):
                raise FieldError(second, f"is swept already by {first}; leave out one of them")
        if math.prod(map(len, read.values())) > MOST_SWEEP_POINTS:
            raise InputError(f"has over {MOST_SWEEP_POINTS:,} points; split it among several runs")
        return read

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.problem.units:
            _ = self.working
        else:
            self._check_bare()
        if self.sweep:
            is_small = math.prod(self.shape) <= _CHECKED_AT_ONCE
            _ = self.points if is_small else list(map(self.point, spread_out(self.shape, 16)))
            self._check_swept_parameters()
        return self

    def _check_bare(self) -> None:
        table = self.task.table
        for name, part in {table: self.task, "method": self.method, "output": self.output}.items():
            with within(name):
                require_no_units(part)
        if 0 < self.task.duration < 1e-9:
            raise FieldError("times", f"{self.task.duration:g} {HOW_TO_SCALE}").within(table)
        self._check_task()
        with within("output"):
            self.output.check_against(self.problem.axes, self.problem.domain.has("periodic"))
            for name, function in self.output.expectations.items():
                self.problem.matrix(function, f"expectations.{name}", allow_time=True)

    def _check_task(self) -> None:
        for key in self.sweep:
            if key.split(".")[:2] in (["task", n] for n in ("kind", *self.task.coordinate_names)):
                raise FieldError(f"sweep.{key}", "cannot be swept; give it as the task's argument")
        self.task.check(self.problem, self.output)
        if self.output.heat_current and not self.problem.bath:
            raise FieldError("output.heat_current", "needs a bath; add one, or leave it out")
        if self.problem.has_parts:
            check_parts(self.problem, self.task.kind == DEFAULT_TASK, self.needs_matrices)

    @cached_property
    def converter(self) -> Converter | None:
        """To the working units, which all points of a sweep share."""
        return self.problem.converter_to(self.problem.scales) if self.problem.units else None

    @cached_property
    def working(self) -> "Request":
        """Without units, as tasks see it. It shares the `points`, which its sweep labels."""
        if not self.converter:
            return self
        parts = plain_parts(self, self.converter)
        with noting_units(self.converter):
            working = Request(**parts)
        if self.sweep:
            working = Request.model_construct(**parts, sweep=self.sweep)
            working._check_task()
            vars(working)["_made"] = self._made
        return working

    def _check_swept_parameters(self) -> None:
        texts = (value for values in self.sweep.values() for value in values)
        users = self.problem, self.task, self.output, *(t for t in texts if isinstance(t, str))
        for key in self.sweep:
            *table, name = sweep_path(key)
            if table[1:] == ["parameters"] and name not in constants_used(
                users, self.problem.constants
            ):
                raise FieldError(
                    f"sweep.{key}",
                    f"nothing uses {name}, so every point would be the same; name it in an "
                    "expression, or as an argument of a Python function",
                )

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the sweep."""
        return tuple(map(len, self.sweep.values()))

    @cached_property
    def _made(self) -> dict[tuple[int, ...], "Request"]:
        return {}

    def stated_point(self, index: tuple[int, ...]) -> "Request":
        """The request at one index of the sweep, with its units, and unchecked."""
        fields: dict[str, Any] = {name: getattr(self, name) for name in Request.model_fields}
        fields["sweep"] = {}
        chosen = {k: v[i] for (k, v), i in zip(self.sweep.items(), index, strict=True)}
        if KIND in chosen:  # first, since it decides which options there are
            with within("method"):
                fields["method"] = self.method.as_kind(chosen.pop(KIND))
        for key, value in chosen.items():
            fields = _changed(fields, sweep_path(key), value)
        return Request.model_construct(**fields)

    def converter_at(self, index: tuple[int, ...]) -> Converter | None:
        if not (self.converter and self.sweep):
            return self.converter
        return self.stated_point(index).problem.converter_to(self.converter.scales)

    def point(self, index: tuple[int, ...]) -> "Request":
        """What solvers see at one index of the sweep; without a sweep, `working` at ()."""
        if self.sweep and index not in self._made:
            with within("sweep"):
                stated = self.stated_point(index)
                fields = dict(stated)
                if self.converter:
                    fields = plain_parts(stated, stated.problem.converter_to(self.converter.scales))
                with noting_units(self.converter):
                    point = Request(**fields)
                if point.problem.axes != self.problem.axes:
                    raise InputError("changes the number of axes; make separate runs instead")
                if point.problem.surfaces != self.problem.surfaces:
                    raise InputError("changes the number of surfaces; make separate runs instead")
                both = point, self.working
                if len({(*p.problem.domain.where("absorbing").flat,) for p in both}) > 1:
                    raise InputError("changes which edges absorb; make separate runs instead")
            self._made[index] = point
        return self._made.get(index, self.working)

    @cached_property
    def points(self) -> dict[tuple[int, ...], "Request"]:
        """Each `point`, by its index."""
        points = {i: self.point(i) for i in itertools.product(*map(range, self.shape))}
        if self.sweep and len({point.digest for point in points.values()}) < len(points):
            raise FieldError("sweep", "two of its points are the same run; give each value once")
        for name in self.method.options if KIND in self.sweep else ():
            if not any(name in type(point.method).model_fields for point in points.values()):
                raise FieldError(f"method.{name}", "is an option of no swept kind; leave it out")
        return points

    @cached_property
    def needs_matrices(self) -> bool:
        """Whether there are several surfaces, or some operator mixes position and momentum."""
        problem = self.problem
        is_mixed = momenta_in(tuple(self.output.expectations.values()), problem.momenta)
        return problem.needs_matrices or bool(is_mixed) or self.task.needs_matrices(problem)

    @property
    def has_heat(self) -> bool:
        """Whether heat currents are wanted."""
        return self.output.heat_current or self.task.shows_heat(self.problem)

    @cached_property
    def model(self) -> "Model":
        """If it `needs_matrices`, a `SurfaceModel`, with those members that tasks use."""
        if not self.needs_matrices:
            return self.task.build(self.problem, self.tolerance)
        from ..model.surfaces.build import build_surface_model  # the kernels load only now

        arguments = self.tolerance, self.task.duration_in(self.problem), self.task.is_stationary
        return cast("Model", build_surface_model(self.problem, *arguments))

    @cached_property
    def surface_model(self) -> "SurfaceModel":
        """In which the states of a bath's parts are surfaces too."""
        if self.needs_matrices:
            return cast("SurfaceModel", self.model)
        from ..model.surfaces.parts import with_parts_as_surfaces

        return with_parts_as_surfaces(self.problem, self.model, self.tolerance)

    @property
    def tolerance(self) -> float:
        usual = max(self.method.tolerance_in(len(self.problem.axes)), self.task.default_tolerance)
        return self.method.tolerance or usual

    @cached_property
    def solver(self) -> Any:
        """The method's `Solver` for the task. Making it checks the input.

        It is found by name, and has no type here, since solvers import this module.
        """
        method, as_surfaces = self.method, self.needs_matrices
        if self.problem.has_parts:
            method.require_parts()
            as_surfaces |= bool(method.surface_solvers)
        return method.solver_class(self.task.kind, as_surfaces)(self)

    def with_method(self, method: Any) -> "Request":
        """The same by another method, which shares any model that has been made."""
        changed = self.replace(method=method)
        for index, point in (self._made or {(): self.working}).items():
            if "model" in vars(point):
                vars(changed.point(index))["model"] = point.model
        return changed

    @property
    def sweep_dimensions(self) -> dict[str, tuple[Any, ...]]:
        """The values by the name of their dimension: the key's last word, where that is clear."""
        words = [unicodedata.normalize("NFKC", key.rsplit(".", 1)[-1]) for key in self.sweep]
        taken = {name for name in self.task.names if f"task.{name}" not in self.sweep}
        taken |= {"edge", "survival", "escaped", "absorbed"} if self.problem.boundary else set()
        taken |= {"level", "level_energy", "population"} if self.output.populations else set()
        taken |= {"population_error"} if self.output.populations else set()
        taken |= {"entropy", "entropy_error", "term"} if self.output.entropy else set()
        taken |= {"heat_current", "heat_current_error"} if self.working.has_heat else set()
        taken |= _OF_SURFACES if self.problem.surfaces > 1 else set()
        return {
            key.replace(".", "_") + "_" * ("." not in key)
            if words.count(word) > 1 or re.fullmatch(_TAKEN, word) or word in taken
            else word: values
            for word, (key, values) in zip(words, self.sweep.items(), strict=True)
        }

    def label(self, index: tuple[int, ...]) -> str:
        """Such as ``xi = 1.6, order = 3``."""
        pairs = zip(self.sweep_dimensions.items(), index, strict=True)
        return ", ".join(f"{name} = {values[position]}" for (name, values), position in pairs)

    @contextmanager
    def naming(self, index: tuple[int, ...]) -> Iterator[None]:
        """Say in input errors which point of the sweep they come from."""
        try:
            with noting_units(self.converter):
                yield
        except FieldError as error:
            where = f" (at {self.label(index)})" if index else ""
            raise type(error)(error.field, error.reason + where) from error.__cause__

    @cached_property
    def description(self) -> dict[str, Any]:
        """Plain JSON data, in the tables of a configuration file."""
        return self._described(self.working.task.duration)

    def _described(self, duration: float | None) -> dict[str, Any]:
        context: dict[str, Any] = {"constants": self.problem.constants, "duration": duration}
        stated = self
        if self.converter:
            context["callables"] = self.converter.callables
            stated = with_stored_units(self, self.converter.tables)
        dumped = stated.model_dump(
            mode="json", exclude={"sweep", "task"}, exclude_none=True, context=context
        )
        apart = {n: dumped["problem"].pop(n) for n in ("bath", "units") if getattr(self.problem, n)}
        stated.task.describe(dumped, context)
        if KIND in self.sweep:  # another kind's defaults would make it a different run
            given = {"kind", *self.method.options}
            dumped["method"] = {k: v for k, v in dumped["method"].items() if k in given}
        sweep = {key: list(map(as_json, values)) for key, values in self.sweep.items()}
        return dumped | apart | ({"sweep": sweep} if sweep else {})

    @cached_property
    def digest(self) -> str:
        """A short name that only equal requests share."""
        text = json.dumps(self._described(None), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]
