"""How much of phase space a run will take up, from a few classical paths under white noise.

The paths give the ranges. Each also carries the covariance Σ of a small packet along each axis,

    dΣ/dt = JΣ + ΣJᵀ + noise,        J = [[0, 1/m], [−V″, −γ]],

whose inverse gives the finest structure. The runs fit their own grids, so this only sets costs.
"""

import math
from typing import NamedTuple

import numpy as np

from .....kernels.arrays import RealArray
from .....kernels.progress import checkpoint
from ....model.model import Model
from .particle import PhaseCouplings

_PHASE, _MOST_STEPS = 0.35, 100  # of a step, and how many are followed: a few periods
_PATHS = 128
_DEVIATIONS = 4.0  # that a grid holds, in a range and in a band
_SEEN = 2.6  # deviations, which is how far the furthest of the paths is


class PhaseForecast(NamedTuple):
    extents: RealArray
    """(steps, 2d, 3), as `kernels.phase_space.extents` has them."""
    weights: RealArray
    """(steps,): the share of the run that each stands for."""
    frequency: float
    """How fast the force on the particle changes."""
    spread: float
    """The largest deviation of the velocity over that within the finest structure."""


def forecast_of(
    model: Model, couplings: PhaseCouplings, duration: float, margins: RealArray
) -> PhaseForecast:
    d, mass, frequency = model.dimension, model.mass[:, None], float(model.frequencies.max())
    random, x = np.random.default_rng(0), model.typical_points[:, :_PATHS].copy()
    marginals = model.initial.marginals[d:]
    p = model.epsilon * np.array([random.choice(k, _PATHS, p=w / w.sum()) for k, w in marginals])
    friction, heat = np.zeros((2, d, 1))
    for bath, typical, slopes in zip(
        model.baths, couplings.typical, couplings.slopes(x), strict=True
    ):
        shares = typical[:, None] ** 2 / mass + 1e-300
        rates = model.friction(bath, frequency) * shares / shares.sum()
        quantum = model.epsilon * frequency / 2
        friction, heat = (
            friction + rates,
            heat + rates * quantum / np.tanh(bath.spectrum.beta * quantum),
        )
        if not bath.is_relaxed:  # its sudden pull towards F = 0
            pull = np.minimum(rates, frequency) * mass * slopes / (typical @ typical + 1e-300)
            p = p - pull * bath.coupling(x)
    widths = model.initial.spreads()[:, None] * np.ones(_PATHS)
    xx, xp, pp = widths[:d] ** 2, 0 * x, (model.epsilon * widths[d:]) ** 2
    box = model.domain.with_margins(np.outer(np.ones(d), [-np.inf, np.inf]), margins)
    # A long run is followed with a stronger bath, so that it relaxes as far.
    haste = max(duration * frequency / (_PHASE * _MOST_STEPS), 1)
    haste = min(haste, max(frequency / max(friction.max(), 1e-300) / 4, 1))
    time, rows, times, rates = 0.0, list[RealArray](), [], []
    with np.errstate(all="ignore"):
        while len(rows) < _MOST_STEPS and (time < duration or not rows):
            checkpoint("forecasting the grid")
            places = np.array(model.domain.wrapped(list(x)))
            _, slope, bend = model.potential.derivatives(places, time, model.length / 50)
            slope, bend = (
                np.nan_to_num(each, posinf=0, neginf=0) for each in (slope, np.diagonal(bend).T)
            )
            is_inside = ((x > box[:, :1]) & (x < box[:, 1:])).all(axis=0)
            rates.append(math.sqrt((np.abs(bend * is_inside) / mass).mean(axis=1).max()))
            dt = min(_PHASE / max(rates[-1], frequency), duration / 8) * is_inside
            kept = np.exp(-haste * friction * dt)
            noise = (1 - kept**2) * mass * heat / np.maximum(friction, 1e-300)
            p = kept * p - dt * slope + np.sqrt(noise) * random.standard_normal(p.shape)
            pp = kept**2 * pp - 2 * kept * dt * bend * xp + (dt * bend) ** 2 * xx + noise
            xp = kept * xp - dt * bend * xx
            x, xx, xp = (
                x + dt * p / mass,
                xx + 2 * dt * xp / mass + (dt / mass) ** 2 * pp,
                xp + dt * pp / mass,
            )
            both, area = np.r_[x, p], np.maximum(xx * pp - xp**2, model.epsilon**2 / 4)
            middle = both.mean(axis=1)
            ends = (
                middle
                + (np.array([both.min(axis=1), both.max(axis=1)]) - middle) * _DEVIATIONS / _SEEN
            )
            bands = _DEVIATIONS * np.sqrt(np.median(np.r_[pp / area, xx / area], axis=1))
            # No wave function has structure finer than its range of the other variable allows.
            bands = np.minimum(bands, np.roll(ends[1] - ends[0], d) / model.epsilon)
            rows.append(np.c_[ends.T, bands, both.std(axis=1) * bands / _DEVIATIONS])
            times.append(time := time + (dt.max() or duration))
    found, weights = np.nan_to_num(rows).clip(-1e30, 1e30), np.diff(times, prepend=0) + 1e-300
    weights[len(weights) // 2 :] *= max(2 * duration / (time or 1) - 1, 1)
    typical = math.sqrt(np.quantile(np.square(rates), 0.8))
    return PhaseForecast(
        found[..., :3], weights / weights.sum(), typical, float(found[:, d:, 3].max())
    )
