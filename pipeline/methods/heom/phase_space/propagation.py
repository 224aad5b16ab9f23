"""One run of the hierarchy in phase space: from the initial state to W at the output times.

The run fits its grid as it goes, so the size of what it stores is not known before. It is cut into
segments, each a group with some room, which is declared once the one before has said what it needs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .....kernels.arrays import Array, RealArray
from .....kernels.grid.axes import Axis
from .....kernels.grid.moments import OptionalMoments
from .....kernels.heom.labels import BathLadder
from .....kernels.phase_space.extents import GridRule, profiles_of
from .....kernels.phase_space.follower import MEMORY, FollowedState, Follower, GrowthError
from .....kernels.phase_space.grid import PhaseGrid
from .....kernels.phase_space.hierarchy import Hierarchy, TiledHierarchy
from .....kernels.phase_space.labels import LabelOperators
from .....kernels.phase_space.rings import WINDOW_HARMONICS
from .....kernels.phase_space.snapshot import WignerSnapshot, split
from .....kernels.phase_space.states import from_waves, natural_grid, transferred_state
from .....kernels.phase_space.stepper import PhaseStepper, Steppers
from .....kernels.progress import checkpoint
from ....storage.array_group import ArrayGroup, Layout, Variable
from ..restart import MOST_KEPT, RunOrigin
from ..truncation import Truncation
from .particle import PhaseParticle

MOST_VALUES = 2**27  # in a hierarchy, which a change of grid holds four times: 2 GB or 4 GB
_STEPS_IN_A_LEG = 4  # after which the grid is checked
_SEGMENT_WORK, _SEGMENT_STEPS = 1e9, 150  # a few seconds, unless a checkpoint would take as long

# Rates of one core, which benchmarks/phase_space.py measures again.
SECONDS_PER_VALUE = 4e-9  # in a drift and a kick, in single precision
_SECONDS_PER_STEP = 5e-4  # Python's part, with that in fitting grids
_TABLE_LABELS = 12  # that cost as much to step as the tables of a driven kick do to make
_CURVED = 1.6  # times dearer, where a coupling is not linear


class SegmentEnd(NamedTuple):
    """At the end of a segment."""

    legs: float = 0
    """That are done; NaN if the hierarchy has grown."""
    snapshots: float = 0
    """Numbers that those of this segment take."""
    values: float = 0
    """In the hierarchy."""
    work: float = 0
    """The sum of those over all drifts so far."""


class Room(NamedTuple):
    """Numbers that a segment can store."""

    snapshots: int
    values: int
    is_kept: bool = False
    """Whether the run's last state must fit, for a restart."""


@dataclass(frozen=True, eq=False)
class PhasePropagation:
    particle: PhaseParticle
    truncation: Truncation
    rule: GridRule
    times: RealArray
    dt: float
    refinement: float
    """By which the number of steps that ``dt`` allows is multiplied."""
    optional: OptionalMoments
    dtype: Any
    points: float
    """The forecast of its grid's mean size."""
    most_work: float
    """After which it is given up."""
    origin: RunOrigin | None = None
    """If it goes on from a finished run."""
    baths: int = 0
    """Whose heat currents follow each snapshot."""

    @property
    def begins(self) -> float:
        return self.origin.time if self.origin else 0.0

    @property
    def is_stepped(self) -> bool:
        """To the end, and so has a state there to go on from."""
        return not getattr(self, "late", None)

    @property
    def identity(self) -> RealArray:
        """Numbers that show what its labels and its absorbers stand for."""
        cut = self.truncation
        fits = (np.r_[fit.poles.real, fit.poles.imag, fit.noise, fit.friction] for fit in cut.fits)
        return np.concatenate([*fits, cut.depths, self.particle.margins], axis=None)

    @cached_property
    def _intervals(self) -> tuple[RealArray, Array]:
        times = np.r_[self.begins, self.times] if self.origin else self.times
        ends, counts = self.particle.model.drive.divide(times, self.dt)
        if self.origin:
            ends, counts = ends[ends > self.begins], counts[ends > self.begins]
        return ends, np.ceil(counts * self.refinement * (1 - 1e-9)).astype(int)

    @property
    def steps(self) -> int:
        return int(self._intervals[1].sum())

    @cached_property
    def legs(self) -> int:
        return sum(1 for _ in self._legs())

    def _legs(self) -> Iterator[tuple[float, float, int]]:
        """A start, an end, and the steps between. They are short while the start still changes."""
        (ends, counts), taken = (each.tolist() for each in self._intervals), 0
        for start, end, count in zip([self.begins, *ends], ends, counts, strict=False):
            if not count:
                yield start, end, 0
            left, step = count, (end - start) / (count or 1)
            while left:
                steps = min(1 + taken // 4, _STEPS_IN_A_LEG, left)
                left, taken = left - steps, taken + steps
                yield end - (left + steps) * step, end - left * step, steps

    @property
    def seconds(self) -> float:
        labels = self.truncation.labels * (_CURVED if self.particle.couplings.curved else 1)
        labels += _TABLE_LABELS * self.particle.model.potential.time_dependent
        each = 2 * self.points * labels * SECONDS_PER_VALUE * np.dtype(self.dtype).itemsize / 4
        return self.steps * (each + _SECONDS_PER_STEP)

    @property
    def memory(self) -> float:
        return 2 * self.points * (4 * self.truncation.labels + 40) * np.dtype(self.dtype).itemsize

    @property
    def disk(self) -> float:
        segments = 1 + self.seconds / SECONDS_PER_VALUE / _segment_work(
            self.points * self.truncation.labels
        )
        return segments * self.layout(self.room(SegmentEnd(), None), "").nbytes

    def _points_after(self, before: SegmentEnd) -> float:
        return max(self.points, before.values / self.truncation.labels)

    def _snapshot_size(self, before: SegmentEnd) -> float:
        points = self._points_after(before)
        return 64 + self.baths + 8 * math.sqrt(points) + 2 * points * self.optional.matrix

    def room(self, before: SegmentEnd, last: Room | None, is_kept: bool = False) -> Room:
        """For the next segment. One that is forecast to end the run needs no checkpoint,
        unless its last state ``is_kept``."""
        points, each = self._points_after(before), self._snapshot_size(before)
        snapshots = max(min(len(self.times) * each, max(2**22, 4 * each)), 2 * before.snapshots)
        values = points * self.truncation.labels
        is_last = last is None and 2 * self.steps * values < _segment_work(values) / 4
        is_kept = is_kept and self.is_stepped and values < MOST_KEPT / 4
        is_last &= not is_kept and snapshots >= len(self.times) * each
        spare = 4 if is_kept and last is None else 2
        return Room(math.ceil(snapshots), 1 if is_last else math.ceil(spare * values), is_kept)

    def layout(self, room: Room, recipe: str) -> Layout:
        sizes = {"task": 1, "field": len(SegmentEnd._fields), "snapshot": room.snapshots}
        sizes |= {"value": room.values, "number": self._header_size}
        variables = {
            "progress": Variable(("task", "field")),
            "snapshots": Variable(("task", "snapshot")),
            "header": Variable(("task", "number")),
            "values": Variable(("task", "value"), self.dtype),
        }
        return Layout("hierarchy", variables, sizes, {"task": 1}, recipe=recipe)

    @property
    def _header_shapes(self) -> list[tuple[int, ...]]:
        """Of a checkpoint's small parts, after its grid."""
        edges, d = len(self.optional.domain.edges), self.particle.model.dimension
        return [(len(self.truncation.depths),), (edges + bool(edges),), (MEMORY, 2 * d, 3), (2,)]

    @property
    def _header_size(self) -> int:
        return 1 + 6 * self.particle.model.dimension + sum(map(math.prod, self._header_shapes))

    def chunk(self, room: Room, source: ArrayGroup | None, before: SegmentEnd) -> dict[str, Array]:
        """One segment, from the checkpoint in the ``source``. If the room is too small for it, it
        gets no further than ``before``, and tells what it needed."""
        layout = self.layout(room, "")
        found: dict[str, Array] = {
            name: np.zeros(layout.shape(v)[1:], v.dtype) for name, v in layout.variables.items()
        }
        steppers, follower = self._steppers(), None
        try:
            if source:
                state = self._resumed(
                    steppers, source.read("header", (0,)), source.read("values", (0,))
                )
            elif not self.origin:
                state = self._start(steppers)
            elif (kept := self.origin.checkpoint(self.identity)) is None:
                raise GrowthError
            else:
                state = self._resumed(steppers, *np.split(kept, [self._header_size]))
            follower = self._follower(state, steppers)
            found["progress"][:] = self._advance(follower, room, before, found)
        except GrowthError:
            work = before.work + (follower.work if follower else 0)
            found["progress"][:] = before._replace(legs=math.nan, work=work)
        return found

    def _steppers(self) -> Steppers:
        cut = self.truncation
        operators = LabelOperators(BathLadder(cut.fits, cut.depths, cut.damping), self.dtype)
        white = np.array([getattr(fit, "white", 0.0) for fit in cut.fits])
        return partial(self.particle.stepper, operators, white)

    @property
    def most_values(self) -> int:
        return MOST_VALUES

    def _follower(self, state: FollowedState, steppers: Steppers) -> Follower:
        return Follower(state, steppers, self.rule, self.most_values)

    def _advance(
        self, follower: Follower, room: Room, before: SegmentEnd, found: dict[str, Array]
    ) -> SegmentEnd:
        """Writes snapshots and the checkpoint into ``found``."""
        outputs, used, values, legs = set(self.times.tolist()), 0, 0, self.legs
        for done, (start, end, steps) in enumerate(self._legs(), 1):
            if done <= before.legs:
                continue
            if steps:
                follower.advance(start, end, steps)
            values = math.prod(follower.stepper.shape)
            flat: RealArray = np.empty(0)
            worked = follower.work / _segment_work(values) * (values <= room.values)
            checkpoint("stepping the hierarchy", min(max(done / legs, worked), 1))
            if before.work + follower.work > self.most_work:
                raise GrowthError
            if end in outputs:
                arguments = (
                    follower.stepper.grid,
                    follower.wigner,
                    self.optional,
                    follower.state.absorbed,
                )
                heat: ArrayLike = self.particle.heat_currents(follower) if self.baths else []
                flat = np.r_[WignerSnapshot.of(*arguments).packed(), heat]
                if (used := used + len(flat)) > room.snapshots:
                    return before._replace(snapshots=used * min(legs / done, 4), values=values)
                found["snapshots"][used - len(flat) : used] = flat
            is_full = used + 2 * len(flat) > room.snapshots or follower.work > _segment_work(values)
            if done == legs and room.is_kept and values > room.values:
                return before._replace(snapshots=used, values=values)
            if (is_full if done < legs else room.is_kept) and values <= room.values:
                state = follower.state
                small = state.shift, state.absorbed, state.history, [state.calls, state.is_cramped]
                found["header"][:] = np.concatenate(
                    [follower.stepper.grid.packed(), *small], axis=None
                )
                found["values"][:values] = state.hierarchy.values.ravel()
                legs = done
                break
        return SegmentEnd(legs, used, values, before.work + follower.work)

    def _resumed(self, steppers: Steppers, header: Array, flat: Array) -> FollowedState:
        d = self.particle.model.dimension
        grid, rest = PhaseGrid.unpacked(header, d)
        grid = grid.within(self.particle.model.domain)
        shift, absorbed, history, (calls, is_cramped) = split(rest, self._header_shapes)
        shape = (*grid.shape[:d], self.truncation.labels, *grid.shape[d:])
        (values,) = split(flat.astype(self.dtype, copy=False), [shape])
        hierarchy = TiledHierarchy(steppers(grid), values)
        return FollowedState(hierarchy, shift, absorbed, history, int(calls), bool(is_cramped))

    def _start(self, steppers: Steppers) -> FollowedState:
        """A factorised bath is displaced by F, of which the mean goes into the shift."""
        model, rule = self.particle.model, self.rule
        ranges = model.initial.ranges(max(rule.amplitude**2, 1e-13))
        for n in rule.rings:
            ranges[n] = rule.limits[n]
            spread = 2 * np.pi * WINDOW_HARMONICS / np.ptp(ranges[n])
            ranges[model.dimension + n] += [-spread, spread]
        forms = [ends.form for ends in model.domain.ends]
        waves = tuple(map(Axis.covering, *np.split(ranges, 2), forms))
        if (natural := natural_grid(waves, model.epsilon)).size > MOST_VALUES / 4:
            raise GrowthError
        wigner = from_waves(natural, model.initial.on(natural.x))
        open_rule = replace(rule, limits=np.full_like(rule.limits, np.inf) * [-1, 1])
        extents = open_rule.measured(natural, profiles_of(natural, wigner))[0]
        grid = rule.grid(extents, model.epsilon)
        if grid.size * self.truncation.labels > self.most_values:
            raise GrowthError
        wigner = transferred_state(wigner, natural, grid)
        density = wigner.sum(axis=tuple(range(grid.dimension)))
        relaxed = [n for n, bath in enumerate(model.baths) if bath.is_relaxed]
        couplings = [
            np.nan_to_num(self.particle.coupling(n, grid.positions)) * (n not in relaxed)
            for n in range(len(model.baths))
        ]
        means = np.array([np.vdot(each, density) / density.sum() for each in couplings])
        stepper, absorbed = steppers(grid), np.zeros(self._header_shapes[1])
        deviations = [each - mean for each, mean in zip(couplings, means, strict=True)]
        hierarchy = self._hierarchy(stepper, wigner, deviations, relaxed)
        shift = 2 * stepper.ladder.friction * means[stepper.ladder.owners]
        return FollowedState(hierarchy, shift, absorbed, np.array([extents] * MEMORY))

    def _hierarchy(self, stepper: PhaseStepper, *start: Any) -> Hierarchy:
        return TiledHierarchy(stepper, stepper.start(*start))


def _segment_work(values: float) -> float:
    return max(_SEGMENT_WORK, 2 * _SEGMENT_STEPS * values)
