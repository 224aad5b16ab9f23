"""The product of an operator and the state, from two copies of each trajectory that are kicked.

In phase space bρ is b(x + (iε/2) ∂/∂p) W, and pρ is (p − (iε/2) ∂/∂x) W. So to second order in ε

    ⟨a(t) b⟩ = E[b a − (iε/2) b′ ∂a/∂p − (ε²/8) b″ ∂²a/∂p²]        ⟨a(t) p⟩ = E[p a + (iε/2) ∂a/∂x]

where a is its value at time t, and the derivatives are by where the trajectory began.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.phase_space import kronecker_points
from ....kernels.langevin.ensemble import Trajectories
from ...functions.function import Function
from ...model.model import Model
from ...tasks.operators import Operator
from .preparation import Preparation

_AFFINE = 1e-6  # the part of an operator that may be not linear, as by a table's rounding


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
    return float(f"{min(1.5 * math.sqrt(tolerance), 0.2):.2g}")


def spreads_of(preparation: Preparation) -> RealArray:
    """(2d,), of x and p."""
    if preparation.settling:
        return preparation.settling.spreads
    model = preparation.model
    return model.initial.spreads() * np.repeat([1, model.epsilon], model.dimension)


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


def ordering_error(preparation: Preparation, operators: Sequence[Operator]) -> float:
    """A forecast of the terms that the kicks leave out, over σ_a σ_b.

    They are of third order in ε, and of second where b curves across its own gradient.
    """
    a, b = operators
    if isinstance(a, int) or isinstance(b, int):
        return 0.0
    model, d = preparation.model, preparation.model.dimension
    uniform = kronecker_points(2 * d, 4096 * preparation.wigner.candidates + 1)[1:]
    x = preparation.wigner.draw(uniform, np.random.default_rng(0))[0][:d]
    of_x, of_p = np.split(spreads_of(preparation), 2)
    moves = np.diag(np.sqrt(model.epsilon / 2 * of_x / of_p))[..., None]

    def sizes(f: Function) -> RealArray:
        """Of its third differences, its second, and those of the second across the gradient."""
        slope = np.array([f(x + e) - f(x - e) for e in moves]) / 2
        third = [f(x + 2 * e) - f(x - 2 * e) - 4 * s for e, s in zip(moves, slope, strict=True)]
        corners = list(itertools.product((0.5, -0.5), repeat=2))
        second = np.array(
            [
                [sum(4 * i * j * f(x + i * e + j * g) for i, j in corners) for e in moves]
                for g in moves
            ]
        )
        way = np.nan_to_num(slope / np.linalg.norm(slope, axis=0))
        along = way[:, None] * way
        across = (second - along * (along * second).sum(axis=(0, 1))) * (d > 1)
        parts = np.array(third) / 2, second, across
        return np.array([np.linalg.norm(np.nan_to_num(p)) for p in parts]) / np.nanstd(f(x))

    with np.errstate(all="ignore"):
        of_a, of_b = sizes(a), sizes(b)
        error = (of_a[0] * of_b[0] / 6 + max(of_a[1] * of_b[2], of_a[2] * of_b[1]) / 2) / x.shape[1]
    return float(min(np.nan_to_num(round(error, 12)), 2))


def is_affine(model: Model, operator: Operator) -> bool:
    """Whether it is a momentum, or linear in the positions where the particle starts."""
    if isinstance(operator, int):
        return True
    points = model.typical_points - model.typical_points.mean(axis=1, keepdims=True)
    values = np.nan_to_num(operator(model.typical_points), posinf=0, neginf=0)
    rest = values - np.linalg.lstsq(points.T, values - values.mean())[0] @ points
    return bool(rest.std() <= _AFFINE * values.std())


def zero_point_error(preparation: Preparation, operators: Sequence[Operator]) -> float:
    """What classical noise takes from a correlation function, over its own σ_a σ_b.

    That has no bound. An operator that is not linear is taken to scale as a square does, for which
    ⟨x² x²⟩ = 3⟨x²⟩² and σ² = 2⟨x²⟩².
    """
    if not preparation.is_classical:
        return 0.0
    (of_x, of_p), growth, size = preparation.zero_point.max(axis=1), 1.0, 1.0
    for each in operators:
        ratio = of_x if preparation.is_stationary and not isinstance(each, int) else of_p
        if is_affine(preparation.model, each):
            growth *= math.sqrt(ratio)
        else:
            growth, size = growth * ratio, 3 / 2
    return size * (growth - 1)
