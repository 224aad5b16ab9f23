"""The closed solution's one approximation, as a `Scheme`: how finely the baths are resolved.

A round compares the flow at two successive levels, and their difference is the error "bath modes".
If one way to compute the flow runs out of levels, the other takes over.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Generic, TypeVar

from ...execution.jobs import Rounds
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial, refine
from ..solver import Outcome
from ..workspace import Workspace
from .flow import Flow

Found = TypeVar("Found")
Level = tuple[int, int]
"""Which way, and the coarser of the two levels that are compared."""

INTEGRATION_ERROR = 1e-8  # what the integrators of the flow are held to
ROUNDING = ErrorSource(INTEGRATION_ERROR, "rounding: raise method.tolerance")
TOO_LONG = "the bath or the drive is too fast or too rough to follow so long: end sooner"
TOO_SHARP = "the particle's lines are too sharp or too many to integrate: add friction"

_MOST_LEVELS = 12  # each halves the step, and 2¹² times the first is beyond any budget
_GAIN = 0.1  # of a level, at least: the band doubles, and a drive's steps are of fourth order


class _Levels(Scheme[Level, Outcome[Found]], Generic[Found]):
    def __init__(
        self, ways: Sequence[Flow], attempt: Callable[[list[Flow]], Rounds[Outcome[Found]]]
    ) -> None:
        self.tolerance, self._ways, self._attempt = ways[0].tolerance, ways, attempt
        self._flow = cache(lambda way, level: replace(ways[way], level=level))

    def _compared(self, settings: Level) -> list[Flow]:
        way, level = settings
        rough, fine = self._flow(way, level), self._flow(way, level + 1)
        return [fine] if fine.is_whole else [rough, fine]

    def first(self) -> Level:
        return 0, 0

    def run(self, settings: Level) -> Rounds[Trial[Level, Outcome[Found]]]:
        outcome = yield from self._attempt(compared := self._compared(settings))
        return Trial(settings, outcome, outcome.errors, {"flow": compared[-1].name})

    def _finer(self, settings: Level) -> Level:
        way, level = settings
        is_last = level + 1 == _MOST_LEVELS or self._flow(way, level + 2).seconds == math.inf
        return settings if is_last else (way, level + 1)

    def knobs(self, trial: Trial[Level, Outcome[Found]]) -> list[Knob[Level]]:
        return [Knob("bath modes", self._finer, _GAIN)]

    def seconds(self, settings: Level) -> float:
        return sum(flow.seconds for flow in self._compared(settings))

    def instead(self, trial: Trial[Level, Outcome[Found]]) -> Rounds[Level | None]:
        yield from ()
        change, other = trial.errors["bath modes"].worst, trial.settings[0] + 1
        is_spent = change == math.inf or self._finer(trial.settings) == trial.settings
        is_wanted = is_spent and change > max(self.tolerance, INTEGRATION_ERROR)
        return (other, 0) if is_wanted and other < len(self._ways) else None

    def best(self, trials: Sequence[Trial[Level, Outcome[Found]]]) -> Trial[Level, Outcome[Found]]:
        last_of_each_way = {trial.settings[0]: trial for trial in trials}
        return min(last_of_each_way.values(), key=lambda trial: trial.error)


def refined(
    ways: Sequence[Flow],
    attempt: Callable[[list[Flow]], Rounds[Outcome[Found]]],
    workspace: Workspace,
) -> Rounds[Outcome[Found]]:
    """``attempt`` solves by the last flow that it is given, and checks that against the first."""
    best = yield from refine(_Levels(ways, attempt), workspace)
    return replace(best.answer, errors=best.errors)
