"""From each point's stored state to the density and its observables, on shared windows."""

from collections.abc import Sequence
from dataclasses import replace

from ...execution.jobs import Chunk
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ..publication import Publication
from .observables import Observer
from .schema import result_layout
from .windows import choose_windows, largest_wavenumber, least_points


def publish(request: Request, states: Sequence[ArrayGroup]) -> Publication:
    windows, warnings = choose_windows(request, states)
    values = {name: window.values for name, window in windows.items()}

    def chunks(result: ArrayGroup) -> list[Chunk]:
        observed = {
            index: (Observer.of(point, values, result.names), state)
            for (index, point), state in zip(request.points.items(), states, strict=True)
        }
        lead = len(request.sweep)
        times = {i: (*result.region(i), slice(None))[lead] for i in result.indices}
        return [Chunk(result, i, Observer.observe, (*observed[i[:lead]], times[i])) for i in times]

    chosen = {name: window.model_dump() for name, window in windows.items()}
    layout = result_layout(request, windows)
    if matrix := layout.variables.get("density_matrix"):
        # Its values cannot show that their phases alias, which a run from it must know.
        needed = least_points(windows["x"].min, windows["x"].max, largest_wavenumber(states))
        matrix = replace(matrix, attrs={**matrix.attrs, "least_points": needed})
        layout = replace(layout, variables={**layout.variables, "density_matrix": matrix})
    return Publication(layout, chunks, chosen, warnings)
