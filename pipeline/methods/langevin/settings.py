"""The settings for densities: a first guess, what the findings make of it, and what it costs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.moments import OptionalMoments
from ....kernels.langevin.wigner import TabulatedWigner
from ...model.model import Model
from .accumulation import FINDINGS
from .chunks import REPLICAS, STREAMS, Bins
from .options import Langevin
from .preparation import SHARES, Preparation, Resolution
from .tracer import Tracer

FIRST_COUNT = 2048
"""Counts are of each stream."""
_BINS = (512, 64, 32)
_MOST_BINS = (2**14, 640**2, 112**3)
_MARGINS = (1.7, 1.3, 1.15)  # over the expected error, which scatters less in more dimensions
FALL = 0.45  # of the error, as a power of the count
_SHARES = SHARES | {"box": 0.1}


@dataclass(frozen=True)
class Settings(Resolution):
    """All that a restart changes."""

    widenings: Array
    """(times, 2d, 2): how far each end of the pilot's boxes has moved, over their width."""
    refinements: tuple[float, ...]
    """(2d,): factors on the first number of bins."""


@dataclass(frozen=True)
class Findings:
    """What `assess` returns, for ``count`` trajectories of each stream."""

    count: int
    findings: RealArray
    band: RealArray
    beyond: RealArray
    moment_noise: RealArray


class Planner(Preparation):
    """Chooses and refines `Settings`, for one problem and tolerance."""

    def __init__(
        self,
        model: Model,
        method: Langevin,
        times: RealArray,
        tolerance: float,
        optional: OptionalMoments,
    ) -> None:
        super().__init__(model, method, float(times[-1]), tolerance, STREAMS)
        self.times, self.optional = times, optional
        self.shows_hopping = not self.is_stationary

    @cached_property
    def guess(self) -> Settings:
        """The first settings but for the fits, which take a while."""
        rough, axes = self.rough, 2 * self.model.dimension
        widenings = np.zeros((len(self.times), axes, 2))
        return Settings(rough.dt, rough.terms, rough.burn_in, widenings, (1.0,) * axes)

    @cached_property
    def first(self) -> Settings:
        return self.fitted(self.guess)

    def tracer(self, settings: Settings) -> Tracer:
        return self.tracer_to(self.times, settings)

    def quantum_sizes(self, boxes: RealArray) -> RealArray:
        """(d,): the most areas 2πε that a box holds, which bounds a state's fine structure."""
        of_x, of_p = np.split(np.diff(boxes)[..., 0], 2, axis=1)
        return np.minimum(of_x * of_p / (2 * np.pi * self.model.epsilon), 1e9).max(axis=0)

    def bins(self, settings: Settings, boxes: RealArray) -> Bins:
        """Fringes can lie beyond a gap in the spectrum, so a signed state starts with all bins."""
        d, fringes = self.model.dimension, 1.8 * self.quantum_sizes(boxes)
        first = np.maximum(_BINS[d - 1], fringes * (self.negativity > self.tolerance / 3))
        sizes = np.tile(first, 2) * settings.refinements
        for half in np.split(sizes, 2):
            while half.prod() > _MOST_BINS[d - 1]:
                half[half.argmax()] *= 0.9
        boxes = boxes + np.diff(boxes) * settings.widenings * [-1, 1]
        if domain := self.model.domain.walled(0.0):
            boxes[:, :d] = [domain.fitted(box) for box in boxes[:, :d]]
        is_gaussian = self.is_linear and not isinstance(self.wigner, TabulatedWigner)
        rounded = tuple(8 * math.ceil(size / 8) for size in sizes)
        plane = 32 * math.ceil(np.clip(fringes[0], 96, 512) / 32)
        return Bins(boxes, rounded, plane, self.optional, bool(settings.terms) and not is_gaussian)

    def seconds(self, settings: Settings) -> float:
        """The core-time of a trajectory, from counts of operations and typical rates."""
        d, optional = self.model.dimension, self.optional
        binning = (20, 45, 120)[d - 1] * (1 + optional.momentum_density / 2 + optional.matrix)
        moving = self.start_seconds(settings) + self.run_seconds(self.times, settings)
        return moving + 1e-9 * len(self.times) * binning

    def most(self, settings: Settings) -> int:
        return self.allowed(self.seconds(settings))

    def ranges(
        self, settings: Settings, bins: Bins, first: int, last: int
    ) -> list[tuple[int, int]]:
        return self.parts(first, last, self.seconds(settings), bins.layout(1, "").nbytes, REPLICAS)

    def errors(self, settings: Settings, found: Findings) -> dict[str, RealArray]:
        """(times,) for each of `FINDINGS`."""
        errors = dict(zip(FINDINGS, found.findings.T, strict=True))
        errors["samples"] = _MARGINS[self.model.dimension - 1] * errors["samples"]
        exposure = 1.0 * ((self.times > 0) | bool(self.settling))
        errors |= self.judged(self.tracer(settings), errors, exposure)
        if not self.settling:
            del errors["burn-in"]
        return {name: np.minimum(np.nan_to_num(each, nan=2), 2) for name, each in errors.items()}

    def needed(self, settings: Settings, found: Findings) -> float:
        """The count that would meet the tolerance, or come as near as the other errors allow."""
        errors = self.errors(settings, found)
        noisy = np.hypot(errors.pop("samples"), errors.pop("smoothing"))
        fixed = np.linalg.norm(list(errors.values()), axis=0)
        fixed = np.hypot(fixed, math.hypot(self.model.initial.error, self.wigner.error))
        return found.count * float(np.max(noisy / self.room(fixed))) ** (1 / FALL)

    def next_count(self, settings: Settings, found: Findings) -> int:
        return self.grown(found.count, self.needed(settings, found), self.most(settings))

    def refined(self, settings: Settings, bins: Bins, found: Findings) -> Settings | None:
        """Better settings, if any error but the sampling's is over its share and can be cut."""
        errors = {name: values.max() for name, values in self.errors(settings, found).items()}
        # There is no use in going far below the noise that the budget will leave.
        aim = max(self.tolerance, errors["samples"] * (found.count / self.most(settings)) ** FALL)
        excess = {name: errors.get(name, 0) / (share * aim) for name, share in SHARES.items()}
        better = self.finer(settings, excess, self.times, self.seconds(settings))
        d = self.model.dimension
        is_binned = np.repeat([True, self.optional.momentum_density or self.optional.matrix], d)
        is_passed = (found.beyond > _SHARES["box"] * aim / (4 * d)) & is_binned[:, None]
        if is_passed.any() and settings.widenings.max() < 8:
            better = replace(
                better, widenings=settings.widenings + is_passed * (0.5 + settings.widenings)
            )
        is_coarse = found.band.max(axis=0) > 0.36 * np.array(bins.sizes)
        is_final = self.next_count(settings, found) == found.count
        if is_coarse.any() and not (is_final and errors["smoothing"] < aim / 2):
            factors = np.where(is_coarse, (4, 2, 1.6)[d - 1], 1) * np.array(settings.refinements)
            if (
                max(np.prod(half) for half in np.split(np.array(bins.sizes), 2))
                < 0.7 * _MOST_BINS[d - 1]
            ):
                better = replace(better, refinements=tuple(factors.tolist()))
        return None if better is settings else better
