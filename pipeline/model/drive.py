"""How a potential changes in time. Halving a step cannot reveal a jump or pulse that both miss."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...kernels.arrays import RealArray
from ..functions.function import Function

_SAMPLES = 8191
_MOST_JUMPS = 1000
_BISECTIONS = 24


@dataclass(frozen=True)
class Drive:
    """The jumps and the timescale of a time-dependent potential."""

    jumps: RealArray = field(default_factory=lambda: np.empty((0, 2)))
    """(jumps, 2): a time just before each, and one just after."""
    timescale: float = math.inf
    """The shortest time in which the potential, between jumps, sweeps its range."""

    @property
    def shortest_feature(self) -> float:
        """The timescale, or the length of a square pulse if that is shorter."""
        gaps = self.jumps[1:, 0] - self.jumps[:-1, 1]
        return float(gaps[gaps > 0].min(initial=self.timescale))

    @classmethod
    def of(cls, potential: Function, points: RealArray, duration: float) -> "Drive":
        """From the potential at a few (d, n) points."""
        if not (potential.time_dependent and duration):
            return cls()

        def shape_at(time: float) -> RealArray:
            values = np.nan_to_num(potential(points, time), posinf=0, neginf=0)
            return values - values.mean()

        times = np.linspace(0, duration, _SAMPLES + 1)
        shapes = np.array([shape_at(time) for time in times])
        changes, extent = np.abs(np.diff(shapes, axis=0)).max(axis=1), np.ptp(shapes, axis=0).max()
        if extent <= 1e-12 * np.abs(shapes).max():
            return cls()
        # The quieter neighbour, and one further off, since a sample right on a jump splits it.
        around = np.pad(changes, 2, mode="reflect")
        quiet = np.minimum(around[:-4], around[4:])
        jumps = []
        for index in np.flatnonzero(changes > 4 * quiet + 1e-6 * extent)[:_MOST_JUMPS]:
            low, high = times[index : index + 2]
            first, last = shapes[index : index + 2]
            for _ in range(_BISECTIONS):
                middle = shape_at(time := (low + high) / 2)
                if np.abs(middle - first).max() > np.abs(last - middle).max():
                    high, last = time, middle
                else:
                    low, first = time, middle
            if np.abs(last - first).max() > changes[index] / 4:
                jumps.append((max(2 * low - high, 0), min(2 * high - low, duration)))
                changes[index] = 0
        rate = changes.max() / times[1]
        return cls(np.reshape(jumps, (-1, 2)), float(extent / rate) if rate else math.inf)
