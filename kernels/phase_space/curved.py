"""Couplings F that are not linear.

The velocity form would mix x, y and p. So only the classical part 2F(x) of {F, ·} is integrated by
parts, and the rest, δ = F(x + y/2) + F(x − y/2) − 2F(x), stays as in the position form. With
Φ = −i[F(x + y/2) − F(x − y/2)], each half of the generator is then diagonal again:

    kick, in (x, y):   D + Φ P + δ (cᵀg Φ − b†ᵀAg)
    drag, in (x, p):   2 (∇F·p/m) U,   which a flight of length t sums to 2[F(x + pt/m) − F(x)] U

Nothing is approximated. For a linear F, δ is 0.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array, IndexArray, RealArray
from ..heom.labels import BathLadder
from ..jit import bare_kernel
from .side import Side
from .stepping import Shears
from .system import PhaseSystem
from .vectors import WIDTH, aligned

_DIFFERENCE = 1e-4  # of a cell, for a slope


class CurvedBaths:
    """Tables of all B couplings, of which the rows of the linear ones are 0."""

    def __init__(self, system: PhaseSystem, ladder: BathLadder, x: Side, p: Side) -> None:
        self._system, self._ladder, self._x, self._p = system, ladder, x, p
        self._flights: dict[float, tuple[Array, Array]] = {}

    def _at(self, offsets: RealArray) -> RealArray:
        """(B, n, x): F at the positions plus (d, n) ``offsets``, and NaN where it is undefined."""
        points = list(offsets[..., None] + self._x.points[:, None])
        found = np.zeros((len(self._system.directions), *points[0].shape))
        with np.errstate(all="ignore"):
            for bath, coupling in self._system.curved.items():
                found[bath] = coupling(points)
        return np.where(np.isfinite(found), found, np.nan)

    @cached_property
    def _here(self) -> RealArray:
        return self._at(np.zeros((len(self._x.shape), 1)))

    @cached_property
    def slopes(self) -> RealArray:
        """(B, d, x): ∇F."""
        moves = _DIFFERENCE * np.diag(self._x.steps.ravel())
        return np.nan_to_num(self._at(moves) - self._at(-moves)) / (2 * _DIFFERENCE * self._x.steps)

    def across(self, separations: RealArray) -> tuple[RealArray, RealArray]:
        """iΦ and δ, each (B, y, x), for (d, y) ``separations``."""
        ahead, behind = self._at(separations / 2), self._at(-separations / 2)
        return ahead - behind, ahead + behind - 2 * self._here

    def _flight(self, length: float) -> tuple[Array, Array]:
        """F(x + pt/m) − F(x): as (B, p, x) filled up to whole blocks, and in the tiles' order."""
        if length not in self._flights:
            x, p = self._x, self._p
            changes = self._at(length * p.points / self._system.mass[:, None]) - self._here
            rows = aligned((len(changes), WIDTH * p.blocks, WIDTH * x.blocks), x.sums.dtype)
            rows[:, : p.size, : x.size] = np.nan_to_num(changes)
            tiled = rows.reshape(-1, p.blocks, WIDTH, x.blocks, WIDTH).swapaxes(2, 3)
            self._flights = {length: (rows, tiled.reshape(len(rows), -1))}
        return self._flights[length]

    def summed_changes(self, tiles: Array, length: float) -> RealArray:
        """(B,): that in a flight, summed with W."""
        return (self._flight(length)[1] @ tiles[:, :, 0].ravel()).astype(float)

    def drag(
        self, tiles: Array, length: float, shears: Shears, rows: IndexArray, means: RealArray
    ) -> None:
        """Each momentum is dragged as that which ``rows`` (p,) names, less the (B,) ``means``."""
        ladder, dtype = self._ladder, tiles.dtype
        gains = (2 * ladder.friction / ladder.scales).astype(dtype)
        rows = np.r_[rows, np.zeros(-len(rows) % WIDTH, int)]
        scratch = aligned((len(gains), WIDTH * WIDTH), dtype)
        tables = self._flight(length)[0], rows, means.astype(dtype), gains, ladder.owners
        _drag(tiles.reshape(*tiles.shape[:3], -1), *tables, shears, scratch)


@bare_kernel
def _drag(
    tiles: Array,
    changes: Array,
    rows: IndexArray,
    means: Array,
    gains: Array,
    owners: IndexArray,
    shears: Shears,
    amplitudes: Array,
) -> None:
    for block in range(tiles.shape[0]):
        for other in range(tiles.shape[1]):
            for term, bath in enumerate(owners):
                for p in range(WIDTH):
                    for x in range(WIDTH):
                        change = changes[bath, rows[block * WIDTH + p], other * WIDTH + x]
                        amplitudes[term, p * WIDTH + x] = gains[term] * (change - means[bath])
            tile = tiles[block, other]
            for n, weight in enumerate(shears.weights):
                upper, lower = tile[shears.places[n, 0]], tile[shears.places[n, 1]]
                amplitude = amplitudes[shears.places[n, 2]]
                for place in range(len(upper)):
                    upper[place] += weight * amplitude[place] * lower[place]
