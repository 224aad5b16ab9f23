"""The state under a periodic drive: a run in time, from the one-period map's fixed point.

Its classes are mixed into those of one surface and of several, which supply the basis.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from ....kernels.arrays import Array
from ....kernels.heom.floquet import MOST_LEVELS, Cycle, MarkovMap, Stretch
from ....kernels.heom.labels import BathLadder
from ....kernels.heom.stepper import HierarchyState, HierarchyStepper
from ....kernels.heom.system import LevelDrive, LevelSystem
from ...errors import FieldError, UnsuitableMethodError
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...tasks.periodic.task import HARMONICS, PeriodicState
from .planner import PropagationPlanner
from .propagation import Propagation
from .settings import HierarchySettings
from .steady_planners import SteadyStartPlanner
from .surfaces.planner import SurfacePlanner
from .surfaces.runs import SurfacePropagation
from .surfaces.tasks import SurfaceDynamics
from .tasks import HierarchyDynamics

_FEWEST_STEPS = 4 * HARMONICS  # in a period, so that Simpson's rule aliases none of the harmonics
_PERIODS = 12  # that GMRES typically takes
_ACCURACY = 1e-5, 1e-11  # of the tolerance, since a weak drive changes the state little; at best
_KEPT_BYTES = 2**27  # of the drive's matrices
_FACTORISING_SECONDS = 4e-11  # over states⁶
_LONG_LIFE = 30  # times 1/γ, as a bound on the slowest mode's
_TAIL = 0.1  # of the tolerance, that the first basis may miss of the Floquet-Markov state
_MORE_LEVELS = 1.4


class _RepeatedDrive:
    """Each period meets the same times, so their matrices are kept."""

    def __init__(self, drive: LevelDrive, levels: int) -> None:
        self.stops, self.subdivisions, self.spread = drive.stops, drive.subdivisions, drive.spread
        self._matrix = lru_cache(_KEPT_BYTES // (16 * levels**2))(drive.__call__)

    def __call__(self, time: float) -> Array:
        return self._matrix(time)


@dataclass(frozen=True, eq=False)
class PeriodicRun(Propagation):
    period: float = 1.0
    position: Any = None
    """The operator x, unless the system is of bare levels."""

    @property
    def segments(self) -> int:
        return 1

    @property
    def _precision(self) -> type:
        return np.float64

    @cached_property
    def _steps(self) -> float:
        each = self.refinement * max(self.period * self._step_rate + 1, _FEWEST_STEPS)
        return each * (_PERIODS + self.times[-1] / self.period) + len(self.times)

    @property
    def _start_cost(self) -> tuple[float, float]:
        size = self.basis.states * (self.basis.states <= MOST_LEVELS)
        return _FACTORISING_SECONDS * size**6, 64 * size**4 + 32 * _PERIODS * self.values

    @property
    def _operators(self) -> list[Any]:
        return [self.position] if self.position else []

    def _system(self, basis: Any) -> LevelSystem:
        system = super()._system(basis)
        drive: Any = system.drive and _RepeatedDrive(system.drive, len(system))
        return replace(system, drive=drive)

    def _stretches(self, system: LevelSystem, dt: float) -> list[Stretch]:
        drive, found = system.drive, []
        stops = np.unique(np.r_[0, self.period, drive.stops if drive else []].clip(0, self.period))
        subdivisions = drive.subdivisions(stops) if drive else np.ones(len(stops))
        for start, end, parts in zip(stops, stops[1:], subdivisions[1:], strict=False):
            rate = max(1 / dt, parts / self.dt, _FEWEST_STEPS / self.period)
            steps = self._steps_in((start, end), rate, drive, parts)
            found.append(Stretch(start, end, steps + steps % 2))
        return found

    def markovian_populations(self) -> Array:
        """Of its levels, at t = 0."""
        system, cut = self._system(self.basis.solve()), self.truncation
        ladder = BathLadder(cut.fits, [0] * len(cut.depths))
        markov = MarkovMap(system, ladder, self._stretches(system, self.dt))
        return np.diag(markov.solve(markov.source))

    def _start(
        self, stepper: HierarchyStepper, dt: float, found: dict[str, Array]
    ) -> tuple[HierarchyState, float]:
        assert self.search
        system, friction = stepper.generator.system, self.search.strength * self.search.frequency
        cycle = Cycle(stepper, self._stretches(system, dt))
        accuracy = max(_ACCURACY[0] * self.tolerance, _ACCURACY[1])
        with np.errstate(all="ignore"):
            matrices, error = cycle.fixed_point(accuracy, 1 + _LONG_LIFE / (friction * self.period))
            power, harmonics = cycle.averages(matrices, system.operators, HARMONICS)
        found["cycle"][:] = np.r_[self.basis.model.epsilon * power, harmonics.ravel()]
        return stepper.state_of(matrices), error

    def layout(self, recipe: str) -> Layout:
        layout = super().layout(recipe)
        variables = {**layout.variables, "cycle": Variable(("segment", "term"), complex)}
        sizes = {**layout.sizes, "term": 1 + HARMONICS * len(self._operators), "value": 1}
        return replace(layout, variables=variables, sizes=sizes)

    def series(self, group: ArrayGroup) -> dict[str, Array]:
        cycle = np.repeat(group.read("cycle"), len(self.times), axis=0)
        found = super().series(group) | {"absorbed_power": cycle[:, 0].real}
        return found | ({"harmonics": cycle[:, 1:]} if self.position else {})


@dataclass(frozen=True, eq=False)
class SurfacePeriodicRun(PeriodicRun, SurfacePropagation):
    pass


class _PeriodicPlanner(PropagationPlanner):
    """It is made for the one time of a period, and then told what its runs are to `give`."""

    def give(self, times: Array, position: Any) -> Self:
        self.times, self._position = times, position
        return self

    @property
    def _has_steps(self) -> bool:
        return True

    def slow_modes(self, frequency: float, states: int, labels: int) -> None:
        return None

    def _run(self, settings: HierarchySettings) -> Any:
        run: Any = super()._run(settings)
        return replace(run, period=self.duration, position=self._position)

    def first(self) -> HierarchySettings:
        return self._first

    @cached_property
    def _first(self) -> HierarchySettings:
        """With the levels that the drive fills, were the baths Markovian."""
        first = super().first()
        while self.model.axes and not self.method.states and first.states < MOST_LEVELS:
            trial = replace(first, states=min(math.ceil(_MORE_LEVELS * first.states), MOST_LEVELS))
            above = np.abs(self._populations(trial))[::-1].cumsum()
            needed = int(np.sum(above > _TAIL * self.tolerance)) + 1
            if needed < trial.states - 1:
                return replace(first, states=max(first.states, needed))
            first = trial
        return first

    def _populations(self, settings: HierarchySettings) -> Array:
        try:
            return self._run(settings).markovian_populations()
        except np.linalg.LinAlgError:
            raise FieldError(
                f"{self.baths[0].field}.coupling",
                "leaves a symmetry unbroken, so that some states never relax and there is no "
                "single periodic state; add a bath that breaks it",
            ) from None


class PeriodicPlanner(_PeriodicPlanner, SteadyStartPlanner):
    propagation = PeriodicRun


class SurfacePeriodicPlanner(_PeriodicPlanner, SurfacePlanner):
    propagation = SurfacePeriodicRun

    def _require_relaxation(self) -> None:
        """The drive may link what the baths do not."""
        if not self.model.axes:
            self._populations(HierarchySettings(self._pilot.states, 1, 1, "position"))


class PeriodicSolver(HierarchyDynamics):
    def _planner(self) -> PropagationPlanner:
        if self.method.representation == "phase-space":
            reason = "must be the eigenbasis for a periodic state, or be left out"
            raise UnsuitableMethodError("method.representation", reason)
        problem = self.request.problem
        period = self.request.task_as(PeriodicState).period_of(problem)
        planner = PeriodicPlanner(self.model, self.method, np.array([period]), self.tolerance)
        return planner.give(self.times, problem.function("x", "x"))


class SurfacePeriodicSolver(SurfaceDynamics):
    def _planner(self) -> PropagationPlanner:
        problem = self.request.problem
        period = self.request.task_as(PeriodicState).period_of(problem)
        planner = SurfacePeriodicPlanner(self.surfaces, self.method, np.array([period]))
        return planner.give(self.times, problem.matrix("x", "x") if problem.axes else None)
