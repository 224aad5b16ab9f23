"""Runs as chunks of the store: from settings to the distances or the sum of their answers.

    eigenbasis ──→ hierarchy, segment by segment ──→ comparison

Each basis and each run is computed once, however many rounds use it.
"""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import shape_of
from ....kernels.grid.moments import OptionalMoments
from ...execution.jobs import Chunk, Rounds
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...tasks.dynamics.state import moment_bytes, require_room, state_layout, times_in_a_block
from ..workspace import Workspace
from . import series
from .accumulation import StoredRun, combine, common_grid, compare, correlate
from .planner import PropagationPlanner
from .propagation import Disturbance, Propagation
from .settings import HierarchySettings
from .stationary import SteadyQuantity, values_layout

_SAME_LIFETIME = 0.3  # in the logarithm: refinement then converges on about that lifetime
Pairs = Sequence[tuple[HierarchySettings, HierarchySettings]]
Weights = Mapping[HierarchySettings, int]
"""An answer, as a sum of those of several runs."""


def checksum(*values: object) -> str:
    return f"{zlib.crc32(repr(values).encode()):08x}"


class RunGraph(ABC):
    """The runs declared so far."""

    runs_each = 1
    """That the answer of one `HierarchySettings` takes."""

    def __init__(self, planner: PropagationPlanner, workspace: Workspace) -> None:
        self.planner, self._workspace = planner, workspace
        self._bases: dict[tuple[int, int], Chunk] = {}
        self._runs: dict[str, tuple[StoredRun, list[Chunk]]] = {}

    def __len__(self) -> int:
        return len(self._runs)

    def _run(
        self, settings: HierarchySettings, tag: str = "", **changes: Any
    ) -> tuple[StoredRun, list[Chunk]]:
        """That of the planner, or under a ``tag`` one with some ``changes``."""
        if (name := f"hierarchy-{settings.name}{tag}") in self._runs:
            return self._runs[name]
        run: Any = replace(self.planner.run(settings), **changes)
        if (key := (settings.states, settings.widenings)) not in self._bases:
            group = self._workspace.scratch("basis-{}-{}".format(*key), run.basis.layout())
            self._bases[key] = Chunk(group, (0,), type(run.basis).chunk, (run.basis,))
        chunks, bases, cut = [self._bases[key]], self._bases[key].group, run.truncation
        fitted = [f"{x:.5g}" for fit in cut.fits for x in (*fit.poles, *fit.noise, *fit.friction)]
        recipe = checksum(bases.token, fitted, cut.depths, getattr(run, "dt", 0), run.segments)
        recipe += "-heat" * self.planner.has_heat
        group = self._workspace.scratch(name, run.layout(recipe))
        for segment in range(run.segments):
            arguments = run, bases, group, segment
            chunks.append(Chunk(group, (segment,), type(run).chunk, arguments, chunks[-1:]))
        return self._runs.setdefault(name, (StoredRun(run, bases, group), chunks))

    def stored(self, settings: HierarchySettings) -> StoredRun:
        return self._run(settings)[0]

    def chosen(self, settings: HierarchySettings) -> dict[str, Any]:
        """Those of a finished run, under the options that would fix them."""
        stored, chosen = self.stored(settings), dict[str, Any](representation="eigenbasis")
        chosen["states"] = settings.states
        if fits := stored.run.truncation.fits:
            chosen |= {"exponentials": max(map(len, fits)), "depth": settings.depth}
            chosen |= {"weak_depth": settings.weak_depth, "form": settings.form}
        if isinstance(stored.run, Propagation):
            dt = float(stored.group.read("checkpoint", (0, 0)))
            chosen["dt"] = (dt if math.isfinite(dt) else stored.run.dt) / stored.run.refinement
        return chosen

    def series(self, settings: HierarchySettings) -> series.Series:
        """Of a finished run in time."""
        stored = self.stored(settings)
        return stored.run.series(stored.group)

    def _with_series(self, pairs: Pairs, distances: Iterable[RealArray]) -> list[RealArray]:
        if not self.planner.refines_series:
            return list(distances)
        planner = self.planner
        exchange = planner.friction * planner.model.epsilon * planner.frequency
        size = float(np.std(planner.model.typical_points[:1])) if planner.model.axes else 0.0
        changes = (
            series.distance(self.series(a), self.series(b), exchange, size) for a, b in pairs
        )
        return list(map(np.maximum, distances, changes))

    @abstractmethod
    def distances(self, pairs: Pairs) -> Rounds[list[RealArray]]:
        """Between the answers of each pair, in the task's norm; NaN where either run failed."""


class DensityGraph(RunGraph):
    """Its runs hold the particle's matrices, which workers compare and add up."""

    _compare: Any = staticmethod(compare)

    def __init__(self, planner: PropagationPlanner, workspace: Workspace, optional: Any) -> None:
        super().__init__(planner, workspace)
        self._optional = optional

    def distances(self, pairs: Pairs) -> Rounds[list[RealArray]]:
        runs = {settings: self._run(settings) for pair in pairs for settings in pair}
        sizes = {"task": 1, "row": len(pairs), "column": len(self.planner.times)}
        recipe = checksum([stored.group.token for stored, _ in runs.values()])
        variables = {"distances": Variable(tuple(sizes))}
        layout = Layout("comparison", variables, sizes, {"task": 1}, {}, recipe)
        group = self._workspace.scratch(f"comparison-{checksum(pairs)}", layout)
        stored = [(runs[coarse][0], runs[fine][0]) for coarse, fine in pairs]
        last = [chunks[-1] for _, chunks in runs.values()]
        yield [
            *(chunk for _, chunks in runs.values() for chunk in chunks),
            Chunk(group, (0,), self._compare, (stored, self._optional), last),
        ]
        seen = zip(group.read("distances")[0], stored, strict=True)
        return self._with_series(pairs, (np.maximum(d, self._forgotten(pair)) for d, pair in seen))

    def _forgotten(self, pair: Sequence[StoredRun]) -> RealArray | float:
        """Two runs that have both relaxed agree. But if they took very different times to relax,
        neither knows that rate, and the true state may be far from relaxed."""
        if not all(getattr(each.run, "slow", None) for each in pair):
            return 0.0
        least = max(each.run.slow.span for each in pair)
        short, long = sorted(least + each.run.slow_value(each.group, "lifetime") for each in pair)
        doubt = math.log(long / short)
        return min(doubt / 3, 1.0) * (doubt > _SAME_LIFETIME) * (self.planner.times > short)

    def accumulate(self, weights: Weights, optional: OptionalMoments) -> Rounds[ArrayGroup]:
        """The weighted sum of finished runs' states."""
        terms = [(weight, self.stored(settings)) for settings, weight in weights.items()]
        grid, times = common_grid([stored for _, stored in terms]), len(self.planner.times)
        require_room(shape_of(grid), optional, "output", "leave out density_matrix and wigner")
        matrix_bytes = 64 * max(each.states for each in weights) ** 2
        block = times_in_a_block(times, max(moment_bytes(shape_of(grid), optional), matrix_bytes))
        recipe = checksum([(weight, stored.group.token) for weight, stored in terms])
        layout = state_layout(shape_of(grid), times, block, optional, 1, recipe)
        state = self._workspace.scratch("state", layout)
        yield [
            Chunk(state, i, combine, (terms, grid, optional, *state.region(i)))
            for i in state.indices
        ]
        return state


class ValuesGraph(RunGraph):
    """Its runs end in a short vector, which the client compares by the ``quantity``'s distance."""

    def __init__(self, planner: PropagationPlanner, workspace: Workspace, quantity: Any) -> None:
        super().__init__(planner, workspace)
        self.quantity = quantity

    def _chunks(self, settings: HierarchySettings) -> list[Chunk]:
        """The last one writes the values."""
        return self._run(settings)[1]

    def _values(
        self, wanted: Iterable[HierarchySettings]
    ) -> Rounds[dict[HierarchySettings, Array]]:
        chains = {settings: self._chunks(settings) for settings in dict.fromkeys(wanted)}
        yield [chunk for chunks in chains.values() for chunk in chunks]
        return {settings: chunks[-1].group.read("values")[0] for settings, chunks in chains.items()}

    def distances(self, pairs: Pairs) -> Rounds[list[RealArray]]:
        values = yield from self._values(settings for pair in pairs for settings in pair)
        return [self.quantity.distance(values[coarse], values[fine]) for coarse, fine in pairs]

    def combined(self, weights: Weights) -> Rounds[Any]:
        """The weighted sum of runs' values."""
        values = yield from self._values(weights)
        return sum(weight * values[settings] for settings, weight in weights.items())

    def other(self, settings: HierarchySettings, quantity: SteadyQuantity) -> Rounds[Array]:
        """The values of a quantity that may differ from its own."""
        tag = "" if quantity == self.quantity else "-other"
        stored, chunks = self._run(settings, tag, quantity=quantity)
        yield chunks
        return stored.group.read("values")[0]


class DisturbedGraph(ValuesGraph):
    """A correlation function takes three propagations: undisturbed, and with each part of bρ."""

    runs_each = 3

    def _chunks(self, settings: HierarchySettings) -> list[Chunk]:
        curve, runs = self.quantity, [self._run(settings)]
        for part in range(2):
            runs.append(self._run(settings, f"-{part}", disturbance=Disturbance(curve.b, part)))
        recipe = checksum([stored.group.token for stored, _ in runs])
        layout = values_layout(curve.size(settings.states), recipe, "comparison")
        group = self._workspace.scratch(f"correlation-{settings.name}", layout)
        arguments = [stored for stored, _ in runs], curve
        last = Chunk(group, (0,), correlate, arguments, [chunks[-1] for _, chunks in runs])
        return [*(chunk for _, chunks in runs for chunk in chunks), last]
