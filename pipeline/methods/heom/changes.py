"""From the changes that finer settings made, to the answer and its error estimate.

No setting has an error formula, so each is measured. With A(s) the answer of the settings s, and
s_j those settings one step finer in the source j, the answer is

    A(s) + Σ_j [A(s_j) − A(s)]

If every step multiplies a source's error by q, the steps not taken leave q/(1 − q) times the change
|A(s_j) − A(s)|. A change may have been measured at earlier settings than s.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import RealArray
from ..accuracy import ErrorSource
from .graph import Weights
from .planner import SLOWEST_CONVERGENCE, PropagationPlanner
from .restart import Comparison
from .settings import OPTIONS, HierarchySettings

_SAFETY = 1.6  # on the sum of the steps not taken, since q is only roughly known
_FASTEST_CONVERGENCE = 0.3  # a smaller q from two changes may be luck, and is not relied on
_CHANCE = 0.25  # of the change before: a single number that changes less has crossed its limit


@dataclass(eq=False)
class MeasuredChange:
    """The distances between the answers of two settings that differ in one ``source`` of error."""

    planner: PropagationPlanner
    source: str
    coarse: HierarchySettings
    fine: HierarchySettings
    distances: RealArray
    """In the task's norm. NaN where either grew without bound."""
    earlier: "MeasuredChange | None"
    """The source's change before this one."""
    moved: float = 0.0
    """How far other refinements have moved the answer since."""

    @property
    def size(self) -> float:
        return float(np.nan_to_num(self.distances, nan=np.inf, posinf=np.inf).max())

    @property
    def _step_before(self) -> "MeasuredChange | None":
        """The earlier change, if it ended where this one starts."""
        earlier, level = self.earlier, self.coarse.level(self.source)
        return earlier if earlier and earlier.fine.level(self.source) == level else None

    @property
    def ratio(self) -> float:
        """q: as two steps in a row show it, or else as is typical."""
        if self.source in self.planner.uneven:
            return self.planner.uneven[self.source]
        typical = self.planner.typical_convergence(self.coarse, self.source)
        before = self._step_before
        if typical > SLOWEST_CONVERGENCE or not (before and before.size and self.size < math.inf):
            return typical
        least = min(typical, _FASTEST_CONVERGENCE)
        return float(np.clip(self.size / before.size, least, SLOWEST_CONVERGENCE))

    def error(self, settings: HierarchySettings) -> ErrorSource:
        """What its source leaves in the answer of these settings."""
        ratio, distances = self.ratio, self.distances
        if self.planner.is_fixed(self.source):  # the answer then leaves this change out too
            advice = f"method.{OPTIONS[self.source]} is too coarse: refine it, or leave it out"
            return ErrorSource(distances / (1 - ratio), advice)
        factor = _SAFETY * ratio / (1 - ratio)
        if self.coarse != settings:  # at these settings the change might vanish
            factor = max(factor, 1.0)
        if self.planner.is_scalar and (before := self._step_before):
            distances = np.fmax(distances, _CHANCE * before.distances)
        return ErrorSource(factor * distances, "")

    def comparison(self, settings: HierarchySettings) -> Comparison:
        factor = self.error(settings).worst / self.size if self.size else 1.0
        return Comparison(self.source, self.coarse, self.fine, factor)


def corrected(settings: HierarchySettings, changes: list[MeasuredChange]) -> Weights:
    """A(s) plus the changes, as weights of runs."""
    weights = Counter({settings: 1})
    for each in changes:
        weights.update({each.fine: 1, each.coarse: -1})
    return {each: weight for each, weight in weights.items() if weight}
