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
from scipy.special import erfcx, exprel, log_ndtr

from ..arrays import RealArray
from .orbits import Orbit, OrbitFamily

_NODES = 1.04, 1.08  # periods over the first: wide enough to average over the rows of a table
_FADE = 0.25  # the t beyond which the expansions level off
_LEAST_PART = 0.2  # of the error function's term, that the next term must leave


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
    """The relative size of the expansion's second term."""
    orbit: Orbit | None
    """None above the crossover."""


class Crossover:
    """For the orbits of a ``family`` about its (d,) ``saddle``."""

    def __init__(self, family: OrbitFamily, saddle: RealArray) -> None:
        self._family, self._saddle, self._action = family, saddle, family.action
        self._height = float(self._action.potential(saddle[:, None])[0][0])
        rows, places = [], []
        for ratio in _NODES:
            orbit, t = family.orbit(ratio * family.first_period, 2), (1 - ratio) / (1 + ratio)
            z = self._z(orbit)
            rho = orbit.log_flux - z**2 - self._log_wolynes(orbit.period, z)
            rows.append([math.log(z * (1 - t) / t), rho / _levelled(t)])
            places.append(_levelled(t))
        self._lines = np.polyfit(places, rows, 1)

    def _z(self, orbit: Orbit) -> float:
        gain = (orbit.period * self._height - orbit.action) / self._action.epsilon
        return -math.sqrt(max(gain, 1e-300))

    def _log_wolynes(self, period: float, z: float) -> float:
        """log(2√π z k_Wolynes Z), in which the zero of z meets the pole of the rate."""
        factor = abs(z) * self._family.frequency / math.sqrt(np.pi)
        return math.log(factor) + self._action.log_weight(self._saddle, period)

    def at(self, period: float, refinement: int) -> UniformFlux:
        ratio = period / self._family.first_period
        if abs(ratio - 1) < 1e-8:  # 0/0 otherwise
            period = self._family.first_period * (ratio := 1 - 1e-8)
        t = (1 - ratio) / (1 + ratio)
        log_slope, rho_slope = np.array([_levelled(t), 1]) @ self._lines
        z, rho = math.exp(log_slope) * (1 - ratio) / (2 * ratio), rho_slope * _levelled(t)
        second = -rho * float(exprel(min(-rho, 50))) / z
        # Just below the crossover an orbit is too faint to give more than its shape and action.
        orbit = self._family.orbit(period, refinement) if ratio > 1 + 1e-4 else None
        if orbit and ratio >= _NODES[0]:
            z = self._z(orbit)
            first = orbit.log_flux + log_erfc(z) - math.log(2)
        else:
            first = self._log_wolynes(period, z) + rho + math.log(erfcx(z) / 2)
        correction = second / (math.sqrt(np.pi) * float(erfcx(z)))
        log_flux = first + math.log(max(1 + correction, _LEAST_PART * math.exp(-max(rho, 0))))
        return UniformFlux(log_flux, z, (1 - ratio) / z, correction, orbit)


def _levelled(t: float) -> float:
    return _FADE * math.tanh(t / _FADE)
