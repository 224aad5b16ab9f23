"""Runs in phase space as chunks of the store, their distances, and their weighted sum."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .....kernels.arrays import Array, RealArray
from .....kernels.grid.axes import Grid, common_shape, shape_of
from .....kernels.grid.moments import OptionalMoments, spectral_distance, spectral_moments
from .....kernels.phase_space.snapshot import WignerSnapshot, wave_grid
from .....kernels.progress import checkpoint, counted
from ....execution.jobs import Chunk, Rounds
from ....storage.array_group import ArrayGroup, Layout, Variable
from ....tasks.dynamics.state import (
    distance,
    moment_bytes,
    pack_grid,
    require_room,
    stacked,
    state_layout,
    times_in_a_block,
)
from ...workspace import Workspace
from ..graph import Pairs, RunGraph, Weights, checksum
from ..series import Series
from ..settings import HierarchySettings
from .planner import PhasePlanner
from .propagation import SECONDS_PER_VALUE, PhasePropagation, Room, SegmentEnd

_WASTE = 0.05  # of the budget: once runs that grew have taken so long, no more are tried


@dataclass(eq=False)
class PhaseRecord:
    """A run, and those of its segments that have got further."""

    run: PhasePropagation
    segments: list[tuple[ArrayGroup, int]] = field(default_factory=list)
    """Each with the numbers that its snapshots take."""
    progress: SegmentEnd = field(default_factory=SegmentEnd)
    room: Room | None = None
    attempts: int = 0

    @property
    def has_grown(self) -> bool:
        return math.isnan(self.progress.legs)

    @property
    def tokens(self) -> list[int]:
        return [group.token for group, _ in self.segments]

    @property
    def kept_size(self) -> float:
        """Of its `last_state`; infinite if it has left none."""
        group, values = self.segments[-1][0], self.progress.values
        is_left = self.room and self.room.is_kept
        return len(self.run.identity) + group.shape("header")[1] + values if is_left else math.inf

    def last_state(self) -> tuple[RealArray, RealArray]:
        """As a `Restart` keeps it."""
        header, values = (self.segments[-1][0].read(name, (0,)) for name in ("header", "values"))
        return self.run.identity, np.r_[header, values[: int(self.progress.values)]]

    def outputs(self) -> Iterator[tuple[WignerSnapshot, RealArray]]:
        """At each time, the snapshot and any heat currents."""
        d = self.run.particle.model.dimension
        for group, used in self.segments:
            flat = group.read("snapshots", (0,))[:used]
            while len(flat):
                snapshot = WignerSnapshot.unpacked(flat, d, self.run.optional)
                heat, flat = np.split(flat[len(snapshot.packed()) :], [self.run.baths])
                yield snapshot, heat

    def snapshots(self) -> list[WignerSnapshot]:
        return [snapshot for snapshot, _ in self.outputs()]


class PhaseGraph(RunGraph):
    """``wanted`` says whether populations or an entropy count in a distance."""

    planner: PhasePlanner

    def __init__(
        self, planner: PhasePlanner, workspace: Workspace, wanted: OptionalMoments
    ) -> None:
        super().__init__(planner, workspace)
        self._wanted, self.records = wanted, dict[HierarchySettings, PhaseRecord]()

    def __len__(self) -> int:
        return len(self.records)

    def stored(self, settings: HierarchySettings) -> Any:
        return self.records[settings]

    def _segment(self, settings: HierarchySettings) -> Chunk:
        record = self.records[settings]
        run, cut, source = record.run, record.run.truncation, record.segments[-1:]
        record.room = run.room(record.progress, record.room, not self._workspace.is_temporary)
        record.attempts += 1
        fitted = [f"{x:.5g}" for fit in cut.fits for x in (*fit.poles, *fit.noise, *fit.friction)]
        recipe = checksum(fitted, cut.depths, run.dt, record.room, record.tokens)
        recipe += "-heat" * bool(run.baths)
        name = f"phase-space-{settings.name}-{record.attempts}"
        group = self._workspace.scratch(name, run.layout(record.room, recipe))
        arguments = run, record.room, source[0][0] if source else None, record.progress
        return Chunk(group, (0,), type(run).chunk, arguments)

    def _finished(self, wanted: Iterable[HierarchySettings]) -> Rounds[None]:
        waiting = new = [each for each in dict.fromkeys(wanted) if each not in self.records]
        self.records |= {each: PhaseRecord(self.planner.run(each)) for each in new}
        while waiting:
            wasted = sum(each.progress.work for each in self.records.values() if each.has_grown)
            if wasted * SECONDS_PER_VALUE > _WASTE * self.planner.method.max_seconds:
                for settings in waiting:
                    self.records[settings].progress = SegmentEnd(math.nan)
                break
            chunks = [self._segment(each) for each in waiting]
            # A run in slabs takes the memory of the whole cluster.
            yield from [[each] for each in chunks] if self.planner.method.slabs > 1 else [chunks]
            for settings, chunk in zip(waiting, chunks, strict=True):
                record, found = (
                    self.records[settings],
                    SegmentEnd(*chunk.group.read("progress")[0].tolist()),
                )
                if found.legs > record.progress.legs:
                    record.segments.append((chunk.group, int(found.snapshots)))
                record.progress = found
            waiting = [
                s for s in waiting if self.records[s].progress.legs < self.records[s].run.legs
            ]
        for settings in (each for each in reversed(new) if not self.records[each].has_grown):
            self.planner.note(settings, self.records[settings].progress.work)

    def chosen(self, settings: HierarchySettings) -> dict[str, Any]:
        run = self.records[settings].run
        chosen: dict[str, Any] = {"representation": "phase-space"}
        if fits := run.truncation.fits:
            chosen |= {"exponentials": max(map(len, fits)), "depth": settings.depth}
            chosen |= {"weak_depth": settings.weak_depth, "form": settings.form}
        return chosen | {"dt": run.dt / run.refinement}

    def distances(self, pairs: Pairs) -> Rounds[list[RealArray]]:
        yield from self._finished(settings for pair in pairs for settings in pair)
        records = [(self.records[coarse], self.records[fine]) for coarse, fine in pairs]
        sizes = {"task": 1, "row": len(pairs), "column": len(self.planner.times)}
        recipe = checksum([each.tokens for pair in records for each in pair])
        layout = Layout(
            "comparison", {"distances": Variable(tuple(sizes))}, sizes, {"task": 1}, {}, recipe
        )
        group = self._workspace.scratch(f"comparison-phase-space-{checksum(pairs)}", layout)
        yield [Chunk(group, (0,), _compare, (records, self._wanted))]
        return self._with_series(pairs, group.read("distances")[0])

    def series(self, settings: HierarchySettings) -> Series:
        record = self.records[settings]
        heat = np.full((len(record.run.times), record.run.baths), np.nan)
        if not record.has_grown:
            heat[:] = [each for _, each in record.outputs()]
        return {"heat_current": heat} if heat.size else {}

    def accumulate(self, weights: Weights, optional: OptionalMoments) -> Rounds[ArrayGroup]:
        """The weighted sum of finished runs' states. Each time has its own grid, if only densities
        are wanted, since those alone can be interpolated between grids."""
        terms = [
            (weight, self.records[settings])
            for settings, weight in self.planner.extrapolated(weights).items()
        ]
        held = list(
            zip(*([s.grid for s in record.snapshots()] for _, record in terms), strict=True)
        )
        if optional.matrix or optional.momentum_density:
            grids = [wave_grid([grid for each in held for grid in each], optional)] * len(held)
        else:
            grids = common_shape([wave_grid(each, optional) for each in held])
        shape = shape_of(grids[0])
        require_room(shape, optional, "output", "leave out density_matrix and wigner")
        block = times_in_a_block(len(held), moment_bytes(shape, optional))
        recipe = checksum([(weight, record.tokens) for weight, record in terms])
        layout = state_layout(shape, len(held), block, optional, 1, recipe)
        state = self._workspace.scratch("phase-space-state", layout)
        yield [
            Chunk(state, i, _combine, (terms, grids, optional, *state.region(i)))
            for i in state.indices
        ]
        return state


def _compare(
    pairs: Sequence[tuple[PhaseRecord, PhaseRecord]], wanted: OptionalMoments
) -> dict[str, Array]:
    """For each pair the (times,) L1 distance of the densities, which is NaN after a growth."""
    runs = {each: each.snapshots() for pair in pairs for each in pair if not each.has_grown}
    found, domain = np.full((len(pairs), len(pairs[0][0].run.times)), np.nan), wanted.domain
    is_spectral = bool(wanted.levels or wanted.entropy)
    for time, snapshots in enumerate(zip(*runs.values(), strict=True)):
        checkpoint("comparing the runs", time / found.shape[1])
        grids = [each.grid for each in snapshots]
        fine = tuple(axis.for_density() for axis in wave_grid(grids, OptionalMoments()))
        seen = {}
        for run, each in zip(runs, snapshots, strict=True):
            shares = domain.shares(
                fine, each.density_on(fine), each.absorbed if domain.edges else None
            )
            seen[run] = shares, _spectral(each, run.run.optional, wanted) if is_spectral else {}
        for row, (a, b) in enumerate(pairs):
            if a in seen and b in seen:
                changes = (
                    distance(seen[a][0], seen[b][0]),
                    spectral_distance(seen[a][1], seen[b][1]),
                )
                found[row, time] = np.max(changes)
    return {"distances": found}


def _spectral(
    snapshot: WignerSnapshot, own: OptionalMoments, wanted: OptionalMoments
) -> dict[str, Array]:
    grid = wave_grid([snapshot.grid], own)
    return spectral_moments(grid, snapshot.moments(grid, own)["matrix"], wanted)


def _combine(
    terms: Sequence[tuple[float, PhaseRecord]],
    grids: Sequence[Grid],
    optional: OptionalMoments,
    times: slice,
) -> dict[str, Array]:
    """Σ weight × the moments. The runs differ so little that the purity adds up too."""
    runs, rows = [(weight, record.snapshots()) for weight, record in terms], []
    for time in counted(range(len(grids))[times], "adding up the runs"):
        parts = [(weight, each[time].moments(grids[time], optional)) for weight, each in runs]
        row = {name: sum(weight * part[name] for weight, part in parts) for name in parts[0][1]}
        rows.append(row | {"grid": pack_grid(grids[time], optional.domain), "checks": np.zeros(1)})
    return stacked(rows)
