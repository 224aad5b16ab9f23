"""The arguments of the task, and the steps from its solved points to its result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import xarray as xr

from ...execution.jobs import Chunk, Rounds
from ...methods.solver import Outcome
from ...methods.workspace import Workspace
from ...request.output import Times
from ...request.request import Request
from ...spec.fields import as_json
from ...storage.array_group import ArrayGroup
from ..task import Publication, Task
from .final_state import keep_state
from .observables import Observer
from .schema import result_bytes, result_layout
from .windows import choose_windows, largest_wavenumber, least_points


class DensityTask(Task):
    """The density and observables at its ``times``. Errors are L1 distances of the density."""

    compared = ("density",)
    distance_name = "L1 distance from the exact density"

    def result_bytes(self, request: Request) -> float:
        return result_bytes(request)

    def conclude(self, solver: Any, outcome: Outcome, workspace: Workspace) -> Rounds[list[str]]:
        return keep_state(solver, outcome, workspace)

    def publication(self, request: Request, states: Sequence[ArrayGroup]) -> Publication:
        windows, warnings = choose_windows(request, states)
        values = {name: window.values for name, window in windows.items()}

        def chunks(result: ArrayGroup) -> list[Chunk]:
            observed = {
                index: (Observer.of(point, values, result.names), state)
                for (index, point), state in zip(request.points.items(), states, strict=True)
            }
            lead = len(request.sweep)
            times = {i: (*result.region(i), slice(None))[lead] for i in result.indices}
            return [
                Chunk(result, i, Observer.observe, (*observed[i[:lead]], times[i])) for i in times
            ]

        chosen = {name: window.model_dump() for name, window in windows.items()}
        layout = result_layout(request, windows)
        if matrix := layout.variables.get("density_matrix"):
            # Its values cannot show that their phases alias, which a run from it must know.
            needed = least_points(windows["x"].min, windows["x"].max, largest_wavenumber(states))
            matrix = replace(matrix, attrs={**matrix.attrs, "least_points": needed})
            layout = replace(layout, variables={**layout.variables, "density_matrix": matrix})
        return Publication(layout, chunks, chosen, warnings)

    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        difference = abs(first["density"] - second["density"])
        inside = difference.integrate([axis for axis in "xyz" if axis in difference.dims])
        if "escaped" not in first:
            return inside
        left = first["escaped"] - second["escaped"]
        has_corners = len({str(edge)[0] for edge in left["edge"].values}) > 1
        return inside + (abs(left.sum("edge")) if has_corners else abs(left).sum("edge"))


class Dynamics(DensityTask):
    """The state as it evolves."""

    kind: Literal["dynamics"] = "dynamics"
    times: Times

    @property
    def duration(self) -> float:
        return self.times[-1]

    def describe(self, description: dict[str, Any], context: dict[str, Any]) -> None:
        description["output"]["times"] = list(map(as_json, self.times))
