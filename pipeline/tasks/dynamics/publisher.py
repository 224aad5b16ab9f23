"""From each point's stored state to the density and its observables, on shared windows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...execution.jobs import Chunk
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ..publication import Publication
from .observables import Observer
from .schema import result_layout
from .series import SERIES
from .surface_observables import LevelObserver, SurfaceObserver
from .windows import choose_windows, largest_wavenumber, least_points


def _observer(point: Request) -> Any:
    if not point.needs_matrices:
        return Observer
    return SurfaceObserver if point.problem.axes else LevelObserver


def _observed(
    observer: Observer, state: ArrayGroup, times: slice, sizes: Mapping[str, tuple[int, ...]]
) -> dict[str, Any]:
    """``sizes`` are those of the `SERIES` at one time. What this point's method lacks is NaN."""
    found = observer.observe(state, times)
    for name, shape in sizes.items():
        missing = np.full((len(found["trace"]), *shape), np.nan)
        values = state.read(name, (times,)) if name in state else missing
        found[name] = values if SERIES[name].is_timed else values[0]
    return found


def publish(request: Request, states: Sequence[ArrayGroup]) -> Publication:
    windows, warnings = choose_windows(request, states) if request.problem.axes else ({}, [])
    values = {name: window.values for name, window in windows.items()}

    sizes = {n: state.shape(n)[1:] for n in SERIES for state in states if n in state}

    def chunks(result: ArrayGroup) -> list[Chunk]:
        observed = {
            index: (_observer(point).of(point, values, result.names), state)
            for (index, point), state in zip(request.points.items(), states, strict=True)
        }
        lead = len(request.sweep)
        times = {i: (*result.region(i), slice(None))[lead] for i in result.indices}
        return [Chunk(result, i, _observed, (*observed[i[:lead]], times[i], sizes)) for i in times]

    chosen = {name: window.model_dump() for name, window in windows.items()}
    layout = result_layout(request, windows, sizes)
    if windows and (matrix := layout.variables.get("density_matrix")):
        # Its values cannot show that their phases alias, which a run from it must know.
        needed = least_points(windows["x"].min, windows["x"].max, largest_wavenumber(states))
        matrix = replace(matrix, attrs={**matrix.attrs, "least_points": needed})
        layout = replace(layout, variables={**layout.variables, "density_matrix": matrix})
    return Publication(layout, chunks, chosen, warnings)
