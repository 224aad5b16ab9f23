"""Where a propagation stops stepping, and its few slow modes take it on to any time.

Under friction γ all but a few modes are gone after some 1/γ. If that is long, the M² modes of the
particle's own matrix are found instead, in about as many strides. Either cost is independent of t.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.heom.long_times import ContinuedHierarchy
from ....kernels.heom.resolvent import KRYLOV_BYTES
from ....kernels.heom.stepper import HierarchyState, HierarchyStepper

# The next three are in radians of the particle's motion, and were measured in seven wells.
_STRIDE = 1.5  # in which the baths forget much, and the particle's phases part
_TRANSIENT = 8.0  # after which the baths have caught up with a factorised start
_DAMPED = 2.5  # γt of stepping, and then typically as much of strides
_SPARE = 1.1, 40  # a factor on the M² strides, and more for the baths' own modes
_STRIDES = 14, 100, 1022  # of one model: the least of use, a good number, and the most
_LARGE, _SAVING = (
    2**17,
    3,
)  # for so many values a model takes much memory, and must save that factor
_PATIENCE = 30, 1e5  # times the forecast, and more strides, before the modes count as not found
_LONGER = 4  # by which the stride grows, where a model of the largest size did not suffice
_SHARE = 0.05  # of the tolerance


@dataclass(frozen=True)
class SlowModeSearch:
    """It begins at the time ``start``, and is forecast to take ``strides`` of that length."""

    start: float
    stride: float
    strides: int
    accuracy: float

    @classmethod
    def of(
        cls, scales: tuple[float, float, float], states: int, values: int, tolerance: float
    ) -> "SlowModeSearch | None":
        """None if steps are cheaper. ``scales`` are ω, γ and the duration, and the hierarchy has
        so many ``values`` in all."""
        (frequency, friction, duration), most = scales, most_strides(values)
        stride, start, damped = _STRIDE / frequency, _TRANSIENT / frequency, _DAMPED / friction
        strides = math.ceil(_SPARE[0] * states**2 + _SPARE[1])
        if strides > most or strides * stride > 2 * damped:
            start, span = max(start, damped), start + damped
            stride = max(stride, 2 * span / min(_STRIDES[1], most))
            strides = math.ceil(span / stride)
        search = cls(start, stride, strides, _SHARE * tolerance)
        is_cheaper = search.span * (_SAVING if values > _LARGE else 1) < duration
        return search if is_cheaper and most >= _STRIDES[0] else None

    @property
    def span(self) -> float:
        """The time of stepping that costs as much as all of it."""
        return self.start + self.strides * self.stride

    def memory(self, values: int) -> float:
        """In bytes, with room for a model that needs more strides."""
        return 16.0 * values * min(4 * self.strides, most_strides(values))

    def advance(
        self,
        stepper: HierarchyStepper,
        state: HierarchyState,
        dt: float,
        times: RealArray,
        visit: Callable[[int], None] | None = None,
    ) -> tuple[RealArray, RealArray, float, float]:
        """Take the ``state`` to the last of the ``times``, which count from it. If there is a
        ``visit``, the whole state is taken to each of them, and that is called with its index.

        Returns the particle's rotated matrices and what is absorbed, at those times; a bound on
        their error; and the `ContinuedHierarchy.lifetime`. All are NaN where the hierarchy grows.
        """
        size, most = state.matrices.shape[1], most_strides(state.matrices.size)
        matrices = np.full((len(times), size, size), np.nan)
        absorbed = np.full((len(times), len(state.absorbed)), np.nan)
        start, steps = 0.0, math.ceil(self.stride / dt)
        while start < _PATIENCE[0] * self.span + _PATIENCE[1] * self.stride:
            later, left = ContinuedHierarchy(stepper, state, dt, steps), times[-1] - start
            # The L1 norm of a density is at most √M times the 2-norm of its matrix.
            aim, strides = self.accuracy / math.sqrt(size), later.strides(left)
            error = later.converge(aim, strides, most) * math.sqrt(size)
            if math.isnan(error):
                break
            is_done = error <= self.accuracy or not later.model.can_grow(most + 1)
            reached = left if is_done else later.model.size * later.stride - 6 * dt
            if (rows := (times >= start) & (times - start <= reached)).any():
                matrices[rows], absorbed[rows] = later(times[rows] - start)
            for row in np.flatnonzero(rows).tolist():
                if visit:
                    later.move(state, times[row] - start)
                    visit(row)
            later.move(state, reached)
            if is_done:
                return matrices, absorbed, error, later.lifetime(left)
            start, steps = start + reached, _LONGER * steps
        return matrices, absorbed, math.nan, math.nan


def most_strides(values: int) -> int:
    """A model's room is a power of two, of which two vectors are not strides."""
    return min(2 ** max(KRYLOV_BYTES // (8 * values), 4).bit_length() // 2 - 2, _STRIDES[2])
