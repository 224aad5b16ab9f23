"""Forecasts of what trajectories miss of ⟨a(t) b⟩ because of the operators, relative to σ_a σ_b.

The kicks give the Moyal product a ⋆ b to second order in ε. The next term is of the size of

    (ε/2)³ a‴ b‴ / 6

in units in which the state is round, and classical noise lacks the zero-point part of both.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ....kernels.arrays import RealArray
from ...functions.function import Function
from ...model.model import Model
from ...tasks.operators import Operator
from .own_error import OwnError
from .preparation import Preparation

_AFFINE = 1e-6  # the part of an operator that may be not linear, as by a table's rounding


def ordering_error(preparation: Preparation, operators: Sequence[Operator]) -> float:
    """A forecast of the terms that the kicks leave out, over σ_a σ_b.

    They are of third order in ε, and of second where b curves across its own gradient.
    """
    a, b = operators
    if isinstance(a, int) or isinstance(b, int):
        return 0.0
    model, d = preparation.model, preparation.model.dimension
    x = preparation.starting_points(4096 * preparation.source.candidates)[0][:d]
    of_x, of_p = np.split(preparation.spreads, 2)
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


def zero_point_error(own: OwnError, operators: Sequence[Operator]) -> float:
    """What classical noise takes from a correlation function, over its own σ_a σ_b.

    That has no bound. An operator that is not linear is taken to scale as a square does, for which
    ⟨x² x²⟩ = 3⟨x²⟩² and σ² = 2⟨x²⟩².
    """
    preparation = own.preparation
    if not preparation.is_classical:
        return 0.0
    (of_x, of_p), growth, size = own.zero_point.max(axis=1), 1.0, 1.0
    for each in operators:
        ratio = of_x if preparation.is_stationary and not isinstance(each, int) else of_p
        if is_affine(preparation.model, each):
            growth *= math.sqrt(ratio)
        else:
            growth, size = growth * ratio, 3 / 2
    return size * (growth - 1)
