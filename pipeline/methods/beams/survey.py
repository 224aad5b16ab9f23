"""A few pilot beams, which settle what all chunks must share: time steps and grids."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.axes import Grid, common_shape, covering
from ....kernels.grid.moments import OptionalMoments
from ....kernels.grid.phase_space import kronecker_points
from ...errors import FieldError, UnsuitableMethodError
from ...model.model import Model
from ...tasks.dynamics.state import require_room
from .sampling import BeamRegion, rounded, stretching_histogram
from .trajectories import BeamTracer

_PILOTS = (2048, 4096, 6144)
_MOST_STEPS = 100_000
_PROBES = 17
_MANY_TIMES = 128


@dataclass(frozen=True)
class Pilots:
    """A few beams spread over the state, which foretell what all will need."""

    points: RealArray
    """(n, 2d), reaching further into the state's tails than its beams do."""
    amplitude: RealArray
    density: RealArray
    """With which the points were drawn."""

    @classmethod
    def of(cls, model: Model, region: BeamRegion, least: int = 0) -> "Pilots":
        d = model.dimension
        uniform = kronecker_points(2 * d, max(_PILOTS[d - 1], least))
        limits = np.clip(region.limits, *region.husimi.ranges(1e-14).T[:, :, None])
        points, density = region.husimi.sample(uniform, limits, power=(0.2, 0.35, 0.45)[d - 1])
        overlaps = model.initial.amplitudes(points[:, :d], points[:, d:], region.sigma)
        amplitude = np.linalg.norm(overlaps, axis=1)
        kept = amplitude >= max(region.drop, 1e-8) * amplitude.max()
        return cls(points[kept], amplitude[kept], density[kept])

    def shares(self, power: int = 2) -> RealArray:
        """(n,): each pilot's share of the probability, or with ``power`` 1 of the amplitude."""
        weights = self.amplitude**power / self.density
        return weights / weights.sum()


@dataclass(frozen=True)
class Survey:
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
    stretching: RealArray
    """The `stretching_histogram` at the last time."""


def survey(
    model: Model, region: BeamRegion, times: RealArray, tolerance: float, optional: OptionalMoments
) -> Survey:
    pilots = Pilots.of(model, region)
    shares, duration = pilots.shares(), times[-1]
    probes = np.linspace(0, duration, _PROBES)
    stops, where = np.unique(np.r_[times, probes].round(14), return_inverse=True)
    is_dense = len(times) >= _MANY_TIMES and not len(model.drive.stops)
    step = _first_step(model, region, probes if is_dense else stops)
    tracer = BeamTracer(model, region, stops, stops, step, is_dense)
    tracer, traced, error = _settle_step(tracer, pilots, tolerance)
    # What is left out interferes with the rest, so its amplitude counts, not its probability.
    tail = (tolerance / (100, 10, 10)[model.dimension - 1]) ** 2
    shares = shares * (traced["factor"][:, -1] != 0)
    grids = _grids(tracer, traced, where[: len(times)], shares, max(tail, 1e-24), optional)
    probed = where[len(times) :]
    position, momentum = traced["Q"][:, probed], traced["P"][:, probed]
    path = traced["path"][..., probed]
    mean = np.tensordot(shares, path, 1)
    return Survey(
        tracer.step,
        is_dense,
        error,
        grids,
        _path_frequency(model, position, momentum, shares),
        np.tensordot(shares, (path - mean) ** 2, 1).max(axis=1),
        stretching_histogram(traced["factor"][:, -1], shares),
    )


def _first_step(model: Model, region: BeamRegion, stops: RealArray) -> float:
    """Short enough that halving it shows the error, rather than missing a bump twice."""
    if len(stops) == 1:
        return 1.0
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


def _settle_step(
    tracer: BeamTracer, pilots: Pilots, tolerance: float
) -> tuple[BeamTracer, dict[str, Array], float]:
    shares, duration = pilots.shares(), tracer.times[-1]
    target, retries = tolerance / (200, 30, 30)[tracer.model.dimension - 1], 3
    promised = np.inf
    while True:
        rough = tracer.trace(pilots.points)
        fine = replace(tracer, step=tracer.step / 2).trace(pilots.points)
        error = float(np.sqrt(shares @ _mismatch(tracer, rough, fine) ** 2).max())
        lost = fine["factor"][:, -1] == 0
        shrink = min(max(1.2 * (error / target) ** 0.25, 1.5), 8.0)
        steps = duration * shrink / tracer.step
        # Where the force has a kink, shorter steps gain too little to be worth their cost.
        has_stalled = error > promised and (error < tolerance / 3 or steps > _MOST_STEPS / 50)
        is_last, promised = steps > _MOST_STEPS or error < 1e-11 or has_stalled, error / shrink**2
        if shares @ lost > (tolerance / 10) ** 2:
            retries, shrink = retries - 1, 3.0  # a step too long for a steep wall looks the same
            if not retries:
                raise _blow_up(tracer, pilots.points[np.argmax(shares * lost)])
        elif error <= target or is_last:
            return tracer, fine, error
        tracer = replace(tracer, step=float(rounded(tracer.step / shrink)))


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
    """Grids that hold the pilots, each blurred by its own width, but for ``tail`` of them."""
    sigma, d = tracer.region.sigma, tracer.model.dimension
    widths = np.concatenate([sigma, 1 / sigma])
    alive = shares > 0
    centres = np.concatenate([traced["Q"], traced["P"] / tracer.model.epsilon], axis=-1)
    centres = centres[alive][:, columns] / widths
    reach = np.sqrt(np.maximum(np.log(shares[alive] * 30 / tail), 0))[:, None, None]
    ranges = np.stack([centres - reach, centres + reach], axis=-1)
    ranges = ranges[reach.ravel() > 0]
    ends = np.stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)], axis=-1)
    ends = np.stack([np.floor(2 * ends[..., 0]), np.ceil(2 * ends[..., 1])], axis=-1) / 2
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
