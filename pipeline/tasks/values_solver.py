"""How the answer of a `ValuesTask` is stored for each point, and stacked into the result."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...kernels.arrays import Array
from ..execution.jobs import Chunk, Rounds
from ..methods.accuracy import missed_tolerance, total_error
from ..methods.solver import Found, Outcome, Solver
from ..methods.workspace import Workspace
from ..request.request import Request
from ..storage.array_group import ArrayGroup, Layout, Variable
from .publication import Publication, caveat_of, sweep_coordinates
from .tables import coarse_table
from .task import Coordinates
from .values import ValuesTask

TaskValues = tuple[dict[str, Any], list[str]]
"""All of a task's variables but ``error_estimate``, and warnings about them."""


class ValuesSolver(Solver[Found]):
    """The base of the solvers of a `ValuesTask`."""

    @abstractmethod
    def task_values(self, found: Found) -> TaskValues:
        """From the ``state`` of the `Outcome`."""

    def conclude(self, outcome: Outcome[Found], workspace: Workspace) -> Rounds[list[str]]:
        task = self.request.task_as(ValuesTask)
        values, warnings = self.task_values(outcome.state)
        given = {n: v for n, v in task.variables().items() if n in {*values, "error_estimate"}}
        variables = {n: replace(v, dims=("row", *v.dims)) for n, v in given.items()}
        coordinates = _coordinates(self.request, variables)
        sizes = {"row": 1} | {name: len(each) for name, (each, _) in coordinates.items()}
        recipe = repr((self.request.digest, outcome.resolution))
        layout = Layout("observables", variables, sizes, {"row": 1}, coordinates, recipe)
        shape = layout.shape(variables["error_estimate"])
        values["error_estimate"] = np.broadcast_to(total_error(outcome.errors), shape)
        yield [Chunk(workspace.kept("state", layout), (0,), dict, (values,))]
        missed = missed_tolerance(outcome.errors, self.tolerance)
        cautions = self.model.cautions(task.duration)
        return [*missed, *warnings, *self._table_warnings(task), *outcome.warnings, *cautions]

    def _table_warnings(self, task: ValuesTask) -> Iterator[str]:
        """As far as the state at t = 0 shows."""
        model, arguments = self.model, task.functions(self.request.problem)
        points = model.typical_points
        for function in (each for each in (*model.functions, *arguments) if each.domain):
            if (
                beyond := model.probability_beyond(np.array(function.domain))
            ) > self.tolerance / 10:
                yield (
                    f"{function.field}: a probability of about {beyond:.1g} lies beyond the table, "
                    "where it is continued as a straight line. Extend the table."
                )
            yield from coarse_table(function, [(points, np.ones(points.shape[1]))])


def _coordinates(request: Request, variables: Mapping[str, Variable]) -> Coordinates:
    task, used = request.task_as(ValuesTask), {dim for v in variables.values() for dim in v.dims}
    own = task.own_coordinates(request.problem)
    return task.coordinates() | {name: each for name, each in own.items() if name in used}


def _copied(
    state: ArrayGroup, variables: Mapping[str, Variable], sizes: Mapping[str, int]
) -> dict[str, Array]:
    """NaN for what this point's method has left out."""
    values = {
        name: state.read(name)
        if name in state.names
        else np.full([1, *(sizes[dim] for dim in variable.dims if dim in sizes)], np.nan)
        for name, variable in variables.items()
    }
    return {n: v if variables[n].dtype is complex else v.real for n, v in values.items()}


def stack_points(request: Request, states: Sequence[ArrayGroup]) -> Publication:
    """A variable is complex if it is so at any point of the sweep."""
    swept, variables = request.sweep_dimensions, dict[str, Variable]()
    given = {name for state in states for name in state.names} - set(swept)
    for point in request.points.values():
        for name, variable in point.task_as(ValuesTask).variables().items():
            if name in given and (name not in variables or variable.dtype is complex):
                variables[name] = replace(variable, dims=(*swept, *variable.dims))
    estimate = variables["error_estimate"]
    variables["error_estimate"] = replace(estimate, attrs={**estimate.attrs, **caveat_of(request)})
    coordinates = sweep_coordinates(request) | _coordinates(request, variables)
    sizes = {name: len(values) for name, (values, _) in coordinates.items()}
    layout = Layout("observables", variables, sizes, dict.fromkeys(swept, 1), coordinates)

    def chunks(result: ArrayGroup) -> list[Chunk]:
        pairs = zip(request.points, states, strict=True)
        own = {name: size for name, size in sizes.items() if name not in swept}
        return [Chunk(result, index, _copied, (state, variables, own)) for index, state in pairs]

    return Publication(layout, chunks, {}, [])
