"""Which settings the next round takes: errors and costs go in, and finer settings come out.

A method has knobs. One step of a knob multiplies one source's error by its ``gain``, and the cost
by whatever the method forecasts. Steps are taken greedily, each time the one with the largest

    (fall in error²) / log(rise in cost),

until the forecast error is within the tolerance. This module only does arithmetic; `driver.py`
runs the rounds.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from ...kernels.arrays import RealArray
from .accuracy import in_quadrature

S = TypeVar("S")

_AIM = 0.85  # of the room in the tolerance: gains are rough, and a near miss costs a whole round
_AIM_ADDING = 0.97  # where work is only added, since a near miss then wastes none
_BESIDE_FIXED = 0.5  # of an irreducible error: going lower would gain under 12% of the total
_TIGHT = 0.97  # of the tolerance: an irreducible error above this leaves no room worth aiming at
_DWARFED = 0.25  # of the largest error, below which a measured change may only be a part of that
_NEGLIGIBLE = 0.1  # of the tolerance, whose square it changes by 1%
_FREE = 1.02  # the least rise in cost, so that a step that costs nothing has a finite merit
MOST_STEPS = 200  # in one forecast; far more than take any error from 1 to rounding


@dataclass(frozen=True)
class Knob(Generic[S]):
    """One setting that can be refined."""

    source: str
    """The error that it reduces."""
    step: Callable[[S], S]
    """One step finer, or the same settings if the user has fixed it or it is at its end."""
    gain: float
    """By which a step multiplies the error: 2⁻ᵖ for halving a step of order p, 2^-½ for doubling
    the samples."""
    most_steps: int = 1
    """In one round, since a forecast far from what was measured is not to be trusted."""
    rank: int = 0
    """It waits while a knob of lower rank has steps to take."""
    keeps_work: bool = False
    """Whether a step adds to the work done so far, as more samples do, and repeats none of it."""


@dataclass
class Route(Generic[S]):
    """The steps that are forecast to meet the tolerance, or to come closest within the budget."""

    settings: S
    errors: dict[str, RealArray]
    """As forecast at those settings."""
    seconds: float = 0.0
    """The core-time that a round there adds."""
    steps: Counter[str] = field(default_factory=Counter)
    """By source."""
    obstacles: dict[str, str] = field(default_factory=dict)
    """By source, what kept its knob from going further."""

    @property
    def error(self) -> float:
        return float(in_quadrature(self.errors.values()).max())


@dataclass(frozen=True)
class Controller(Generic[S]):
    """``seconds`` forecasts a round from scratch, and ``obstacle`` says why one may not run."""

    knobs: Sequence[Knob[S]]
    tolerance: float
    seconds: Callable[[S], float]
    obstacle: Callable[[S], str]

    def route(self, settings: S, errors: Mapping[str, RealArray | float]) -> Route[S]:
        """From a round's settings and errors. Where adding to its work is cheaper than starting
        afresh with finer settings, and is enough, it does that."""
        known = {
            name: np.nan_to_num(np.atleast_1d(e), nan=2.0, posinf=2.0) for name, e in errors.items()
        }
        knobs = [knob for knob in self.knobs if knob.source in known]
        afresh = self._greedy(knobs, settings, known, _AIM)
        adding = [knob for knob in knobs if knob.keeps_work]
        if adding:
            added = self._greedy(adding, settings, known, _AIM_ADDING)
            if added.steps and added.error <= self.tolerance and added.seconds <= afresh.seconds:
                return added
        return afresh

    def next_round(self, settings: S, errors: Mapping[str, float], route: Route[S]) -> S:
        """The part of the ``route`` to take before the errors are measured again."""
        moving = [knob for knob in self.knobs if route.steps[knob.source]]
        rank = min((knob.rank for knob in moving), default=0)
        moving = [knob for knob in moving if knob.rank == rank]
        largest = max((errors[knob.source] for knob in moving), default=0)
        for knob in moving:
            if errors[knob.source] >= _DWARFED * largest:
                for _ in range(min(route.steps[knob.source], knob.most_steps)):
                    settings = knob.step(settings)
        return settings

    def _greedy(
        self, knobs: list[Knob[S]], start: S, errors: dict[str, RealArray], aim: float
    ) -> Route[S]:
        route, free = Route(start, dict(errors)), list(knobs)
        for _ in range(MOST_STEPS):
            finer = self._allowed_steps(free, route)
            free = [knob for knob in free if knob.source in finer]
            excess = self._excess(route.errors, set(finer), aim)
            if excess.max() <= 1:
                break
            worst, cost = excess.argmax(), max(self.seconds(route.settings), 1e-12)
            merits = [
                np.broadcast_to(route.errors[knob.source], excess.shape).flat[worst] ** 2
                * (1 - knob.gain**2)
                / math.log(max(self.seconds(finer[knob.source]) / cost, _FREE))
                for knob in free
            ]
            knob = free[int(np.argmax(merits))]
            route.settings = finer[knob.source]
            route.errors[knob.source] = knob.gain * route.errors[knob.source]
            route.steps[knob.source] += 1
        if route.steps:
            is_added = all(knob.keeps_work for knob in knobs if route.steps[knob.source])
            route.seconds = self.seconds(route.settings) - is_added * self.seconds(start)
        return route

    def _allowed_steps(self, knobs: list[Knob[S]], route: Route[S]) -> dict[str, S]:
        """By source, the settings one step further. Obstacles are noted in the ``route``."""
        finer = {}
        for knob in knobs:
            # Asking may cost a bath fit, so a negligible error's knob is left alone.
            if route.errors[knob.source].max() < _NEGLIGIBLE * self.tolerance:
                continue
            if (settings := knob.step(route.settings)) == route.settings:
                continue
            if obstacle := self.obstacle(settings):
                route.obstacles[knob.source] = obstacle
            else:
                finer[knob.source] = settings
        return finer

    def _excess(self, errors: dict[str, RealArray], free: set[str], aim: float) -> RealArray:
        """The errors that can be reduced, over what the others leave for them."""
        fixed = in_quadrature(e for name, e in errors.items() if name not in free)
        room = aim * np.sqrt(np.maximum(self.tolerance**2 - fixed**2, 0))
        allowed = np.where(fixed < _TIGHT * self.tolerance, room, _BESIDE_FIXED * fixed)
        return in_quadrature(errors[name] for name in free) / allowed
