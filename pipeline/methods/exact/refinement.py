"""Refines a flow until it settles, and tries the other way to compute it if it does not."""

import math
from collections.abc import Callable, Sequence

from ...execution.jobs import Rounds
from ..accuracy import ErrorSource
from ..solver import Outcome
from .flow import Flow

INTEGRATION_ERROR = 1e-8
ROUNDING = ErrorSource(INTEGRATION_ERROR, "rounding: raise method.tolerance")
TOO_LONG = "the bath or the drive is too fast or too rough to follow so long: end sooner"
TOO_SHARP = "the particle's lines are too sharp or too many to integrate: add friction"

_MOST_LEVELS = 12


def refined(
    ways: Sequence[Flow], attempt: Callable[[list[Flow]], Rounds[Outcome]]
) -> Rounds[Outcome]:
    """``attempt`` solves by the last flow that it is given, and checks that against the first."""
    outcomes = []
    for flow in ways:
        while True:
            rough, flow = flow, flow.finer
            outcome = yield from attempt([flow] if flow.is_whole else [rough, flow])
            is_last = flow.finer.seconds == math.inf or flow.level == _MOST_LEVELS
            if is_last or _change(outcome) <= max(0.9 * flow.tolerance, INTEGRATION_ERROR / 10):
                break
        outcomes.append(outcome)
        if _change(outcome) <= max(flow.tolerance, INTEGRATION_ERROR):
            break
    return min(outcomes, key=_change)


def _change(outcome: Outcome) -> float:
    return outcome.errors["bath modes"].worst
