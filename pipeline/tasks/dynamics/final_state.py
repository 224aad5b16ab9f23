"""The state that a solved point keeps, with its trace, extent and errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import cell_volume, interval_weights, marginal, support
from ....kernels.grid.domain import Edge, real_mesh
from ...execution.jobs import Chunk, Rounds
from ...methods.accuracy import missed_tolerance, total_error
from ...methods.solver import Outcome
from ...methods.workspace import Workspace
from ...model.boundaries import edge_cautions
from ...model.far_ends import far_end_cautions
from ...model.model import Model
from ...storage.array_group import ArrayGroup, Layout, Variable
from ..growth import Snapshot, mean_in_tails
from ..tables import coarse_table
from .solver import DynamicsSolver
from .state import (
    KEPT_CHUNK_BYTES,
    grid_shape,
    moment_bytes,
    stacked,
    state_layout,
    times_in_a_block,
    unpack_grid,
)


def keep_state(solver: DynamicsSolver, outcome: Outcome, workspace: Workspace) -> Rounds[list[str]]:
    """Write the group ``state``, and return the point's warnings."""
    state = workspace.kept("state", _final_layout(solver, outcome))
    columns = _error_columns(outcome, len(solver.times))
    chunks, edges = [], solver.request.problem.domain.edges
    for index in state.indices:
        (times,) = state.region(index)
        known = {name: values[times] for name, values in columns.items()}
        arguments = solver.model, edges, outcome.state, times, solver.tolerance, known
        chunks.append(Chunk(state, index, _finalise, arguments))
    yield chunks
    return list(_warnings(solver, outcome, state))


def _error_columns(outcome: Outcome, times: int) -> dict[str, RealArray]:
    each = [np.broadcast_to(source.values, times) for source in outcome.errors.values()]
    return {
        "error": np.stack(each, axis=1),
        "error_estimate": np.broadcast_to(total_error(outcome.errors), times),
        "truncation_error": np.zeros(times) if outcome.truncation is None else outcome.truncation,
    }


def _final_layout(solver: DynamicsSolver, outcome: Outcome) -> Layout:
    shape, times = grid_shape(outcome.state), len(solver.times)
    block = times_in_a_block(times, moment_bytes(shape, solver.optional), KEPT_CHUNK_BYTES)
    layout = state_layout(shape, times, block, solver.optional, 1, outcome.state.recipe)
    scalars = ("trace", "error_estimate", "truncation_error", "beyond_tables")
    variables = {name: variable for name, variable in layout.variables.items() if name != "checks"}
    variables |= dict.fromkeys(scalars, Variable(("time",)))
    variables["error"] = Variable(("time", "source"), float, {"long_name": "L1 error by source"})
    variables["extent"] = Variable(("time", "phase_axis", "end"))
    sizes = {"source": len(outcome.errors), "phase_axis": 2 * len(shape), "end": 2}
    if edges := solver.request.problem.domain.edges:
        variables["escaped"], sizes["edge"] = Variable(("time", "edge")), len(edges)
    coordinates = {
        "time": (solver.times, {"long_name": "time"}),
        "source": (np.array(list(outcome.errors)), {"long_name": "source of error"}),
    }
    return replace(
        layout, variables=variables, sizes={**layout.sizes, **sizes}, coordinates=coordinates
    )


def _finalise(
    model: Model,
    edges: list[Edge],
    source: ArrayGroup,
    times: slice,
    tolerance: float,
    known: dict[str, Array],
) -> dict[str, Array]:
    """The solver's state, with its trace and the ranges of position and momentum that hold it."""
    state = {name: source.read(name, (times,)) for name in source.names}
    rows, tail = [], max(tolerance / 3000, 1e-8)
    for time, density in enumerate(state["density"]):
        grid = unpack_grid(state["grid"][time], grid_shape(source))
        fine = tuple(axis.for_density() for axis in grid)
        momenta = [axis.for_momentum_density(model.epsilon) for axis in grid]
        extent, beyond = np.array([axis.extent for axis in (*fine, *momenta)]), 0.0
        spreads = [density, *state.get("momentum_density", np.empty(0))[time : time + 1]]
        with np.errstate(all="ignore"):
            for position, axis in enumerate((*fine, *momenta)[: len(spreads) * len(grid)]):
                mass = marginal(spreads[position // len(grid)], position % len(grid))
                if np.isfinite(mass).all() and mass.any():
                    real = slice(axis.size // 2 * axis.is_mirrored, None)
                    extent[position] = support(axis.points[real], mass[real], tail)
            for domain in filter(None, (function.domain for function in model.functions)):
                for position, (axis, ends) in enumerate(zip(fine, domain, strict=True)):
                    inside = interval_weights(axis, *ends) @ marginal(density, position) / axis.step
                    beyond = max(beyond, 1 - inside / density.sum())
        trace = density.sum() * cell_volume(fine)
        row: dict[str, Any] = {"extent": extent, "beyond_tables": beyond}
        if model.domain:
            box = model.domain.with_margins(extent[: len(grid)], 0)
            extent[: len(grid)] = model.domain.within(model.domain.fitted(box))
        if edges:  # nothing leaves by those that the model has left out
            row["escaped"] = np.zeros(len(edges))
        if model.domain.edges:  # what has left is accounted for, and so is no loss of trace
            trace += state["absorbed"][time, :-1].sum()
            kept = [edges.index(edge) for edge in model.domain.edges]
            row["escaped"][kept] = model.domain.escaped(fine, density, state["absorbed"][time])
        rows.append(row | {"trace": trace})
    return state | known | stacked(rows)


def _warnings(solver: DynamicsSolver, outcome: Outcome, state: ArrayGroup) -> Iterator[str]:
    yield from missed_tolerance(outcome.errors, solver.tolerance)
    if (beyond := state.read("beyond_tables").max()) > solver.tolerance / 10:
        yield (
            f"A probability of {beyond:.2g} lies beyond the table of the potential or a coupling, "
            "where it is continued as a straight line. Extend the table."
        )
    for function in (each for each in solver.model.functions if each.domain):
        yield from coarse_table(function, (each[1:] for each in _densities(state, solver.times)))
    for function in solver.expectations:
        yield from mean_in_tails(
            function, solver.model, _densities(state, solver.times), solver.tolerance
        )
    if solver.model.domain.edges and solver.has_absorber and solver.times[-1]:
        escaped, corners = state.read("escaped").max(axis=0), state.read("absorbed")[:, -1].max()
        kept = [solver.request.problem.domain.edges.index(e) for e in solver.model.domain.edges]
        yield from edge_cautions(solver.model, escaped[kept], corners)
    extents = state.read("extent")[:, : solver.model.dimension]
    yield from far_end_cautions(solver.request.problem.domain, solver.model.domain, extents)
    yield from outcome.warnings
    yield from solver.model.cautions(solver.times[-1])


def _densities(state: ArrayGroup, times: RealArray) -> Iterator[Snapshot]:
    """At a few of the times."""
    for time in np.unique(np.linspace(0, len(times) - 1, 6).astype(int)).tolist():
        grid = unpack_grid(state.read("grid", (time,)), grid_shape(state))
        yield (
            float(times[time]),
            real_mesh(tuple(axis.for_density() for axis in grid)),
            abs(state.read("density", (time,))),
        )
