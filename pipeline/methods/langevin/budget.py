"""What ``samples``, ``max_samples`` and ``max_seconds`` allow, and what to say when they bind.

Counts are of each stream, and ``seconds`` are the forecast core-time of one trajectory. Only
forecasts enter here, never the clock, so the same input gives the same numbers on any machine.
"""

import math

from ....kernels.langevin.normals import LANES
from ...errors import UnsuitableMethodError
from .preparation import Preparation
from .settings import TrajectorySettings

_STIFF = 1000  # times shorter than the motion needs: a step that friction has made absurd
_FIRST_ROUND = 3  # times the fewest trajectories: what the pilot and the checks bring them to
_USEFUL = 1e5  # trajectories, which are worth having even where they miss the tolerance
_MOST_STEPS = 1e10  # of a trajectory: the fewest would take a day, whatever the cluster


class TrajectoryBudget:
    """Making one refuses a run whose steps are out of reach, even if ``samples`` is given."""

    def __init__(self, preparation: Preparation, streams: int) -> None:
        self._method, self._streams, self._fewest = preparation.method, streams, streams * LANES
        self._named = f"method.max_seconds = {self._method.max_seconds:g}"
        self._require_moderate_friction(preparation)
        guess = preparation.guess
        if (steps := (preparation.duration + guess.burn_in) / guess.dt) > _MOST_STEPS:
            given = [name for name in ("dt", "burn_in", "duration") if getattr(self._method, name)]
            raise UnsuitableMethodError(
                f"method.{given[0]}" if given else "times",
                f"a trajectory would take {steps:.0e} steps, and {_MOST_STEPS:.0e} is the most; "
                "shorten the run or lengthen method.dt, and check their units",
            )

    def _require_moderate_friction(self, preparation: Preparation) -> None:
        """Refuse a friction that shortens the step until the budget cannot meet the tolerance."""
        model, guess = preparation.model, preparation.guess
        survey = max(preparation.surveys, key=lambda each: each.fastest, default=None)
        if survey is None or survey.fastest < _STIFF * survey.frequency:
            return
        frictions = {bath.field: model.friction(bath, survey.fastest) for bath in model.baths}
        if sum(frictions.values()) < survey.fastest / 4:  # something else sets the step
            return
        steps = (preparation.duration + preparation.wanted_burn_in) / guess.dt
        useful = 0 if self._method.samples else min(preparation.tolerance**-2, _USEFUL)
        seconds = max(_FIRST_ROUND * self._fewest, useful) * steps * preparation.step_seconds(guess)
        if seconds > self._method.max_seconds:
            raise UnsuitableMethodError(
                max(frictions, key=frictions.__getitem__),
                f"its friction makes the time step {survey.fastest / survey.frequency:.0e} times "
                f"shorter than the motion needs, so that a trajectory would take {steps:.0e} "
                f"steps, and the run {seconds:.0e} s. Check the size and the unit of friction (or "
                "of xi or reorganisation), or else raise method.max_seconds",
            )

    def require_affordable(self, settings: TrajectorySettings, seconds: float) -> None:
        if self.obstacle(LANES, seconds) and not self._method.samples:
            raise UnsuitableMethodError(
                "method.max_seconds",
                f"the fewest trajectories would take {math.ceil(self._fewest * seconds):,} s, in "
                f"steps of dt = {settings.dt:g}; raise it, lengthen method.dt, or shorten the run",
            )

    def most(self, seconds: float) -> int:
        """The count that is given, or else the largest that both budgets allow."""
        method = self._method
        if method.samples:
            return LANES * math.ceil(method.samples / self._fewest)
        allowed = min(method.max_samples, method.max_seconds / seconds)
        return LANES * max(int(allowed / self._fewest), 1)

    def obstacle(self, count: float, seconds: float) -> str:
        """If ``samples`` is given, only the fewest trajectories need be affordable."""
        blocks = 1 if self._method.samples else math.ceil(count / LANES - 1e-9)
        is_over = blocks * self._fewest * seconds > self._method.max_seconds
        return f"{self._named} allows no more: raise it" if is_over else ""

    def advice(self, count: float, most: int) -> dict[str, str]:
        """For each error that all tasks have, after ``count`` of the ``most`` that are allowed."""
        method, more = self._method, f"{self._named} allows no more trajectories: raise it"
        if method.samples:
            more = "method.samples is too small: raise it, or leave it out"
        elif count < most:
            more = "more trajectories would not help, beside the other errors"
        elif self._streams * (count + LANES) > method.max_samples:
            more = f"method.max_samples = {method.max_samples:,} allows no more: raise it"
        return {
            "samples": more,
            "time step": "method.dt is too long: shorten it, or leave it out"
            if method.dt
            else "a shorter step would not help, beside the other errors"
            if method.samples
            else f"{self._named} allows no shorter step: raise it, or smooth the potential",
            "bath fit": "method.exponentials is too small: raise it, or leave it out"
            if method.exponentials
            else "the bath has too many sharp features to fit: smooth it, or shorten the run",
            "burn-in": "the trajectories have not reached their steady state: raise "
            "method.max_seconds, or use heom"
            if method.burn_in is None
            else "method.burn_in is too short: raise it, or leave it out",
            "runaways": "some trajectories run off to infinity, or to where a force is undefined: "
            "confine the particle, or shorten the run",
        }

    def shortfall(self, count: float) -> list[str]:
        """A warning if a time limit has ended the run before the given ``samples``."""
        if (done := int(self._streams * count)) >= (self._method.samples or 0):
            return []
        return [f"Only {done:,} of method.samples were run within {self._named}: raise that."]
