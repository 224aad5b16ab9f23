"""The result of dynamics at the one time 0, without the dimension ``time``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ..dynamics import publisher as dynamics
from ..publication import Publication


def _timeless(by_dimension: Any) -> dict[str, Any]:
    return {name: value for name, value in by_dimension.items() if name != "time"}


def publish(request: Request, states: Sequence[ArrayGroup]) -> Publication:
    found = dynamics.publish(request, states)
    layout = found.layout
    variables = {
        name: replace(variable, dims=tuple(dim for dim in variable.dims if dim != "time"))
        for name, variable in layout.variables.items()
    }
    parts = {name: _timeless(getattr(layout, name)) for name in ("sizes", "chunks")}
    layout = replace(layout, variables=variables, coordinates=_timeless(layout.coordinates))
    return replace(found, layout=replace(layout, **parts))  # type: ignore[arg-type]
