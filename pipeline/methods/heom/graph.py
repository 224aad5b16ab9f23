"""The graph of a round: eigenbasis ──→ hierarchy, segment by segment ──→ comparison."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ....kernels.arrays import Array
from ....kernels.grid.axes import shape_of
from ....kernels.grid.moments import OptionalMoments
from ...execution.jobs import Chunk, Rounds
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...tasks.dynamics.state import moment_bytes, require_room, state_layout, times_in_a_block
from ..workspace import Workspace
from .accumulation import StoredRun, combine, common_grid, compare, correlate
from .basis import Eigenbasis, basis_chunk, basis_layout
from .propagation import Disturbance
from .refinement import Comparison
from .settings import Planner, Settings
from .stationary import Quantity, values_layout

Pairs = Sequence[tuple[Settings, Settings]]


def _checksum(*values: object) -> str:
    return f"{zlib.crc32(repr(values).encode()):08x}"


class Graph(ABC):
    """The runs declared so far, each of which is computed once."""

    def __init__(self, planner: Planner, workspace: Workspace) -> None:
        self._planner, self._workspace = planner, workspace
        self._bases: dict[tuple[int, int], Chunk] = {}
        self._runs: dict[str, tuple[StoredRun, list[Chunk]]] = {}

    def __len__(self) -> int:
        return len(self._runs)

    def _run(
        self, settings: Settings, tag: str = "", **changes: Any
    ) -> tuple[StoredRun, list[Chunk]]:
        """That of the planner, or under a ``tag`` one with some ``changes``."""
        if (name := f"hierarchy-{settings.name}{tag}") in self._runs:
            return self._runs[name]
        run: Any = replace(self._planner.run(settings), **changes)
        if (key := (settings.states, settings.widenings)) not in self._bases:
            group = self._workspace.scratch(
                "basis-{}-{}".format(*key), basis_layout(run.grid, run.states)
            )
            self._bases[key] = Chunk(
                group, (0,), basis_chunk, (run.model, run.potential, run.grid, run.states)
            )
        chunks, bases = [self._bases[key]], self._bases[key].group
        fitted = [f"{x:.5g}" for fit in run.fits for x in (*fit.poles, *fit.noise, *fit.friction)]
        recipe = _checksum(bases.token, fitted, run.depths, getattr(run, "dt", 0), run.segments)
        group = self._workspace.scratch(name, run.layout(recipe))
        for segment in range(run.segments):
            arguments = run, bases, group, segment
            chunks.append(Chunk(group, (segment,), type(run).chunk, arguments, chunks[-1:]))
        return self._runs.setdefault(name, (StoredRun(run, bases, group), chunks))

    def step(self, settings: Settings) -> float:
        """The longest that a finished propagation took."""
        stored = self._run(settings)[0]
        return float(stored.group.read("checkpoint", (0, 0))) / stored.run.refinement

    def doubt(self, settings: Settings) -> float:
        """The error that a finished run's linear solves leave."""
        return float(self._run(settings)[0].group.read("doubt", (0,)))

    def aliasing(self, settings: Settings) -> float:
        """The error that a finished run's grid leaves in its basis."""
        stored = self._run(settings)[0]
        return Eigenbasis.stored_in(stored.bases, stored.run.grid).aliasing

    @abstractmethod
    def compare(self, pairs: Pairs) -> Rounds[list[Comparison]]: ...


class DensityGraph(Graph):
    """Its runs hold the particle's matrices, which workers compare and add up."""

    def compare(self, pairs: Pairs) -> Rounds[list[Comparison]]:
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
        """The weighted sum of finished runs' states."""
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


class ValuesGraph(Graph):
    """Its runs end in a short vector, which the client compares by the ``quantity``'s distance."""

    def __init__(self, planner: Planner, workspace: Workspace, quantity: Any) -> None:
        super().__init__(planner, workspace)
        self._quantity = quantity

    def _chunks(self, settings: Settings) -> list[Chunk]:
        """The last one writes the values."""
        return self._run(settings)[1]

    def _values(self, wanted: Sequence[Settings]) -> Rounds[dict[Settings, Array]]:
        chains = {settings: self._chunks(settings) for settings in dict.fromkeys(wanted)}
        yield [chunk for chunks in chains.values() for chunk in chunks]
        return {settings: chunks[-1].group.read("values")[0] for settings, chunks in chains.items()}

    def compare(self, pairs: Pairs) -> Rounds[list[Comparison]]:
        values = yield from self._values([settings for pair in pairs for settings in pair])
        return [Comparison(a, b, self._quantity.distance(values[a], values[b])) for a, b in pairs]

    def combined(self, weights: Mapping[Settings, int]) -> Rounds[Array]:
        """The weighted sum of runs' values."""
        values = yield from self._values(list(weights))
        return sum(weight * values[settings] for settings, weight in weights.items())  # type: ignore[return-value]

    def other(self, settings: Settings, quantity: Quantity) -> Rounds[Array]:
        """The values of another quantity."""
        stored, chunks = self._run(settings, "-other", quantity=quantity)
        yield chunks
        return stored.group.read("values")[0]


class DisturbedGraph(ValuesGraph):
    """Each correlation function takes three propagations: undisturbed, and with each part of bρ."""

    def _chunks(self, settings: Settings) -> list[Chunk]:
        curve, runs = self._quantity, [self._run(settings)]
        for part in range(2):
            runs.append(self._run(settings, f"-{part}", disturbance=Disturbance(curve.b, part)))
        recipe = _checksum([stored.group.token for stored, _ in runs])
        layout = values_layout(curve.size(settings.states), recipe, "comparison")
        group = self._workspace.scratch(f"correlation-{settings.name}", layout)
        arguments = [stored for stored, _ in runs], curve.a, curve.b, len(curve.points)
        last = Chunk(group, (0,), correlate, arguments, [chunks[-1] for _, chunks in runs])
        return [*(chunk for _, chunks in runs for chunk in chunks), last]
