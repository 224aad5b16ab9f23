"""How far an unbound particle gets: the box that holds a few classical paths from its start.

    ẋ = p/m        ṗ = −∇V − γp + noise

It is only the first box. The scheme widens it until that changes nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.progress import checkpoint
from ...model.model import Model

_STEPS = (100, 2000)  # the least and the most; between them, ten for each radian
_TAILS = 1.3  # the furthest of a few hundred paths is three deviations out, and we need four
_FURTHEST = 1e30  # no basis reaches so far, and the size of one that did must not overflow


class MarkovianBath(NamedTuple):
    """The baths' γ, and the temperature that their noise would bring about."""

    friction: float
    temperature: float


def excursion(model: Model, duration: float, bath: MarkovianBath) -> RealArray:
    """(d, 2): the box that holds the paths, as they are widened about their mean."""
    random, x, mass = np.random.default_rng(0), model.typical_points.copy(), model.mass[:, None]
    wavenumbers = [
        random.choice(values, x.shape[1], p=weights / weights.sum())
        for values, weights in model.initial.marginals[model.dimension :]
    ]
    p = model.epsilon * np.array(wavenumbers)
    steps = math.ceil(np.clip(10 * duration * model.frequencies.max(), *_STEPS))
    dt = duration / steps
    kept = math.exp(-bath.friction * dt)
    kick = np.sqrt((1 - kept**2) * mass * bath.temperature)
    low, high = x.min(axis=1), x.max(axis=1)
    with np.errstate(all="ignore"):
        for step in range(steps):
            checkpoint("finding how far the particle gets")
            force = -model.potential.derivatives(x, step * dt, model.length / 50)[1]
            p = kept * p + dt * force + kick * random.standard_normal(p.shape)
            x, p = model.domain.bounced(x + dt * p / mass, p)
            x = x.clip(*model.domain.box.T[..., None])
            if not (np.abs(x) < _FURTHEST).all():
                break
            spread = x + (_TAILS - 1) * (x - x.mean(axis=1, keepdims=True))
            low, high = np.minimum(low, spread.min(axis=1)), np.maximum(high, spread.max(axis=1))
    return np.stack([low, high], axis=1)
