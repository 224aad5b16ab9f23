"""The group ``state`` that a solved point keeps, from the unnormalised one that its solver left.

For each time it adds the trace ∫ ρ dx (with what the edges have absorbed), the error by source,
the probability beyond any table, and the ranges of x and p that hold all but a small tail of the
state. The output windows are chosen from those ranges. Populations and the entropy come from
ρ(x, x′) where the solver has not found them itself, and get errors of their own.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid, cell_volume, interval_weights, marginal, support
from ....kernels.grid.domain import Edge
from ....kernels.grid.moments import OptionalMoments, spectral_moments
from ...execution.jobs import Chunk
from ...methods.accuracy import total_error
from ...methods.solver import Outcome
from ...model.model import Model
from ...storage.array_group import ArrayGroup, Layout, Variable
from .series import stored_series
from .state import (
    KEPT_CHUNK_BYTES,
    grid_shape,
    moment_bytes,
    stacked,
    state_layout,
    times_in_a_block,
    unpack_grid,
)


@dataclass(frozen=True)
class Finisher:
    """What a worker needs of the solver."""

    model: Model
    edges: list[Edge]
    wanted: OptionalMoments
    tolerance: float


def final_chunks(
    state: ArrayGroup, outcome: Outcome[ArrayGroup], finish: Finisher, more: dict[str, RealArray]
) -> list[Chunk]:
    """The work that fills ``state``, a group laid out by `final_layout`. ``more`` has the least
    errors of the populations and the entropy, at each time."""
    columns, chunks = error_columns(outcome, state.shape("trace")[0]) | more, []
    for index in state.indices:
        (times,) = state.region(index)
        known = {name: values[times] for name, values in columns.items()}
        arguments = finish, outcome.state, times, known
        chunks.append(Chunk(state, index, _finalise, arguments))
    return chunks


def error_columns(outcome: Outcome[ArrayGroup], times: int) -> dict[str, RealArray]:
    each = [np.broadcast_to(source.values, times) for source in outcome.errors.values()]
    return {
        "error": np.stack(each, axis=1),
        "error_estimate": np.broadcast_to(total_error(outcome.errors), times),
        "truncation_error": np.zeros(times) if outcome.truncation is None else outcome.truncation,
    } | outcome.series


def final_layout(
    outcome: Outcome[ArrayGroup], all_times: RealArray, optional: OptionalMoments, edges: list[Edge]
) -> Layout:
    shape, times = grid_shape(outcome.state), len(all_times)
    block = times_in_a_block(times, moment_bytes(shape, optional), KEPT_CHUNK_BYTES)
    layout = state_layout(shape, times, block, optional, 1, outcome.state.recipe)
    scalars = ("trace", "error_estimate", "truncation_error", "beyond_tables")
    variables = {name: variable for name, variable in layout.variables.items() if name != "checks"}
    variables |= dict.fromkeys(scalars, Variable(("time",)))
    variables["error"] = Variable(("time", "source"), float, {"long_name": "L1 error by source"})
    variables["extent"] = Variable(("time", "phase_axis", "end"))
    sizes = {"source": len(outcome.errors), "phase_axis": 2 * len(shape), "end": 2}
    for name in (name for name in outcome.state.names if name not in layout.variables):
        variables[name], own_sizes = outcome.state.variable(name)
        sizes |= own_sizes
    if optional.levels:
        variables["level_energy"] = Variable(("time", "level"))
        variables["population_error"] = Variable(("time",))
    if optional.entropy:
        variables["entropy_error"] = Variable(("time",))
    if edges:
        variables["escaped"], sizes["edge"] = Variable(("time", "edge")), len(edges)
    more, more_sizes = stored_series(outcome.series)
    variables, sizes = variables | more, sizes | more_sizes
    coordinates = {
        "time": (all_times, {"long_name": "time"}),
        "source": (np.array(list(outcome.errors)), {"long_name": "source of error"}),
    }
    return replace(
        layout, variables=variables, sizes={**layout.sizes, **sizes}, coordinates=coordinates
    )


def _finalise(
    finish: Finisher, source: ArrayGroup, times: slice, known: dict[str, Array]
) -> dict[str, Array]:
    """The solver's state, with its trace and the ranges of position and momentum that hold it."""
    state = {name: source.read(name, (times,)) for name in source.names}
    model, edges = finish.model, finish.edges
    rows, tail = [], max(finish.tolerance / 3000, 1e-8)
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
        now = {name: values[time] for name, values in (state | known).items()} | {"trace": trace}
        rows.append(row | {"trace": trace} | _spectral(finish, grid, now | row))
    return state | known | stacked(rows)


def _spectral(finish: Finisher, grid: Grid, now: dict[str, Any]) -> dict[str, Any]:
    """The populations and the entropy at one time, with their errors."""
    levels = finish.wanted.levels
    lacking = replace(
        finish.wanted,
        levels=None if "population" in now else levels,
        entropy=finish.wanted.entropy and "entropy" not in now,
    )
    row: dict[str, Any] = spectral_moments(grid, now["matrix"], lacking) if "matrix" in now else {}
    if levels:
        with np.errstate(all="ignore"):
            shares = (now | row)["population"] / now["trace"]
        impossible = max(-shares.min(), shares.max() - 1)
        row["population_error"] = max(np.hypot(now["population_error"], levels.error), impossible)
        row["level_energy"] = levels.energies
    if finish.wanted.entropy:
        left = 1 - np.sum(now.get("escaped", 0)) / now["trace"]
        is_lost = finish.edges and not left > now["error_estimate"]  # the entropy is then NaN too
        error = np.nan if is_lost else now["entropy_error"] / left
        row["entropy_error"] = np.maximum(error, (now | row)["entropy"][1])
    row.pop("survival", None)
    return row
