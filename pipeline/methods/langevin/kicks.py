"""The product of an operator and the state, from two copies of each trajectory that are kicked.

In phase space bρ is b(x + (iε/2) ∂/∂p) W, and pρ is (p − (iε/2) ∂/∂x) W. So to second order in ε

    ⟨a(t) b⟩ = E[b a − (iε/2) b′ ∂a/∂p − (ε²/8) b″ ∂²a/∂p²]        ⟨a(t) p⟩ = E[p a + (iε/2) ∂a/∂x]

where a is its value at time t, and the derivatives are by where the trajectory began.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.langevin.ensemble import Trajectories
from ...errors import UnsuitableMethodError
from ...model.model import Model
from ...tasks.operators import Operator
from .averages import Average
from .settings import rounded
from .tracer import Variant

LEAD = 6
"""Entries before the correlation function: the tallies, a, b, a² and b²."""
VALUE_SECONDS = 8e-9
"""For an operator at one point."""
WITH_HARDER_KICK = 1.2
"""On the core-time, for the trajectories that are run again to check the kick."""


def value_of(operator: Operator, points: RealArray) -> RealArray:
    """(n,), at (2d, n) points. It is not finite for a trajectory that has run away."""
    positions, momenta = points[: len(points) // 2], points[len(points) // 2 :]
    if isinstance(operator, int):
        return momenta[operator].copy()
    if operator.symbolic:
        return operator(positions)
    return operator(np.nan_to_num(positions, posinf=0, neginf=0)) + 0 * positions[0]


def first_kick(tolerance: float) -> float:
    """Over the state's spread. Its square is about the relative error that it makes."""
    return rounded(min(1.5 * math.sqrt(tolerance), 0.2))


@dataclass(frozen=True)
class Kicked:
    """Both copies of n trajectories, and the (n,) factors of their first and second differences."""

    copies: Trajectories
    first: RealArray
    second: RealArray

    @classmethod
    def of(
        cls, model: Model, start: Trajectories, b: Operator, spreads: RealArray, kick: float
    ) -> "Kicked":
        """Each copy is moved by ``kick`` times the (2d,) ``spreads``, and keeps its noise."""
        d, points, half = model.dimension, start.points, model.epsilon / 2
        move, baths = np.zeros_like(points), [start.baths] * 2
        if isinstance(b, int):
            move[b] = kick * spreads[b]
            first, second = half / (2 * move[b]), 0 * move[b]
            baths = [_dragged(model, start, sign * move[:d]) for sign in (1, -1)]
        else:
            # b is differenced over a part of the distance across which the state is coherent.
            x, lengths = points[:d], kick * half / spreads[d:, None]
            slopes = np.array([b(x + e) - b(x - e) for e in np.eye(d)[..., None] * lengths]) / 2
            size = np.linalg.norm(slopes, axis=0)
            way = np.where(size > 0, slopes / size, np.eye(d, 1))
            move[d:] = kick * spreads[d:, None] * way
            first = -size / (2 * kick**2)
            second = -(b(x + lengths * way) - 2 * b(x) + b(x - lengths * way)) / (2 * kick**4)
        both = np.hstack([points + move, points - move]), np.hstack(baths), np.tile(start.keys, 2)
        return cls(Trajectories(start.equation, *both), first, second)

    def corrections(self, a: Operator, plain: RealArray) -> RealArray:
        """(2, n): the real and imaginary terms beyond b a, given a on the unkicked trajectories."""
        ahead, behind = value_of(a, self.copies.points).reshape(2, -1)
        return np.array([self.second * (ahead + behind - 2 * plain), self.first * (ahead - behind)])


def _dragged(model: Model, start: Trajectories, move: RealArray) -> RealArray:
    """The baths' variables after a sudden move, since they are measured from the particle."""
    x, pairs = start.points[: len(move)], zip(model.baths, start.equation.baths, strict=True)
    lags = (np.outer(m.friction, b.coupling(x + move) - b.coupling(x)) for b, m in pairs)
    return start.baths - np.concatenate([np.empty((0, x.shape[1])), *lags])


@dataclass(frozen=True)
class PairMeasurement(Average):
    """Of two operators, with kicks of some part of the state's (2d,) spreads."""

    a: Operator
    b: Operator
    spreads: RealArray
    kick: float
    is_classical: bool
    """If so, the real part is the classical correlation function, with no term in ε²."""

    @property
    def checks(self) -> dict[Variant, Variant]:
        return self.tracer.checks | {Variant.HARDER: Variant.PLAIN}

    def kicked(self, start: Trajectories, operator: Operator, variant: Variant) -> Kicked:
        kick = self.kick * (2 if variant is Variant.HARDER else 1)
        kicked = Kicked.of(self.tracer.model, start, operator, self.spreads, kick)
        return replace(kicked, second=0 * kicked.second) if self.is_classical else kicked


def deviations(means: RealArray) -> float:
    """σ_a σ_b, from the `LEAD` of the jackknifed means."""
    return float(np.sqrt(np.abs(means[0, 0, 4:LEAD] - means[0, 0, 2:4] ** 2).prod()))


def constant_operator() -> UnsuitableMethodError:
    return UnsuitableMethodError(
        "task",
        "a or b is constant or undefined wherever the trajectories start; check them, or use heom",
    )
