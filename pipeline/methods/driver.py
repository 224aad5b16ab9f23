"""The one loop of every method and task: run, estimate the error, refine what limits it, stop.

A `Scheme` goes in: a first guess, a way to run a round, its knobs and its costs. The best `Trial`
comes out. `controller.py` chooses each round's settings; this module keeps the time and the record.
"""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from ..execution.clock import Clock, OutOfTime
from ..execution.jobs import Rounds
from .accuracy import ErrorSource, largest, total_error
from .controller import MOST_STEPS, Controller, Knob, Route
from .workspace import Workspace

logger = logging.getLogger("inchworm_fga")

S = TypeVar("S")
A = TypeVar("A")

_MOST_ROUNDS = 40  # a last guard: the hardest benchmark takes about half as many
_FIRST_SHARE = 0.25  # of a time limit, for a first round, whose forecast nothing has checked yet
_LAST_SHARE = 0.9  # of the time left, so that a round that is a little slow still ends
# Seconds by the clock for each that is forecast: from a large cluster to a round of sheer overhead.
_SPEEDS = (1e-4, 4.0)
_UNEXPLAINED = "refining does not reduce it"


@dataclass(frozen=True, eq=False)
class Trial(Generic[S, A]):
    """What one round found."""

    settings: S
    answer: A
    errors: dict[str, ErrorSource]
    """Infinite or NaN if the round failed. An empty advice is filled in by the driver."""
    chosen: dict[str, Any]
    """The settings as users know them, under the keys that would fix them."""

    @property
    def error(self) -> float:
        return largest(total_error(self.errors))


class Scheme(ABC, Generic[S, A]):
    """A method's part in the loop. Settings ``S`` are immutable and compare by value."""

    tolerance: float

    @abstractmethod
    def first(self) -> S:
        """The first guess."""

    @abstractmethod
    def run(self, settings: S) -> Rounds[Trial[S, A]]:
        """One round. It may be interrupted at any ``yield`` or `checkpoint`, so it must leave the
        answers of earlier rounds whole: give each its own scratch group."""

    @abstractmethod
    def knobs(self, trial: Trial[S, A]) -> Sequence[Knob[S]]:
        """What can be refined after this round, one knob at most for each source of error."""

    @abstractmethod
    def seconds(self, settings: S) -> float:
        """The forecast core-time of a round, from scratch. It is asked often."""

    def obstacle(self, settings: S) -> str:
        """Why a round is beyond a budget, and the cure; empty if it is not."""
        return ""

    def coarser(self, settings: S) -> S:
        """A cheaper first guess for a short time limit, or the same if there is none."""
        return settings

    def instead(self, trial: Trial[S, A]) -> Rounds[S | None]:
        """Settings to go on from, where a round shows that no knob will help."""
        yield from ()
        return None

    def owed(self, trial: Trial[S, A]) -> S | None:
        """Where refinement would stop: settings to go on to, since the user has asked for more."""
        return None

    def best(self, trials: Sequence[Trial[S, A]]) -> Trial[S, A]:
        """The last that did not fail: a smaller estimate before it saw less, and is not better."""
        return next((each for each in reversed(trials) if each.error < math.inf), trials[-1])


def forecast(scheme: Scheme[S, A], trial: Trial[S, A]) -> Route[S]:
    """Where refinement would end, and at what cost, as far as one round shows."""
    controller = Controller(scheme.knobs(trial), scheme.tolerance, scheme.seconds, scheme.obstacle)
    return controller.route(trial.settings, _values(trial))


def refine(
    scheme: Scheme[S, A], workspace: Workspace | None = None, share: float = 1.0
) -> Rounds[Trial[S, A]]:
    """Run rounds until the tolerance is met, nothing more can be refined, or time is up.

    A loop that only prepares for another takes a ``share`` of the time limit. One without a
    ``workspace`` has no limit and leaves no record. `OutOfTime` is raised if no round ends.
    """
    loop = _Loop(scheme, workspace, share)
    try:
        yield from loop.rounds()
    except OutOfTime:
        if not (workspace and loop.has_answer):
            raise
        loop.obstacles = dict.fromkeys(loop.sources, out_of_time(loop.clock))
    return loop.conclusion()


def in_memory(rounds: Rounds[A]) -> A:
    """The value of rounds that do their own work, and yield no jobs."""
    try:
        next(rounds)
    except StopIteration as end:
        return end.value
    raise AssertionError("these rounds need a runner")


def out_of_time(clock: Clock) -> str:
    return f"method.max_seconds = {clock.limit:g} allows no more: raise it"


def _values(trial: Trial[S, A]) -> dict[str, Any]:
    return {name: source.values for name, source in trial.errors.items()}


class _Loop(Generic[S, A]):
    """The state of one `refine`."""

    def __init__(self, scheme: Scheme[S, A], workspace: Workspace | None, share: float) -> None:
        self.scheme, self.workspace, self.share = scheme, workspace, share
        self.clock = workspace.clock if workspace else Clock()
        self.end = share * self.clock.limit
        self.trials: list[Trial[S, A]] = []
        self.groups: list[Mapping[str, Any]] = []
        """Of the store, as each trial left them."""
        self.sources: list[str] = []
        """Those that have a knob that could still turn."""
        self.obstacles: dict[str, str] = {}
        self.speed = 1.0
        """Seconds by the clock for each that was forecast, in the last round."""

    @property
    def has_answer(self) -> bool:
        return any(each.error < math.inf for each in self.trials)

    def rounds(self) -> Rounds[None]:
        scheme, clock = self.scheme, self.clock
        clock.await_result()
        settings = self._first()
        seconds = later = scheme.seconds(settings)
        for _ in range(_MOST_ROUNDS):
            trial = yield from self._run(settings, seconds, later)
            owed = scheme.owed(trial)
            if trial.error <= scheme.tolerance and owed is None:
                return
            knobs = scheme.knobs(trial)
            self.sources = [knob.source for knob in knobs if knob.step(settings) != settings]
            if clock.is_late:
                raise OutOfTime
            if (other := (yield from scheme.instead(trial))) is not None:
                settings = other
                seconds = later = scheme.seconds(settings)
                continue
            if trial.error == math.inf:
                return
            settings, seconds, later = self._next(trial, knobs)
            if owed is not None and (settings == trial.settings or trial.error <= scheme.tolerance):
                settings = owed
                seconds = later = scheme.seconds(settings)
            if settings == trial.settings:
                return

    def _first(self) -> S:
        settings, allowed = self.scheme.first(), _FIRST_SHARE * (self.end - self.clock.spent)
        while self.scheme.seconds(settings) > allowed:
            settings, finer = self.scheme.coarser(settings), settings
            if settings == finer:
                break
        return settings

    def _run(self, settings: S, seconds: float, later: float) -> Rounds[Trial[S, A]]:
        """A round that is forecast to take ``seconds``, of ``later`` to the end."""
        clock, start = self.clock, self.clock.spent
        clock.round_end, clock.end = start + self.speed * seconds, start + self.speed * later
        record = self.workspace.rounds if self.workspace else []
        before = len(record)
        self.trials.append(trial := (yield from self.scheme.run(settings)))
        taken = clock.spent - start
        self.speed = float(np.clip(taken / max(seconds, 1e-9), *_SPEEDS))
        if self.has_answer:
            clock.improve_result(self.share)
        if self.workspace:
            self.groups.append(dict(self.workspace.groups))
            nested = sum(each["seconds"] for each in record[before:])  # of loops within the round
            self._record(self.workspace, trial, taken - nested)
        return trial

    def _next(self, trial: Trial[S, A], knobs: Sequence[Knob[S]]) -> tuple[S, float, float]:
        """The next round's settings, its forecast core-time, and that of all that is left."""
        scheme, start = self.scheme, trial.settings
        left = _LAST_SHARE * (self.end - self.clock.spent) / self.speed
        adding = [knob for knob in knobs if knob.keeps_work]

        def added_seconds(settings: S) -> float:
            is_added = _can_step_to(start, settings, adding)
            return scheme.seconds(settings) - (scheme.seconds(start) if is_added else 0)

        def obstacle(settings: S) -> str:
            is_late = left < math.inf and added_seconds(settings) > left
            return scheme.obstacle(settings) or (out_of_time(self.clock) if is_late else "")

        controller = Controller(knobs, scheme.tolerance, scheme.seconds, obstacle)
        route = controller.route(start, _values(trial))
        self.obstacles = route.obstacles
        is_short = self.share == 1 and route.error > scheme.tolerance
        if is_short and self.workspace and self.workspace.is_outdone(route.error):
            self.obstacles = dict.fromkeys(self.sources, out_of_time(self.clock))
            return start, 0.0, 0.0
        worst = {name: source.worst for name, source in trial.errors.items()}
        settings = controller.next_round(start, worst, route)
        seconds = added_seconds(settings)
        # A round on the way is paid for again at the end, unless its work is kept.
        is_kept = settings == route.settings or _can_step_to(start, route.settings, adding)
        return settings, seconds, route.seconds + (0 if is_kept else seconds)

    def _record(self, workspace: Workspace, trial: Trial[S, A], seconds: float) -> None:
        errors = {name: min(source.worst, 2.0) for name, source in trial.errors.items()}
        error = min(trial.error, 2.0)
        workspace.rounds.append(
            {"settings": trial.chosen, "errors": errors, "error": error, "seconds": seconds}
        )
        self.clock.news = f"error {error:.1e} after round {len(workspace.rounds)}"
        chosen = ", ".join(f"{name} = {_short(value)}" for name, value in trial.chosen.items())
        found = ", ".join(f"{name} {value:.1e}" for name, value in errors.items())
        logger.info("With %s, the errors are: %s", chosen, found)

    def conclusion(self) -> Trial[S, A]:
        """The best trial, whose advice says what stopped each source's refinement."""
        best = self.scheme.best(self.trials)
        if self.share == 1:
            self.clock.finish()
        else:
            self.clock.await_result()
        if self.workspace:
            self.workspace.revert(self.groups[self.trials.index(best)])
        errors = {
            name: replace(source, advice=self.obstacles.get(name) or source.advice or _UNEXPLAINED)
            for name, source in best.errors.items()
        }
        return replace(best, errors=errors)


def _can_step_to(start: S, goal: S, knobs: Sequence[Knob[S]]) -> bool:
    """Whether one of these knobs alone leads from ``start`` to ``goal``."""
    for knob in knobs:
        settings = start
        for _ in range(MOST_STEPS):
            settings, before = knob.step(settings), settings
            if settings == goal:
                return True
            if settings == before:
                break
    return False


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
