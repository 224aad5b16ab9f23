"""The ``state`` of an extended run: the earlier times as they were stored, and then the later."""

import math
from dataclasses import replace

import numpy as np

from ....kernels.arrays import Array, RealArray
from ...execution.jobs import Chunk, Rounds
from ...methods.workspace import Workspace
from ...storage.array_group import ArrayGroup, Layout, Variable
from .series import SERIES
from .state import KEPT_CHUNK_BYTES, grid_shapes, times_in_a_block


def spliced(
    earlier: ArrayGroup, later: ArrayGroup, layout: Layout, workspace: Workspace
) -> Rounds[tuple[ArrayGroup, RealArray]]:
    """The kept group and its times. ``later`` has this ``layout``, and may hold early times too."""
    before = earlier.read("own_time" if "own_time" in earlier.nodes else "time")
    after, labels = layout.coordinates["time"]
    is_new = after > before[-1]
    times = np.r_[before, after[is_new]]
    sources = list(dict.fromkeys([*earlier.read("source"), *later.read("source")]))
    sizes = dict(layout.sizes)
    for name in (each for each in layout.variables if each in earlier):
        for dim, size in zip(layout.variables[name].dims, earlier.shape(name), strict=True):
            sizes[dim] = max(sizes[dim], size)
    sizes |= {"time": len(times), "source": len(sources)}
    coordinates = {"time": (times, labels)}
    coordinates["source"] = np.array(sources), layout.coordinates["source"][1]
    variables = dict(layout.variables)
    if "grid" in variables:
        variables["grid_shape"] = Variable(("time", "axis"))
    recipe = f"{earlier.token} {later.token}"
    whole = Layout(layout.stage, variables, sizes, {}, coordinates, recipe)
    block = times_in_a_block(len(times), math.ceil(whole.nbytes / len(times)), KEPT_CHUNK_BYTES)
    state = workspace.kept("state", replace(whole, chunks={"time": block}))
    parts = (earlier, 0, 0, len(before)), (later, int(is_new.argmax()), len(before), len(times))
    yield [Chunk(state, i, _rows, (state, parts, *state.region(i))) for i in state.indices]
    return state, times


def _rows(
    state: ArrayGroup, parts: tuple[tuple[ArrayGroup, int, int, int], ...], rows: slice
) -> dict[str, Array]:
    """Each part is a group, its first row to be taken, and the range of rows that it becomes."""
    count, sources = rows.stop - rows.start, state.read("source").tolist()
    found = {
        name: np.zeros((count, *state.shape(name)[1:]), state.variable(name)[0].dtype)
        for name in state.names
    }
    for name in found.keys() & SERIES.keys():  # which the earlier method may not have given
        found[name][:] = np.nan
    for group, first, start, stop in parts:
        low, high = max(start, rows.start), min(stop, rows.stop)
        if low >= high:
            continue
        own = slice(low - start + first, high - start + first)
        here = slice(low - rows.start, high - rows.start)
        for name in found.keys() & set(group.names) - {"error"}:
            values = group.read(name, (own,))
            found[name][here, *map(slice, values.shape[1:])] = values
        columns = [sources.index(source) for source in group.read("source").tolist()]
        found["error"][here, columns] = group.read("error", (own,))
        if "grid_shape" in found:
            found["grid_shape"][here] = grid_shapes(group, own)
    return found
