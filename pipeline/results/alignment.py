"""A point's groups, labelled so that ``xarray.open_datatree`` can align them with the root.

A group's ``time`` or ``omega`` must be the root's, if the root has one. Where a group's own values
differ, they are stored as ``own_time`` or ``own_omega``, and `open_result` puts them back.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..methods.workspace import Workspace
from ..request.request import Request
from ..storage.array_group import ArrayGroup, Layout
from ..storage.run_store import SCRATCH
from .labelling import stated_coordinates
from .reading import OWN


@dataclass
class AlignedWorkspace(Workspace):
    """A workspace whose kept groups agree with the root that ``request`` will publish."""

    request: Request = field(kw_only=True)

    def kept(self, name: str, layout: Layout) -> ArrayGroup:
        if not name.startswith(f"{SCRATCH}/"):
            layout = _aligned(layout, self.request)
        return super().kept(name, layout)


def _aligned(layout: Layout, request: Request) -> Layout:
    working = request.working.task.coordinates()
    for name, (values, labels) in stated_coordinates(request, working).items():
        if name not in layout.sizes:
            continue
        own = layout.coordinates.get(name)
        if layout.sizes[name] == len(values) and (not own or np.array_equal(own[0], values)):
            continue
        if own and np.array_equal(own[0], working[name][0]):  # the same points, in other units
            both = {name: (values, labels), OWN + name: own}
            layout = replace(layout, coordinates={**layout.coordinates, **both})
        else:
            layout = _renamed(layout, name, OWN + name)
    return layout


def _renamed(layout: Layout, old: str, new: str) -> Layout:
    def keyed(by_dimension: Mapping[str, Any]) -> dict[str, Any]:
        return {new if name == old else name: value for name, value in by_dimension.items()}

    variables = {
        name: replace(variable, dims=tuple(new if dim == old else dim for dim in variable.dims))
        for name, variable in layout.variables.items()
    }
    sizes, chunks, coordinates = map(keyed, (layout.sizes, layout.chunks, layout.coordinates))
    return replace(layout, variables=variables, sizes=sizes, chunks=chunks, coordinates=coordinates)
