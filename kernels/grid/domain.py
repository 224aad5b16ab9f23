"""The range of each axis, and the Fourier grids that honour what happens at its ends.

A ring is one period of a grid. Walls are mirrors: the grid holds the range and its image, and a
wave function is odd about the middle, which makes its Fourier series a sine series. Beyond an
absorbing edge the grid has a margin, in which an imaginary potential takes what arrives.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from ..arrays import Array, RealArray
from .axes import Axis, Grid, fast_size, interval_weights, mesh

_FLATTENING = 0.5  # of a margin: how far beyond the edge a function is followed
_STRENGTH, _ONSET, _POLE = 60.0, 2, 1.01


class Ends(NamedTuple):
    """Each kind is "open", "wall", "periodic" or "absorbing". An open end is infinite."""

    low: float = -math.inf
    high: float = math.inf
    low_kind: str = "open"
    high_kind: str = "open"

    @property
    def form(self) -> int:
        """Of its `Axis`."""
        kinds = self.low_kind, self.high_kind
        return Axis.MIRRORED if "wall" in kinds else Axis.RING * ("periodic" in kinds)


class Edge(NamedTuple):
    """An absorbing end. ``side`` is 0 for the lower and 1 for the upper."""

    axis: int
    side: int
    place: float

    @property
    def name(self) -> str:
        return f"{'xyz'[self.axis]}_{('min', 'max')[self.side]}"

    @property
    def outward(self) -> int:
        return 2 * self.side - 1

    def margin(self, grid: Grid) -> float:
        return self.outward * (grid[self.axis].extent[self.side] - self.place)


@dataclass(frozen=True)
class Domain:
    ends: tuple[Ends, ...]

    @classmethod
    def open(cls, dimension: int) -> "Domain":
        return cls((Ends(),) * dimension)

    def __bool__(self) -> bool:
        """Whether any end is not open."""
        return bool(np.isfinite(self.box).any())

    def has(self, kind: str) -> bool:
        return any(kind in ends[2:] for ends in self.ends)

    @property
    def box(self) -> RealArray:
        """(d, 2)."""
        return np.array([ends[:2] for ends in self.ends], float)

    def where(self, *kinds: str) -> Array:
        """(d, 2): which ends are of these kinds."""
        return np.isin([ends[2:] for ends in self.ends], kinds)

    @property
    def edges(self) -> list[Edge]:
        places = np.argwhere(self.where("absorbing")).tolist()
        return [Edge(axis, side, float(self.box[axis, side])) for axis, side in places]

    @property
    def closed(self) -> "Domain":
        """With its absorbing ends open."""
        box = np.where(self.where("absorbing"), [-np.inf, np.inf], self.box).tolist()
        kinds = ([k.replace("absorbing", "open") for k in ends[2:]] for ends in self.ends)  # type: ignore[union-attr]
        return Domain(tuple(Ends(*b, *k) for b, k in zip(box, kinds, strict=True)))

    def clipped(self, box: RealArray, inset: float = 0.0) -> RealArray:
        """What a (d, 2) box has within the walls, less a share at each; and the whole of a ring."""
        box = np.where(self.where("periodic"), self.box, box.clip(*self.closed.box.T[..., None]))
        return box + inset * np.diff(box) * [1, -1] * (box == self.closed.box)

    def covering(self, ranges: RealArray, margins: RealArray | float = 0.0) -> Grid:
        """The smallest grid for (2d, 2) ranges of position and wavenumber. It ends (d, 2)
        ``margins`` beyond the absorbing edges."""
        box, bands = np.split(ranges, 2)
        box = np.where(self.where("absorbing"), self.box + margins * np.array([-1, 1]), box)
        each = zip(self.clipped(box), bands, self.ends, strict=True)
        return tuple(Axis.covering(x, k, ends.form) for x, k, ends in each)

    def margins(self, grid: Grid) -> RealArray:
        """(d, 2), and 0 where an end does not absorb."""
        extents = np.array([axis.extent for axis in grid])
        return np.where(self.where("absorbing"), (extents - self.box) * [-1, 1], 0.0)

    def with_extents(self, grid: Grid, box: RealArray) -> Grid:
        """A grid that is as dense, over at least a (d, 2) box."""
        axes = []
        for axis, (low, high) in zip(grid, self.clipped(box).tolist(), strict=True):
            start = low - (high - low) * axis.is_mirrored
            size = fast_size((high - start) / axis.step - 1e-6)
            axes.append(replace(axis, start=start, step=(high - start) / size, size=size))
        return tuple(axes)

    def folded(self, points: Sequence[RealArray] | RealArray) -> list[RealArray]:
        """Where a particle is that has bounced off the walls and gone round the rings."""
        found = []
        for x, (low, high, *kinds) in zip(points, self.closed.ends, strict=True):
            if "periodic" in kinds:
                x = low + (x - low) % (high - low)
            elif kinds == ["wall"] * 2:
                x = high - np.abs((x - low) % (2 * (high - low)) - (high - low))
            elif "wall" in kinds:
                x = low + np.abs(x - low) if kinds[0] == "wall" else high - np.abs(high - x)
            found.append(x)
        return found

    def continued(self, grid: Grid, points: Sequence[RealArray]) -> list[RealArray]:
        """Where to evaluate a function for some points of a grid. In a margin it levels off."""
        found = [axis.folded(x) for axis, x in zip(grid, points, strict=True)]
        for edge in self.edges:
            x, reach = found[edge.axis], _FLATTENING * edge.margin(grid)
            levelled = edge.place + reach * erf(np.sqrt(np.pi) / 2 * (x - edge.place) / reach)
            found[edge.axis] = np.where(edge.outward * (x - edge.place) > 0, levelled, x)
        return found

    def absorbers(self, grid: Grid, mass: RealArray, epsilon: float) -> Iterator[RealArray]:
        """For each edge the W/ε of H − iW, with length 1 along the other axes.

        It grows as the inverse square of the distance from the grid's end, and so lets no speed
        through: Manolopoulos, J. Chem. Phys. 117, 9552 (2002).
        """
        for edge in self.edges:
            x, width = grid[edge.axis].folded(mesh(grid)[edge.axis]), edge.margin(grid)
            depth = np.maximum(edge.outward * (x - edge.place) / width, 0)
            scale = _STRENGTH * epsilon / (2 * mass[edge.axis] * width**2)
            yield scale * depth**_ONSET / (_POLE - depth) ** 2

    def weights(self, grid: Grid) -> list[RealArray]:
        """For each axis, (3, size): they integrate a density below, within and above its range."""
        return [
            np.array([interval_weights(axis, *pair) for pair in _three(low, high)])
            for axis, (low, high, *_) in zip(grid, self.ends, strict=True)
        ]

    def beyond(self, grid: Grid, density: RealArray) -> RealArray:
        """(edges,): a density's integral over each margin. A corner counts for its first axis."""
        found, left = np.zeros((len(grid), 2)), density
        for position, weights in enumerate(self.weights(grid) if self.edges else ()):
            below, left, above = np.tensordot(weights, left, 1)
            volume = math.prod(axis.step for axis in grid[position + 1 :])
            found[position] = volume * below.sum(), volume * above.sum()
        return found[self.where("absorbing")]

    def shares(self, grid: Grid, density: RealArray, absorbed: RealArray) -> RealArray:
        """Flat: the probability at each point of the range, and then beyond each edge.

        Distances between states are those of these.
        """
        inside = density * math.prod(axis.step for axis in grid)
        for edge in self.edges:
            x = grid[edge.axis].folded(mesh(grid)[edge.axis])
            inside = inside * (edge.outward * (x - edge.place) <= 0)
        return np.r_[inside.ravel(), absorbed + self.beyond(grid, density)]


def _three(low: float, high: float) -> list[tuple[float, float]]:
    return [(-math.inf, low), (low, high), (high, math.inf)]
