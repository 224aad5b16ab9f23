"""Linear dynamics with the baths as oscillators, by integrating the adjoint equations.

For z = (x, p), z(t) = M z(0) + shift + Σ (a q + b p) over the modes' initial values. One solve
backwards in time gives M, the shift and every a and b. The modes are Gaussian and independent, so
the noise's covariance is the sum of their squares, weighted by the thermal variances.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from ..arrays import RealArray
from ..baths.spectrum import BathModes
from ..progress import checkpoint

_INSTANT = 1e-10  # of the run: a shorter piece is a jump
_MOST_CALLS, _STALLED = 20_000, 1e-5  # so many within this share of a piece show a singular drive


@dataclass(frozen=True)
class LinearBath:
    """A bath coupled through F = slope · x + offset."""

    slope: RealArray
    offset: float
    lowering: float
    """The factor of F² by which it lowers V: κ, or 0 with a counter-term."""
    is_relaxed: bool = False
    """Whether each mode starts about its minimum for the particle's own position."""


def linear_flow(
    potential: Callable[[float], RealArray],
    pieces: tuple[RealArray, RealArray] | None,
    baths: list[tuple[LinearBath, BathModes]],
    mass: RealArray,
    epsilon: float,
    times: RealArray,
) -> tuple[RealArray, RealArray, RealArray]:
    """M (times, 2d, 2d), shift (times, 2d) and the noise's covariance (times, 2d, 2d).

    ``potential`` gives (d, d + 1) at a time: the Hessian, then the gradient at the origin.
    ``pieces`` of a drive are their ends and the longest step in each, lest a pulse be passed over.
    Raises FloatingPointError if the solution overflows, or the drive is singular.
    """
    d, is_driven = len(mass), pieces is not None
    sizes = [2 * len(modes.frequencies) for _, modes in baths]
    bounds = np.cumsum([2 * d + 1, *sizes])
    static = potential(0.0)
    kappas = [epsilon * np.sum(m.response / m.frequencies) - bath.lowering for bath, m in baths]

    def backwards(elapsed: float, flat: RealArray, end: float) -> RealArray:
        # Rows: how z(end) depends on x, on p, on 1, and on each mode's two quadratures.
        rows = flat.reshape(-1, 2 * d)
        rates = np.empty_like(rows)
        on_p = rows[d : 2 * d]
        pulls = -(potential(end - elapsed) if is_driven else static).T @ on_p
        rates[:d], rates[2 * d] = pulls[:d], pulls[d]
        rates[d : 2 * d] = rows[:d] / mass[:, None]
        for (bath, modes), kappa, low, high in zip(baths, kappas, bounds, bounds[1:], strict=False):
            middle, frequencies = (low + high) // 2, modes.frequencies[:, None]
            push = bath.slope @ on_p
            rates[low:middle] = -push - frequencies * rows[middle:high]
            rates[middle:high] = frequencies * rows[low:middle]
            pull = 2 * kappa * push + 2 * epsilon * modes.response @ rows[middle:high]
            rates[:d] -= np.outer(bath.slope, pull)
            rates[2 * d] -= bath.offset * pull
        return rates.ravel()

    start = np.eye(bounds[-1], 2 * d).ravel()

    def solve(
        flat: RealArray, begin: float, stops: RealArray, end: float, step: float
    ) -> RealArray:
        if stops[-1] == begin:
            return flat[None]
        if stops[-1] - begin < _INSTANT * times[-1]:  # across a jump, where no step is short enough
            rates = backwards(begin, flat, end) + backwards(stops[-1], flat, end)
            return flat + (stops[:, None] - begin) * rates / 2
        recent: deque[float] = deque(maxlen=_MOST_CALLS)

        def watched(elapsed: float, flat: RealArray) -> RealArray:
            checkpoint()
            recent.append(elapsed)
            is_stalled = elapsed - recent[0] < _STALLED * (stops[-1] - begin)
            rates = backwards(elapsed, flat, end)
            # On either, solve_ivp may never end.
            if (is_stalled and len(recent) == _MOST_CALLS) or not np.isfinite(rates).all():
                raise FloatingPointError("the force is singular or not finite")
            return rates

        options = {"rtol": 1e-10, "atol": 1e-13, "max_step": step}
        solution = solve_ivp(watched, (begin, stops[-1]), flat, "DOP853", stops, **options)
        if not (solution.success and np.isfinite(solution.y).all()):
            raise FloatingPointError(solution.message)
        return solution.y.T

    if pieces is None:
        solved = solve(start, 0.0, times, times[-1], np.inf)
    else:
        solved, (ends, steps) = np.tile(start, (len(times), 1)), pieces
        for flat, end in zip(solved, times, strict=True):
            for first, last, step in np.c_[np.r_[0, ends[:-1]], ends, steps][ends <= end][::-1]:
                flat[:] = solve(flat, end - last, np.array([end - first]), end, step)[0]
    rows = solved.reshape(len(times), -1, 2 * d)
    for (bath, modes), low in zip(baths, bounds, strict=False):
        if bath.is_relaxed:
            displacement = -2 * epsilon * modes.response / modes.frequencies
            through_modes = displacement @ rows[:, low : low + len(displacement)]
            rows[:, :d] += bath.slope[:, None] * through_modes[:, None]
            rows[:, 2 * d] += bath.offset * through_modes
    variances = np.concatenate([[], *(np.tile(modes.noise, 2) for _, modes in baths)])
    on_modes = epsilon * np.sqrt(variances)[:, None] * rows[:, 2 * d + 1 :]
    return rows[:, : 2 * d].swapaxes(1, 2), rows[:, 2 * d], on_modes.swapaxes(1, 2) @ on_modes
