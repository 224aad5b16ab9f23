"""Classical trajectories of beams, with their action and the Herman-Kluk prefactor."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..jit import kernel
from ..progress import checkpoint

Derivatives = Callable[[RealArray, float], tuple[RealArray, RealArray, RealArray]]
"""(d, K) points and a time to the potential (K,), its gradient (d, K) and Hessian (d, d, K)."""

# The symplectic fourth-order method SRKN₆ᵇ of Blanes and Moan, J. Comput. Appl. Math. 142, 313.
_OUTER_KICKS = (0.0829844064174052, 0.396309801498368, -0.0390563049223486)
_OUTER_DRIFTS = (0.245298957184271, 0.604872665711080)
_KICKS = (*_OUTER_KICKS, 1 - 2 * sum(_OUTER_KICKS), *_OUTER_KICKS[::-1])
_DRIFTS = (*_OUTER_DRIFTS, *[0.5 - sum(_OUTER_DRIFTS)] * 2, *_OUTER_DRIFTS[::-1])


@kernel
def _kick_then_drift(
    state: RealArray,
    action: RealArray,
    potential: RealArray,
    gradient: RealArray,
    hessian: RealArray,
    kick: float,
    drift: RealArray,
) -> None:
    """``drift`` (d,) is a time over each axis's mass."""
    _, dimension, columns, beams = state.shape
    for k in range(beams):
        action[k] -= kick * potential[k]
    for i in range(dimension):
        for k in range(beams):
            state[1, i, 0, k] -= kick * gradient[i, k]
        for column in range(1, columns):
            for j in range(dimension):
                for k in range(beams):
                    state[1, i, column, k] -= kick * hessian[i, j, k] * state[0, j, column, k]
    for i in range(dimension):
        rate = drift[i]
        for k in range(beams):
            action[k] += 0.5 * rate * state[1, i, 0, k] ** 2
        for column in range(columns):
            for k in range(beams):
                state[0, i, column, k] += rate * state[1, i, column, k]


@kernel
def _follow_root(
    state: RealArray, width: RealArray, determinant: ComplexArray, sign: RealArray
) -> None:
    """Update det(Z/2), and flip ``sign`` where it crosses the square root's branch cut."""
    dimension = len(width)
    z = np.eye(3).astype(np.complex128)
    for k in range(len(sign)):
        for i in range(dimension):
            for j in range(dimension):
                by_q, by_p = 1 + j, 1 + dimension + j
                real = state[0, i, by_q, k] + state[1, i, by_p, k] * (width[j] / width[i])
                imag = state[1, i, by_q, k] / width[i] - state[0, i, by_p, k] * width[j]
                z[i, j] = complex(real / 2, imag / 2)
        new = z[0, 0]
        if dimension > 1:
            new = z[0, 0] * (z[1, 1] * z[2, 2] - z[1, 2] * z[2, 1])
            new -= z[0, 1] * (z[1, 0] * z[2, 2] - z[1, 2] * z[2, 0])
            new += z[0, 2] * (z[1, 0] * z[2, 1] - z[1, 1] * z[2, 0])
        old = determinant[k]
        if (old.imag >= 0) != (new.imag >= 0):
            crossing = (old.real * new.imag - new.real * old.imag) / (new.imag - old.imag)
            if crossing < 0:
                sign[k] = -sign[k]
        determinant[k] = new


@dataclass(frozen=True)
class BeamState:
    """Beams at one time. The arrays are overwritten as the integration goes on."""

    state: RealArray
    """(2, d, 1 + 2d, K): Q and P, each followed by its rows of the monodromy matrix."""
    action: RealArray
    determinant: ComplexArray
    sign: RealArray

    @property
    def position(self) -> RealArray:
        return self.state[0, :, 0]

    @property
    def momentum(self) -> RealArray:
        return self.state[1, :, 0]

    def factor(self, epsilon: float) -> ComplexArray:
        """(K,): a e^{iS/ε}, with the Herman-Kluk prefactor a relative to its initial value."""
        return np.sqrt(self.determinant) * np.exp(1j * self.action / epsilon) * self.sign


def integrate(
    derivatives: Derivatives,
    q: RealArray,
    p: RealArray,
    mass: RealArray,
    width: RealArray,
    stops: RealArray,
    max_step: float | RealArray,
) -> Iterator[BeamState]:
    """Move beams from (K, d) starting points at time 0, pausing at each of the sorted ``stops``."""
    beams, dimension = q.shape
    state = np.zeros((2, dimension, 1 + 2 * dimension, beams))
    state[:, :, 0] = q.T, p.T
    state[:, :, 1:] = np.eye(2 * dimension).reshape(2, dimension, -1, 1)
    beams_now = BeamState(state, np.zeros(beams), np.ones(beams, complex), np.ones(beams))
    time = 0.0
    forces = derivatives(beams_now.position, time)
    for stop, longest in np.broadcast(stops, max_step):
        steps = math.ceil((stop - time) / longest * (1 - 1e-9))
        step = (stop - time) / max(steps, 1)
        drifts = step * np.outer((*_DRIFTS, 0.0), 1 / mass)
        for _ in range(steps):
            checkpoint()
            for stage, kick in enumerate(_KICKS):
                _kick_then_drift(state, beams_now.action, *forces, step * kick, drifts[stage])
                if stage < len(_DRIFTS):
                    time += step * _DRIFTS[stage]
                    forces = derivatives(beams_now.position, time)
            _follow_root(state, width, beams_now.determinant, beams_now.sign)
        time = stop
        yield beams_now


def _with_rates(now: BeamState, forces: tuple[RealArray, ...], mass: RealArray) -> RealArray:
    """(2, variables, K): the state and the action, then their derivatives in time."""
    (potential, gradient, hessian), rates = forces, np.empty_like(now.state)
    rates[0] = now.state[1] / mass[:, None, None]
    rates[1, :, 0] = -gradient
    rates[1, :, 1:] = -np.einsum("ijk,jck->ick", hessian, now.state[0, :, 1:])
    lagrangian = np.sum(now.momentum * rates[0, :, 0], axis=0) / 2 - potential
    pairs = (now.state, now.action), (rates, lagrangian)
    return np.array([np.vstack([a.reshape(-1, len(b)), b]) for a, b in pairs])


def interpolate(
    derivatives: Derivatives,
    q: RealArray,
    p: RealArray,
    mass: RealArray,
    width: RealArray,
    stops: RealArray,
    max_step: float,
) -> Iterator[BeamState]:
    """As `integrate`, but in even steps, with Hermite's cubic at the ``stops`` within each."""
    ends, step = np.linspace(0, stops[-1], math.ceil(stops[-1] / max_step) + 1, retstep=True)
    states = zip(ends, integrate(derivatives, q, p, mass, width, ends, 2 * step), strict=True)
    _, now = next(states)
    before = _with_rates(now, derivatives(now.position, 0.0), mass)
    for within in np.split(stops, np.searchsorted(stops, ends[1:-1], side="right")):
        determinant, sign = now.determinant.copy(), now.sign.copy()
        end, now = next(states)
        after = _with_rates(now, derivatives(now.position, end), mass)
        known, before = np.concatenate([before, after]).reshape(4, -1), after
        for u in (end - within) / step:
            s = 1 - u
            weights = u * u * (1 + 2 * s), step * s * u * u, s * s * (1 + 2 * u), -step * u * s * s
            values = (weights @ known).reshape(-1, len(q))
            state = values[:-1].reshape(now.state.shape)
            _follow_root(state, width, determinant, sign)
            yield BeamState(state, values[-1], determinant, sign)
