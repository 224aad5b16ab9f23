"""The settings of a run: a first guess, what the findings make of it, and what it costs."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.moments import OptionalMoments
from ....kernels.grid.phase_space import kronecker_points
from ....kernels.langevin.normals import LANES
from ....kernels.langevin.program import Program
from ....kernels.langevin.wigner import GaussianWigner, Wigner, wigner_of
from ...errors import UnsuitableMethodError
from ...model.model import Model
from ..exact.flow import obstacle
from .accumulation import FINDINGS
from .baths import BathFitter
from .chunks import COARSER, REPLICAS, STREAMS, Bins, Tracer, schedule
from .forces import force_program
from .options import Langevin
from .survey import Survey

FIRST_COUNT = 2048
"""Counts are of each stream."""
_BINS = (512, 64, 32)
_MOST_BINS = (2**14, 640**2, 112**3)
_MARGINS = (1.7, 1.3, 1.15)  # over the expected error, which scatters less in more dimensions
FALL = 0.45  # of the error, as a power of the count
_SHARES = {"time step": 0.35, "bath fit": 0.3, "box": 0.1}
_GROWTH = 16
_CHUNK_SECONDS, _MOST_CHUNKS = 0.5, 2048
_ROUND_BYTES = 2**28, 2**33
_BYTES_PER_SECOND = 1e6


@dataclass(frozen=True)
class Settings:
    """All that a restart changes."""

    dt: float
    terms: tuple[int, ...]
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


class Planner:
    """Chooses and refines `Settings`, for one problem and tolerance."""

    def __init__(
        self,
        model: Model,
        method: Langevin,
        times: RealArray,
        tolerance: float,
        optional: OptionalMoments,
    ) -> None:
        self.model, self.method, self.times = model, method, times
        self.tolerance, self.optional = tolerance, optional
        self._forces, self.duration = force_program(model), float(times[-1])
        try:
            self.wigner: Wigner = wigner_of(model.initial, model.epsilon, tolerance / 30)
        except ValueError as error:
            reason = f"its Wigner function {error}; smooth or narrow it, or use split-step"
            raise UnsuitableMethodError("initial", reason) from None

    @cached_property
    def survey(self) -> Survey:
        return Survey.of(self.model, self._forces, self.wigner, self.duration)

    @cached_property
    def forces(self) -> Program:
        is_static = self.duration and not self.model.potential.time_dependent
        if not (self._forces.supply and self.model.dimension == 1 and is_static):
            return self._forces
        low, high = np.nanquantile(self.survey.paths, [0, 1])
        return self._forces.tabulated(low, high, self.tolerance / 10)

    @cached_property
    def is_linear(self) -> bool:
        return obstacle(self.model, self.duration) is None

    @cached_property
    def negativity(self) -> float:
        """∫|W| − 1."""
        uniform = kronecker_points(2 * self.model.dimension, 2**14 + 1)[1:]
        weights = self.wigner.draw(uniform, np.random.default_rng(0))[1]
        return float(-2 * np.minimum(weights, 0).mean())

    @cached_property
    def _fitters(self) -> list[BathFitter]:
        baths = self.model.baths if self.duration else ()
        return [BathFitter(bath, self.duration, self.survey.frequency) for bath in baths]

    @cached_property
    def guess(self) -> Settings:
        """The first settings but for the fits, which take a while."""
        dt, axes, terms = 1.0, 2 * self.model.dimension, []
        if self.duration:
            phase = min(2.5 * math.sqrt(self.tolerance), 0.2)
            dt = phase / max(self.survey.fastest, 1 / self.model.drive.timescale)
            terms = [self.method.exponentials or len(each) + 2 for each in self.survey.memories]
        dt, widenings = self.method.dt or float(f"{dt:.2g}"), np.zeros((len(self.times), axes, 2))
        return Settings(dt, tuple(terms), widenings, (1.0,) * axes)

    @cached_property
    def first(self) -> Settings:
        terms = (self.method.exponentials or f.smallest(self.tolerance / 10) for f in self._fitters)
        return replace(self.guess, terms=tuple(terms))

    def tracer(self, settings: Settings) -> Tracer:
        fits = tuple(map(BathFitter.fit, self._fitters, settings.terms))
        return Tracer(
            self.model, self.forces, self.wigner, fits, self.times, settings.dt, self.method.seed
        )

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
        is_gaussian = self.is_linear and isinstance(self.wigner, GaussianWigner)
        rounded = tuple(8 * math.ceil(size / 8) for size in sizes)
        plane = 32 * math.ceil(np.clip(fringes[0], 96, 512) / 32)
        return Bins(boxes, rounded, plane, self.optional, bool(settings.terms) and not is_gaussian)

    def seconds(self, settings: Settings) -> float:
        """The core-time of a trajectory, from counts of operations and typical rates."""
        d, optional = self.model.dimension, self.optional
        step = (
            0.5 * d + self.forces.nanoseconds + sum(1.5 + 0.25 * terms for terms in settings.terms)
        )
        steps = int(schedule(self.model, self.times, settings.dt)[1].sum())
        binning = (20, 45, 120)[d - 1] * (1 + optional.momentum_density / 2 + optional.matrix)
        start = d * (
            60 if isinstance(self.wigner, GaussianWigner) else 300 * self.wigner.candidates
        )
        return 1e-9 * (1.15 * steps * step + len(self.times) * binning + start)

    def most(self, settings: Settings) -> int:
        """The count that is given, or else that the budgets allow."""
        method, unit = self.method, STREAMS * LANES
        if method.samples:
            return LANES * math.ceil(method.samples / unit)
        allowed = min(method.max_samples, method.max_seconds / self.seconds(settings))
        return LANES * max(int(allowed / unit), 1)

    def ranges(
        self, settings: Settings, bins: Bins, first: int, last: int
    ) -> list[tuple[int, int]]:
        """Chunks of each replica, few enough that neither the graph nor the scratch is large."""
        seconds = STREAMS * (last - first) * self.seconds(settings)
        room = np.clip(seconds * _BYTES_PER_SECOND, *_ROUND_BYTES) / bins.layout(1, "").nbytes
        blocks = (last - first) // LANES
        parts = max(int(min(seconds / _CHUNK_SECONDS, room, _MOST_CHUNKS, blocks) / REPLICAS), 1)
        return list(
            itertools.pairwise(first + LANES * (blocks * i // parts) for i in range(parts + 1))
        )

    def errors(self, settings: Settings, found: Findings) -> dict[str, RealArray]:
        """(times,) for each of `FINDINGS`."""
        errors = dict(zip(FINDINGS, found.findings.T, strict=True))
        errors["samples"] = _MARGINS[self.model.dimension - 1] * errors["samples"]
        # A second-order error is 1/15 of the change, until the two runs have little in common.
        change, is_smooth = errors["time step"], all(f.smooth for f in self.model.functions)
        errors["time step"] = (
            change / (10 if is_smooth else 5) / np.maximum(1 - change / 2, 0.1) ** 2
        )
        fits = self.tracer(settings).fits
        errors["bath fit"] = np.maximum(
            errors["bath fit"] * max((fit.share for fit in fits), default=0),
            (self.times > 0) * max((fit.memory.misfit / 4 for fit in fits), default=0),
        )
        return {name: np.minimum(np.nan_to_num(each, nan=2), 2) for name, each in errors.items()}

    def needed(self, settings: Settings, found: Findings) -> float:
        """The count that would meet the tolerance, or come as near as the other errors allow."""
        errors = self.errors(settings, found)
        noisy = np.hypot(errors.pop("samples"), errors.pop("smoothing"))
        fixed = np.linalg.norm(list(errors.values()), axis=0)
        fixed = np.hypot(fixed, math.hypot(self.model.initial.error, self.wigner.error))
        left = np.sqrt(np.maximum(self.tolerance**2 - fixed**2, 0))
        allowed = np.where(fixed < 0.95 * self.tolerance, left, fixed / 2)
        return found.count * float(np.max(noisy / allowed)) ** (1 / FALL)

    def next_count(self, settings: Settings, found: Findings) -> int:
        """Each round is short enough that the next can still change the settings cheaply."""
        needed = math.inf if self.method.samples else self.needed(settings, found)
        if needed <= found.count:
            return found.count
        wanted = min(max(1.1 * needed, 1.25 * found.count), self.most(settings))
        if wanted > _GROWTH * found.count:
            wanted = min(_GROWTH * found.count, wanted / 4)
        return max(LANES * math.ceil(wanted / LANES), found.count)

    def refined(self, settings: Settings, bins: Bins, found: Findings) -> Settings | None:
        """Better settings, if any error but the sampling's is over its share and can be cut."""
        errors = {name: values.max() for name, values in self.errors(settings, found).items()}
        # There is no use in going far below the noise that the budget will leave.
        aim = max(self.tolerance, errors["samples"] * (found.count / self.most(settings)) ** FALL)
        excess = {name: errors[name] / (share * aim) for name, share in _SHARES.items()}
        better = settings
        if excess["time step"] > 1 and not self.method.dt:
            ends, steps = schedule(self.model, self.times, settings.dt)
            longest = np.max(np.diff(ends, prepend=0) / np.maximum(steps, 1))
            shorter = replace(
                better, dt=float(f"{longest / min(1.3 * excess['time step'] ** 0.5, COARSER):.2g}")
            )
            if STREAMS * LANES * self.seconds(shorter) <= self.method.max_seconds:
                better = shorter
        if excess["bath fit"] > 1 and not self.method.exponentials:
            pairs = list(zip(self._fitters, settings.terms, strict=True))
            misfit = max(f.memory(terms).misfit for f, terms in pairs) / (2 * excess["bath fit"])
            terms = tuple(max(f.smallest(misfit), terms) for f, terms in pairs)
            better = better if terms == settings.terms else replace(better, terms=terms)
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
