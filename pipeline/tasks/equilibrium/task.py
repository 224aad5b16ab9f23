"""The task as dynamics at the one time 0, which its result leaves out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ..dynamics.task import DensityTask
from ..task import Publication


def _timeless(by_dimension: Any) -> dict[str, Any]:
    return {name: value for name, value in by_dimension.items() if name != "time"}


class EquilibriumState(DensityTask):
    """The density and observables in equilibrium. Its solvers are a `DynamicsSolver`."""

    is_stationary = True

    kind: Literal["equilibrium"] = "equilibrium"

    @property
    def times(self) -> tuple[float, ...]:
        return (0.0,)

    def publication(self, request: Request, states: Sequence[ArrayGroup]) -> Publication:
        found = super().publication(request, states)
        layout, lead = found.layout, len(request.sweep)
        variables = {
            name: replace(variable, dims=variable.dims[:lead] + variable.dims[lead + 1 :])
            for name, variable in layout.variables.items()
        }
        parts = {name: _timeless(getattr(layout, name)) for name in ("sizes", "chunks")}
        layout = replace(layout, variables=variables, coordinates=_timeless(layout.coordinates))
        return replace(found, layout=replace(layout, **parts))  # type: ignore[arg-type]
