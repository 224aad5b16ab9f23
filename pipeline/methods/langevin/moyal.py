"""How far trajectories are from quantum mechanics: a survey goes in, and an L1 forecast comes out.

The first Moyal term adds ε²V‴/4 to the third cumulant of p in each unit of time. About each
trajectory we follow that cumulant and the covariance, under the local curvature, friction and
noise. The skewness that reaches x is the local error of the density, and no mixture of such
densities is further off than their mean. Each of a few directions is treated on its own.

No pilot can measure this error, since that would take the quantum solution. So the weights of its
terms are fitted, and ``python -m benchmarks.langevin_weights`` fits them again.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.langevin.wigner import purity_of
from ....kernels.progress import checkpoint
from ...model.features import strongest_unseen
from ...model.model import Model
from .survey import TrajectorySurvey

WEIGHTS = {"skewness": 2.0, "fringes": 0.8, "crossing": 0.4, "pairs": 2.0}
"""Fitted to HEOM and split-step, so that the forecast is low 1 time in 40."""
# Points, and the differences on them that give a value and its first three derivatives.
_STENCIL = np.arange(-2.0, 3.0)
_DERIVATIVES = np.array(
    [[0, 0, 1, 0, 0], [0, -0.5, 0, 0.5, 0], [0, 1, -2, 1, 0], [-0.5, 1, 0, -1, 0.5]]
)


@dataclass(frozen=True)
class _Surroundings:
    """Each is (steps, directions, n), in coordinates of unit mass."""

    curvature: RealArray
    third: RealArray
    friction: RealArray
    diffusion: RealArray
    """D, where noise adds 2D to the variance of p in each unit of time."""
    bending: RealArray
    """The friction through F″, which takes two quanta at a time."""


def _directions(dimension: int) -> RealArray:
    """(directions, d): the axes and the diagonals between them, up to their sign."""
    every = np.array(list(itertools.product((1, 0, -1), repeat=dimension)))[: 3**dimension // 2]
    return every / np.linalg.norm(every, axis=1, keepdims=True)


def _surroundings(
    model: Model, survey: TrajectorySurvey, directions: RealArray, widths: RealArray
) -> _Surroundings:
    """By differences over half a packet, which see a kink as the packet does."""
    paths, spacing = survey.paths[:-1, :, :: (1, 2, 4)[model.dimension - 1]], widths / 2
    paths = np.where(np.isfinite(paths), paths, paths[0]).swapaxes(0, 1)
    moves = np.multiply.outer(directions.T * spacing / np.sqrt(model.mass)[:, None], _STENCIL)
    points = paths[:, :, None, :, None] + moves[:, None, :, None, :]
    scales = (spacing[:, None] ** -np.arange(4.0))[:, None]

    def derivatives(values: RealArray) -> RealArray:
        checkpoint("forecasting the error")
        return np.moveaxis(
            np.nan_to_num(values @ _DERIVATIVES.T * scales, posinf=0, neginf=0), -1, 0
        )

    if model.potential.time_dependent:
        steps = range(points.shape[1])
        potential = np.array([model.potential(points[:, i], i * survey.dt) for i in steps])
    else:
        potential = model.potential(points)
    friction, diffusion, bending, extra = np.zeros((4, *potential.shape[:-1]))
    # The baths act at the typical frequency, broadened so that no single line decides.
    z = survey.frequency * (0.15 + 1j)
    for bath, memory in zip(model.baths, survey.memories, strict=True):
        values, (drag, noise) = bath.coupling(points), memory.response(z)
        potential -= (not bath.counter_term) * bath.spectrum.reorganisation * values**2
        _, slope, bend, third = derivatives(values)
        friction += max(drag.real, 0) * slope**2
        bending += max(drag.real, 0) * bend**2
        diffusion += max(noise, 0) * slope**2
        # A curved coupling makes the drag and the noise anharmonic too.
        extra += 3 * abs(z * drag) * slope * bend + np.sqrt(2 * abs(z * noise)) * third
    _, _, curvature, third = derivatives(potential)
    third = np.copysign(np.hypot(third, extra), third + extra)
    return _Surroundings(curvature, third, friction, diffusion, bending)


def _skewness(
    around: _Surroundings, widths: RealArray, area: float, epsilon: float, dt: float
) -> RealArray:
    """(steps, directions, n), of x, from a packet of these ``widths`` and ``area`` times 2πε.

    The names are those of the cumulants: xp is ⟨δx δp⟩, and xxp is ⟨δx δx δp⟩.
    """
    zero = np.zeros(around.third.shape[1:])
    xx, xp, pp = (
        zero + area * widths[:, None] ** 2 / 2,
        zero,
        zero + area * (epsilon / widths[:, None]) ** 2 / 2,
    )
    xxx = xxp = xpp = ppp = zero
    decay = np.exp(-around.friction * dt)
    heating = (
        2
        * dt
        * around.diffusion
        * np.where(decay < 1, (1 - decay**2) / (2 * dt * around.friction), 1)
    )
    kicks = -dt * np.clip(around.curvature, -1 / dt**2, 1 / dt**2)
    found = []
    for a, b, heat, source in zip(
        kicks, decay, heating, dt * epsilon**2 / 4 * around.third, strict=True
    ):
        # p → a x + b p, and then x → x + p dt.
        pp, xp = a * (a * xx + 2 * b * xp) + b * b * pp + heat, a * xx + b * xp
        ppp = a * a * (a * xxx + 3 * b * xxp) + b * b * (3 * a * xpp + b * ppp) + source
        xpp, xxp = a * (a * xxx + 2 * b * xxp) + b * b * xpp, a * xxx + b * xxp
        xx, xp = xx + dt * (2 * xp + dt * pp), xp + dt * pp
        xxx = xxx + dt * (3 * xxp + dt * (3 * xpp + dt * ppp))
        xxp, xpp = xxp + dt * (2 * xpp + dt * ppp), xpp + dt * ppp
        found.append(xxx / (xx * np.sqrt(xx)))
    return np.nan_to_num(np.abs(found), nan=1e9)


def _fringes(model: Model, around: _Surroundings, directions: RealArray, dt: float) -> float:
    """The part of the initial interference that gets a wrong phase before it decoheres."""
    spreads = model.initial.spreads()[: model.dimension]
    # Between two parts a distance L apart, the phase errs at V‴L³/24ε and decoheres at DL²/ε².
    span = 2 * np.sqrt(directions**2 @ (model.mass * spreads**2))
    phase = np.cumsum(np.abs(around.third).mean(axis=2), axis=0) * dt * span**3 / 24 / model.epsilon
    decay = np.cumsum(around.diffusion.mean(axis=2), axis=0) * dt * (span / model.epsilon) ** 2
    return float(np.max(-np.expm1(-phase) * np.exp(-decay / 3)))


def wall_error(model: Model, points: RealArray, spreads: RealArray) -> float:
    """The density vanishes within ε/σ_p of a wall, where that of (d, n) points does not."""
    total = 0.0
    for axis, side in np.argwhere(model.domain.where("wall")):
        gaps, depth = (
            np.abs(points[axis] - model.domain.box[axis, side]),
            model.epsilon / spreads[axis],
        )
        window = max(depth, np.nan_to_num(np.nanstd(gaps)) / 3)
        total += 2 * np.mean(gaps < window) * depth / window
    return float(total)


def _boundary_error(model: Model, survey: TrajectorySurvey, around: _Surroundings) -> float:
    """A packet that is still coherent interferes with itself at a wall, and round a ring."""
    domain, worst, is_met = model.domain, 0.0, np.zeros(survey.paths.shape[2], bool)
    widths = model.initial.spreads()[: model.dimension] * purity_of(model.initial)
    rate = around.diffusion.mean(axis=2).min(axis=1) * np.min(model.mass * widths**2)
    coherence = np.exp(-np.r_[0, np.cumsum(rate)] * survey.dt / model.epsilon**2)
    first = None
    for x, p, left in zip(survey.paths, survey.momenta, coherence, strict=True):
        if not np.isfinite(x).any():
            break
        width, spread = np.nanstd(x, axis=1), 0.0
        for axis, side in np.argwhere(domain.where("wall")):
            step = np.abs(p[axis]) / model.mass[axis] * survey.dt
            is_met |= np.abs(x[axis] - domain.box[axis, side]) < step + widths[axis]
        for axis in np.flatnonzero(domain.where("periodic")[:, 0]):
            angles = 2 * np.pi * x[axis] / np.ptp(domain.box[axis])
            spread = max(spread, (1 - abs(np.nanmean(np.exp(1j * angles)))) ** 2)
        first = spread if first is None else first  # a state that starts spread out is no worse
        spreads = np.maximum(np.nanstd(p, axis=1), model.epsilon / (2 * width + 1e-300))
        worst = max(worst, wall_error(model, x, spreads) + left * (is_met.mean() + spread - first))
    return worst


@dataclass(frozen=True)
class MoyalTerms:
    """The parts of the forecast. The first four are multiplied by their `WEIGHTS`."""

    skewness: float
    fringes: float
    crossing: float
    """Zero-point noise acts as heat would: it carries trajectories across barriers,"""
    pairs: float
    """and through a curved coupling it gives them two quanta at a time."""
    obstacles: float
    """Walls, rings, and barriers narrower than the packet."""

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls, model: Model, survey: TrajectorySurvey, negativity: float, duration: float
    ) -> "MoyalTerms":
        """``negativity`` is ∫|W| − 1 at the start."""
        d, dt, horizon = model.dimension, survey.dt, survey.dt * (len(survey.paths) - 1)
        directions = _directions(d)
        widths = (directions**2 @ (model.mass * model.length**2) ** -1) ** -0.5
        around = _surroundings(model, survey, directions, widths)
        area = purity_of(model.initial) ** (-1 / d)
        # A small skewness moves a Gaussian by a quarter of itself, in L1.
        local = np.minimum(_skewness(around, widths, area, model.epsilon, dt) / 4, 3).mean(axis=2)
        skew = np.sqrt(d * np.mean(local**2, axis=1)).max()
        # Beyond the survey's end, the error grows for as long as the particle remembers.
        damping_time = 1 / around.friction.mean(axis=(0, 2)).min()
        growth = (max(min(duration, 3 * damping_time), horizon) / horizon) ** 2
        beta = max((bath.spectrum.beta for bath in model.baths), default=0)
        half = min(beta * model.epsilon * survey.frequency / 2, 1e9) + 1e-9
        zero_point = 1 - np.tanh(half) / half  # the quantum part of the noise
        is_concave = (around.curvature[len(around.curvature) // 4 :] < 0).any(axis=(0, 1))
        pair_rate = around.bending.mean(axis=(0, 2)).max() * model.epsilon / survey.frequency
        obstacles = _boundary_error(model, survey, around) if model.domain.closed else 0.0
        # A wave passes through a barrier narrower than itself, which would turn a trajectory back.
        if feature := strongest_unseen(survey.features, model.length / 2):
            obstacles += 2 * feature.strength
        return cls(
            skewness=growth * skew * (1 + 2 * skew),
            fringes=growth * negativity * _fringes(model, around, directions, dt),
            crossing=zero_point * min(is_concave.mean() * duration / horizon, 1),
            pairs=zero_point * pair_rate * min(duration, damping_time),
            obstacles=obstacles,
        )

    @property
    def error(self) -> float:
        """The largest L1 distance from the exact density."""
        error = self.obstacles + sum(WEIGHTS[name] * getattr(self, name) for name in WEIGHTS)
        return float(min(np.nan_to_num(error, nan=2), 2))
