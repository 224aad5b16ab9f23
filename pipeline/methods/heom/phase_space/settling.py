"""Runs in time in phase space that begin in a steady state, or last long enough to end in one.

Either part is a `SteadyRun` with the same settings and the same hierarchy as the steps between, so
each measured change includes it. The task `equilibrium` is such a run without any steps.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .....kernels.arrays import Array, RealArray
from .....kernels.baths.exponentials import KernelFitter
from .....kernels.grid.moments import OptionalMoments
from .....kernels.phase_space.extents import profiles_of
from .....kernels.phase_space.follower import MEMORY, FollowedState, Follower, GrowthError
from .....kernels.phase_space.hierarchy import TiledHierarchy
from .....kernels.phase_space.long_times import SettlingFollower
from .....kernels.phase_space.stepper import Steppers
from ....errors import FieldError
from ....model.equilibrium import Equilibration
from ....model.far_ends import unseen_tail
from ....model.landscape import Landscape
from ....model.model import Model
from ....model.scan import enclosing
from ..graph import Weights
from ..options import HEOM
from ..settings import HierarchySettings
from .planner import PhasePlanner
from .propagation import PhasePropagation
from .steady_outline import SteadyOutline
from .steady_planner import PhaseSteadyPlanner
from .steady_runs import SteadyHierarchy, SteadyRun

_LEAST_DAMPING = 15  # γt, below which no model of the slow modes can pay
_STRIDES_COST = 12  # times the relaxation's time: the stepping that costs as much as that model


@dataclass(frozen=True, eq=False)
class SettlingPropagation(PhasePropagation):
    first: SteadyRun | None = None
    """That finds the state at t = 0."""
    late: SteadyRun | None = None
    """Whose grid and strides take over, at about the time ``handover``."""
    handover: float = math.inf

    @cached_property
    def _intervals(self) -> tuple[RealArray, Array]:
        """Each late time is one leg."""
        if not self.late:
            return super()._intervals
        early = np.r_[self.times[self.times < self.handover], self.handover]
        ends, counts = replace(self, times=early, late=None)._intervals
        later = self.times[self.times > self.handover]
        return np.r_[ends, later], np.r_[counts, np.ones(len(later), int)]

    @property
    def steps(self) -> int:
        return super().steps - int(np.sum(self.times > self.handover))

    @property
    def _parts(self) -> list[SteadyRun]:
        return [each for each in (self.first, self.late) if each]

    @property
    def seconds(self) -> float:
        return super().seconds + sum(each.seconds for each in self._parts)

    @property
    def memory(self) -> float:
        return super().memory + max(each.memory for each in self._parts)

    def _follower(self, *arguments: Any) -> Follower:
        if not self.late:
            return super()._follower(*arguments)
        return SettlingFollower(
            *arguments,
            self.rule,
            self.most_values,
            fixed=self.late.stepper(),
            strides=self.late.strides,
            handover=self.handover,
            end=float(self.times[-1]),
            dt=self.dt / self.refinement,
        )

    def _start(self, steppers: Steppers) -> FollowedState:
        if not (run := self.first):
            return super()._start(steppers)
        state, error = run.solved()
        if not error <= run.strides.accuracy:
            raise GrowthError
        wigner = state.take(0, run.grid.dimension)
        extents = self.rule.measured(run.grid, profiles_of(run.grid, wigner))[0]
        shift, history = np.zeros(len(self.truncation.depths)), np.array([extents] * MEMORY)
        hierarchy = TiledHierarchy(steppers(run.grid), state)
        return FollowedState(hierarchy, shift, np.zeros(0), history)


class SettlingPlanner(PhasePlanner):
    """Make one by `phase_planner`. Its ``duration`` is the time that is stepped."""

    def __init__(
        self,
        *arguments: Any,
        first: PhaseSteadyPlanner | None,
        late: PhaseSteadyPlanner | None,
        handover: float,
    ) -> None:
        super().__init__(*arguments)
        self._first, self._late, self._handover = first, late, handover
        self.parts = [each for each in (first, late) if each]
        self.duration = min(self.duration, handover)

    def _fitters(self, level: int) -> list[KernelFitter]:
        """With detailed balance, and for no particular duration."""
        return self.parts[-1]._fitters(level)

    @cached_property
    def influence(self) -> float:
        return max(self.parts[-1].influence, float(self.duration > 0))

    @property
    def forms(self) -> list[str]:
        return self.parts[-1].forms

    @property
    def _has_steps(self) -> bool:
        return True

    def first(self) -> HierarchySettings:
        return max(super().first(), *(each.first() for each in self.parts), key=lambda s: s.depth)

    def finer(self, settings: HierarchySettings, source: str) -> HierarchySettings:
        return self.parts[-1].finer(settings, source)

    def coarser(self, settings: HierarchySettings) -> HierarchySettings:
        return self.parts[-1].coarser(settings)

    def _points(self, settings: HierarchySettings) -> float:
        """The forecast would take the start for a narrow packet."""
        if self._first and not self._measured_points:
            return float(self._first.outline.grid(max(settings.states, 0), 0).size)
        return super()._points(settings)

    def extrapolated(self, weights: Weights) -> Any:
        return super().extrapolated(weights) if self.duration else weights

    def _run(self, settings: HierarchySettings) -> Any:
        run = super()._run(settings)
        first, late = (
            each.steady_run(settings, run.truncation) if each else None
            for each in (self._first, self._late)
        )
        if first and not self.duration:
            run = replace(run, dt=first.strides.dt * run.refinement)
        return SettlingPropagation(**vars(run), first=first, late=late, handover=self._handover)

    def obstacle(self, settings: HierarchySettings) -> str:
        run = self.run(settings)
        return super().obstacle(settings) or (run.first or run.late).obstacle


def phase_planner(
    model: Model, method: HEOM, times: RealArray, tolerance: float, optional: OptionalMoments
) -> PhasePlanner:
    """The planner for a run in time, with steady states where it has any."""

    def planned(outline: SteadyOutline, strides: int) -> PhaseSteadyPlanner:
        return PhaseSteadyPlanner(outline, method, SteadyHierarchy(strides), tolerance)

    first = late = None
    if model.equilibrium:
        first = planned(SteadyOutline(model, tolerance), 12)
    handover = math.inf
    if model.damping > _LEAST_DAMPING and not model.potential.time_dependent:
        with suppress(FieldError):  # it never settles, and is stepped to the end
            outline, time = _settling(model, tolerance)
            if time + _STRIDES_COST / outline.relaxation < times[-1]:
                late, handover = planned(outline, 20), time
    arguments = model, method, times, tolerance, optional
    if not (first or late):
        return PhasePlanner(*arguments)
    return SettlingPlanner(*arguments, first=first, late=late, handover=handover)


def _settling(model: Model, tolerance: float) -> tuple[SteadyOutline, float]:
    """The steady state that a run ends in, and when it has cooled enough to fit that one's grid."""
    scales = model.mass, model.epsilon, model.domain, unseen_tail(tolerance)
    steady = Equilibration.of(model.potential, model.baths, *scales)
    outline = SteadyOutline(replace(model, equilibrium=steady), tolerance)
    outline.require_dephased()
    points, box = model.typical_points, outline.box(0)
    land = Landscape.over(steady.relaxed, enclosing(box, np.c_[points.min(1), points.max(1)]))
    if len(land.barriers(steady.temperature)[0]) > len(outline.peaks):
        raise FieldError(
            "initial", "lies behind a barrier, in a well that equilibrium leaves empty"
        )
    energy = steady.relaxed(points).mean() - steady.floor + model.mass @ model.speeds**2 / 2
    folds = 1.5 + math.log1p(3 * energy / steady.temperature) / 2
    return outline, float(f"{folds / outline.relaxation:.2g}")
