"""The range of each axis, and the Fourier grids that honour what happens at its ends.

A ring is one period of a grid. Walls are mirrors: the grid holds the range and its image, and a
wave function is odd about the middle, which makes its Fourier series a sine series. Beyond an
absorbing edge the grid has a margin, in which an imaginary potential takes what arrives.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, RealArray
from .axes import Axis, Grid, box_of, cell_volume, fast_size, interval_weights, mesh

_LEVELLING = 0.35  # of a margin: how far beyond the edge a function is followed
_MOST_OFFSET = 0.6  # of a margin, which a user's box may make too narrow for both
_NEAR_WALL = 0.1  # of a box, within which it is taken up to the wall
_FAR = 2.0  # lengths of a box, beyond which no grid around it gets to an end
_STRENGTH, _POLE = 100.0, 1.02  # it reflects 3e-4 of an amplitude at k × margin = 22
_OUTWARD = np.array([-1, 1])


class Ends(NamedTuple):
    """Each kind is "open", "wall", "periodic" or "absorbing".

    An open end is infinite, or else too far to matter: it then only limits where functions are
    scanned.
    """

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

    def distance(self, points: Sequence[RealArray] | RealArray) -> RealArray:
        """How far beyond it they lie."""
        return self.outward * (points[self.axis] - self.place)


@dataclass(frozen=True)
class Domain:
    """Boxes and margins are (d, 2), for the lower and the upper end of each axis."""

    ends: tuple[Ends, ...] = ()
    offsets: tuple[float, ...] = ()
    """For each of the `edges`, how far beyond it the absorber begins; by default at the edge."""

    @classmethod
    def open(cls, dimension: int) -> "Domain":
        return cls((Ends(),) * dimension)

    def __bool__(self) -> bool:
        """Whether any end is not open."""
        return self.has("wall", "periodic", "absorbing")

    def has(self, *kinds: str) -> bool:
        return any(kind in ends[2:] for ends in self.ends for kind in kinds)

    @property
    def box(self) -> RealArray:
        return np.array([ends[:2] for ends in self.ends], float)

    @property
    def rings(self) -> tuple[tuple[float, float] | None, ...]:
        """For each axis, its ends if it is periodic."""
        return tuple((a, b) if kind == "periodic" else None for a, b, kind, _ in self.ends)

    def where(self, *kinds: str) -> Array:
        """(d, 2): which ends are of these kinds."""
        return np.isin([ends[2:] for ends in self.ends], kinds)

    @cached_property
    def edges(self) -> list[Edge]:
        places = np.argwhere(self.where("absorbing")).tolist()
        return [Edge(axis, side, float(self.box[axis, side])) for axis, side in places]

    def walled(self, margins: RealArray | float) -> "Domain":
        """With a wall that far beyond each absorbing edge; or with none, if that is infinite."""
        box, found = self.with_margins(self.box, margins).tolist(), []
        for places, ends in zip(box, self.ends, strict=True):
            kinds = [kind.replace("absorbing", "wall") for kind in (ends.low_kind, ends.high_kind)]
            low, high = (
                k if math.isfinite(x) else "open" for k, x in zip(kinds, places, strict=True)
            )
            found.append(Ends(places[0], places[1], low, high))
        return Domain(tuple(found))

    @cached_property
    def closed(self) -> "Domain":
        """Without its absorbing edges."""
        return self.walled(math.inf)

    def far_from(self, box: RealArray) -> Array:
        """(d, 2): which ends lie far beyond a box. Of a ring, either both do or neither."""
        is_far = (self.box - box) * _OUTWARD > _FAR * np.diff(box)
        is_far &= ~self.where("periodic") | is_far.all(axis=1, keepdims=True)
        return is_far & ~self.where("open")

    def opened(self, which: Array) -> "Domain":
        """Open at the ends of a (d, 2) mask. Those of walls and rings keep their places."""
        box = np.where(which & self.where("absorbing"), np.inf * _OUTWARD, self.box).tolist()
        kinds = np.where(which, "open", [ends[2:] for ends in self.ends]).tolist()
        return Domain(tuple(Ends(*a, *b) for a, b in zip(box, kinds, strict=True)))

    def around(self, box: RealArray) -> "Domain":
        """Open along the rings of which a box is only a small part."""
        return self.opened(self.far_from(box) & self.where("periodic"))

    def with_margins(self, box: RealArray, margins: RealArray | float) -> RealArray:
        """The box, made to end that far beyond the absorbing edges."""
        return np.where(self.where("absorbing"), self.box + margins * _OUTWARD, box)

    def margins(self, grid: Grid) -> RealArray:
        return np.where(self.where("absorbing"), (box_of(grid) - self.box) * _OUTWARD, 0.0)

    def within(self, box: RealArray, inset: float = 0.0) -> RealArray:
        """What a box has within the range, less a share of itself at each end that it reaches."""
        box = box.clip(*self.box.T[..., None])
        return box - inset * np.diff(box) * _OUTWARD * (box == self.box)

    def fitted(self, box: RealArray) -> RealArray:
        """The box that a grid takes: the whole of a ring, and up to the walls that are near."""
        is_near = self.where("wall") & ((self.box - box) * _OUTWARD < _NEAR_WALL * np.diff(box))
        return np.where(is_near | self.where("periodic"), self.box, box)

    def covering(self, ranges: RealArray) -> Grid:
        """The smallest grid for (2d, 2) ranges of the positions, then of the wavenumbers.

        It takes the whole of a ring, unless the positions are only a small part of that.
        """
        box, bands = np.split(ranges, 2)
        domain = self.around(box)
        each = zip(domain.fitted(box), bands, domain.ends, strict=True)
        return tuple(Axis.covering(x, k, ends.form) for x, k, ends in each)

    def stretched(self, grid: Grid, box: RealArray) -> Grid:
        """A grid that is as dense, over another box."""
        axes = []
        for axis, (low, high) in zip(grid, self.fitted(box).tolist(), strict=True):
            start = low - (high - low) * axis.is_mirrored
            size = fast_size((high - start) / axis.step - 1e-6)
            other = replace(axis, start=start, step=(high - start) / size, size=size)
            axes.append(
                axis if np.allclose(axis.extent, (low, high), 0, 1e-9 * axis.step) else other
            )
        return tuple(axes)

    def wrapped(self, points: Sequence[RealArray]) -> list[RealArray]:
        """Coordinates that broadcast, taken round the rings."""
        return [
            np.minimum(ring[0] + (x - ring[0]) % (ring[1] - ring[0]), ring[1]) if ring else x
            for x, ring in zip(points, self.rings, strict=True)
        ]

    def bounced(self, x: RealArray, p: RealArray | float = 0.0) -> tuple[RealArray, RealArray]:
        """(d, …) positions and momenta, once they have met the walls and gone round the rings."""
        x, p = np.array(x), np.broadcast_to(p, np.shape(x)).copy()
        for axis, (low, high, *kinds) in enumerate(self.closed.ends):
            if "periodic" in kinds:
                x[axis] = low + (x[axis] - low) % (high - low)
            elif "wall" in kinds:
                offsets = x[axis] - (wall := low if kinds[0] == "wall" else high)
                if kinds == ["wall"] * 2:
                    offsets = (offsets + high - low) % (2 * (high - low)) - (high - low)
                signs = np.where(offsets * (1 if wall == low else -1) < 0, -1, 1)
                x[axis], p[axis] = wall + signs * offsets, signs * p[axis]
        return x, p

    def _absorbers(self, margins: RealArray) -> Iterator[tuple[Edge, float]]:
        """Where each begins, and its width."""
        for edge, wanted in zip(self.edges, self.offsets or [0.0] * len(self.edges), strict=True):
            margin = margins[edge.axis, edge.side]
            offset = min(wanted, _MOST_OFFSET * margin)
            yield edge._replace(place=edge.place + edge.outward * offset), margin - offset

    def levelled(self, points: Sequence[RealArray], margins: RealArray) -> list[RealArray]:
        """Where to evaluate a function, so that it levels off smoothly in the margins."""
        found = list(points)
        for edge, width in self._absorbers(margins):
            beyond, followed = edge.distance(points), _LEVELLING * width
            held = edge.place + edge.outward * followed * np.tanh(beyond / followed)
            found[edge.axis] = np.where(beyond > 0, held, found[edge.axis])
        return found

    def depths(self, points: Sequence[RealArray], margins: RealArray) -> RealArray:
        """(edges, …): how far the points lie in each absorber, over its width."""
        each = (edge.distance(points) / width for edge, width in self._absorbers(margins))
        return np.maximum(np.broadcast_arrays(*each), 0)

    def absorbers(self, grid: Grid, mass: RealArray, epsilon: float) -> RealArray:
        """(edges + 1, *grid): the W/ε of H − iW, parted by edge; and last its part in corners,
        which counts for the first axis as well.

        It grows as the inverse square of the distance from the grid's end, and so lets no speed
        through: Manolopoulos, J. Chem. Phys. 117, 9552 (2002).
        """
        margins = self.margins(grid)
        depths, each = self.depths(np.broadcast_arrays(*real_mesh(grid)), margins), []
        for (edge, width), depth in zip(self._absorbers(margins), depths, strict=True):
            each.append(epsilon / (2 * mass[edge.axis]) * (depth / width / (_POLE - depth)) ** 2)
        return _STRENGTH * np.sum(each, axis=0) * edge_shares(depths)

    def weights(self, grid: Grid) -> list[RealArray]:
        """For each axis, (3, size): they integrate a density below, within and above its range."""
        return [
            np.array(
                [interval_weights(axis, *ends) for ends in ((-np.inf, a), (a, b), (b, np.inf))]
            )
            for axis, (a, b) in zip(grid, self.box, strict=True)
        ]

    def escaped(self, grid: Grid, density: RealArray, absorbed: RealArray) -> RealArray:
        """(edges,): what has been absorbed, and what is on its way there."""
        found, left = np.zeros((len(grid), 2)), density
        for position, weights in enumerate(self.weights(grid)):
            below, left, above = np.tensordot(weights, left, 1)
            found[position] = cell_volume(grid[position + 1 :]) * np.r_[below.sum(), above.sum()]
        return found[self.where("absorbing")] + absorbed[:-1]

    def shares(self, grid: Grid, density: RealArray, absorbed: RealArray | None) -> RealArray:
        """What a distance compares: the density within the range, and then what has escaped."""
        if absorbed is None:
            return density
        inside, escaped = density, self.escaped(grid, density, absorbed) / cell_volume(grid)
        for edge in self.edges:
            inside = inside * (edge.distance(real_mesh(grid)) <= 0)
        # The sharp cut's error goes to the largest part, so that the sum is the trace.
        trace = density.sum() + absorbed[:-1].sum() / cell_volume(grid)
        escaped[escaped.argmax()] += trace - inside.sum() - escaped.sum()
        has_corners = len({edge.axis for edge in self.edges}) > 1
        return np.r_[inside.ravel(), escaped.sum() if has_corners else escaped]


def edge_shares(depths: RealArray) -> Array:
    """(edges + 1, …): the first edge in whose absorber each point lies, and whether in several."""
    counts = np.cumsum(depths > 0, axis=0)
    return np.array([*(depths > 0) & (counts == 1), counts[-1] > 1])


def real_mesh(grid: Grid) -> list[RealArray]:
    """The `mesh`, with each image at the point that it stands for."""
    return [axis.folded(x) for axis, x in zip(grid, mesh(grid), strict=True)]
