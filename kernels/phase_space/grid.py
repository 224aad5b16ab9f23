"""A grid for W(x, p) = ∫ ρ(x + y/2, x − y/2) exp(−ipy/ε) dy / (2πε)ᵈ.

A hierarchy on it is a real array (*p, labels, *x), in which ``[..., 0, *x]`` is W itself.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import RealArray
from ..grid.axes import Axis, Grid, cell_volume, shape_of
from ..grid.domain import Domain

LAYER = 0.25
"""The share of each half of an axis of p or y that its absorbing layer covers."""


def ramp(reach: RealArray) -> RealArray:
    """From 0 where a layer begins to 1 at the axis's end, at which ``reach`` is ±1."""
    return (np.maximum(np.abs(reach) - 1 + LAYER, 0) / LAYER) ** 2


@dataclass(frozen=True)
class PhaseGrid:
    """All axes are periodic, and have an even size. Arrays broadcast against (*p, *x)."""

    x: Grid
    p: Grid
    epsilon: float

    @classmethod
    def over(cls, ranges: RealArray, sizes: tuple[int, ...], epsilon: float) -> "PhaseGrid":
        """From (2d, 2) ranges and (2d,) sizes: of the positions, then of the momenta."""
        axes = [
            Axis(float(low), float(high - low) / size, int(size))
            for (low, high), size in zip(ranges, sizes, strict=True)
        ]
        return cls(tuple(axes[: len(axes) // 2]), tuple(axes[len(axes) // 2 :]), epsilon)

    def within(self, domain: Domain) -> "PhaseGrid":
        """With the domain's rings marked as such. Their ends lie halfway between two points."""
        axes = list(self.x)
        for n, ring in enumerate(domain.rings):
            if ring:
                axes[n] = replace(axes[n], start=ring[0] + axes[n].step / 2, form=Axis.RING)
        return replace(self, x=tuple(axes))

    def packed(self) -> RealArray:
        return np.r_[self.epsilon, np.ravel([(a.start, a.step, a.size) for a in self.x + self.p])]

    @classmethod
    def unpacked(cls, flat: RealArray, d: int) -> tuple["PhaseGrid", RealArray]:
        """The one with which ``flat`` begins, and the rest of that."""
        rows = flat[1 : 1 + 6 * d].reshape(-1, 3).tolist()
        axes = tuple(Axis(start, step, int(size)) for start, step, size in rows)
        return cls(axes[:d], axes[d:], float(flat[0])), flat[1 + 6 * d :]

    @property
    def dimension(self) -> int:
        return len(self.x)

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.p + self.x)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def cell(self) -> float:
        return cell_volume(self.p + self.x)

    def _along(self, first: int, values: list[RealArray]) -> list[RealArray]:
        last = 2 * self.dimension - 1
        return [each.reshape(-1, *[1] * (last - n)) for n, each in enumerate(values, first)]

    @property
    def positions(self) -> list[RealArray]:
        return self._along(self.dimension, [axis.points for axis in self.x])

    @property
    def momenta(self) -> list[RealArray]:
        return self._along(0, [axis.points for axis in self.p])

    @property
    def wavenumbers(self) -> list[RealArray]:
        """k, for each bin of ``rfftn`` over the positions."""
        return self._along(self.dimension, _frequencies(self.x))

    @property
    def separations(self) -> list[RealArray]:
        """y, for each bin of ``rfftn`` over the momenta."""
        return self._along(0, [-self.epsilon * each for each in _frequencies(self.p)])

    @property
    def momentum_layer(self) -> RealArray:
        """How far each p lies in the layer, squared: from 0 to 1 along each axis."""
        return np.asarray(sum(self._along(0, [ramp(np.linspace(-1, 1, a.size)) for a in self.p])))


def _frequencies(axes: Grid) -> list[RealArray]:
    whole = [np.fft.fftfreq(axis.size, axis.step) for axis in axes[:-1]]
    return [2 * np.pi * each for each in (*whole, np.fft.rfftfreq(axes[-1].size, axes[-1].step))]
