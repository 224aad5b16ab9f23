"""What a beam run fixes before it starts, and the settings that it may then refine."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.beams.influence import SampledBaths
from ....kernels.beams.pairs import Series
from ....kernels.grid.axes import shape_of
from ....kernels.grid.moments import OptionalMoments
from ...errors import FieldError, UnsuitableMethodError, within
from ...model.model import Model
from ...tasks.dynamics.state import pack_grid
from .options import BeamMethod
from .projection import Projector
from .sampling import BeamRegion, GridSampling, Sampling, SobolSampling, rounded
from .survey import Survey, survey
from .tiles import nodes_of, sample_baths, unresolved_error
from .trajectories import BeamTracer

_DEFAULT_STEPS = {1: 400, 3: 100, 5: 32}
_HARDEST_STEPS = {1: 2000, 3: 600, 5: 150}
_MOST_PATH_NODES = 400
_CHUNK_BYTES = 2**25
_FIELD_BYTES = 2**28


@dataclass(frozen=True)
class Settings:
    """What one round of refinement may change."""

    level: int
    """Of the sampling."""
    dt: float
    landmarks: int | None
    """None for as many as the held-out pilots ask for."""


class Setup:
    """What all rounds share: the sampling, the grids and the trajectories' step."""

    def __init__(
        self,
        model: Model,
        method: BeamMethod,
        times: RealArray,
        tolerance: float,
        optional: OptionalMoments,
    ) -> None:
        _require_smooth(model)
        self.model, self.method, self.times, self.tolerance = model, method, times, tolerance
        order = None if method.order == "all" or not model.baths else method.order
        self.series = Series("dyson" if method.kind == "dyson" else "inchworm", order)
        self._require_few_steps()
        with within("method.beams"):
            region = BeamRegion.of(model, method.beams, tolerance)
            self.sampling: Sampling = (
                GridSampling(model, method.beams, region)
                if method.beams.uses_grid(model.dimension)
                else SobolSampling(method.beams, region, method.max_beams)
            )
        self._require_budget()
        self.survey: Survey = survey(model, region, times, tolerance, optional)
        reach = math.sqrt(2 * math.log((1e3, 30, 10)[model.dimension - 1] / tolerance))
        self.projector = Projector(
            times, self.survey.grids, region.sigma, model.epsilon, reach, optional
        )
        self._natural_dt = self._resolving_step()
        path_dt = max(self._natural_dt, times[-1] / _MOST_PATH_NODES)
        self.path_baths: SampledBaths = sample_baths(model, times[-1], path_dt)
        self.tracer = BeamTracer(
            model,
            region,
            times,
            nodes_of(times[-1], path_dt),
            self.survey.step,
            self.survey.is_dense,
        )
        self.recipe = self._fingerprint()
        if self.most_landmarks < (method.landmarks or 1):
            raise FieldError(
                "method.landmarks",
                f"each takes {self.field_bytes / 2**20:,.1f} MiB here, so a task has room for "
                f"{self.most_landmarks}; ask for fewer, shorten the run or raise the tolerance",
            )

    @property
    def first_settings(self) -> Settings:
        dt = self.method.dt or max(self._natural_dt, self.shortest_dt)
        return Settings(self.sampling.first_level, dt, self.method.landmarks)

    @property
    def shortest_dt(self) -> float:
        usual = _DEFAULT_STEPS[self.series.order or 1] if self.series.is_stepped else 2000
        return float(self.times[-1] / (self.method.max_steps or usual))

    @property
    def field_bytes(self) -> int:
        """The size of one landmark's field at one time."""
        return 16 * self.model.initial.components * math.prod(self.projector.shape)

    @property
    def most_landmarks(self) -> int:
        wanted = self.method.landmarks or self.method.max_landmarks
        return min(wanted, _FIELD_BYTES // self.field_bytes)

    @property
    def chunk_size(self) -> int:
        fitting = 2 ** int(math.log2(max(_CHUNK_BYTES / self.tracer.bytes_per_beam, 64)))
        return self.method.chunk_size or min(fitting, 8192)

    def unresolved(self, dt: float) -> float:
        return unresolved_error(self.model, self.survey.coupling_variance, dt)

    def _resolving_step(self) -> float:
        """0.05 × 2ⁿ, short enough for the paths and for the part of the bath that matters."""
        duration = self.times[-1]
        if not (self.model.baths and duration):
            return float(duration / 3 or 1.0)
        slow = max(self.survey.frequency, 1 / duration)
        fast = max(bath.spectrum.bandwidth(0.2) for bath in self.model.baths)
        longest = min(0.4 / np.clip(fast, slow, 4 * slow), duration / 8)
        dt = 0.05 * 2.0 ** math.floor(math.log2(longest / 0.05))
        while self.unresolved(dt) > self.tolerance / 4 and duration / dt < 1000:
            dt /= 2
        return dt

    def _require_few_steps(self) -> None:
        most = _HARDEST_STEPS[self.series.order or 1] if self.series.is_stepped else 5000
        for field, steps in (
            ("dt", self.times[-1] / (self.method.dt or math.inf)),
            ("max_steps", self.method.max_steps or 0),
        ):
            if steps > most and self.model.baths:
                raise FieldError(
                    f"method.{field}",
                    f"means {steps:,.0f} steps, and order {self.method.order} can take {most:,}; "
                    "take longer steps, or order = 'all'",
                )

    def _require_budget(self) -> None:
        beams = self.sampling.count(self.sampling.first_level)
        if beams > self.method.max_beams and not self.sampling.is_fixed:
            raise UnsuitableMethodError(
                "method.max_beams",
                f"the coarsest useful grid has {beams:,} beams. Raise it or the tolerance, or, if "
                "the initial state has kinks or edges, use split-step",
            )

    def _fingerprint(self) -> str:
        """Of all that was chosen, coarse enough to survive a move to another machine."""
        probes = self.sampling.rows(self.sampling.first_level, slice(0, 64))[0]
        grids = rounded([pack_grid(grid) for grid in self.projector.grids]).tolist()
        amplitudes = (self.tracer.amplitudes(probes).round(4) + 0).tolist()
        chosen = (grids, shape_of(self.projector.grids[0]), self.tracer.step, self.path_baths.dt)
        count = self.sampling.count(self.sampling.first_level)
        return f"{zlib.crc32(repr((*chosen, count, amplitudes)).encode()):08x}"


def _require_smooth(model: Model) -> None:
    for function in model.functions:
        if not function.smooth:
            raise UnsuitableMethodError(
                function.field,
                "has a kink or a jump, and beams need two derivatives; smooth it (tanh for step), "
                "or use the method split-step",
            )
