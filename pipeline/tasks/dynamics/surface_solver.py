"""The base of the solvers that follow a state on several surfaces, or on bare levels."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ....kernels.arrays import Array
from ....kernels.grid.populations import EnergyLevels
from ...errors import FieldError
from ...execution.jobs import Chunk, Rounds
from ...methods.accuracy import missed_tolerance
from ...methods.solver import Outcome
from ...methods.workspace import Workspace
from ...model.surfaces.hamiltonian import SurfaceHamiltonian
from ...model.surfaces.levels import SurfaceLevels, lowest_levels
from ...request.request import Request
from ...storage.array_group import ArrayGroup, Layout, Variable
from ..operators import is_function
from .final_state import error_columns
from .series import stored_series
from .solver import DynamicsSolver
from .splicing import spliced
from .state import KEPT_CHUNK_BYTES, STAGE, times_in_a_block
from .surface_state import MATRIX, SurfaceMeasure

_LEVEL_ACCURACY = 0.01  # of the tolerance, for the amplitudes of the levels that are asked for


class SurfaceDynamicsSolver(DynamicsSolver):
    """Its `Outcome` holds a group that its ``measure`` has laid out."""

    finds_populations = True
    _own_levels: SurfaceLevels | None = None

    def __init__(self, request: Request) -> None:
        model, problem = request.surface_model, request.problem
        self.finds_entropy = self.finds_entropy and request.needs_matrices
        super().__init__(request)
        expectations = {
            name: problem.matrix(spec, f"output.expectations.{name}", allow_time=True)
            for name, spec in request.output.expectations.items()
            if not is_function(problem, spec)
        }
        arguments = self._own_levels, expectations, request.needs_matrices
        self.measure = SurfaceMeasure(model, self.optional, *arguments)

    def _levels(self, count: int) -> EnergyLevels:
        if not self.request.needs_matrices:
            return super()._levels(count)
        model = self.request.surface_model
        hamiltonian = SurfaceHamiltonian(model.kinematics, model.potential)
        found = lowest_levels(hamiltonian, count, math.inf, _LEVEL_ACCURACY * self.tolerance)
        if len(found.energies) < count:
            raise FieldError("output.populations", f"must be at most {len(found.energies)}")
        own = found._replace(energies=found.energies[:count], states=found.states[:count])
        self._own_levels = own
        return EnergyLevels(own.grid, own.states, np.eye(count), own.energies, 2 * own.error)

    def conclude(self, outcome: Outcome[ArrayGroup], workspace: Workspace) -> Rounds[list[str]]:
        if self.model.axes:
            return (yield from super().conclude(outcome, workspace))
        outcome = self._with_series(outcome)
        layout, earlier = self._bare_layout(outcome), workspace.earlier
        state = workspace.scratch("later", layout) if earlier else workspace.kept("state", layout)
        columns = error_columns(outcome, len(self.times))
        known = {name: columns[name] for name in ("error", "error_estimate", *outcome.series)}
        yield [
            Chunk(state, index, _with_errors, (outcome.state, known, *state.region(index)))
            for index in state.indices
        ]
        if earlier:
            yield from spliced(earlier.state, state, layout, workspace)
        missed = missed_tolerance(outcome.errors, self.tolerance)
        return [*missed, *outcome.warnings, *self.model.cautions(self.times[-1])]

    def _bare_layout(self, outcome: Outcome[ArrayGroup]) -> Layout:
        variables = {"surface_matrix": MATRIX, "error_estimate": Variable(("time",))}
        variables["error"] = Variable(("time", "source"), float, {"long_name": "error by source"})
        sizes = outcome.state.variable("surface_matrix")[1] | {"source": len(outcome.errors)}
        more, more_sizes = stored_series(outcome.series)
        variables, sizes = variables | more, sizes | more_sizes
        block = times_in_a_block(len(self.times), self.measure.bytes_each(()), KEPT_CHUNK_BYTES)
        coordinates: Any = {
            "time": (self.times, {"long_name": "time"}),
            "source": (np.array(list(outcome.errors)), {"long_name": "source of error"}),
        }
        layout = Layout(STAGE, variables, sizes, {"time": block}, coordinates)
        return replace(layout, recipe=outcome.state.recipe)


def _with_errors(source: ArrayGroup, known: dict[str, Array], times: slice) -> dict[str, Array]:
    matrices = source.read("surface_matrix", (times,))
    return {"surface_matrix": matrices} | {name: values[times] for name, values in known.items()}
