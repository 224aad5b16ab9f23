"""What every task needs before it runs trajectories: their start, step and fits, and their cost."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.phase_space import kronecker_points
from ....kernels.langevin.normals import LANES
from ....kernels.langevin.program import ForceProgram
from ....kernels.langevin.wigner import TabulatedWigner, wigner_of
from ...errors import UnsuitableMethodError
from ...model.model import Model
from ..exact.flow import obstacle
from .baths import BathFitter
from .forces import force_program
from .forecast import method_error
from .hopping import Hopping
from .launching import Source
from .noise import classical, settling_of, width_error, zero_point_ratios
from .options import Langevin
from .own_error import Outputs, OwnError
from .settling import UNDAMPED, Settling
from .survey import Survey, require_no_jumps
from .tracer import COARSER, Tracer, schedule

SHARES = {"time step": 0.35, "bath fit": 0.3, "burn-in": 0.3}
"""Of the tolerance."""
_GROWTH = 16
_CHUNK_SECONDS, _MOST_CHUNKS = 0.5, 8192
_ROUND_BYTES = 2**28, 2**33
_BYTES_PER_SECOND = 1e6
_BURNT = 2**17  # trajectories, whose burn-in the budget must cover
_STIFF = 1000  # times shorter than the motion needs: a step that friction has made absurd
_FIRST_ROUND = 3  # times the fewest trajectories: what the pilot and the checks bring them to
_USEFUL = 1e5  # trajectories, which are worth having even where they miss the tolerance
_MOST_STEPS = 1e10  # of a trajectory: the fewest would take a day, whatever the cluster


@dataclass(frozen=True)
class Resolution:
    """What a restart changes, in every task."""

    dt: float
    terms: tuple[int, ...]
    burn_in: float

    @property
    def name(self) -> str:
        return "-".join(map(str, (self.dt, *self.terms, self.burn_in)))


_Settings = TypeVar("_Settings", bound=Resolution)


def rounded(value: float) -> float:
    return float(f"{value:.2g}")


class Preparation:
    """For a run of some ``duration``. Counts are of each of its independent ``streams``."""

    shows_hopping = True
    """Whether the result depends on how often trajectories cross barriers."""

    def __init__(
        self,
        model: Model,
        method: Langevin,
        duration: float,
        tolerance: float,
        streams: int,
        start: Settling | Source | None = None,
    ) -> None:
        """By default the ``start`` is the model's own."""
        self.is_classical = method.noise == "classical" and bool(model.baths)
        self.method, self.duration = method, duration
        self.model = classical(model) if self.is_classical else model
        self.tolerance, self.streams, self._forces = tolerance, streams, force_program(model)
        start = start or (
            settling_of(model, method) if model.equilibrium else self._initial_wigner()
        )
        self.settling = start if isinstance(start, Settling) else None
        self.wigner: Source = start.start if isinstance(start, Settling) else start
        if duration and not self.is_stationary:
            require_no_jumps(model, self.survey)
        self._require_moderate_friction()
        self._require_few_enough_steps()
        self.quantum: Preparation = self
        """The same under quantum noise, from which the method's own error is forecast."""
        if self.is_classical:
            other, start = method.replace(noise="quantum"), None if self.settling else self.wigner
            self.quantum = Preparation(model, other, duration, tolerance, streams, start)

    def _require_few_enough_steps(self) -> None:
        """This limit holds even where `require_affordable` does not, with ``samples`` given."""
        method, rough = self.method, self.rough
        if (steps := (self.duration + rough.burn_in) / rough.dt) > _MOST_STEPS:
            given = [name for name in ("dt", "burn_in", "duration") if getattr(method, name)]
            raise UnsuitableMethodError(
                f"method.{given[0]}" if given else "times",
                f"a trajectory would take {steps:.0e} steps, and {_MOST_STEPS:.0e} is the most; "
                "shorten the run or lengthen method.dt, and check their units",
            )

    def _require_moderate_friction(self) -> None:
        """Refuse a friction that shortens the step until the budget cannot meet the tolerance."""
        survey = max(self._surveys, key=lambda each: each.fastest, default=None)
        if survey is None or survey.fastest < _STIFF * survey.frequency:
            return
        frictions = {b.field: self.model.friction(b, survey.fastest) for b in self.model.baths}
        if sum(frictions.values()) < survey.fastest / 4:  # something else sets the step
            return
        steps = (self.duration + self._wanted_burn_in) / self.rough.dt
        count: float = _FIRST_ROUND * self.streams * LANES
        count = count if self.method.samples else max(count, min(self.tolerance**-2, _USEFUL))
        if (seconds := count * steps * self.step_seconds(self.rough)) > self.method.max_seconds:
            raise UnsuitableMethodError(
                max(frictions, key=frictions.__getitem__),
                f"its friction makes the time step {survey.fastest / survey.frequency:.0e} times "
                f"shorter than the motion needs, so that a trajectory would take {steps:.0e} "
                f"steps, and the run {seconds:.0e} s. Check the size and the unit of friction (or "
                "of xi or reorganisation), or else raise method.max_seconds",
            )

    def _initial_wigner(self) -> Source:
        try:
            return wigner_of(self.model.initial.opened(), self.model.epsilon, self.tolerance / 30)
        except ValueError as error:
            reason = f"its Wigner function {error}; smooth or narrow it, or use split-step"
            raise UnsuitableMethodError("initial", reason) from None

    @property
    def is_stationary(self) -> bool:
        """Whether it starts from equilibrium, and nothing disturbs that."""
        if self.settling is None:
            return False
        potential = self.model.potential
        is_same = self.model.steady.potential is potential and not potential.time_dependent
        return is_same or not self.duration

    @cached_property
    def survey(self) -> Survey:
        if self.settling and self.is_stationary:
            return self.settling.survey
        return Survey.of(self.model, self._forces, self.wigner, self.duration)

    @cached_property
    def _surveys(self) -> list[Survey]:
        earlier = [self.settling.survey] if self.settling else []
        return earlier + ([self.survey] if self.duration else [])

    def _tabulated(self, forces: ForceProgram, survey: Survey) -> ForceProgram:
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
        settling = self.settling
        return self._tabulated(settling.forces, settling.survey) if settling else None

    @cached_property
    def is_linear(self) -> bool:
        was_linear = self.settling is None or self.settling.is_linear
        return was_linear and not (self.model.domain or obstacle(self.model, self.duration))

    @cached_property
    def negativity(self) -> float:
        """∫|W| − 1."""
        uniform = kronecker_points(2 * self.model.dimension, 2**14 + 1)[1:]
        weights = self.wigner.draw(uniform, np.random.default_rng(0))[1]
        return float(-2 * np.minimum(weights, 0).mean())

    @cached_property
    def _is_inexact(self) -> bool:
        """Whether the motion after t = 0 is, even under quantum noise."""
        model = self.model
        return bool(self.duration and (model.domain.closed or obstacle(model, self.duration)))

    @cached_property
    def zero_point(self) -> RealArray:
        """(2, d): the quantum ⟨x²⟩ and ⟨p²⟩ within a well, over those under this noise."""
        if not (self.is_classical and self._surveys):
            return np.ones((2, self.model.dimension))
        model, surveys = self.quantum.model, self.quantum._surveys
        return np.max([zero_point_ratios(model, each) for each in surveys], axis=0)

    @cached_property
    def own_error(self) -> OwnError:
        model, hopping = self.quantum.model, Hopping()
        if model.baths and self._is_inexact and self.shows_hopping:
            hopping = Hopping.of(model, self.quantum.survey, self.duration)
        zero_point = float(self.zero_point.max())
        return OwnError(self.is_classical, hopping, zero_point, self.tolerance, model.dimension)

    @cached_property
    def method_error(self) -> float:
        """A forecast, which errs high, of the largest L1 distance from the quantum density."""
        quantum, own = self.quantum, self.own_error
        error = quantum.settling.method_error if quantum.settling else 0.0
        if self._is_inexact and not self.is_stationary:
            error += method_error(quantum.model, quantum.survey, self.negativity, self.duration)
        error = max(error, own.hopping.density_error(own.rate_factor))
        if self.is_classical:
            # Away from equilibrium, the spread of the momenta turns into one of the positions.
            ratios = self.zero_point[0 if self.is_stationary else 1]
            error += width_error(ratios)
            if self.settling and quantum.settling:
                shifts = self.settling.populations - quantum.settling.populations
                error += float(np.abs(shifts).sum())
        return min(error, 2.0)

    @cached_property
    def _fitters(self) -> list[BathFitter]:
        if not self._surveys:
            return []
        duration = max(self.duration, self.settling.horizon if self.settling else 0)
        frequency = max(survey.frequency for survey in self._surveys)
        return [BathFitter(bath, duration, frequency) for bath in self.model.baths]

    @cached_property
    def rough(self) -> Resolution:
        """The first settings but for the fits, which take a while."""
        method, dt, terms = self.method, 1.0, []
        if self._surveys:
            phase = min(2.5 * math.sqrt(self.tolerance), 0.2)
            dt = phase / max(*(s.fastest for s in self._surveys), 1 / self.model.drive.timescale)
            terms = [method.exponentials or len(each) + 2 for each in self._surveys[0].memories]
        found = Resolution(method.dt or rounded(dt), tuple(terms), 0.0)
        if self.settling is None or method.burn_in is not None:
            return replace(found, burn_in=self._wanted_burn_in)
        return replace(found, burn_in=self._affordable(found, self._wanted_burn_in))

    @property
    def _wanted_burn_in(self) -> float:
        if self.settling is None:
            return 0.0
        if self.method.burn_in is not None:
            return self.method.burn_in
        return math.log(max(5 * self.settling.mismatch / self.tolerance, 1)) / self.settling.rate

    def _affordable(self, settings: Resolution, burn_in: float) -> float:
        steps = self.method.max_seconds / _BURNT / self.step_seconds(settings)
        return rounded(min(burn_in, steps * settings.dt))

    def fitted(self, settings: _Settings) -> _Settings:
        """With the fewest exponentials that are likely to do."""
        for misfit in self.tolerance / np.array([10, 30, 100, 300]):
            terms = tuple(self.method.exponentials or f.smallest(misfit) for f in self._fitters)
            memories = list(map(BathFitter.memory, self._fitters, terms))
            if not self.settling or self.settling.misfit(memories) < self.tolerance / 5:
                break
        return replace(settings, terms=terms)

    def tracer_to(self, times: RealArray, settings: Resolution) -> Tracer:
        fits = tuple(map(BathFitter.fit, self._fitters, settings.terms))
        run = self.model, self.forces, self.wigner, fits, times, settings.dt, self.method.seed
        return Tracer(*run, settings.burn_in, self._earlier_forces)

    def step_seconds(self, settings: Resolution) -> float:
        """The core-time of one step, with its share of the checks, from typical rates."""
        forces = max(each.nanoseconds for each in (self.forces, self._earlier_forces) if each)
        baths = sum(1.5 + 0.25 * terms for terms in settings.terms)
        return 1.15e-9 * (0.5 * self.model.dimension + forces + baths)

    def start_seconds(self, settings: Resolution) -> float:
        """Of bringing a trajectory to t = 0."""
        draw = 300 * self.wigner.candidates if isinstance(self.wigner, TabulatedWigner) else 60
        burn_in = settings.burn_in / settings.dt * self.step_seconds(settings)
        return 1e-9 * self.model.dimension * (400 if self.settling else draw) + burn_in

    def run_seconds(self, times: RealArray, settings: Resolution) -> float:
        """Of following it from then on."""
        return int(schedule(self.model, times, settings.dt)[1].sum()) * self.step_seconds(settings)

    def require_affordable(self, settings: Resolution, seconds: float) -> None:
        """``seconds`` are those of one trajectory, here and below."""
        least = self.streams * LANES * seconds
        if least > self.method.max_seconds and not self.method.samples:
            raise UnsuitableMethodError(
                "method.max_seconds",
                f"the fewest trajectories would take {math.ceil(least):,} s, in steps of "
                f"dt = {settings.dt:g}; raise it, lengthen method.dt, or shorten the run",
            )

    def allowed(self, seconds: float) -> int:
        """The count that is given, or else that the budgets allow."""
        method, unit = self.method, self.streams * LANES
        if method.samples:
            return LANES * math.ceil(method.samples / unit)
        return LANES * max(int(min(method.max_samples, method.max_seconds / seconds) / unit), 1)

    def parts(
        self, first: int, last: int, seconds: float, nbytes: int, groups: int
    ) -> list[tuple[int, int]]:
        """The chunks of each group of streams: few enough for a small graph and scratch."""
        seconds *= self.streams * (last - first)
        room = np.clip(seconds * _BYTES_PER_SECOND, *_ROUND_BYTES) / nbytes
        blocks = (last - first) // LANES
        # A chunk costs the scheduler a millisecond, and the last one keeps a cluster waiting.
        useful = min(seconds / _CHUNK_SECONDS, math.sqrt(1000 * seconds), _MOST_CHUNKS)
        parts = max(int(min(useful, room, blocks) / groups), 1)
        return list(
            itertools.pairwise(first + LANES * (blocks * i // parts) for i in range(parts + 1))
        )

    def room(self, fixed: RealArray) -> RealArray:
        """For sampling, to meet the tolerance or come as near as these other errors allow."""
        left = np.sqrt(np.maximum(self.tolerance**2 - fixed**2, 0))
        return np.where(fixed < 0.95 * self.tolerance, left, fixed / 2)

    def grown(self, count: int, needed: float, most: int) -> int:
        """Each round is short enough that the next can still change the settings cheaply."""
        if needed <= count and not self.method.samples:
            return count
        wanted = most if self.method.samples else min(max(1.1 * needed, 1.25 * count), most)
        if wanted > _GROWTH * count:
            wanted = min(_GROWTH * count, wanted / 4)
        return max(LANES * math.ceil(wanted / LANES), count)

    def judged(
        self, tracer: Tracer, changes: dict[str, RealArray], exposure: RealArray | float
    ) -> dict[str, RealArray]:
        """The errors, from how much each check in `SHARES` changed the result."""
        # A second-order error is 1/15 of the change, until the two runs have little in common.
        change, is_smooth = changes["time step"], all(f.smooth for f in self.model.functions)
        gain = 3 if self.model.domain.has("wall") else 10 if is_smooth else 5
        step = change / gain / np.maximum(1 - change / 2, 0.1) ** 2
        share = max((fit.share for fit in tracer.fits), default=0)
        least = max((fit.memory.misfit / 4 for fit in tracer.fits), default=0)
        errors = {"time step": step}
        if self.settling:
            least = max(least, self.settling.misfit([fit.memory for fit in tracer.fits]))
            left = self.settling.mismatch * math.exp(-self.settling.rate * tracer.burn_in)
            errors["burn-in"] = np.maximum(changes["burn-in"] / 2, left)
        return errors | {"bath fit": np.maximum(share * changes["bath fit"], exposure * least)}

    def finer(
        self, settings: _Settings, excess: dict[str, float], times: RealArray, seconds: float
    ) -> _Settings:
        """``excess`` is each error over its share. What cannot be cut stays as it is."""
        better, method = settings, self.method
        if excess["time step"] > 1 and not method.dt:
            ends, steps = schedule(self.model, times, settings.dt)
            longest = float(np.max(np.diff(ends, prepend=0) / np.maximum(steps, 1)))
            longest = settings.dt if settings.burn_in or not longest else longest
            dt = rounded(longest / min(1.3 * excess["time step"] ** 0.5, COARSER))
            if self.streams * LANES * seconds * longest / dt <= method.max_seconds:
                better = replace(better, dt=dt)
        if excess["bath fit"] > 1 and not method.exponentials:
            pairs = list(zip(self._fitters, settings.terms, strict=True))
            misfit = max(f.memory(terms).misfit for f, terms in pairs) / (2 * excess["bath fit"])
            terms = tuple(max(f.smallest(misfit), terms) for f, terms in pairs)
            better = better if terms == settings.terms else replace(better, terms=terms)
        if self.settling and excess["burn-in"] > 1 and method.burn_in is None:
            # A drift that outlasts all relaxation is between wells, and waiting adds to it.
            wanted = min(2 * settings.burn_in, 24 / self.settling.rate)
            if (longer := self._affordable(better, wanted)) > 1.2 * settings.burn_in:
                better = replace(better, burn_in=longer)
        return better

    def advice(self, count: int, most: int) -> dict[str, str]:
        """For each error that all tasks have, after ``count`` of the ``most`` that are allowed."""
        method = self.method
        budget = f"method.max_seconds = {method.max_seconds:g}"
        more = f"{budget} allows no more trajectories: raise it"
        if method.samples:
            more = "method.samples is too small: raise it, or leave it out"
        elif count < most:
            more = "more trajectories would not help, beside the other errors"
        elif self.streams * (count + LANES) > method.max_samples:
            more = f"method.max_samples = {method.max_samples:,} allows no more: raise it"
        return {
            "samples": more,
            "time step": "method.dt is too long: shorten it, or leave it out"
            if method.dt
            else f"{budget} allows no shorter step: raise it, or smooth the potential",
            "bath fit": "method.exponentials is too small: raise it, or leave it out"
            if method.exponentials
            else "the bath has too many sharp features to fit: smooth it, or shorten the run",
            "burn-in": "the trajectories have not settled: raise method.max_seconds, or use heom"
            if method.burn_in is None
            else "method.burn_in is too short: raise it, or leave it out",
            "runaways": "some trajectories run off to infinity, or to where a force is undefined: "
            "confine the particle, or shorten the run",
        }

    def chosen(self, settings: Resolution, count: int) -> dict[str, Any]:
        """The options that would fix these settings."""
        options = {"dt": settings.dt, "samples": self.streams * count}
        if len(set(settings.terms)) == 1:
            options["exponentials"] = settings.terms[0]
        return options | ({"burn_in": settings.burn_in} if self.settling else {})

    def warnings(self, error: float, outputs: Outputs) -> list[str]:
        """About the start, and about the method's own ``error`` in the task's norm."""
        messages = [UNDAMPED] if self.settling and not self.settling.is_damped else []
        return messages + self.own_error.warnings(error, outputs)
