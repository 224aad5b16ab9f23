"""The one scheme of every task: trajectories go on being added until the tolerance is met.

A task says what to sum over trajectories (`measurement`) and what the sums mean (`read`). This
module gives the driver the knobs that all tasks share, and their costs:

    error        knob                 it falls as        and the cost rises as
    samples      more trajectories    N^−½               N, and earlier ones are kept
    time step    a shorter step       dt²                1/dt
    bath fit     more exponentials    the fit's misfit   their number
    burn-in      a longer one         exp(−rate × it)    its length
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.langevin.normals import LANES
from ...execution.jobs import Rounds
from ...model.model import Model
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial, forecast, in_memory, refine
from ..solver import Cost, Outcome, Solver
from ..workspace import Workspace
from .budget import TrajectoryBudget
from .launching import Source
from .options import Langevin
from .own_error import OwnError
from .preparation import Preparation
from .sampling import Measurement, Sampler, Sums, chunks_of_a_group
from .settings import TrajectorySettings, rounded
from .thermal_start import ThermalStart
from .tracer import COARSER, schedule

_MORE = 2**0.25  # times the trajectories, in a step of their knob
_GROWTH = 16  # the most in a round, so that an error that noise has hidden is found cheaply
_SURE = 1.5  # a forecast count is seldom too high by more
_LARGE_BIAS = 0.35  # of the tolerance, whose square it then takes an eighth of
_LARGE_SMOOTHING = 0.5  # it is no check that noise can hide, and finer bins let more noise in
_POOR_FIT = 0.3  # of the tolerance: below it, a better fit is not worth the time that fitting takes
_RELAXATIONS = 24  # the longest burn-in: a drift that outlasts it is between wells, and only grows
_PILOT_SECONDS, _LONGEST_PILOT = 0.4, 1.5  # as forecast, for a cost in about a second
# Core-seconds beside the trajectories: of a whole run, of a chunk, and of a byte of its sums.
_RUN_SECONDS, _CHUNK_SECONDS, _BYTE_SECONDS = 0.6, 0.01, 3e-8


@dataclass(frozen=True)
class Reading:
    """What a task makes of the sums so far."""

    state: Any
    errors: dict[str, RealArray]
    """In the task's norm."""
    method_error: float = 0.0
    """As far as the sums show it."""
    facts: dict[str, Any] = field(default_factory=dict)


TrajectoryTrial = Trial[TrajectorySettings, Reading]
TrajectoryKnob = Knob[TrajectorySettings]


def changing(**changes: Any) -> Callable[[TrajectorySettings], TrajectorySettings]:
    """The step of a knob that goes all the way at once."""
    return lambda settings: replace(settings, **changes)


def _whole(count: float) -> int:
    return LANES * max(math.ceil(count / LANES - 1e-9), 1)


class TrajectorySolver(Solver[Any], Scheme[TrajectorySettings, Reading]):
    """The base of every task's solver, whose constructor ends with `prepare`."""

    groups: ClassVar[int]
    streams: ClassVar[int]
    """Of all groups together."""
    first_count: ClassVar[int]
    """Of each stream. All of these are run again for the checks."""
    convergence: ClassVar[float] = 0.5
    """The power of the count as which the sampling error falls."""

    @property
    def method(self) -> Langevin:
        return self.request.method_as(Langevin)

    def prepare(
        self,
        duration: float,
        start: ThermalStart | Source | None = None,
        model: Model | None = None,
    ) -> None:
        """Survey a run, by default of the problem's model, and refuse one that is hopeless."""
        self.preparation = Preparation(
            model or self.model, self.method, duration, self.tolerance, start
        )
        self.budget = TrajectoryBudget(self.preparation, self.streams)
        self._known_sizes: dict[TrajectorySettings, tuple[float, int]] = {}
        self._workspace: Workspace | None = None
        self._sampler: Sampler | None = None
        self._last: TrajectoryTrial | None = None
        self._spent = 0.0  # forecast core-seconds of the trajectories so far
        self.budget.require_affordable(self.guess, self._sizes(self.guess)[0])

    @cached_property
    def own_error(self) -> OwnError:
        return OwnError(self.model, self.preparation)

    # What a task supplies.

    @property
    def guess(self) -> TrajectorySettings:
        """The first settings but for the fits, which take a while, and the count."""
        return self.preparation.guess

    @property
    @abstractmethod
    def typical_count(self) -> float:
        """Of each stream, that a plain problem needs. It stands in where there is no pilot."""

    @abstractmethod
    def times_of(self, settings: TrajectorySettings) -> RealArray:
        """At which trajectories are looked at."""

    @abstractmethod
    def trajectory_seconds(self, settings: TrajectorySettings) -> float:
        """The core-time of one, with its copies and its share of the checks."""

    @abstractmethod
    def chunk_bytes(self, settings: TrajectorySettings) -> int:
        """About the size of a chunk's sums, without running or fitting anything."""

    @abstractmethod
    def measurement(
        self, settings: TrajectorySettings, workspace: Workspace | None
    ) -> Rounds[Measurement]:
        """Without a ``workspace`` it is for a pilot, and yields no jobs."""

    @abstractmethod
    def read(self, settings: TrajectorySettings, sampler: Sampler, summary: Sums) -> Reading: ...

    @abstractmethod
    def warnings(self, found: Reading, method_error: float) -> list[str]: ...

    def advice(self) -> dict[str, str]:
        """For each error that is the task's own."""
        return {}

    def state(self, found: Reading, workspace: Workspace) -> Rounds[Any]:
        """What the task is handed, from the best round."""
        yield from ()
        return found.state

    # The rounds.

    def rounds(self, workspace: Workspace) -> Rounds[Outcome[Any]]:
        own = self.method_error  # now, since there may be no time left afterwards
        self._workspace, self._sampler, self._last, self._spent = workspace, None, None, 0.0
        best = yield from refine(self, workspace)
        found, own = best.answer, max(own, best.answer.method_error)
        state = yield from self.state(found, workspace)
        warnings = self.warnings(found, own) + self.budget.shortfall(best.settings.count)
        facts = {"method_error": own} | found.facts
        return Outcome(state, best.chosen, best.errors, facts, warnings)

    def first(self) -> TrajectorySettings:
        return self._with_first_count(self.preparation.fitted(self.guess))

    def _with_first_count(self, settings: TrajectorySettings) -> TrajectorySettings:
        """It leaves most of the budget, so that a shorter step can still be afforded."""
        affordable = self.method.max_seconds / _GROWTH / (self.streams * self._sizes(settings)[0])
        return replace(settings, count=min(self.first_count, self._most(settings), affordable))

    def coarser(self, settings: TrajectorySettings) -> TrajectorySettings:
        return replace(settings, count=max(settings.count / 2, LANES))

    def owed(self, trial: TrajectoryTrial) -> TrajectorySettings | None:
        settings, wanted = trial.settings, self._most(trial.settings)
        if self.method.samples and settings.count < wanted:
            return replace(settings, count=min(_GROWTH * settings.count, wanted))
        return self._less_biased(trial)

    def run(self, settings: TrajectorySettings) -> Rounds[TrajectoryTrial]:
        assert self._workspace
        count = _whole(settings.count)
        if not (self._sampler and self._sampler.name == settings.name):
            self._sampler = yield from self._new_sampler(settings, self._workspace)
        self._spent += self.streams * (count - self._sampler.count) * self._sizes(settings)[0]
        settings = replace(settings, count=count)
        ahead = self._ahead(settings, self._sampler.count)
        summary = yield from self._sampler.extended(count, self._workspace, ahead)
        self._last = self._trial(settings, self._sampler, summary)
        return self._last

    def _ahead(self, settings: TrajectorySettings, done: int) -> list[int]:
        """The counts of this round and of the next, unless this one's errors may change that.

        The first rounds are brief, and the likeliest to be discarded. So it looks one round ahead
        after them, and two once a larger round has been ``done`` and kept.
        """
        if not self._last or settings.count <= self.first_count:
            return []
        counts, most = [int(settings.count)], self._most(settings)
        goal = most if self.method.samples else forecast(self, self._last).settings.count / _SURE
        for _ in range(1 + (done > self.first_count)):
            if counts[-1] < (after := min(_GROWTH * counts[-1], most)) <= goal:
                counts.append(after)
        return counts

    def _new_sampler(
        self, settings: TrajectorySettings, workspace: Workspace | None
    ) -> Rounds[Sampler]:
        measurement = yield from self.measurement(settings, workspace)
        seconds = self.streams * self._sizes(settings)[0]
        return Sampler(measurement, self.groups, settings.name, seconds)

    def _trial(
        self, settings: TrajectorySettings, sampler: Sampler, summary: Sums
    ) -> TrajectoryTrial:
        with np.errstate(all="ignore"):
            found = self.read(settings, sampler, summary)
        advice = self.budget.advice(settings.count, self._most(settings)) | self.advice()
        errors = {  # 2 is as far as two densities can be apart
            name: ErrorSource(np.minimum(np.nan_to_num(values, nan=2), 2), advice[name])
            for name, values in found.errors.items()
        }
        chosen = {"dt": settings.dt, "samples": self.streams * settings.count}
        chosen |= {"exponentials": settings.terms[0]} if len(set(settings.terms)) == 1 else {}
        chosen |= {"burn_in": settings.burn_in} if self.preparation.thermal else {}
        chosen |= {"duration": settings.duration} if settings.duration else {}
        return Trial(settings, found, errors, chosen)

    # The knobs.

    def knobs(self, trial: TrajectoryTrial) -> list[TrajectoryKnob]:
        def more(settings: TrajectorySettings) -> TrajectorySettings:
            count = min(_MORE * settings.count, self._most(settings))
            return replace(settings, count=max(count, settings.count))

        gain, steps = _MORE**-self.convergence, round(math.log(_GROWTH, _MORE))
        # It waits for the others, whose steps would discard its trajectories.
        return [Knob("samples", more, gain, steps, rank=1, keeps_work=True), *self._others(trial)]

    def _others(self, trial: TrajectoryTrial) -> list[TrajectoryKnob]:
        may_restart = self.method.samples or self._spent < self.method.max_seconds
        knobs = self.restarting_knobs(trial) if may_restart else []
        return [knob for knob in knobs if knob.source in trial.errors]

    def _less_biased(self, trial: TrajectoryTrial) -> TrajectorySettings | None:
        """Finer settings if any bias is large, even where the total is within the tolerance.

        A check shows a bias only as far as it stands out from the noise, so it may be larger than
        it looks. And it adds to the noise in full, where both have the same sign.
        """
        settings = trial.settings
        # There is no use in going far below the noise that the budget will leave.
        fall = (settings.count / self._most(settings)) ** self.convergence
        scale = np.maximum(self.tolerance, fall * trial.errors["samples"].values)
        for knob in self._others(trial):
            share = _LARGE_SMOOTHING if knob.source == "smoothing" else _LARGE_BIAS
            excess = np.max(trial.errors[knob.source].values / (share * scale))
            for _ in range(knob.most_steps):
                if excess > 1 and not self.obstacle(finer := knob.step(settings)):
                    settings, excess = finer, knob.gain * excess
        return None if settings == trial.settings else settings

    def instead(self, trial: TrajectoryTrial) -> Rounds[TrajectorySettings | None]:
        yield from ()
        return self._less_biased(trial)

    def restarting_knobs(self, trial: TrajectoryTrial) -> list[TrajectoryKnob]:
        """Those that start the trajectories afresh. A task adds its own."""
        method, preparation, knobs = self.method, self.preparation, []
        if not method.dt:
            order = 1 if self.model.domain.has("wall") else 2  # a bounce is not second order
            knobs.append(Knob("time step", self._shorter_step, 2 ** (-order / 2), most_steps=4))
        excess = trial.errors["bath fit"].worst / (_POOR_FIT * self.tolerance)
        if excess > 1 and not method.exponentials:
            terms = preparation.better_fits(trial.settings.terms, gain := 1 / (2 * excess))
            knobs.append(Knob("bath fit", changing(terms=terms), gain))
        if preparation.thermal and method.burn_in is None:
            # A draw that is further off than was forecast relaxes more slowly, too.
            gain = max(math.exp(-preparation.thermal.rate * trial.settings.burn_in), 1 / 4)
            knobs.append(Knob("burn-in", self._longer_burn_in, gain))
        return knobs

    def _shorter_step(self, settings: TrajectorySettings) -> TrajectorySettings:
        """Than the longest that is taken, which close output times may have cut already."""
        ends, steps = schedule(self.model, self.times_of(settings), settings.dt)
        longest = float(np.max(np.diff(ends, prepend=0) / np.maximum(steps, 1)))
        longest = settings.dt if settings.burn_in or not longest else longest
        return replace(settings, dt=rounded(longest / math.sqrt(2)))

    def _longer_burn_in(self, settings: TrajectorySettings) -> TrajectorySettings:
        assert self.preparation.thermal
        wanted = min(2 * settings.burn_in, _RELAXATIONS / self.preparation.thermal.rate)
        longer = self.preparation.affordable_burn_in(settings, wanted)
        is_worthwhile = longer > 1.2 * settings.burn_in
        return replace(settings, burn_in=longer) if is_worthwhile else settings

    # The costs.

    def _sizes(self, settings: TrajectorySettings) -> tuple[float, int]:
        """`trajectory_seconds` and `chunk_bytes`, which the controller asks for often."""
        if (key := replace(settings, count=0.0)) not in self._known_sizes:
            self._known_sizes[key] = self.trajectory_seconds(key), self.chunk_bytes(key)
        return self._known_sizes[key]

    def _most(self, settings: TrajectorySettings) -> int:
        return self.budget.most(self._sizes(settings)[0])

    def _chunks(self, settings: TrajectorySettings) -> int:
        seconds, nbytes = self._sizes(settings)
        seconds *= self.streams * settings.count
        return self.groups * chunks_of_a_group(settings.count, seconds, nbytes, self.groups)

    def seconds(self, settings: TrajectorySettings) -> float:
        (seconds, nbytes), chunks = self._sizes(settings), self._chunks(settings)
        count = max(settings.count, LANES)
        # The first are all checked: twice at four times the step, and for a burn-in and a kick.
        runs = 2 / COARSER + bool(settings.burn_in) + bool(settings.kick)
        count += runs * min(count, self.first_count)
        # A chunk's sums are only added, and those of a group are analysed as well.
        sums = _BYTE_SECONDS * nbytes * (chunks / 4 + self.groups)
        return self.streams * count * seconds + _CHUNK_SECONDS * chunks + sums

    def obstacle(self, settings: TrajectorySettings) -> str:
        return self.budget.obstacle(settings.count, self._sizes(settings)[0])

    def cost(self, thorough: bool) -> Cost:
        settings, error = (thorough and self._from_pilot) or self._from_typical_count()
        count = self._most(settings) if self.method.samples else _whole(settings.count)
        settings = replace(settings, count=count)
        first = self._with_first_count(settings)
        # Beside the last round there is the first, which a restart repeats, and the result.
        seconds = (
            _RUN_SECONDS + self.seconds(settings) + (count > first.count) * self.seconds(first)
        )
        chunks, nbytes = self._chunks(settings) + 2 * self.groups, self._sizes(settings)[1]
        memory = 2**28 + 2 * (self.groups + 2) * nbytes  # a batch of trajectories, and the totals
        disk = (chunks + 3 * self.groups) * nbytes
        return Cost(chunks + 8, memory, disk, seconds, samples=self.streams * count, error=error)

    def _from_typical_count(self) -> tuple[TrajectorySettings, float]:
        """The last round's settings, and the error that the budget leaves, if any."""
        needed, most = self.typical_count, self._most(self.guess)
        error = min(self.tolerance * (needed / most) ** self.convergence, 2) if needed > most else 0
        return replace(self.guess, count=min(max(needed, self.first_count), most)), error

    @cached_property
    def _from_pilot(self) -> tuple[TrajectorySettings, float] | None:
        """The same from one small round in memory, unless even the smallest takes too long."""
        block = 2 * self.streams * LANES * self._sizes(self.guess)[0]
        if block > _LONGEST_PILOT:
            return None
        count = min(_whole(_PILOT_SECONDS / block * LANES), self.first_count)
        settings = replace(self.preparation.fitted(self.guess), count=count)
        sampler, self._spent = in_memory(self._new_sampler(settings, None)), 0.0
        route = forecast(self, self._trial(settings, sampler, sampler.in_memory(count)))
        most = self._most(route.settings)
        limited = [*route.obstacles, *["samples"] * (route.settings.count >= most)]
        error = math.hypot(*(route.errors[name].max() for name in limited))
        last = replace(route.settings, count=min(max(route.settings.count, self.first_count), most))
        return last, error if error > self.tolerance else 0.0
