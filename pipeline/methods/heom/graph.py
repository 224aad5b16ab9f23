"""The graph of a round: eigenbasis ──→ hierarchy, segment by segment ──→ comparison."""

import zlib
from collections.abc import Mapping, Sequence

from ....kernels.grid.axes import shape_of
from ....kernels.grid.moments import OptionalMoments
from ...execution.jobs import Chunk
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...tasks.dynamics.state import moment_bytes, require_room, state_layout, times_in_a_block
from ..solver import Rounds, Workspace
from .accumulation import StoredRun, combine, common_grid, compare
from .basis import basis_chunk, basis_layout
from .propagation import propagate
from .refinement import Comparison
from .settings import Planner, Settings


def _checksum(*values: object) -> str:
    return f"{zlib.crc32(repr(values).encode()):08x}"


class Graph:
    """The propagations declared so far, each of which is computed once."""

    def __init__(self, planner: Planner, workspace: Workspace) -> None:
        self._planner, self._workspace = planner, workspace
        self._bases: dict[tuple[int, int], Chunk] = {}
        self._runs: dict[Settings, tuple[StoredRun, list[Chunk]]] = {}

    def __len__(self) -> int:
        return len(self._runs)

    def _run(self, settings: Settings) -> tuple[StoredRun, list[Chunk]]:
        if settings in self._runs:
            return self._runs[settings]
        run, key = self._planner.propagation(settings), (settings.states, settings.widenings)
        if key not in self._bases:
            group = self._workspace.scratch(
                "basis-{}-{}".format(*key), basis_layout(run.grid, run.states)
            )
            self._bases[key] = Chunk(
                group, (0,), basis_chunk, (run.model, run.potential, run.grid, run.states)
            )
        chunks, bases = [self._bases[key]], self._bases[key].group
        fitted = [f"{x:.5g}" for fit in run.fits for x in (*fit.poles, *fit.noise, *fit.friction)]
        recipe = _checksum(bases.token, fitted, run.depths, run.dt, run.segments)
        group = self._workspace.scratch(f"hierarchy-{settings.name}", run.layout(recipe))
        for segment in range(run.segments):
            chunks.append(
                Chunk(group, (segment,), propagate, (run, bases, group, segment), chunks[-1:])
            )
        return self._runs.setdefault(settings, (StoredRun(run, bases, group), chunks))

    def step(self, settings: Settings) -> float:
        """The longest that a finished propagation took."""
        stored = self._run(settings)[0]
        return float(stored.group.read("checkpoint", (0, 0))) / stored.run.refinement

    def compare(self, pairs: Sequence[tuple[Settings, Settings]]) -> Rounds[list[Comparison]]:
        runs = {settings: self._run(settings) for pair in pairs for settings in pair}
        sizes = {"task": 1, "row": len(pairs), "column": len(self._planner.times)}
        recipe = _checksum([stored.group.token for stored, _ in runs.values()])
        layout = Layout(
            "comparison", {"distances": Variable(tuple(sizes))}, sizes, {"task": 1}, {}, recipe
        )
        group = self._workspace.scratch(f"comparison-{_checksum(pairs)}", layout)
        stored = [(runs[coarse][0], runs[fine][0]) for coarse, fine in pairs]
        last = [chunks[-1] for _, chunks in runs.values()]
        yield [
            *(chunk for _, chunks in runs.values() for chunk in chunks),
            Chunk(group, (0,), compare, (stored,), last),
        ]
        rows = group.read("distances")[0]
        return [Comparison(*pair, row) for pair, row in zip(pairs, rows, strict=True)]

    def accumulate(
        self, weights: Mapping[Settings, int], optional: OptionalMoments
    ) -> Rounds[ArrayGroup]:
        """The weighted sum of finished propagations' states."""
        terms = [(weight, self._run(settings)[0]) for settings, weight in weights.items()]
        grid, times = common_grid([stored for _, stored in terms]), len(self._planner.times)
        require_room(shape_of(grid), optional, "output", "leave out density_matrix and wigner")
        largest = max(
            moment_bytes(shape_of(grid), optional), 64 * max(each.states for each in weights) ** 2
        )
        recipe = _checksum([(weight, stored.group.token) for weight, stored in terms])
        layout = state_layout(
            shape_of(grid), times, times_in_a_block(times, largest), optional, 1, recipe
        )
        state = self._workspace.scratch("state", layout)
        yield [
            Chunk(state, i, combine, (terms, grid, optional, *state.region(i)))
            for i in state.indices
        ]
        return state
