"""Weak friction does not refill the energies from which the particle escapes.

On one undamped loop through a well, the particle emits quanta with the density
w(ω) = J(ω) |F(ω)|²/πε. With a = βεω/2 and y = πT₀/T, the rate is multiplied by

    ln Υ = (y sin y/π) ∫ ln(1 − exp(−R(λ))) / (cosh 2λy − cos y) dλ,
    R(λ) = ∫ w(ω) (cosh a − cos 2aλ)/sinh a dω,

and between two wells by Υ[R₁] Υ[R₂]/Υ[R₁ + R₂] (Mel'nikov, Phys. Rep. 209, 1 (1991)). The loop
runs along x on the floor of the valley, whose other modes respond as part of the bath.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from ..arrays import RealArray
from ..baths.spectrum import Spectrum
from .action import PathAction
from .crossover import UniformFlux, log_erfc

_STEP = 0.02  # between frequencies, in their logarithm; and the width that each is given
_FREQUENCIES = np.exp(np.arange(-4.6, 4.0, _STEP))  # over the barrier's: a loop has no others
_ANGLES = np.linspace(0, 5, 501)  # x goes as tanh² of these, which is even in time for a cubic
_KNEE = 8  # the power by which y levels off at π, below the crossover
_VALLEY_STEPS = 8  # of Newton's method, from the straight line
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_LAMBDAS = np.tan(np.pi / 4 * (_NODES + 1)) / 2
_LAMBDA_WEIGHTS = np.pi / 4 * _WEIGHTS * (1 + 4 * _LAMBDAS**2)  # for both signs of λ


def valley(action: PathAction, saddle: RealArray, well: RealArray, x: RealArray) -> RealArray:
    """(d, n): for each x, the lowest point near the line through a (d,) saddle and well."""
    points = well[:, None] + np.outer(saddle - well, (x - well[0]) / (saddle[0] - well[0]))
    for _ in range(_VALLEY_STEPS * (len(well) > 1)):
        _, gradient, hessian = action.potential(points)
        curvatures, modes = np.linalg.eigh(np.nan_to_num(hessian[1:, 1:].T))
        along = np.einsum("in,nik->nk", gradient[1:], modes) / np.abs(curvatures).clip(1e-300)
        points[1:] -= np.einsum("nik,nk->in", modes, along)
    return points


class EnergyLoss:
    """To some baths, near a (d,) ``saddle`` whose bare frequency is given."""

    def __init__(
        self, action: PathAction, spectra: Sequence[Spectrum], saddle: RealArray, frequency: float
    ) -> None:
        self._action, self._saddle, self.omega = action, saddle, frequency * _FREQUENCIES
        # Two widths, from which the result for none is extrapolated.
        self._s = s = np.outer([_STEP - 1j, 2 * _STEP - 1j], self.omega).ravel()
        self._kernels = np.array([_friction(spectrum, s) for spectrum in spectra])

    def _loop(self, start: float, well: RealArray, end: float) -> tuple[RealArray, RealArray]:
        """The points and times from the far turn, at x = ``end`` at most, to rest at ``start``."""

        def heights(x: RealArray) -> RealArray:
            return self._action.potential(valley(self._action, self._saddle, well, x))[0]

        energy, x = heights(np.array([start]))[0], np.linspace(well[0], end, 200)
        if first := np.argmax(heights(x) > energy):
            end = brentq(lambda x: heights(np.array([x]))[0] - energy, x[first - 1], x[first])
        edges = end + (start - end) * np.tanh(_ANGLES) ** 2
        middles = end + (start - end) * np.tanh((_ANGLES[1:] + _ANGLES[:-1]) / 2) ** 2
        kinetic = energy - heights(middles)
        speeds = np.sqrt(
            2 * kinetic.clip(1e-10 * abs(kinetic).max() + 1e-300) / self._action.mass[0]
        )
        points = valley(self._action, self._saddle, well, np.r_[middles, start])
        return points, np.abs(np.diff(edges)) / speeds

    def quanta(self, start: float, well: RealArray, end: float) -> RealArray:
        """w(ω) dω at each frequency, for the loop from x = ``start`` through a (d,) well."""
        action, s, (points, steps) = self._action, self._s, self._loop(start, well, end)
        values = np.array([*(coupling(points)[0] for coupling in action.couplings), *points[1:]])
        phases = np.outer(steps.cumsum() - steps / 2, self.omega)
        transforms = 2 * (values[:, :-1] - values[:, -1:]) * steps @ np.cos(phases)
        # The valley's other coordinates are dragged along, and their inertia acts as a bath does.
        others = np.eye(len(well))[1:]
        kernels = np.r_[self._kernels, np.outer(action.mass[1:], s**2)]
        slopes = np.array([*(f(well[:, None])[1][:, 0] for f in action.couplings), *others])[:, 1:]
        pulls = kernels * (transforms := np.tile(transforms, 2))
        stiffness = action.potential(well[:, None])[2][1:, 1:, 0]
        stiffness = stiffness + np.einsum("bs,bi,bj->sij", kernels, slopes, slopes)
        forces = pulls.T @ slopes
        yielding = np.sum(forces * np.linalg.solve(stiffness, forces[..., None])[..., 0], axis=1)
        narrow, wide = np.split(((np.sum(pulls * transforms, axis=0) - yielding) / s).real, 2)
        return np.maximum(2 * narrow - wide, 0) * self.omega**2 * _STEP / (np.pi * action.epsilon)

    def log_factor(
        self, losses: Sequence[RealArray], period: float, first: float, flux: UniformFlux
    ) -> float:
        """ln Υ, for the `quanta` of one well or two. ``first`` is the period at the crossover.

        It is −(1 − T₀/T) times a depth below the barrier's top, from which nothing escapes. That
        depth is cut from the flux's distribution of energies, which stays smooth through T₀.
        """
        ratio = period / first
        y = np.pi * ratio / (1 + ratio**_KNEE) ** (1 / _KNEE)
        a = (period * self.omega / 2).clip(max=300)
        shares = np.tanh(a / 2) + 2 * np.sin(np.outer(_LAMBDAS, a)) ** 2 / np.sinh(a)
        logs = [np.log(-np.expm1(-(shares @ w).clip(1e-300))) for w in (*losses, sum(losses))]
        total = logs[0] if len(losses) == 1 else logs[0] + logs[1] - logs[2]
        widths = 2 * np.sinh((_LAMBDAS * y).clip(max=300)) ** 2 + 2 * math.sin(y / 2) ** 2
        depth = -y * np.sinc(1 - y / np.pi) * float(_LAMBDA_WEIGHTS @ (total / widths))
        return log_erfc(flux.z + depth * flux.spread / 2) - log_erfc(flux.z)

    def decoherence(self, quanta: RealArray, period: float) -> float:
        """The exponent by which a wave that has gone round a loop is damped."""
        return float(quanta @ (0.5 / np.tanh(period * self.omega / 2)))

    def dephasing(self, wells: RealArray, time: float, stay: float, period: float) -> float:
        """Likewise, for two waves in (d, 2) different ``wells`` over some real ``time``.

        It is Q(time + i stay) − Q(i stay) of the two-level model, for an orbit that spends the
        imaginary time ``stay`` of its period in one of them.
        """
        omega, jumps = self.omega, [np.ptp(f(wells)[0]) for f in self._action.couplings]
        friction = (np.square(jumps) @ self._kernels / self._s).real[: len(omega)]
        thermal = np.exp(-omega * stay) + np.exp(-omega * (period - stay))
        shares = (1 - np.cos(omega * time)) * thermal / -np.expm1(-omega * period)
        return float(friction @ shares) * _STEP / (np.pi * self._action.epsilon)


def _friction(spectrum: Spectrum, s: np.ndarray) -> np.ndarray:
    """The kernel K of `action.py`, at complex ν = s."""
    lines = 2 * s[:, None] ** 2 / (s[:, None] ** 2 + spectrum.lines**2) @ spectrum.shares
    return np.asarray(lines + 2 * spectrum.epsilon * s * spectrum.laplace(s)[0])
