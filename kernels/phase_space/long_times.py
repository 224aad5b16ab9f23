"""A state in phase space at any late time, for a cost that does not depend on that time.

Once friction has brought it into the grid of the steady state, that grid is kept, and a stride of
steps is one linear map. A `KrylovModel` gives the state after any number of strides.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import RealArray
from ..slow_modes import KrylovModel
from .follower import Follower, GrowthError
from .hierarchy import TiledHierarchy
from .states import transferred_state
from .stationary import Strides, converged, l1_per_norm, stepped, trace_weights
from .stepper import PhaseStepper

_PATIENCE = 30  # times the forecast, after which a state counts as never relaxing
_LEG = 4  # steps, after which the follower checks its grid
_LONGER, _MOST_MODELS = 4, 3  # where a model of the largest size falls short, strides grow so
_SURELY_OVER = 30  # times the bound on the slowest mode's life: the state then stays as it is


class LaterStates:
    """From a hierarchy's ``state`` on, up to the time ``horizon``, within the strides' accuracy."""

    def __init__(
        self, stepper: PhaseStepper, state: RealArray, strides: Strides, horizon: float
    ) -> None:
        self._stepper, self._last = stepper, (0.0, state)
        self._horizon = min(horizon, _SURELY_OVER * strides.life)
        self._aim = strides.accuracy / l1_per_norm(stepper) / 2
        for _ in range(_MOST_MODELS):
            self._strides, last = strides, self._horizon // strides.duration
            self._model = KrylovModel(strides.of(stepper), state, trace_weights(stepper))
            if (error := converged(self._model, self._aim, last, strides.most)) <= self._aim:
                return
            if error == np.inf and self._model.size < strides.most:
                break
            strides = replace(strides, steps=_LONGER * strides.steps)
        raise GrowthError

    def at(self, time: float) -> RealArray:
        """The times must rise. What is left of a stride is stepped, unless it changes nothing."""
        time, dt, stride = min(time, self._horizon), self._strides.dt, self._strides.duration
        start, state = self._last
        if (whole := time // stride) * stride > start:
            start, state = whole * stride, self._model.states(whole)
        steps, rest = divmod(time - start, dt)
        if steps and self._change(state) * steps > self._aim:
            state = stepped(self._stepper, state, dt, int(steps))
        self._last = time - rest, state
        return stepped(self._stepper, state, rest) if rest > 1e-9 * dt else state

    def _change(self, state: RealArray) -> float:
        """Of W, in one step."""
        change = stepped(self._stepper, state, self._strides.dt) - state
        return float(np.linalg.norm(self._stepper.own(change)))


class SettlingFollower(Follower):
    """From the time ``handover`` on, it goes over to the ``fixed`` stepper's grid once that holds
    the state, and from there to any time up to ``end``. Until then it takes steps of ``dt``."""

    def __init__(
        self,
        *arguments: Any,
        fixed: PhaseStepper,
        strides: Strides,
        handover: float,
        end: float,
        dt: float,
    ) -> None:
        super().__init__(*arguments)
        self._fixed, self._strides = fixed, strides
        self._handover, self._end, self._dt = handover, end, dt
        self._later: tuple[float, LaterStates] | None = None

    def advance(self, start: float, end: float, steps: int) -> None:
        if end <= self._handover:
            super().advance(start, end, steps)
            return
        first = start
        while not self._later and start < end:
            if self._fits():
                self._later = (
                    start,
                    LaterStates(self._fixed, self._whole(), self._strides, self._end - start),
                )
            elif start - first > _PATIENCE * self._handover:
                raise GrowthError
            else:
                super().advance(start, start := min(start + _LEG * self._dt, end), _LEG)
        if self._later:
            origin, states = self._later
            self.state.shift = 0 * self.state.shift
            stepper = self._steppers(self._fixed.grid)
            self.state.hierarchy = TiledHierarchy(stepper, states.at(end - origin))

    def _fits(self) -> bool:
        """Whether W comes back from that grid as well as its own holds it."""
        own, fixed, wigner = self.stepper.grid, self._fixed.grid, self.wigner
        lost = wigner - transferred_state(transferred_state(wigner, own, fixed), fixed, own)
        accuracy = self._strides.accuracy
        is_smooth = np.linalg.norm(lost) < max(
            self._rule.amplitude, 10 * accuracy
        ) * np.linalg.norm(wigner)
        return bool(is_smooth and abs(lost.sum()) * own.cell < max(self._rule.tail, 4 * accuracy))

    def _whole(self) -> RealArray:
        """The hierarchy on that grid, with exp(b†ᵀs) for the mean friction put back."""
        state, ladder, d = self.state, self._fixed.ladder, self._fixed.grid.dimension
        values = state.hierarchy.values.astype(float)
        total = term = transferred_state(values, self.stepper.grid, self._fixed.grid)
        raising = sum(ladder.raising(b, state.shift).toarray() for b in range(len(ladder.readout)))
        for power in range(1, ladder.labels.tiers[-1] + 1):
            term = np.moveaxis(np.tensordot(raising / power, term, (1, d)), 0, d)
            total = total + term
        return total
