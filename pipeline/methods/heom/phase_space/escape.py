"""A metastable well on a Wigner grid: beyond its barrier the potential levels off, into a sink.

A particle that fell for ever would outrun any range of momenta. It need only fall so far that it
does not return, which is some ln(1/tolerance) times T*. Each widening of the grid lets it fall
further and lengthens the sink, so the error of both is measured.
"""

import math
from functools import cached_property

import numpy as np

from .....kernels.arrays import Array, RealArray
from .....kernels.phase_space.grid import PhaseGrid
from ....functions.function import Function
from ....model.escape import Escape
from ....model.model import Model
from ....model.potentials import Derived, RelaxedPotential
from .steady_outline import WIDER, SteadyOutline, unsuited

_SINK_LENGTH = 8  # deviations of the well's state, which reflect no wave that has fallen so far
_SINK_RATE = 9  # times ω at most, which leaves about exp(−6) of what flies through
_LEAST_REACH = 7.0  # deviations of p, of which the fall alone takes five
_SLOPE = np.geomspace(1e-2, 1e3, 4000)  # deviations beyond the top, at which to survey the fall


class LevelledPotential(Derived):
    """V within the well. Beyond the top it approaches a level that lies ``fall`` lower, and is
    constant from x = ``end`` on. Behind a second barrier it rises with the ``stiffness`` mω²."""

    def __init__(
        self, source: Function, escape: Escape, fall: float, end: float, stiffness: float
    ) -> None:
        super().__init__(source)
        self._escape, self._fall, self._end, self._stiffness = escape, fall, end, stiffness

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        (x,), escape = arrays, self._escape
        low, high = sorted((escape.back, self._end))
        values = self._source([x.clip(low, high)])
        # The cube keeps the shape of the barrier's upper half.
        fallen = np.cbrt(np.tanh(((escape.height - values) / self._fall) ** 3))
        values = np.where(
            escape.outward * (x - escape.top) > 0, escape.height - self._fall * fallen, values
        )
        return values + self._stiffness / 2 * np.maximum(escape.outward * (escape.back - x), 0) ** 2


class EscapeOutline(SteadyOutline):
    def __init__(self, model: Model, tolerance: float, escape: Escape) -> None:
        super().__init__(model, tolerance, escape.height)
        self._escape, self._least_fall = escape, -math.log(tolerance) / self.steady.beta
        self._open = RelaxedPotential(model.potential, model.baths, model.domain.box)
        self._width = float(np.sqrt(self.steady.temperature / model.mass[0]) / self.frequencies[0])
        if self._slope[1][-1] < self._least_fall:
            raise unsuited("the potential falls so little beyond the barrier that particles return")

    @cached_property
    def _slope(self) -> tuple[RealArray, RealArray]:
        """Places beyond the top, and how far V has fallen there, until it rises again."""
        x = self._escape.top + self._escape.outward * self._width * _SLOPE
        fallen = np.nan_to_num(self._escape.height - self._open([x]), nan=-np.inf)
        has_risen = np.maximum.accumulate(fallen) - fallen > self.steady.temperature
        lowest = fallen[np.cumsum(has_risen) == 0].argmax()
        return x[: lowest + 1], np.maximum.accumulate(fallen[: lowest + 1])

    def _fall(self, widenings: int) -> float:
        return 2 * self._own_folds * WIDER**widenings * self.steady.temperature

    def _sink_ends(self, widenings: int) -> RealArray:
        x, fallen = self._slope
        start = x[np.argmax(fallen >= min(self._fall(widenings) / 2, 0.9 * fallen[-1]))]
        widths = np.array([0, _SINK_LENGTH * WIDER**widenings]) + 2 * widenings
        return start + self._escape.outward * self._width * widths

    def reach(self, widenings: int) -> float:
        return max(super().reach(widenings), _LEAST_REACH * WIDER ** (widenings / 2))

    def box(self, widenings: int) -> RealArray:
        escape, energy = self._escape, self._energy(widenings)
        behind = super().box(widenings)[0, (1 - escape.outward) // 2]
        left = max(self.steady.floor + energy - escape.back_height, 0) / self.steady.temperature
        behind -= escape.outward * self._width * math.sqrt(2 * left)
        return np.sort([[behind, self._sink_ends(widenings)[1]]])

    def potential(self, widenings: int) -> Function:
        stiffness = float(self.model.mass[0] * self.frequencies[0] ** 2)
        fall, end = self._fall(widenings), float(self._slope[0][-1])
        return LevelledPotential(self._open, self._escape, fall, end, stiffness)

    def sink(self, grid: PhaseGrid, widenings: int) -> RealArray:
        """It ends smoothly, as the grid is periodic."""
        start, end = self._sink_ends(widenings)
        depth = np.clip((grid.x[0].points - start) / (end - start), 0, 1)
        return _SINK_RATE * self.frequencies[0] * np.sin(np.pi * depth**1.5) ** 2
