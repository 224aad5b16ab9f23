"""Random and quasi-random starting points for beams. A point is (q, k): 2d numbers, k = p/ε."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, RealArray
from .axes import support
from .wavefunction import Wavefunction

_TABLE_SIZE = 2048  # cells of a marginal: many to each width of a beam
_BITS = 26  # scrambling costs their cube; a replica holds at most 2**_BITS points


def sobol_points(dimension: int, first: int, last: int, seed: tuple[int, ...]) -> RealArray:
    """(last − first, dimension): a range of the scrambled Sobol sequence, inside (0, 1)."""
    from scipy.stats import qmc  # slow to import, and one-dimensional beams never need it

    engine = qmc.Sobol(dimension, bits=_BITS, rng=np.random.default_rng(seed))
    # SciPy warns unless the first draw is a power of two; the ranges add up to one.
    if first == 0:
        return engine.random_base2(int(last - 1).bit_length())[:last] + 0.5**_BITS / 2
    return engine.fast_forward(first).random(last - first) + 0.5**_BITS / 2


def sobol_normals(dimension: int, first: int, last: int, seed: tuple[int, ...]) -> RealArray:
    """The same, mapped to standard normals."""
    from scipy.special import ndtri

    return ndtri(sobol_points(dimension, first, last, seed))


def kronecker_points(dimension: int, count: int) -> RealArray:
    """(count, dimension): evenly spread points, by powers of the generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1))) % 1


@dataclass(frozen=True)
class Husimi:
    """The marginals of |⟨g|ψ⟩|², the weight of the beams, along each phase-space axis."""

    edges: RealArray
    """(2d, cells + 1)."""
    mass: RealArray
    """(2d, cells), each summing to 1."""

    @classmethod
    def of(cls, state: Wavefunction, sigma: RealArray) -> "Husimi":
        edges, masses = [], []
        widths = np.concatenate([sigma, 1 / sigma]) / np.sqrt(2)
        for (points, mass), width in zip(state.marginals, widths, strict=True):
            width = max(width, 0.7 * (points[1] - points[0]))  # any less would show the grid
            edges.append(
                np.linspace(points[0] - 8 * width, points[-1] + 8 * width, _TABLE_SIZE + 1)
            )
            middles = (edges[-1][1:] + edges[-1][:-1]) / 2
            masses.append(np.exp(-0.5 * ((middles[:, None] - points) / width) ** 2) @ mass)
        return cls(np.array(edges), masses / np.sum(masses, axis=1, keepdims=True))

    def ranges(self, tail: float) -> RealArray:
        """(2d, 2): each marginal's (low, high), without ``tail`` of it on either side."""
        pairs = zip(self.edges, self.mass, strict=True)
        return np.array([support(edges[:-1], mass, tail) for edges, mass in pairs])

    def mass_outside(self, limits: RealArray) -> RealArray:
        """(2d,): how much of each marginal lies beyond (2d, 2) limits."""
        return np.sum(self.mass * ~self._inside(limits), axis=1)

    def _inside(self, limits: RealArray) -> Array:
        middles = (self.edges[:, 1:] + self.edges[:, :-1]) / 2
        return (middles >= limits[:, :1]) & (middles <= limits[:, 1:])

    def sample(
        self, uniform: RealArray, limits: RealArray, power: float = 0.5
    ) -> tuple[RealArray, RealArray]:
        """Points (n, 2d) from uniform ones, and their probability density (n,).

        The density is the product of the marginals to ``power``. At 1/2 it follows the beams'
        amplitudes, which minimises the variance, and each axis's map is smooth and monotone,
        which keeps the evenness of Sobol points.
        """
        points, density = np.empty_like(uniform), np.ones(len(uniform))
        chances = self.mass**power * self._inside(limits)
        for position, (edges, chance) in enumerate(zip(self.edges, chances, strict=True)):
            chance, width = chance / chance.sum(), edges[1] - edges[0]
            below = np.concatenate([[0], np.cumsum(chance)])
            target = uniform[:, position] * below[-1]
            cell = np.searchsorted(below, target, side="right") - 1
            points[:, position] = edges[cell] + width * (target - below[cell]) / chance[cell]
            density *= chance[cell] / width
        return points, density
