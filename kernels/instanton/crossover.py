"""One rate through the crossover, from Wolynes' above it and the instanton's below.

Near T₀ the lowest pair of Matsubara modes is soft, and the integral over its amplitude gives an
error function (Grabert and Weiss, Phys. Rev. Lett. 53, 1787 (1984)). With the next term of its
uniform expansion (as in Lawrence, arXiv:2409.02820),

    k = k_instanton [erfc(z)/2 + exp(−z²) (e^{−ρ} − 1)/(2√π z)],

where z² = βV_b − S/ε, z is negative below T₀, and e^ρ = k_instanton exp(−z²)/(2√π z k_Wolynes).
Both z and ρ vanish at T₀. Two orbits just below it give them to second order in

    t = (T − T₀)/(T + T₀),

and so continue them above it, where there is no orbit. Far from T₀ the correction dies out.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr

from ..arrays import RealArray
from .orbits import NoOrbitError, Orbit, OrbitFamily

_NODES = 1.04, 1.08  # periods over the first: wide enough to average over the rows of a table
_FADE = 0.25  # the t beyond which the expansions level off
_MOST_FACTOR = (
    5.0  # by which the second term may change the first: the expansion has failed by then
)
_FAINT = 1 + 1e-4  # periods over the shortest, up to which no orbit is sought
_GRADUAL = (
    1.7  # z at the second node over the first: 2 under a rounded top, and 1.65 under a flat one
)
_ABRUPT, _ABRUPT_RANGE = 3.0, 0.3  # what stands for the correction then, over this range of ln T


def log_erfc(z: float) -> float:
    return float(log_ndtr(-math.sqrt(2) * z)) + math.log(2)


@dataclass(frozen=True, eq=False)
class UniformFlux:
    """The product k Z at one period."""

    log_flux: float
    z: float
    spread: float
    """(1 − T₀/T)/z, which is positive."""
    correction: float
    """The logarithm of the factor by which the second term changes Grabert and Weiss' rate."""
    orbit: Orbit | None
    """None above the crossover."""


class Crossover:
    """For the orbits of a ``family`` about its (d,) ``saddle``, on a barrier of some ``height``."""

    def __init__(self, family: OrbitFamily, saddle: RealArray, height: float) -> None:
        self._family, self._saddle, self._action = family, saddle, family.action
        self._top, self._height = float(self._action.potential(saddle[:, None])[0][0]), height
        rows, places, zs = [], [], []
        for ratio in _NODES:
            orbit, t = family.orbit(ratio * family.first_period, 2), (1 - ratio) / (1 + ratio)
            zs.append(z := self._z(orbit))
            rho = orbit.log_flux - z**2 - self._log_wolynes(orbit.period, z)
            rows.append([math.log(abs(z * (1 - t) / t)), rho / _levelled(t)])
            places.append(_levelled(t))
        self._lines = np.polyfit(places, rows, 1)
        self.is_abrupt = zs[1] / zs[0] < _GRADUAL or family.shortest_period < family.first_period
        """Whether the orbit is large from the start, as under a flat top."""

    def _z(self, orbit: Orbit) -> float:
        gain = (orbit.period * self._top - orbit.action) / self._action.epsilon
        return -math.copysign(math.sqrt(abs(gain) + 1e-300), gain)

    def _log_wolynes(self, period: float, z: float) -> float:
        """log(2√π z k_Wolynes Z), in which the zero of z meets the pole of the rate."""
        factor = abs(z) * self._family.frequency / math.sqrt(np.pi)
        return math.log(factor) + self._action.log_weight(self._saddle, period)

    def at(self, period: float, refinement: int) -> UniformFlux:
        ratio = period / self._family.first_period
        if abs(ratio - 1) < 1e-8:  # 0/0 otherwise
            period = self._family.first_period * (ratio := 1 - 1e-8)
        if self.is_abrupt:
            return self._sum_at(period, refinement)
        t = _levelled((1 - ratio) / (1 + ratio))
        log_slope, rho_slope = np.array([t, 1]) @ self._lines
        z, rho = math.exp(log_slope) * (1 - ratio) / (2 * ratio), rho_slope * t
        second = math.expm1(-rho) / (math.sqrt(np.pi) * z)
        # Just below the crossover an orbit is too faint to give more than its shape and action.
        orbit = self._family.orbit(period, refinement) if ratio > _FAINT else None
        if orbit and ratio >= _NODES[0]:
            z = self._z(orbit)
            first = orbit.log_flux + log_erfc(z) - math.log(2)
        else:
            first = self._log_wolynes(period, z) + math.log(erfcx(z) / 2) + rho * (ratio > 1)
        factor = (1 + second / erfcx(z)) * math.exp(rho * (ratio < 1))
        correction = math.log(np.clip(factor, 1 / _MOST_FACTOR, _MOST_FACTOR))
        return UniformFlux(first + correction, z, (1 - ratio) / z, correction, orbit)

    def _sum_at(self, period: float, refinement: int) -> UniformFlux:
        """Of the ways over and through the barrier, which compete where the crossover is abrupt.

        Wolynes' pole is rounded off as for a cubic, and his prefactor is held below T₀.
        """
        first, epsilon, orbit = self._family.first_period, self._action.epsilon, None
        ratio, warmer = period / first, min(period, first * (1 - 1e-8))
        spread = 0.5 * ratio * math.sqrt(epsilon / (first * self._height))
        z = (1 - warmer / first) / spread
        over = self._log_wolynes(warmer, z) + math.log(erfcx(z) / 2)
        over, through = over - (period - warmer) * self._top / epsilon, -math.inf
        if period > _FAINT * self._family.shortest_period:
            try:
                orbit = self._family.orbit(period, refinement)
                through = orbit.log_flux + log_erfc(self._z(orbit)) - math.log(2)
            except NoOrbitError:
                if ratio > 1:  # above T₀, it may be too near to where the family turns back
                    raise
        doubt = _ABRUPT * math.exp(-((math.log(ratio) / _ABRUPT_RANGE) ** 2))
        z = self._z(orbit) if orbit and through > over else z
        return UniformFlux(float(np.logaddexp(over, through)), z, spread, doubt, orbit)


def _levelled(t: float) -> float:
    return _FADE * math.tanh(t / _FADE)
