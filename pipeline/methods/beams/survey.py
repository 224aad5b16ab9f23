"""A few thousand pilot beams, which fix what all chunks must share: time steps and grids.

The trajectories' step is refined until halving it hardly moves the pilots. Each output time's grid
then covers where they are, in position and in wavenumber, with the tails of their Gaussians.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid, common_shape, covering
from ....kernels.grid.moments import OptionalMoments
from ....kernels.grid.phase_space import kronecker_points
from ....kernels.progress import checkpoint
from ...errors import FieldError, UnsuitableMethodError
from ...execution.jobs import Rounds
from ...model.model import Model
from ...tasks.dynamics.state import require_room
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial, in_memory, refine
from .sampling import BeamRegion, rounded
from .trajectories import MANY_TIMES, BeamTracer

# By dimension. In one, beams are so cheap that steps and grids should never limit the error.
_PILOTS = (2048, 4096, 6144)
_FLATTENING = (0.2, 0.35, 0.45)  # the power of the state's Husimi function that pilots are drawn by
_STEP_SHARE = (1 / 200, 1 / 30, 1 / 30)  # of the tolerance, for the trajectories' error
_GRID_SHARE = (1 / 100, 1 / 10, 1 / 10)  # of the tolerance, for the amplitude that grids cut off

_MOST_STEPS = 100_000  # which take the pilots minutes
_PROBES = 17  # times at which the coupling functions are watched
_RETRIES = 3  # of pilots that blow up, since a step too long for a steep wall looks the same


@dataclass(frozen=True)
class PilotBeams:
    """A few beams spread over the state, which foretell what all will need."""

    points: RealArray
    """(n, 2d), reaching further into the state's tails than its beams do."""
    amplitude: RealArray
    density: RealArray
    """With which the points were drawn."""

    @classmethod
    def of(cls, model: Model, region: BeamRegion, least: int = 0) -> "PilotBeams":
        d = model.dimension
        uniform = kronecker_points(2 * d, max(_PILOTS[d - 1], least))
        limits = np.clip(region.limits, *region.husimi.ranges(1e-14).T[:, :, None])
        points, density = region.husimi.sample(uniform, limits, power=_FLATTENING[d - 1])
        overlaps = model.initial.amplitudes(points[:, :d], points[:, d:], region.sigma)
        amplitude = np.linalg.norm(overlaps, axis=1)
        kept = amplitude >= max(region.drop, 1e-8) * amplitude.max()
        return cls(points[kept], amplitude[kept], density[kept])

    def shares(self, power: int = 2) -> RealArray:
        """(n,): each pilot's share of the probability, or with ``power`` 1 of the amplitude."""
        weights = self.amplitude**power / self.density
        return weights / weights.sum()


@dataclass(frozen=True)
class BeamSurvey:
    """What the pilot beams found."""

    step: float
    """Of the trajectories."""
    is_dense: bool
    step_error: float
    grids: list[Grid]
    """For each output time."""
    frequency: float
    """How fast the coupling functions change along the beams."""
    coupling_variance: RealArray
    """(baths,)."""


def survey(
    model: Model, region: BeamRegion, times: RealArray, tolerance: float, optional: OptionalMoments
) -> BeamSurvey:
    pilots = PilotBeams.of(model, region)
    shares, duration = pilots.shares(), times[-1]
    probes = np.linspace(0, duration, _PROBES)
    stops, where = np.unique(np.r_[times, probes].round(14), return_inverse=True)
    probed = where[len(times) :]
    is_dense = len(times) >= MANY_TIMES and not len(model.drive.stops)
    step = _first_step(model, region, probes if is_dense else stops)
    tracer = BeamTracer(model, region, stops, stops[probed], step, is_dense)
    scheme = _StepRefinement(tracer.thinned(), pilots, tolerance)
    best = in_memory(refine(scheme))
    tracer, traced = replace(tracer, step=best.settings), scheme.traced
    if traced["factor"].shape[1] < len(stops):  # the grids need every time
        traced = tracer.trace(pilots.points)
    # What is left out interferes with the rest, so its amplitude counts, not its probability.
    tail = (tolerance * _GRID_SHARE[model.dimension - 1]) ** 2
    shares = shares * (traced["factor"][:, -1] != 0)
    grids = _grids(tracer, traced, where[: len(times)], shares, max(tail, 1e-24), optional)
    position, momentum = traced["Q"][:, probed], traced["P"][:, probed]
    path = traced["path"]
    mean = np.tensordot(shares, path, 1)
    return BeamSurvey(
        tracer.step,
        is_dense,
        best.error,
        grids,
        _path_frequency(model, position, momentum, shares),
        np.tensordot(shares, (path - mean) ** 2, 1).max(axis=1),
    )


def _first_step(model: Model, region: BeamRegion, stops: RealArray) -> float:
    """Short enough that halving it shows the error, rather than missing a bump twice."""
    if len(stops) == 1:
        return 1.0
    # Half a radian of the motion, three widths of a beam's flight, and the drive's own time.
    steps = [0.5 / model.frequencies.max(), (3 * region.sigma / model.speeds).min()]
    steps.append(model.drive.timescale)
    if (needed := stops[-1] / min(steps[0], steps[2])) > _MOST_STEPS:
        raise UnsuitableMethodError(
            "times",
            f"t = {stops[-1]:g} takes over {needed:.0e} steps, and beams may take {_MOST_STEPS:,}. "
            "End sooner, or use the method auto",
        )
    return float(rounded(max(min(*steps, np.diff(stops).max()), stops[-1] / _MOST_STEPS)))


def _mismatch(tracer: BeamTracer, rough: dict[str, Array], fine: dict[str, Array]) -> RealArray:
    """(beams, times): about the norm of the difference of two beams, relative to theirs."""
    sigma, epsilon = tracer.region.sigma, tracer.model.epsilon
    moved, kicked = rough["Q"] - fine["Q"], (rough["P"] - fine["P"]) / epsilon
    with np.errstate(all="ignore"):
        turn = np.exp(-1j * np.sum(fine["P"] / epsilon * moved, axis=-1))
        mismatch = np.abs(rough["factor"] * turn / fine["factor"] - 1)
        mismatch += np.sum(np.abs(moved) / sigma + np.abs(kicked) * sigma, axis=-1)
    both_lost = (rough["factor"] == 0) & (fine["factor"] == 0)
    return np.where(both_lost, 0, np.fmin(mismatch, 2))


class _StepRefinement(Scheme[float, None]):
    """The trajectories' step, of fourth order. A round whose pilots blow up has failed."""

    def __init__(self, tracer: BeamTracer, pilots: PilotBeams, tolerance: float) -> None:
        self._tracer, self._pilots, self._whole = tracer, pilots, tolerance
        self.tolerance = max(tolerance * _STEP_SHARE[tracer.model.dimension - 1], 1e-11)  # rounding
        self._failures, self._promised = 0, math.inf
        self.traced: dict[str, Array] = {}
        """Of the last round alone, since it is large."""

    def first(self) -> float:
        return self._tracer.step

    def run(self, settings: float) -> Rounds[Trial[float, None]]:
        yield from ()
        checkpoint("tracing pilot beams")
        tracer, points, shares = self._tracer, self._pilots.points, self._pilots.shares()
        rough, self.traced = (replace(tracer, step=settings / n).trace(points) for n in (1, 2))
        error = float(np.sqrt(shares @ _mismatch(tracer, rough, self.traced) ** 2).max())
        lost = shares * (self.traced["factor"][:, -1] == 0)
        if math.sqrt(lost.sum()) > self._whole / 10:
            error, self._failures = math.inf, self._failures + 1
            if self._failures == _RETRIES:
                raise _blow_up(tracer, points[np.argmax(lost)])
        return Trial(
            settings, None, {"step": ErrorSource(error, "")}, {"trajectory_step": settings}
        )

    def instead(self, trial: Trial[float, None]) -> Rounds[float | None]:
        yield from ()
        return float(rounded(trial.settings / 3)) if trial.error == math.inf else None

    def knobs(self, trial: Trial[float, None]) -> list[Knob[float]]:
        # Steps must end on the stops, so a much smaller change might change nothing.
        shrink = float(np.clip(1.2 * (trial.error / self.tolerance) ** 0.25, 1.5, 8))
        steps = self.seconds(trial.settings / shrink)
        # Where the force has a kink, not even second order is reached, and more gains too little.
        is_slow, self._promised = trial.error > self._promised, trial.error / shrink**2
        has_stalled = is_slow and (trial.error < self._whole / 3 or steps > _MOST_STEPS / 50)
        if has_stalled or steps > _MOST_STEPS:
            return []
        return [Knob("step", lambda step: float(rounded(step / shrink)), gain=shrink**-4)]

    def seconds(self, settings: float) -> float:
        return self._tracer.times[-1] / settings  # only ratios matter, in a loop without a clock


def _blow_up(tracer: BeamTracer, point: RealArray) -> FieldError:
    q, k = np.split(point, 2)
    start = [", ".join(f"{x:.3g}" for x in values) for values in (q, tracer.model.epsilon * k)]
    return FieldError(
        "potential",
        f"the trajectory from q = {start[0]}, p = {start[1]} blows up before t = "
        f"{tracer.times[-1]:g}. Make the potential finite and bounded below, or shorten the run",
    )


def _grids(
    tracer: BeamTracer,
    traced: dict[str, Array],
    columns: Array,
    shares: RealArray,
    tail: float,
    optional: OptionalMoments,
) -> list[Grid]:
    """Grids that hold the pilots, each broadened by its own width, but for ``tail`` of them."""
    sigma, d = tracer.region.sigma, tracer.model.dimension
    widths = np.concatenate([sigma, 1 / sigma])
    counted = shares * 30 > tail
    radius = np.sqrt(np.log(shares[counted] * 30 / tail))[:, None]
    ends = np.empty((len(columns), 2 * d, 2))
    coordinates = [*np.moveaxis(traced["Q"], -1, 0), *np.moveaxis(traced["P"], -1, 0)]
    for axis, width in enumerate(widths * np.repeat([1, tracer.model.epsilon], d)):
        centres = coordinates[axis][counted] / width
        low, high = (centres - radius).min(axis=0), (centres + radius).max(axis=0)
        ends[:, axis] = np.c_[np.floor(2 * low), np.ceil(2 * high)][columns] / 2
    lengths = np.diff(ends)[..., 0].clip(max=1e9)
    sizes = (lengths[:, :d] * lengths[:, d:]).max(axis=0) / (2 * np.pi)
    cure = "the trajectories blow up, or spread too far: confine them, or shorten the run"
    require_room([math.ceil(size) for size in sizes], optional, "potential", cure)
    return common_shape([covering(each * widths[:, None]) for each in ends])


def _path_frequency(
    model: Model, position: RealArray, momentum: RealArray, shares: RealArray
) -> float:
    """From (beams, probes, d) values: the largest ratio of rms dF/dt to the spread of F."""
    points, velocity = (v.reshape(-1, model.dimension).T for v in (position, momentum / model.mass))
    weights = np.repeat(shares, position.shape[1]) / position.shape[1]
    frequencies = [1e-300]
    for bath in model.baths:
        with np.errstate(all="ignore"):
            value, slope, _ = map(
                np.nan_to_num, bath.coupling.derivatives(points, 0, model.length / 50)
            )
        variance = weights @ (value - weights @ value) ** 2
        if variance > 1e-20 * weights @ value**2:
            frequencies.append(
                math.sqrt(weights @ np.sum(slope * velocity, axis=0) ** 2 / variance)
            )
    return max(frequencies)
