"""What a beam run fixes before it starts, and the settings that it may then refine.

The user's options and a survey of pilot beams go in. What comes out is shared by every chunk of
every round: where beams start, their step, the nodes of their paths, and each output time's grid.
"""

import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.beams.influence import SampledBaths
from ....kernels.beams.pairs import DiagramSeries
from ....kernels.grid.axes import shape_of
from ....kernels.grid.moments import OptionalMoments
from ...errors import FieldError, UnsuitableMethodError, within
from ...model.model import Model
from ...tasks.dynamics.state import pack_grid
from .options import BeamMethod
from .projection import Projector
from .sampling import BeamRegion, BeamSampling, GridSampling, SobolSampling, rounded
from .survey import BeamSurvey, survey
from .tiles import Pairing, nodes_of, sample_baths
from .trajectories import BeamTracer

MOST_PATH_NODES = 400  # a beam's row of L costs their square
# By the inchworm equation's order, or None for a closed form: the default budget of steps, and the
# most that a user may ask for. A pair costs steps³ to steps⁵, and takes seconds at the latter.
_STEPS = {1: (400, 2000), 3: (100, 600), 5: (32, 150), None: (2000, 5000)}
_PAPER_DT, _TURN = 0.05, 0.4  # the first step is the paper's × 2ⁿ, with at most so many radians
_PART_TURN, _UNRESOLVED = 1.2, 1e-6  # radians in a step, of all but that share of a bath's parts
_STEPS_PER_PAIR = 2.0  # operations for each step of a part, shared among the pairs of a tile
_CUT_OFF = (1e-3, 1 / 30, 1 / 10)  # of the tolerance, by dimension: a Gaussian's height at its end
_CHUNK_BYTES, _MOST_IN_CHUNK = 2**25, 8192  # small enough to share a first round among workers
_FIELD_BYTES = 2**28  # of all landmarks' fields at one time, of which a task holds several copies


@dataclass(frozen=True)
class BeamSettings:
    """What one round of refinement may change."""

    level: int
    """Of the sampling."""
    dt: float
    landmarks: int


class BeamSetup:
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
        is_harmonic = any(not bath.parts for bath in model.baths)
        order = method.order if is_harmonic and method.order != "all" else None
        self.series = DiagramSeries("dyson" if method.kind == "dyson" else "inchworm", order)
        self._require_few_steps()
        with within("method.beams"):
            region = BeamRegion.of(model, method.beams, tolerance)
            self.sampling: BeamSampling = (
                GridSampling(model, method.beams, region)
                if method.beams.uses_grid(model.dimension)
                else SobolSampling(method.beams, region, method.max_beams)
            )
        self._require_budget()
        self.survey: BeamSurvey = survey(model, region, times, tolerance, optional)
        radius = math.sqrt(-2 * math.log(_CUT_OFF[model.dimension - 1] * tolerance))
        self.projector = Projector(
            times, self.survey.grids, region.sigma, model.epsilon, radius, optional
        )
        self._natural_dt = self._resolving_step()
        path_dt = max(self._natural_dt, times[-1] / MOST_PATH_NODES)
        self.path_baths: SampledBaths = sample_baths(model, times[-1], path_dt)
        nodes, step = nodes_of(times[-1], path_dt), self.survey.step
        self.tracer = BeamTracer(model, region, times, nodes, step, self.survey.is_dense)
        self.recipe = self._fingerprint()
        if self.most_landmarks < (method.landmarks or 1):
            raise FieldError(
                "method.landmarks",
                f"each takes {self.field_bytes / 2**20:,.1f} MiB here, so a task has room for "
                f"{self.most_landmarks}; ask for fewer, shorten the run or raise the tolerance",
            )

    def first_settings(self, landmarks: int) -> BeamSettings:
        dt = self.method.dt or max(self._natural_dt, self.shortest_dt)
        return BeamSettings(self.sampling.first_level, dt, landmarks)

    def pairing(self, dt: float) -> Pairing:
        groups = (group for bath in self.model.baths if bath.parts for group in bath.parts.groups)
        nodes = min(4 * len(self.times), steps := self.times[-1] / dt + 4)
        each = nodes + steps * _STEPS_PER_PAIR
        return Pairing(self.series, dt, each * sum(group.operators.size for group in groups))

    def refined(self, settings: BeamSettings) -> dict[str, Any]:
        """The options that change from round to round."""
        name = self.sampling.setting
        beams = {f"beams.{name}": self.sampling.resolution(settings.level)[name]}
        return {"dt": settings.dt, "landmarks": settings.landmarks} | beams

    def options(self, settings: BeamSettings) -> dict[str, Any]:
        """All that would fix these settings."""
        region = self.sampling.region
        q, k = np.split(region.limits, 2)
        beams = {"q": q.tolist(), "p": (self.model.epsilon * k).tolist()}
        beams |= {"width": region.width.tolist()} | self.sampling.resolution(settings.level)
        return {"dt": settings.dt, "landmarks": settings.landmarks, "beams": beams}

    @property
    def _step_budgets(self) -> tuple[int, int]:
        return _STEPS[self.series.order if self.series.is_stepped else None]

    @property
    def shortest_dt(self) -> float:
        return float(self.times[-1] / (self.method.max_steps or self._step_budgets[0]))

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
        return self.method.chunk_size or min(fitting, _MOST_IN_CHUNK)

    def unresolved(self, dt: float) -> float:
        """The decoherence by modes too fast for ``dt``, which doubling ``dt`` would not reveal."""
        total = 0.0
        for bath, variance in zip(self.model.baths, self.survey.coupling_variance, strict=False):
            modes = bath.modes(dt, np.pi / dt)
            fast = modes.frequencies >= np.pi / dt
            total += variance * np.sum(modes.noise[fast] / modes.frequencies[fast] ** 2)
        return float(total)

    def _resolving_step(self) -> float:
        """Short enough for the paths and for the part of the bath that matters."""
        duration = self.times[-1]
        if not (self.model.baths and duration):
            return float(duration / 3 or 1.0)
        slow = max(self.survey.frequency, 1 / duration)
        fast = max(bath.spectrum.bandwidth(0.2) for bath in self.model.baths)
        # A bath much faster than the paths acts on them almost adiabatically.
        longest = min(_TURN / np.clip(fast, slow, 4 * slow), duration / 8)
        longest = min(longest, self._step_of_parts())
        dt = _PAPER_DT * 2.0 ** math.floor(math.log2(longest / _PAPER_DT))
        while self.unresolved(dt) > self.tolerance / 4 and duration / dt < 1000:
            dt /= 2
        return dt

    def _step_of_parts(self) -> float:
        """Unlike a fast mode, a part must be resolved, in the field of the particle too."""
        model, rates = self.model, [1e-300]
        for bath in model.baths:
            if not bath.parts:
                continue
            field = np.abs(bath.coupling(model.typical_points)).mean() * bath.parts.largest_coupling
            rates.append(math.hypot(bath.spectrum.bandwidth(_UNRESOLVED), field / model.epsilon))
        if (steps := self.times[-1] * max(rates) / _PART_TURN) > _STEPS[None][0] / 2:
            raise UnsuitableMethodError(
                "method.kind",
                f"beams would need {steps:,.0f} steps to follow the bath's fastest part; end "
                "sooner, or give the fast parts a bath of their own with statistics = 'gaussian'",
            )
        return _PART_TURN / max(rates)

    def _require_few_steps(self) -> None:
        most = self._step_budgets[1]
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
