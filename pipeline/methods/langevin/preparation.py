"""What every task needs before it runs trajectories. A model and a duration go in, and out come

- the start: the initial Wigner function, a draw near equilibrium, or the task's own;
- the forces, and a survey of where a few trajectories go and how fast;
- the first step and burn-in, and fits of the baths, and from them a `Tracer`;
- the core-time of a trajectory, as its operations times typical rates;
- the errors of the step, the fits and the burn-in, from the runs that check them.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.phase_space import kronecker_points
from ....kernels.langevin.program import ForceProgram
from ....kernels.langevin.wigner import TabulatedWigner, wigner_of
from ...errors import UnsuitableMethodError
from ...model.model import Model
from ..exact.flow import obstacle
from .baths import BathFitter
from .forces import force_program
from .launching import Source
from .noise import classical, thermal_start
from .options import Langevin
from .settings import TrajectorySettings, rounded
from .survey import TrajectorySurvey, require_no_jumps
from .thermal_start import ThermalStart
from .tracer import Tracer, schedule

_LONGEST_PHASE = 0.2  # radians in a step: the check's four times as many are still stable
_BURNT = 2**17  # trajectories, whose burn-in the budget must cover
_MISFITS = 1 / np.array([10, 30, 100, 300])  # over the tolerance, as they are tried in turn
# Nanoseconds for one trajectory. A step: of each axis, each bath, and each exponential.
_AXIS, _BATH, _TERM = 0.5, 1.5, 0.25
# A draw, for each axis: from a Gaussian, from a Wigner function's table, and near equilibrium.
_GAUSSIAN_DRAW, _TABLE_DRAW, _THERMAL_DRAW = 60, 300, 400
_WITH_CHECKS = 1.15  # one trajectory in eight runs about once more


class Preparation:
    """By default the ``start`` is the model's own."""

    def __init__(
        self,
        model: Model,
        method: Langevin,
        duration: float,
        tolerance: float,
        start: ThermalStart | Source | None = None,
    ) -> None:
        self.method, self.duration, self.tolerance = method, duration, tolerance
        self.is_classical = method.noise == "classical" and bool(model.baths)
        self.model = classical(model) if self.is_classical else model
        self._forces = force_program(model)
        start = start or (thermal_start(model, method) if model.equilibrium else self._wigner())
        self.thermal = start if isinstance(start, ThermalStart) else None
        self.source: Source = start.source if isinstance(start, ThermalStart) else start
        """Of the starting points."""
        if duration and not self.is_stationary:
            require_no_jumps(model, self.survey)

    # The start, and where it leads.

    def _wigner(self) -> Source:
        try:
            return wigner_of(self.model.initial.opened(), self.model.epsilon, self.tolerance / 30)
        except ValueError as error:
            reason = f"its Wigner function {error}; smooth or narrow it, or use split-step"
            raise UnsuitableMethodError("initial", reason) from None

    def starting_points(self, count: int) -> tuple[RealArray, RealArray]:
        """Evenly spread (2d, n) points and their (n,) weights, from ``count`` candidates."""
        uniform = kronecker_points(2 * self.model.dimension, count + 1)[1:]
        return self.source.draw(uniform, np.random.default_rng(0))

    @cached_property
    def negativity(self) -> float:
        """∫|W| − 1, at the start."""
        return float(-2 * np.minimum(self.starting_points(2**14)[1], 0).mean())

    @cached_property
    def spreads(self) -> RealArray:
        """(2d,): of x and p at the start; in equilibrium, within one well."""
        if self.thermal:
            return self.thermal.spreads
        return self.model.initial.spreads() * np.repeat(
            [1, self.model.epsilon], self.model.dimension
        )

    @property
    def is_stationary(self) -> bool:
        """Whether it starts from equilibrium, and nothing disturbs that."""
        if self.thermal is None:
            return False
        potential = self.model.potential
        is_same = self.model.steady.potential is potential and not potential.time_dependent
        return is_same or not self.duration

    @cached_property
    def is_linear(self) -> bool:
        """Whether the equation of motion is, both before and after t = 0."""
        was_linear = self.thermal is None or self.thermal.is_linear
        return was_linear and not (self.model.domain or obstacle(self.model, self.duration))

    @cached_property
    def survey(self) -> TrajectorySurvey:
        """Of the motion after t = 0."""
        if self.thermal and self.is_stationary:
            return self.thermal.survey
        return TrajectorySurvey.of(self.model, self._forces, self.source, self.duration)

    @cached_property
    def surveys(self) -> list[TrajectorySurvey]:
        """Of the burn-in and of the run, as far as there are such."""
        earlier = [self.thermal.survey] if self.thermal else []
        return earlier + ([self.survey] if self.duration else [])

    def _tabulated(self, forces: ForceProgram, survey: TrajectorySurvey) -> ForceProgram:
        """In 1D, a table in the kernel can stand in for calls to Python."""
        if not (forces.supply and self.model.dimension == 1):
            return forces
        low, high = np.nanquantile(survey.paths, [0, 1])
        return forces.tabulated(low, high, self.tolerance / 10)

    @cached_property
    def forces(self) -> ForceProgram:
        is_static = self.duration and not self.model.potential.time_dependent
        return self._tabulated(self._forces, self.survey) if is_static else self._forces

    @cached_property
    def _earlier_forces(self) -> ForceProgram | None:
        return self._tabulated(self.thermal.forces, self.thermal.survey) if self.thermal else None

    # The settings.

    @cached_property
    def guess(self) -> TrajectorySettings:
        """The first step and burn-in, and about as many exponentials as `fitted` will take."""
        method, dt, terms = self.method, 1.0, []
        if self.surveys:
            # A step of φ radians errs by about φ²/24, which is then a quarter of the tolerance.
            phase = min(2.5 * math.sqrt(self.tolerance), _LONGEST_PHASE)
            dt = phase / max(*(s.fastest for s in self.surveys), 1 / self.model.drive.timescale)
            terms = [method.exponentials or len(each) + 2 for each in self.surveys[0].memories]
        found = TrajectorySettings(method.dt or rounded(dt), tuple(terms), self.wanted_burn_in)
        if self.thermal and method.burn_in is None:
            return replace(found, burn_in=self.affordable_burn_in(found, found.burn_in))
        return found

    @property
    def wanted_burn_in(self) -> float:
        """After which the draw's distance from the steady state is a fifth of the tolerance."""
        if self.thermal is None:
            return 0.0
        if self.method.burn_in is not None:
            return self.method.burn_in
        return math.log(max(5 * self.thermal.mismatch / self.tolerance, 1)) / self.thermal.rate

    def affordable_burn_in(self, settings: TrajectorySettings, wanted: float) -> float:
        steps = self.method.max_seconds / _BURNT / self.step_seconds(settings)
        return rounded(min(wanted, steps * settings.dt))

    @cached_property
    def _fitters(self) -> list[BathFitter]:
        if not self.surveys:
            return []
        duration = max(self.duration, self.thermal.horizon if self.thermal else 0)
        frequency = max(survey.frequency for survey in self.surveys)
        return [BathFitter(bath, duration, frequency) for bath in self.model.baths]

    def fitted(self, settings: TrajectorySettings) -> TrajectorySettings:
        """With the fewest exponentials that are likely to do. A harmonic well is their test."""
        for misfit in self.tolerance * _MISFITS:
            terms = tuple(self.method.exponentials or f.smallest(misfit) for f in self._fitters)
            memories = list(map(BathFitter.memory, self._fitters, terms))
            if not self.thermal or self.thermal.misfit(memories) < self.tolerance / 5:
                break
        return replace(settings, terms=terms)

    def better_fits(self, terms: tuple[int, ...], gain: float) -> tuple[int, ...]:
        """The exponentials that multiply the worst misfit by ``gain``, or come nearest to that."""
        pairs = list(zip(self._fitters, terms, strict=True))
        misfit = gain * max((fitter.memory(size).misfit for fitter, size in pairs), default=0)
        return tuple(max(fitter.smallest(misfit), size) for fitter, size in pairs)

    def tracer(self, times: RealArray, settings: TrajectorySettings) -> Tracer:
        fits = tuple(map(BathFitter.fit, self._fitters, settings.terms))
        run = self.model, self.forces, self.source, fits, times, settings.dt, self.method.seed
        return Tracer(*run, settings.burn_in, self._earlier_forces)

    # The core-time of a trajectory.

    def step_seconds(self, settings: TrajectorySettings) -> float:
        forces = max(each.nanoseconds for each in (self.forces, self._earlier_forces) if each)
        baths = sum(_BATH + _TERM * terms for terms in settings.terms)
        return 1e-9 * _WITH_CHECKS * (_AXIS * self.model.dimension + forces + baths)

    def start_seconds(self, settings: TrajectorySettings) -> float:
        """Of bringing it to t = 0."""
        draw = _THERMAL_DRAW if self.thermal else _GAUSSIAN_DRAW
        if isinstance(self.source, TabulatedWigner):
            draw = _TABLE_DRAW * self.source.candidates
        burn_in = settings.burn_in / settings.dt * self.step_seconds(settings)
        return 1e-9 * self.model.dimension * draw + burn_in

    def run_seconds(self, times: RealArray, settings: TrajectorySettings) -> float:
        """Of following it from then on."""
        return int(schedule(self.model, times, settings.dt)[1].sum()) * self.step_seconds(settings)

    # The errors.

    def checked_errors(
        self, tracer: Tracer, changes: dict[str, RealArray], evolved: RealArray | float
    ) -> dict[str, RealArray]:
        """From how much each of the tracer's checks has changed the result.

        ``evolved`` is 0 for a value that the initial state gives, which no fit can spoil.
        """
        # Four times the step changes the result by 4ᵖ − 1 times an error of order p: 15 times if
        # all is smooth, of which 10 are trusted, less at a kink, and 3 times at a wall.
        is_smooth = all(function.smooth for function in self.model.functions)
        ratio = 3 if self.model.domain.has("wall") else 10 if is_smooth else 5
        # The change saturates at 2, once the two runs have nothing in common.
        change = changes["time step"]
        errors = {"time step": change / ratio / np.maximum(1 - change / 2, 0.1) ** 2}
        # Noise can hide what a check changes, so what is known without sampling is a floor.
        least = max((fit.memory.misfit / 4 for fit in tracer.fits), default=0)
        if self.thermal:
            least = max(least, self.thermal.misfit([fit.memory for fit in tracer.fits]))
            left = self.thermal.mismatch * math.exp(-self.thermal.rate * tracer.burn_in)
            errors["burn-in"] = np.maximum(changes["burn-in"] / 2, left)
        share = max((fit.share for fit in tracer.fits), default=0)
        return errors | {"bath fit": np.maximum(share * changes["bath fit"], evolved * least)}
