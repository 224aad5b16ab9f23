"""How much of phase space a state takes up, and the grid that holds it.

Extents are (2d, 3). For each position and then each momentum they give the lowest and the highest
value, and the highest frequency: a wavenumber, or a separation over ε.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import RealArray
from ..grid.axes import Axis, fast_size
from .grid import LAYER, PhaseGrid
from .vectors import WIDTH

_GUARD = 0.04  # of a range at each end, in which more than the tail means that it is too short
_BANDS = (0.9, 1 - LAYER)  # of the highest k and y, likewise
_ROOM = (1.2, 1.1)  # by dimension: by which a new grid exceeds what it must hold, so that it lasts
_FURTHEST = 2.0  # times a range or a band: how far a tail that was cut off is extrapolated
_FAINTEST = 1e-30  # in place of zero, for a logarithm


class AxisProfile(NamedTuple):
    """Along one axis."""

    masses: RealArray
    """(moments, size): the probability in each cell."""
    amplitudes: RealArray
    """(size/2 + 1,): the norm of W at and above each frequency, with the whole as 1."""


@dataclass(frozen=True, eq=False)
class GridRule:
    """What may be left out, and what a grid must honour."""

    tail: float
    """The probability beyond each end of a range."""
    amplitude: float
    """The share of the norm above a band."""
    limits: RealArray
    """(2d, 2): beyond which no range goes, since a sink has taken everything there."""
    least_bands: RealArray
    """(2d,): those that see the potential's narrow features."""
    rings: tuple[int, ...] = ()
    """The axes that always run from one limit to the other."""
    slabs: int = 1
    """Each needs a point of every axis."""

    def measured(self, grid: PhaseGrid, profiles: list[AxisProfile]) -> tuple[RealArray, float]:
        """The extents, and by what factor the state at the grid's edges exceeds the rule."""
        found, excess = np.empty((len(profiles), 3)), 0.0
        for n, (axis, profile) in enumerate(zip(grid.x + grid.p, profiles, strict=True)):
            guard, middle = (
                math.ceil(_GUARD * axis.size),
                axis.start + (axis.length - axis.step) / 2,
            )
            found[n, :2] = self.limits[n]
            for side, outward in enumerate(() if n in self.rings else (-1, 1)):
                beyond = np.abs(np.cumsum(profile.masses[:, ::-outward], axis=1)).max(axis=0)
                reach = axis.length / 2 - axis.step * int(np.argmax(beyond > self.tail))
                if outward * (self.limits[n, side] - middle) < axis.length / 2 + axis.step:
                    reach = min(reach, axis.length / 2 - guard * axis.step)
                elif (lost := beyond[:guard].max()) > self.tail:
                    reach, excess = _further(reach, lost, self.tail), max(excess, lost / self.tail)
                found[n, side] = middle + outward * reach
            last = int(_BANDS[n >= grid.dimension] * axis.size / 2)
            count = float(np.sum(profile.amplitudes[:last] > self.amplitude))
            if (lost := profile.amplitudes[last]) > self.amplitude:
                count = _further(last + 1, lost, self.amplitude)
                excess = max(excess, lost / self.amplitude)
            found[n, 2] = 2 * np.pi * count / axis.length
        return found, excess

    def grid(self, extents: RealArray, epsilon: float) -> PhaseGrid:
        """One that holds them, with room to spare."""
        axes, d = [], len(extents) // 2
        multiple = WIDTH if d == 1 else 2  # so that the points fill whole vectors
        for n, (low, high, band) in enumerate(extents.tolist()):
            length = (high - low) * _ROOM[d - 1] / (1 - 2 * _GUARD)
            if n >= d:  # a narrow feature scatters far, and what left the range would come back in
                length = max(length, high - low + 2 * epsilon * self.least_bands[n - d])
            ends = np.clip((low + high) / 2 + np.array([-0.5, 0.5]) * length, *self.limits[n])
            ends = self.limits[n] if n in self.rings else ends
            band = max(math.sqrt(_ROOM[d - 1]) * band / _BANDS[n >= d], self.least_bands[n])
            least = min(max((ends[1] - ends[0]) * band / np.pi, 12, self.slabs), 1e9)
            size = multiple * fast_size(4 * least / multiple) // 4
            # Half of what the rounding adds goes to the range.
            spare = (math.sqrt(size / least) - 1) * (ends[1] - ends[0]) / 2
            low, high = np.clip(ends + np.array([-spare, spare]), *self.limits[n]).tolist()
            step = (high - low) / size
            axes.append(Axis(low + step / 2, step, size, form=Axis.RING * (n in self.rings)))
        return PhaseGrid(tuple(axes[:d]), tuple(axes[d:]), epsilon)


def _further(reach: float, lost: float, allowed: float) -> float:
    """Where a Gaussian tail falls to what is ``allowed``."""
    return reach * min(math.sqrt(math.log(allowed) / math.log(min(lost, 0.5))), _FURTHEST)


def union(extents: RealArray) -> RealArray:
    """Of (…, 2d, 3) extents."""
    return np.c_[extents[..., 0].min(axis=0), extents[..., 1:].max(axis=0)]


def tail_norms(powers: RealArray) -> RealArray:
    """The ``amplitudes`` of a `AxisProfile`, from the power at each frequency."""
    above = np.cumsum(powers[::-1])[::-1]
    return np.sqrt(above / max(above[0], _FAINTEST))


def profiles_of(grid: PhaseGrid, wigner: RealArray) -> list[AxisProfile]:
    """Of one (*p, *x) function."""
    found = []
    for along in np.roll(np.arange(wigner.ndim), grid.dimension):
        rows = np.moveaxis(wigner, along, 0).reshape(wigner.shape[along], -1)
        powers = np.square(np.abs(np.fft.rfft(rows, axis=0))).sum(axis=1)
        found.append(AxisProfile(grid.cell * rows.sum(axis=1)[None], tail_norms(powers)))
    return found
