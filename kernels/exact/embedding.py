"""Linear dynamics with each bath's memory held in a few variables y, so that long runs are cheap.

    ṗ = −∇V − ∇F cᵀy,        ẏ = D y + 2ε g Ḟ + white noise

The static part moves over any interval by repeated squaring. A drive enters as kicks at Gauss's
nodes: the method SABA₄C of Laskar and Robutel, Celest. Mech. Dyn. Astron. 80, 39 (2001).
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from ..arrays import IndexArray, RealArray
from ..baths.laplace import Memory
from ..progress import checkpoint
from .modes import LinearBath
from .process import Process

Expansion = Callable[[RealArray], RealArray]
"""(n,) times to (n, d, d + 1): the potential's Hessian, then its gradient at the origin."""

_NODES, _WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + np.c_[[1, 0]]) / 2
_DRIFTS = np.diff(np.r_[0, _NODES, 1])
_CORRECTOR = 0.003396775048208601  # of SABA₄C, for the term of second order in the drive
_TERMS, _TAYLOR_RADIUS = 8, 0.03  # of exp(At) and of |At|, which leave out 0.03⁸/8! = 2e-17
_STEPS_AT_ONCE = 4096  # for which a drive is evaluated in one call


class Embedding:
    """The variables are x, 1, p, then each bath's y."""

    def __init__(
        self,
        static: RealArray,
        baths: list[tuple[LinearBath, Memory]],
        mass: RealArray,
        epsilon: float,
    ) -> None:
        self._static, self._mass, d = static, mass, len(mass)
        self._x, self._p = x, p = slice(d + 1), slice(d + 1, 2 * d + 1)
        baths = [(bath, memory) for bath, memory in baths if len(memory.poles)]
        own = np.zeros((2 * d + 1, 2 * d + 1))
        rates = block_diag(own, *(memory.generator for _, memory in baths))
        self._covariance = epsilon**2 * block_diag(own, *(memory.covariance for _, memory in baths))
        self._diffusion = -(rates @ self._covariance + self._covariance @ rates.T)
        rates[:d, p], rates[p, x] = np.diag(1 / mass), -static
        self._means, last = np.eye(len(rates), len(own)), len(own)
        for bath, memory in baths:
            y = slice(last, last := last + len(memory.friction))
            coupling, friction = np.r_[bath.slope, bath.offset], 2 * epsilon * memory.friction
            rates[p, x] += 2 * bath.lowering * np.outer(bath.slope, coupling)
            rates[p, y] = -np.outer(bath.slope, memory.readout)
            rates[y, p] = np.outer(friction, bath.slope / mass)
            if not bath.is_relaxed:
                self._means[y, x] = np.outer(friction, coupling)
        self._rates = rates
        self._remembered = functools.lru_cache(1 + 2**23 // rates.size)(self._squared_up)

    def start_from(self, process: Process, hessian: RealArray) -> None:
        """Let z be a stationary ``process`` in this ``hessian``, plus its response to the change.

        The process holds all the noise. The flow's matrix gains 2d columns, Cov(z(t), z(0)).
        """
        d, known = len(self._mass), len(self._rates)
        z, new = np.delete(np.arange(2 * d + 1), d), slice(known, None)
        rates = block_diag(self._rates, process.generator)
        rates[self._p, new] = (hessian - self._static[:, :d]) @ process.readout[:d]
        covariance = block_diag(np.zeros((known, known)), process.covariance)
        drift = block_diag(np.zeros((known, known)), process.generator @ process.covariance)
        one, added = np.eye(len(rates)), np.zeros_like(rates)
        added[z, new] = process.readout
        self._rates = (one + added) @ rates @ (one - added)
        self._covariance = (one + added) @ covariance @ (one + added).T
        self._diffusion = -(one + added) @ (drift + drift.T) @ (one + added).T
        means = np.pad(self._means, ((0, len(rates) - known), (0, 0)))
        self._means = np.c_[means, self._covariance[:, z]]
        self._remembered = functools.lru_cache(1 + 2**23 // rates.size)(self._squared_up)

    def _squared_up(self, duration: float) -> tuple[RealArray, RealArray]:
        rates = self._rates
        size = duration * np.abs(rates).sum(axis=0).max() / _TAYLOR_RADIUS
        halvings = math.ceil(math.log2(max(size, 1)))
        step = duration / 2**halvings
        # exp(At) − 1 is carried, since adding the 1 would round away all but the fastest modes.
        term, spread = step * rates, step * self._diffusion
        change, noise, is_noisy = term.copy(), spread.copy(), self._diffusion.any()
        for order in range(2, _TERMS):
            change += (term := step / order * rates @ term)
            if is_noisy:
                spread = step / order * rates @ spread
                noise += (spread := spread + spread.T)
        for _ in range(halvings):
            if is_noisy:
                moved = noise + change @ noise
                noise += moved + moved @ change.T
            change = 2 * change + change @ change
        return np.eye(len(rates)) + change, noise

    def _over(self, duration: float) -> tuple[RealArray, RealArray]:
        """The static part's propagator, and the covariance that its noise adds."""
        return self._remembered(float(f"{duration:.13g}"))

    def _drift(self, duration: float) -> None:
        checkpoint()
        propagator, noise = self._over(duration)
        self._means = propagator @ self._means
        self._covariance = propagator @ self._covariance @ propagator.T + noise

    def _force(self, kicks: RealArray, step: float) -> None:
        """Add what (steps, 4, d) kicks of momentum have done by the end of the last step."""
        responses = np.hstack([self._over(step * (1 - node))[0][:, self._p] for node in _NODES])
        effects, propagator = kicks.reshape(len(kicks), -1) @ responses.T, self._over(step)[0]
        while len(effects) > 1:
            effects = np.pad(effects, ((len(effects) % 2, 0), (0, 0)))
            effects = effects[::2] @ propagator.T + effects[1::2]
            propagator = self._over(step := 2 * step)[0]
        self._means[:, len(self._mass)] += effects[0]

    def _drive(self, expansion: Expansion, start: float, step: float, steps: int) -> None:
        d, x, p = len(self._mass), self._x, self._p
        times = start + step * (np.arange(steps)[:, None] + _NODES)
        change = (expansion(times.ravel()) - self._static).reshape(steps, 4, d, d + 1)
        kicks = -step * _WEIGHTS[:, None, None] * change
        if not change[..., :d].any():
            self._drift(step * steps)
            self._force(kicks[..., d], step)
            return
        kicks -= 2 * _CORRECTOR * step**2 * (change[..., :d] / self._mass) @ kicks
        owed = 0.0
        for four in kicks:
            for drift, kick in zip(_DRIFTS, four, strict=False):
                self._drift(step * (owed + drift))
                self._means[p] += kick @ self._means[x]
                self._covariance[p] += kick @ self._covariance[x]
                self._covariance[:, p] += self._covariance[:, x] @ kick.T
                owed = 0.0
            owed = _DRIFTS[-1]
        self._drift(step * owed)

    def flow(
        self, ends: RealArray, counts: IndexArray, expansion: Expansion | None
    ) -> tuple[RealArray, RealArray, RealArray]:
        """M, the shift and the covariance at ``ends``, with ``counts`` steps of a drive to each."""
        d, found = len(self._mass), []
        z = np.delete(np.arange(2 * d + 1), d)
        with np.errstate(all="ignore"):
            for start, end, count in zip(np.r_[0, ends], ends, counts, strict=False):
                if expansion is None:
                    self._drift(end - start)
                else:
                    for done in range(0, count, _STEPS_AT_ONCE):
                        step, steps = (end - start) / count, min(count - done, _STEPS_AT_ONCE)
                        self._drive(expansion, start + done * step, step, steps)
                means = self._means[z]
                found.append((np.delete(means, d, 1), means[:, d], self._covariance[z][:, z]))
        matrix, shift, covariance = map(np.array, zip(*found, strict=True))
        return matrix, shift, (covariance + covariance.swapaxes(1, 2)) / 2
