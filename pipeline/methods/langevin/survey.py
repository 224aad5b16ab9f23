"""A few trajectories, run before anything else: where the particle goes, and how fast.

A model and a start go in. 128 trajectories run under rough fits, with a shorter step each time
until they are stable. From the curvatures that they meet come the typical frequency and the fastest
rate, which set the first step:

    ω² = ⟨|V″|/m⟩        fastest² = ω² + fastest × γ̂(fastest)
"""

import math
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.phase_space import kronecker_points
from ....kernels.langevin.memory import BathMemory
from ....kernels.langevin.normals import LANES
from ....kernels.langevin.program import ForceProgram
from ....kernels.progress import checkpoint
from ...errors import UnsuitableMethodError
from ...functions.function import Function
from ...model.features import Feature, longest_steps
from ...model.model import Model
from .baths import BathFitter
from .launching import Draw, Source, follow, launch

_PHASE = 0.25  # radians in a step, and twice that is still taken as stable
_FEWEST_STEPS, _MOST_STEPS = 24, 1200  # the most are about 50 periods, and take milliseconds
_LOOKS = 24  # times at which curvatures are taken, unevenly so as not to keep step with the motion
_ATTEMPTS, _SHORTER = 4, 3  # at a stable step, and how much shorter each is than the last
_ROUGH_FIT = 0.03, 6  # its misfit, and its most exponentials
_FAR = 1e8  # packet widths, beyond which a trajectory has run away


@dataclass(frozen=True)
class TrajectorySurvey:
    """It ends early if the run is long."""

    dt: float
    paths: RealArray
    """(steps + 1, d, n) positions; NaN once a trajectory has run away."""
    momenta: RealArray
    memories: list[BathMemory]
    frequency: float
    """Typical of the motion."""
    fastest: float
    """The rate that limits the step."""
    features: list[Feature]
    """Of V and F, where the trajectories go."""

    @classmethod
    def of(
        cls, model: Model, forces: ForceProgram, source: Source, duration: float
    ) -> "TrajectorySurvey":
        d = model.dimension
        uniform = kronecker_points(2 * d, LANES * source.candidates + 1)[1:]
        draw = Draw(*source.draw(uniform, np.random.default_rng(0)), np.zeros(1, np.uint64))
        frequency = fastest = max(float(model.frequencies.max()), 1 / duration)
        fitters = [BathFitter(bath, duration, frequency) for bath in model.baths]
        memories = [fitter.memory(fitter.smallest(*_ROUGH_FIT)) for fitter in fitters]
        for _ in range(_ATTEMPTS):
            dt = min(_PHASE / fastest, duration / _FEWEST_STEPS, model.drive.timescale / 2)
            count = math.ceil(duration / dt)
            dt, ensemble = duration / count, launch(model, forces, draw, memories)
            times = dt * np.arange(1 + min(count, _MOST_STEPS))
            points = follow(ensemble, times, *model.drive.divide(times, dt))
            paths, momenta = np.split(np.array([each.copy() for each in points]), 2, axis=1)
            is_near = np.abs(paths - paths[0]) < _FAR * model.length[:, None]
            found = np.where(is_near.all(axis=1, keepdims=True), paths, np.nan)
            frequency, needed = _rates(model, memories, found, dt, duration)
            is_absorbed = np.isinf(paths).any(axis=1, keepdims=True) & bool(model.domain.edges)
            if (is_near | is_absorbed).all() and needed * dt < 2 * _PHASE:
                fastest = needed
                break
            frequency, fastest = min(frequency, _SHORTER * fastest), _SHORTER * fastest
        box = np.c_[np.nanmin(found, axis=(0, 2)), np.nanmax(found, axis=(0, 2))]
        features = model.features(box + np.outer(model.length, [-1, 1]))
        # Trajectories may step over a narrow feature, and the few looks at them miss it too.
        momenta = np.where(np.isnan(found), np.nan, momenta)
        speeds = np.sqrt(np.mean(np.nan_to_num(momenta) ** 2, axis=(0, 2))) / model.mass
        lengths = np.diff(model.domain.closed.box)[:, 0] / 8
        steps = np.minimum(longest_steps(features, d, model.tolerance), lengths)
        crossing = float(np.max(speeds / steps)) / 2
        fastest = max(fastest, frequency, crossing)
        return cls(dt, found, momenta, memories, frequency, fastest, features)

    def looks(self) -> list[tuple[float, RealArray]]:
        return _looks(self.paths, self.dt)


def mean_curvatures(model: Model, points: RealArray, time: float) -> RealArray:
    """(d,): the mean of |V″| along each axis, at (d, n) points."""
    with np.errstate(all="ignore"):
        hessians = model.potential.derivatives(points, time, model.length / 2)[2]
    return np.nan_to_num(np.abs(np.diagonal(hessians)), posinf=0).mean(axis=0)


def _looks(paths: RealArray, dt: float) -> list[tuple[float, RealArray]]:
    """Some times, and the (d, n) positions then of the trajectories that are left."""
    steps = np.unique((kronecker_points(1, _LOOKS)[:, 0] - 0.5) % 1 * len(paths) // 1).astype(int)
    found = [(step * dt, paths[step][:, np.isfinite(paths[step, 0])]) for step in steps]
    return [(time, points) for time, points in found if points.size]


def _rates(
    model: Model, memories: list[BathMemory], paths: RealArray, dt: float, duration: float
) -> tuple[float, float]:
    """The typical frequency, and the rate that limits the step, which friction adds to."""
    squares, mobilities, mobility = [], [], model.mass**-0.5
    with np.errstate(all="ignore"):
        for time, points in _looks(paths, dt):
            checkpoint("surveying the motion")
            hessian = model.potential.derivatives(points, time, model.length / 50)[2]
            scaled = np.abs(hessian) * np.outer(mobility, mobility)[..., None]
            squares.append(scaled.sum(axis=1).max(axis=0))
            slopes = [b.coupling.derivatives(points, 0, model.length / 50)[1] for b in model.baths]
            mobilities.append([np.mean(mobility**2 @ slope**2) for slope in slopes])
        bends = np.nan_to_num(np.concatenate(squares), posinf=1e100).clip(max=1e100)
    # A free packet still spreads. And the few that meet a steep wall do not make it typical.
    slowest = max(float(np.max(model.epsilon / (model.mass * model.length**2))) / 4, 1 / duration)
    frequency = max(math.sqrt(np.minimum(bends, np.quantile(bends, 0.9)).mean()), slowest)
    strengths, rate = np.nan_to_num(np.median(mobilities, axis=0)), frequency
    # Friction at the rate that it sets itself: γ for a fast bath, and √(2κ/m) for a slow one.
    for _ in range(8):
        drag = strengths @ [abs(memory.response(rate)[0]) for memory in memories]
        rate = math.sqrt(frequency**2 + rate * drag)
    return frequency, max(rate, math.sqrt(np.quantile(bends, 0.99)) / 1.5)


def require_no_jumps(model: Model, survey: TrajectorySurvey) -> None:
    """A jump exerts no force on a trajectory, which would pass through it unawares."""
    looks = survey.looks()
    for function in model.functions:
        if not (function.smooth and function.symbolic):
            visited = np.hstack([each for _, each in looks])
            for time, _ in looks[:: 1 if function.time_dependent else len(looks)]:
                if (place := _jump(function, visited, time)) is not None:
                    raise UnsuitableMethodError(
                        function.field,
                        f"jumps near (x = {place}), where trajectories feel no force; smooth it, "
                        "as with tanh, or use heom or split-step",
                    )


def _jump(function: Function, points: RealArray, time: float) -> str | None:
    """Where the function jumps on a line between two of some (d, n) points, if it does."""
    ends = np.c_[points[:, points.argmin(axis=1)], points[:, :: max(points.shape[1] // 5, 1)]]
    others = np.c_[points[:, points.argmax(axis=1)], ends[:, : len(points) - 1 : -1]]
    lines = slice(1 if len(points) == 1 else None)
    fractions = np.linspace(0, 1, 2049 if len(points) == 1 else 513)
    line = ends[:, lines, None] + (others - ends)[:, lines, None] * fractions
    values = function(line, time)
    changes = np.nan_to_num(np.diff(values), posinf=0, neginf=0)
    # A jump stands out from the changes beside it, and does not shrink with the interval.
    excess = np.abs(changes[:, 1:-1] - (changes[:, :-2] + changes[:, 2:]) / 2)
    row, cell = np.unravel_index(excess.argmax(), excess.shape)
    low, high = line[:, row, cell + 1], line[:, row, cell + 2]
    for _ in range(3):
        line = np.linspace(low, high, 17).T
        sizes = np.abs(np.diff(function(line, time)))
        low, high = line[:, sizes.argmax()], line[:, sizes.argmax() + 1]
    least = max(excess.max() / 3, 1e-4 * np.median(np.abs(values - np.median(values))), 1e-300)
    is_jump = sizes.max() > max(least, 8 * np.median(sizes), 1e-12 * np.abs(values).min())
    return ", ".join(f"{x:.4g}" for x in low.round(9) + 0) if is_jump else None
