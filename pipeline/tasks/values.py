"""The tasks whose answer is a few numbers or curves, small enough to pass through the client."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...kernels.arrays import Array
from ..errors import FieldError
from ..execution.jobs import Chunk, Rounds
from ..functions.function import Function
from ..methods.accuracy import missed_tolerance, total_error
from ..methods.solver import Outcome, Solver
from ..methods.workspace import Workspace
from ..request.output import Output
from ..request.request import Request
from ..storage.array_group import ArrayGroup, Layout, Variable
from .dynamics.schema import caveat_of, sweep_coordinates
from .tables import coarse_table
from .task import Publication, Task

Coordinates = dict[str, tuple[Array, dict[str, str]]]


def labelled(long_name: str, units: str = "", *dims: str, dtype: type = float) -> Variable:
    return Variable(dims, dtype, {"long_name": long_name} | ({"units": units} if units else {}))


def _copied(state: ArrayGroup, variables: Mapping[str, Variable]) -> dict[str, Array]:
    values = {name: state.read(name) for name in variables}
    return {n: v if variables[n].dtype is complex else v.real for n, v in values.items()}


def _table_warnings(solver: Solver, arguments: list[Function]) -> Iterator[str]:
    """As far as the state at t = 0 shows."""
    model = solver.model
    points = model.typical_points
    for function in (each for each in (*model.functions, *arguments) if each.domain):
        if (beyond := model.probability_beyond(np.array(function.domain))) > solver.tolerance / 10:
            yield (
                f"{function.field}: a probability of about {beyond:.1g} lies beyond the table, "
                "where it is continued as a straight line. Extend the table."
            )
        yield from coarse_table(function, [(points, np.ones(points.shape[1]))])


class ValuesTask(Task):
    """Each point keeps the variables of the result, which only stacks them."""

    def coordinates(self) -> Coordinates:
        return {}

    @abstractmethod
    def variables(self) -> dict[str, Variable]:
        """Of one point, ``error_estimate`` among them."""

    @abstractmethod
    def values(self, solver: Any, outcome: Outcome) -> tuple[dict[str, Any], list[str]]:
        """All `variables` but ``error_estimate``, and warnings about them."""

    def functions(self, request: Request) -> list[Function]:
        """Those among its arguments."""
        return []

    def check(self, request: Request) -> None:
        if request.output != Output():
            raise FieldError(
                "output", f"describes a density, which {self.kind} lacks; leave it out"
            )
        super().check(request)

    def _sizes(self) -> dict[str, int]:
        return {name: len(values) for name, (values, _) in self.coordinates().items()}

    def result_bytes(self, request: Request) -> float:
        return 32.0 * len(self.variables()) * math.prod(self._sizes().values())

    def conclude(self, solver: Any, outcome: Outcome, workspace: Workspace) -> Rounds[list[str]]:
        values, warnings = self.values(solver, outcome)
        variables = {n: replace(v, dims=("row", *v.dims)) for n, v in self.variables().items()}
        sizes, recipe = (
            {"row": 1} | self._sizes(),
            repr((solver.request.digest, outcome.resolution)),
        )
        layout = Layout("observables", variables, sizes, {"row": 1}, self.coordinates(), recipe)
        estimate = total_error(outcome.errors)
        values["error_estimate"] = np.broadcast_to(
            estimate, layout.shape(variables["error_estimate"])
        )
        yield [Chunk(workspace.kept("state", layout), (0,), dict, (values,))]
        missed = missed_tolerance(outcome.errors, solver.tolerance)
        tables = _table_warnings(solver, self.functions(solver.request))
        cautions = solver.model.cautions(self.duration)
        return [*missed, *warnings, *tables, *outcome.warnings, *cautions]

    def publication(self, request: Request, states: Sequence[ArrayGroup]) -> Publication:
        swept, variables = request.sweep_dimensions, {}
        for task in (point.task for point in request.points.values()):
            for name, variable in task.variables().items():
                if name not in swept and (name not in variables or variable.dtype is complex):
                    variables[name] = replace(variable, dims=(*swept, *variable.dims))
        estimate = variables["error_estimate"]
        variables["error_estimate"] = replace(
            estimate, attrs={**estimate.attrs, **caveat_of(request)}
        )
        coordinates = sweep_coordinates(request) | self.coordinates()
        sizes = {name: len(values) for name, (values, _) in coordinates.items()}
        layout = Layout("observables", variables, sizes, dict.fromkeys(swept, 1), coordinates)

        def chunks(result: ArrayGroup) -> list[Chunk]:
            pairs = zip(request.points, states, strict=True)
            return [Chunk(result, index, _copied, (state, variables)) for index, state in pairs]

        return Publication(layout, chunks, {}, [])
