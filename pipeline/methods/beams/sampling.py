"""Where beams start: one endless sequence, of which each level of refinement uses a prefix.

    ψ = ∫ |g_qk⟩⟨g_qk|ψ⟩ dq dk / (2π)^d

A `BeamSampling` gives the points and weights of that integral, and from rougher sums over the same
beams its error. Refining only appends beams, so none is traced twice.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import IndexArray, RealArray
from ....kernels.beams.lattice import aliasing, occupy
from ....kernels.grid.phase_space import Husimi, sobol_points
from ...errors import FieldError
from ...model.model import Model
from ...spec.fields import for_each_axis
from ...tasks.dynamics.state import distance, jackknife_error
from .options import MOST_BEAMS, Beams

REPLICAS = 4  # of Sobol beams: few, since one long sequence is more even than many short ones
_FIRST_SOBOL = 2**11  # beams of each replica
_MOST_OUTSIDE = 0.05  # of the initial state, beyond which the user's range is taken for a slip
# By dimension, in which beams grow dear: the amplitude that is dropped, over the tolerance; and the
# first lattice's beams across one width.
_DROP = (1 / 100, 1 / 30, 1 / 30)
_BEAMS_PER_WIDTH = (4, 1.25, 1.25)


@dataclass(frozen=True)
class BeamBlock:
    """Consecutive beams of one group: a lattice's level, or a Sobol replica."""

    group: int
    first: int
    """Its first row in the sequence."""
    count: int
    skipped: int = 0
    """How many of the group's beams come before."""


@dataclass(frozen=True)
class BeamRegion:
    """The beams' shape, and the part of phase space (q, k) that they cover."""

    width: RealArray
    """(d,): γ."""
    sigma: RealArray
    husimi: Husimi
    limits: RealArray
    """(2d, 2)."""
    drop: float

    @classmethod
    def of(cls, model: Model, beams: Beams, tolerance: float) -> "BeamRegion":
        d, natural = model.dimension, model.mass * model.frequencies
        # The paper's width is kept wherever it is about right.
        width = np.where((natural > 1 / 4) & (natural < 4), 1.0, rounded(natural))
        width = natural if model.has_units else width
        width = for_each_axis(beams.width, d, "width") if beams.width else width
        sigma = np.sqrt(model.epsilon / width)
        husimi = Husimi.of(model.initial, sigma)
        drop = tolerance * _DROP[d - 1] if beams.drop is None else beams.drop
        limits = husimi.ranges(max(drop or tolerance / 1000, model.initial.error) ** 2 / 30)
        for name, rows, unit in (("q", slice(d), 1.0), ("p", slice(d, None), model.epsilon)):
            if given := getattr(beams, name):
                wanted = (husimi.ranges(1e-6)[rows] * unit).round(3).tolist()
                limits[rows] = for_each_axis(given, d, name) / unit
                if (outside := husimi.mass_outside(limits)[rows].max()) > _MOST_OUTSIDE:
                    raise FieldError(
                        name,
                        f"{outside:.0%} of the initial state lies outside this range; widen it to "
                        f"{wanted[0] if d == 1 else wanted}, or leave it out",
                    )
        return cls(width, sigma, husimi, limits, drop)

    @property
    def mass_outside(self) -> float:
        return float(self.husimi.mass_outside(self.limits).sum())


def rounded(values: Any) -> Any:
    """To two digits, so that choices read well and do not hang on a machine's rounding."""
    return np.vectorize(lambda value: float(f"{value:.2g}"))(values)


class BeamSampling(ABC):
    """A quadrature over phase space, whose points are the beams' starts."""

    first_level: int
    gain: float
    """By which one more level multiplies the error."""
    most_levels: int
    """That a round may add."""
    is_fixed: bool
    """Whether the user chose the level."""
    setting: str
    """The field of `Beams` that would choose it."""
    region: BeamRegion
    mass_left_out: float

    @abstractmethod
    def blocks(self, level: int) -> list[BeamBlock]:
        """The blocks that make up a level, in the sequence's order."""

    @abstractmethod
    def _points(self, block: BeamBlock, start: int, stop: int) -> tuple[RealArray, RealArray]:
        """A stretch of a block: points (n, 2d), and their relative weights (n,)."""

    @abstractmethod
    def class_of(self, block: BeamBlock, level: int) -> int:
        """Runs of a class are summed together; `estimates` combines the classes."""

    @abstractmethod
    def estimates(self, level: int) -> RealArray:
        """(estimates, classes) weights: first the answer, then rougher ones to check it by."""

    @abstractmethod
    def error(self, level: int, densities: Sequence[RealArray], stretching: RealArray) -> float:
        """The answer's L1 error, from each estimate's density and the `stretching_histogram`."""

    @abstractmethod
    def resolution(self, level: int) -> dict[str, Any]:
        """The fields of `Beams` that give this level."""

    def count(self, level: int) -> int:
        return sum(block.count for block in self.blocks(level))

    def rows(self, level: int, rows: slice) -> tuple[RealArray, RealArray, IndexArray]:
        """Points, weights and groups of a range of the sequence within a level."""
        points, weights, groups = [], [], []
        for block in self.blocks(level):
            start = max(rows.start - block.first, 0)
            stop = min(rows.stop - block.first, block.count)
            if start < stop:
                some, weight = self._points(block, start, stop)
                points.append(some)
                weights.append(weight)
                groups.append(np.full(stop - start, block.group))
        return np.concatenate(points), np.concatenate(weights), np.concatenate(groups)


class GridSampling(BeamSampling):
    """Nested lattices. The trapezoid rule converges faster than any power, once it resolves."""

    first_level, setting = 2, "spacing"  # the two levels below measure its error
    gain, most_levels = 0.1, 1  # it may be far better, so each level is measured

    def __init__(self, model: Model, beams: Beams, region: BeamRegion) -> None:
        d = model.dimension
        spacing = region.sigma / _BEAMS_PER_WIDTH[d - 1]
        if beams.spacing:
            spacing = for_each_axis(beams.spacing, d, "spacing")
        self.region, self.is_fixed, self._spacing = region, bool(beams.spacing), spacing
        cell = 2**self.first_level * np.concatenate([spacing, spacing / region.sigma**2])
        given = np.repeat([bool(beams.q), bool(beams.p)], d)
        origin = np.where(given, region.limits[:, 0], 0.0)
        try:
            self._lattice, dropped = occupy(
                model.initial, region.sigma, origin, cell, region.limits, region.drop
            )
            if self._lattice.counts(self.first_level, new_only=False).sum() > MOST_BEAMS:
                raise OverflowError
        except OverflowError:
            cure = "use a coarser spacing, narrower ranges p and q, or sampling = 'sobol'"
            raise FieldError("spacing", f"gives over {MOST_BEAMS:,} beams; {cure}") from None
        self.mass_left_out = dropped + region.mass_outside
        self._counts: dict[int, int] = {}
        if not self.count(self.first_level):
            raise FieldError("spacing", "leaves no beam where the state is; make it smaller")

    def blocks(self, level: int) -> list[BeamBlock]:
        blocks, first = [], 0
        for each in range(level + 1):
            if each not in self._counts:
                self._counts[each] = int(self._lattice.counts(each, new_only=each > 0).sum())
            blocks.append(BeamBlock(each, first, self._counts[each]))
            first += self._counts[each]
        return blocks

    def _points(self, block: BeamBlock, start: int, stop: int) -> tuple[RealArray, RealArray]:
        points = self._lattice.points(block.group, block.group > 0, start, stop)
        return points, np.ones(len(points))

    def class_of(self, block: BeamBlock, level: int) -> int:
        return min(level - block.group, 2)

    def estimates(self, level: int) -> RealArray:
        volumes = [self._lattice.volume(level - back) for back in range(3)]
        return np.triu(np.ones((3, 3))) * np.c_[volumes] / (2 * np.pi) ** len(self._spacing)

    def error(self, level: int, densities: Sequence[RealArray], stretching: RealArray) -> float:
        """The last change, times the worse of the observed and the predicted rate of decline."""
        # An empty coarse lattice tells nothing, and counts as the largest distance there is.
        last, before = np.nan_to_num([distance(*densities[:2]), distance(*densities[1:])], nan=2)
        per_width = np.min(self.region.sigma / self._spacing) * 2.0 ** (level - self.first_level)
        now, earlier = aliasing(per_width, stretching), aliasing(per_width / 2, stretching)
        return float(last * np.clip(max(last / (before + 1e-300), now / earlier), self.gain, 1))

    def resolution(self, level: int) -> dict[str, Any]:
        spacing = self._spacing * 2.0 ** (self.first_level - level)
        return {"sampling": "grid", "spacing": spacing.tolist(), "drop": self.region.drop}


class SobolSampling(BeamSampling):
    """Independently scrambled replicas, each doubling from one level to the next."""

    first_level, setting = 0, "samples"
    gain, most_levels = 2**-0.9, 2  # nearly the 1/N of even points

    def __init__(self, beams: Beams, region: BeamRegion, most: int) -> None:
        self.region, self.is_fixed, self._seed = region, bool(beams.samples), beams.seed
        automatic = min(2 ** int(max(math.log2(most / REPLICAS), 2)), _FIRST_SOBOL)
        self.mass_left_out = region.mass_outside
        self._first_count = math.ceil(beams.samples / REPLICAS) if beams.samples else automatic

    def blocks(self, level: int) -> list[BeamBlock]:
        ends = [0, *(self._first_count * 2**each for each in range(level + 1))]
        return [
            BeamBlock(replica, REPLICAS * low + replica * (high - low), high - low, low)
            for low, high in itertools.pairwise(ends)
            for replica in range(REPLICAS)
        ]

    def _points(self, block: BeamBlock, start: int, stop: int) -> tuple[RealArray, RealArray]:
        region, seed = self.region, (self._seed, block.group)
        uniform = sobol_points(
            len(region.limits), block.skipped + start, block.skipped + stop, seed
        )
        points, density = region.husimi.sample(uniform, region.limits)
        return points, 1 / density

    def class_of(self, block: BeamBlock, level: int) -> int:
        return block.group

    def estimates(self, level: int) -> RealArray:
        means = np.vstack([np.ones(REPLICAS) / REPLICAS, (1 - np.eye(REPLICAS)) / (REPLICAS - 1)])
        return means / (self._first_count * 2**level * (2 * np.pi) ** len(self.region.sigma))

    def error(self, level: int, densities: Sequence[RealArray], stretching: RealArray) -> float:
        return jackknife_error(densities[0], densities[1:])

    def resolution(self, level: int) -> dict[str, Any]:
        return {"sampling": "sobol", "samples": self.count(level), "seed": self._seed}
