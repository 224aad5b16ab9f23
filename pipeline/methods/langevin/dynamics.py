"""The density at each time, or in equilibrium, from histograms of the trajectories.

    pilot ──→ trajectory chunks ──→ density accumulation

Beside the knobs of every task it has two: wider boxes if trajectories leave them, and finer bins
if the density's Fourier series runs up against them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import fast_size
from ....kernels.langevin.purity import gaussian_purity, moments_of, resolved_factor, shape_factors
from ....kernels.langevin.wigner import TabulatedWigner, purity_of
from ...errors import UnsuitableMethodError
from ...execution.jobs import Chunk, Rounds, Step
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ...tasks.dynamics.dense_output import DenseOutput
from ...tasks.dynamics.solver import DynamicsSolver
from ...tasks.dynamics.state import moment_bytes, require_room, state_layout
from ..controller import Knob
from ..workspace import Workspace
from .accumulation import FINDINGS, DensityMeasurement, StateMaker, is_coarse
from .histograms import ALL_CHECKED, REPLICAS, STREAMS, Bins, pilot, pilot_layout
from .own_error import DENSITY, OwnError
from .sampling import Sampler, Sums
from .settings import TrajectorySettings
from .solver import Reading, TrajectoryKnob, TrajectorySolver, TrajectoryTrial, changing
from .tracer import Tracer

# Each of these is for 1D, 2D and 3D.
_FIRST_BINS = (512, 64, 32)  # along an axis: enough for a smooth density at the default tolerance
_FINER = (4, 2, 1.6)  # times as many along an axis, which is four times the memory
_MOST_BINS = (2**14, 640**2, 112**3)  # by dimension, which bounds the size of a chunk's sums
_MARGINS = (1.7, 1.3, 1.15)  # over the expected error, which scatters less in more dimensions
_GAUSSIAN_ERRORS = (1.8, 3.0, 4.5)  # in L1, times the root of the number of trajectories
_BINNING_SECONDS = (2e-8, 4.5e-8, 1.2e-7)  # of a point, which is shared among 4ᵈ bins
_POINTS_PER_HARMONIC = (2.5, 1.8, 1.5)  # of the state's grid, whose density has twice as many

_BINS_PER_FRINGE = 1.8  # for each area 2πε of the box
_MOST_WIDENINGS = 5  # each doubles the margin: to 15 times the pilot's box
_PILOT_COUNTS = 512, 4096  # trajectories that find the boxes, if they are dear and if cheap
_TIME_SECONDS = 0.01  # of Python's work for each output time, in a round
_TOO_WIDE = "leave out momentum_density, density_matrix and wigner, whose grids must resolve ε"


@dataclass(frozen=True)
class _Binned:
    """A round's histograms, from which the state can be made, and their summary."""

    measurement: DensityMeasurement
    summary: Sums
    totals: list[Step]
    recipe: str


class LangevinDynamics(DynamicsSolver, TrajectorySolver):
    """Errors are L1 distances of the density, at each time."""

    has_absorber, has_moving_grids = False, True
    groups, streams, first_count = REPLICAS, STREAMS, ALL_CHECKED
    convergence = 0.45  # under ½, since more trajectories bring more terms of the series in

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        if self.optional.matrix and self.model.domain.has("periodic"):
            reason = "langevin has no density_matrix on a ring; use heom or split-step"
            raise UnsuitableMethodError("output", reason)
        self._d = self.model.dimension
        self._has_momenta = self.optional.momentum_density or self.optional.matrix
        self.prepare(float(self.times[-1]))

    @cached_property
    def own_error(self) -> OwnError:
        """An equilibrium does not show how often barriers are crossed."""
        return OwnError(self.model, self.preparation, not self.preparation.is_stationary)

    @property
    def method_error(self) -> float:
        return self.own_error.of_density

    @property
    def typical_count(self) -> float:
        error = _GAUSSIAN_ERRORS[self._d - 1] * (1 + self.preparation.negativity)
        count = (error / self.tolerance) ** 2 / STREAMS
        return count if self.model.baths else count**0.75  # no noise undoes Sobol's evenness

    def times_of(self, settings: TrajectorySettings) -> RealArray:
        return self.times

    def trajectory_seconds(self, settings: TrajectorySettings) -> float:
        preparation, optional = self.preparation, self.optional
        moving = preparation.start_seconds(settings) + preparation.run_seconds(self.times, settings)
        histograms = 1 + optional.momentum_density / 2 + optional.matrix
        return moving + len(self.times) * histograms * _BINNING_SECONDS[self._d - 1]

    def seconds(self, settings: TrajectorySettings) -> float:
        return super().seconds(settings) + _TIME_SECONDS * len(self.times)

    def chunk_bytes(self, settings: TrajectorySettings) -> int:
        box = self.model.initial.ranges(1e-6) * np.repeat([1, self.model.epsilon], self._d)[:, None]
        bins = self._bins(replace(settings, widened=()), box[None])
        return len(self.times) * bins.layout(1, "").nbytes

    def measurement(
        self, settings: TrajectorySettings, workspace: Workspace | None
    ) -> Rounds[DensityMeasurement]:
        tracer, (few, many) = self.preparation.tracer(self.times, settings), _PILOT_COUNTS
        if workspace is None:
            bins = replace(self._bins(settings, pilot(tracer, few)["boxes"]), with_purity=False)
        else:
            is_dear = 50 * many * self.trajectory_seconds(settings) > self.method.max_seconds
            name = replace(settings, widened=(), refined=()).name
            store = workspace.scratch(f"pilot-{name}", pilot_layout(tracer))
            yield [Chunk(store, (0,), pilot, (tracer, few if is_dear else many))]
            bins = self._bins(settings, store.read("boxes")[0])
        self._shape(bins, np.zeros((1, 2 * self._d)))  # a grid too large is refused at once
        return DensityMeasurement(tracer, bins)

    def _cells(self, boxes: RealArray) -> RealArray:
        """(d,): the most areas 2πε that a box holds, which bounds a state's fine structure."""
        of_x, of_p = np.split(np.diff(boxes)[..., 0], 2, axis=1)
        return np.minimum(of_x * of_p / (2 * np.pi * self.model.epsilon), 1e9).max(axis=0)

    def _bins(self, settings: TrajectorySettings, boxes: RealArray) -> Bins:
        """From the pilot's (times, 2d, 2) ``boxes``."""
        d, preparation, fringes = self._d, self.preparation, _BINS_PER_FRINGE * self._cells(boxes)
        # Fringes can lie beyond a gap in the series, so a signed state starts with all its bins.
        is_signed = preparation.negativity > self.tolerance / 3
        sizes = np.tile(np.maximum(_FIRST_BINS[d - 1], fringes * is_signed), 2)
        sizes *= float(_FINER[d - 1]) ** _tally(settings.refined, sizes.shape)
        for half in np.split(sizes, 2):
            while half.prod() > _MOST_BINS[d - 1]:
                half[half.argmax()] *= 0.9
        margins = (2.0 ** _tally(settings.widened, boxes.shape) - 1) / 2
        boxes = boxes + np.diff(boxes) * margins * [-1, 1]
        if domain := self.model.domain.walled(0.0):
            boxes[:, :d] = [domain.fitted(box) for box in boxes[:, :d]]
        is_gaussian = preparation.is_linear and not isinstance(preparation.source, TabulatedWigner)
        rounded = tuple(8 * math.ceil(size / 8) for size in sizes)
        plane = 32 * math.ceil(np.clip(fringes[0], 96, 512) / 32)
        return Bins(boxes, rounded, plane, self.optional, bool(settings.terms) and not is_gaussian)

    def _refinable(self, bins: Bins, band: RealArray) -> Array:
        """(times, 2d): where the series runs up against bins of which there can be more."""
        most = max(math.prod(bins.sizes[: self._d]), math.prod(bins.sizes[self._d :]))
        return is_coarse(band, bins.sizes) & (most < 0.7 * _MOST_BINS[self._d - 1])

    def read(self, settings: TrajectorySettings, sampler: Sampler, summary: Sums) -> Reading:
        measurement, preparation = sampler.measurement, self.preparation
        assert isinstance(measurement, DensityMeasurement)
        found = dict(zip(FINDINGS, summary["findings"].T, strict=True))
        # What the series lacks is the bins' fault if it runs up against them, and else the noise's.
        is_short = self._refinable(measurement.bins, summary["band"])
        in_x, in_p = is_short[:, : self._d].any(axis=1), is_short[:, self._d :].any(axis=1)
        noise = _MARGINS[self._d - 1] * found["noise"]
        errors = {
            "samples": np.hypot(noise, found["smoothing"] * ~in_x),
            "smoothing": np.maximum(found["smoothing"] * in_x, found["smoothing of p"] * in_p),
            **preparation.checked_errors(measurement.tracer, found, self.evolved),
            "box": found["box"],
            "runaways": found["runaways"],
            "initial state": np.hypot(self.model.initial.error, preparation.source.error),
        }
        return Reading(_Binned(measurement, summary, sampler.totals, sampler.recipe), errors)

    def restarting_knobs(self, trial: TrajectoryTrial) -> list[TrajectoryKnob]:
        settings, found = trial.settings, trial.answer.state
        bins, beyond = found.measurement.bins, found.summary["beyond"]
        # Each of the 4d ends may lose its share of a tenth of the tolerance.
        is_passed = beyond > self.tolerance / 10 / (4 * self._d)
        is_passed &= _tally(settings.widened, beyond.shape) < _MOST_WIDENINGS
        widened = (*settings.widened, *np.flatnonzero(is_passed).tolist())
        axes = np.flatnonzero(self._refinable(bins, found.summary["band"]).any(axis=0))
        # One step of either usually removes its error.
        return [
            *super().restarting_knobs(trial),
            Knob("box", changing(widened=widened), 0.01),
            Knob("smoothing", changing(refined=(*settings.refined, *axes.tolist())), 0.1),
        ]

    def advice(self) -> dict[str, str]:
        return {
            "smoothing": "the density has finer structure than its bins show: raise "
            "method.max_seconds",
            "box": "some trajectories go far beyond the rest: shorten the run",
            "initial state": self.initial_error.advice,
        }

    def _shape(self, bins: Bins, band: RealArray) -> tuple[int, ...]:
        """Of the state's grids, which hold its momenta too only if those are asked for."""
        wanted = _POINTS_PER_HARMONIC[self._d - 1] * band.max(axis=0)
        least = np.maximum(np.minimum(wanted, np.array(bins.sizes) / 2), 16)[: self._d]
        if self._has_momenta:
            least = np.maximum(least, self._cells(bins.spans) + 2)
            require_room(least.astype(int).tolist(), self.optional, "output", _TOO_WIDE)
        return tuple(map(fast_size, least))

    def state(self, found: Reading, workspace: Workspace) -> Rounds[ArrayGroup]:
        binned: _Binned = found.state
        tracer, bins = binned.measurement.tracer, binned.measurement.bins
        shape, initial = self._shape(bins, binned.summary["band"]), purity_of(self.model.initial)
        first = None if self.times[0] or self.model.equilibrium else initial
        maker = StateMaker(bins, shape, self.model.epsilon, self._purity(tracer, initial), first)
        block = bins.times_in_a_block(moment_bytes(shape, self.optional))
        layout = state_layout(shape, len(self.times), block, self.optional, 1, binned.recipe)
        state = workspace.scratch("state", layout)
        yield [
            Chunk(state, i, StateMaker.__call__, (maker, *state.region(i), *binned.totals))
            for i in state.indices
        ]
        return state

    def _purity(self, tracer: Tracer, initial: float) -> float | None:
        """After the start: None if samples can measure it, and NaN if nothing tells it."""
        if not tracer.fits:  # without a bath the flow keeps volumes, and so the purity
            return math.nan if self.model.domain.edges else initial
        if not isinstance(tracer.source, TabulatedWigner):
            return None
        # Samples may not resolve fringes, so they must first give the initial purity, to 8%.
        epsilon, found = self.model.epsilon, []
        for replica in range(REPLICAS):
            draw = tracer.draw([2 * replica, 2 * replica + 1], 0, ALL_CHECKED)
            gaussian = gaussian_purity(moments_of(draw.points, draw.weights), epsilon)
            found.append(gaussian * shape_factors(draw.points, draw.weights, epsilon))
        measured = resolved_factor(np.mean(found, axis=0), self._d)
        return None if abs(measured / initial - 1) < 0.08 else math.nan

    def warnings(self, found: Reading, method_error: float) -> list[str]:
        messages, bins = (
            self.own_error.warnings(method_error, DENSITY),
            found.state.measurement.bins,
        )
        is_signed = self.preparation.negativity > self.tolerance
        if is_signed and (self._cells(bins.boxes) > bins.sizes[: self._d]).any():
            messages.append(
                "The initial state's fringes may be finer than the bins of the density, which "
                "would then show their mean; error_estimate leaves that out."
            )
        if (noise := found.state.summary["moment_noise"].max()) > max(3 * self.tolerance, 0.02):
            messages.append(
                f"Variances and the energy are uncertain by {noise:.0%}, since a few trajectories "
                "far out weigh on them. Smooth the initial state, or raise method.samples."
            )
        return messages


def _tally(indices: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """How often each entry of an array of this shape is among some flat indices."""
    return np.bincount(np.array(indices, int), minlength=math.prod(shape)).reshape(shape)


dynamics = partial(DenseOutput.of, LangevinDynamics)
