"""A bath as K variables w and one white noise, which give both its friction and its noise:

    dw = −A w dt + b dW − g dF        force on F = cᵀw + σ dW/dt

A fitted noise spectrum can dip below zero, where no process has it. So b and σ are fitted in
their turn, and their spectrum, |σ + cᵀ(iω + A)⁻¹b|², cannot.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov

from ..arrays import RealArray
from ..baths.exponentials import Exponentials
from ..progress import checkpoint

_LEAST_DECAY = 1e-6  # over the run; a line that never decays would have no stationary state


@dataclass(frozen=True, eq=False)
class BathMemory:
    """A (K, K); c, g and b (K,); σ; and the relative error of the two kernels."""

    decay: RealArray
    readout: RealArray
    friction: RealArray
    noise: RealArray
    white: float
    misfit: float

    def __len__(self) -> int:
        return len(self.readout)

    @classmethod
    def of(
        cls, fit: Exponentials, epsilon: float, duration: float, frequency: float
    ) -> "BathMemory":
        """The process nearest to a fit, for a particle of about this frequency."""
        decay = fit.decay.copy()
        np.fill_diagonal(decay, np.maximum(np.diag(decay), _LEAST_DECAY / duration))
        noise, white, misfit = _spectral_factor(decay, fit.readout, fit.noise, duration, frequency)
        friction, misfit = 2 * epsilon * fit.friction, float(np.hypot(fit.misfit, misfit))
        return cls(decay, fit.readout, friction, epsilon * noise, epsilon * white, misfit)

    def response(self, z: complex) -> tuple[complex, float]:
        """The Laplace transform of the friction kernel, and the real part of the noise's."""
        row = np.linalg.solve((z * np.eye(len(self)) + self.decay).T, self.readout)
        weights = stationary_covariance([self]) @ self.readout + self.white * self.noise
        return complex(row @ self.friction), float((row @ weights).real + self.white**2 / 2)

    def step(self, dt: float) -> RealArray:
        """(K + 1, 5): a step, exact if W and F change steadily during it.

        A variable's row holds its share of the impulse, and then what it becomes: the factors of
        itself, of the next one, of the step's normal and of ΔF. The last row is the impulse's.
        """
        size = len(self)
        rates = np.zeros((size + 3, size + 3))
        rates[:size, :size], rates[size, :size] = -dt * self.decay, dt * self.readout
        # In units that keep the matrix small, whatever the bath's strength.
        sources = np.c_[np.r_[self.noise, self.white] * np.sqrt(dt), np.r_[-self.friction, 0]]
        units = np.abs(sources).max(axis=0) + 1e-300
        rates[:-2, -2:] = sources / units
        flow = expm(rates)[:-2]
        turning = np.r_[np.diag(flow[:, :size], 1) * (np.diag(self.decay, 1) != 0), 0, 0]
        return np.c_[flow[size, :-2], np.diag(flow), turning, flow[:, -2:] * units]


def stationary_covariance(memories: list[BathMemory]) -> RealArray:
    """Of the variables of some memories that one white noise has always driven."""
    noise = np.concatenate([memory.noise for memory in memories])
    decay = block_diag(*(memory.decay for memory in memories))
    return solve_continuous_lyapunov(decay, np.outer(noise, noise))


def stationary_factor(memories: list[BathMemory]) -> RealArray:
    """Its lower triangular root, so that a memory's values do not depend on those after it."""
    covariance = stationary_covariance(memories)
    sizes = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
    values, vectors = np.linalg.eigh(covariance / sizes / sizes[:, None])
    definite = (vectors * np.maximum(values, 1e-13)) @ vectors.T
    return sizes[:, None] * np.linalg.cholesky(definite)


def _spectral_factor(
    decay: RealArray, readout: RealArray, weights: RealArray, duration: float, frequency: float
) -> tuple[RealArray, float, float]:
    """b, σ and the misfit, for the correlation cᵀ exp(−Aτ) ``weights``."""
    from scipy.optimize import least_squares

    checkpoint("fitting the bath")
    size, broadening, one = len(readout), 1.5 / duration, np.eye(len(readout))
    frequency = max(frequency, broadening)
    steps = np.arange(0.5, 30 * np.arcsinh(300 * frequency / broadening)) / 30
    omega = broadening * np.sinh(steps)
    z = np.maximum(broadening, 0.01 * omega) + 1j * omega
    emphasis = (
        np.cosh(steps) / (omega + frequency / 4) / (1 + (omega / (2 * frequency)) ** 2) ** 1.5
    )
    rows = np.c_[readout @ np.linalg.inv(z[:, None, None] * one + decay), np.full(len(z), 0.5)]
    rows *= np.sqrt(emphasis / emphasis.sum())[:, None]
    rows = np.asarray(np.linalg.qr(np.r_[rows.real, rows.imag], mode="r"))
    target = rows[:, :size] @ weights
    level = float(np.linalg.norm(target))
    # The correlation's weights are Pc + σb, with AP + PAᵀ = bbᵀ, and its white part is σ².
    forms = np.zeros((size + 1,) * 3)
    lyapunov = np.linalg.inv(np.kron(decay, one) + np.kron(one, decay))
    forms[:size, :size, :size] = np.tensordot(readout, lyapunov.reshape((size,) * 4), (0, 1))
    forms[:size, :size, size], forms[size, size, size] = one, 1
    units = np.sqrt(level * np.r_[np.diag(decay) * (np.abs(decay).sum(axis=1) + broadening), 1])
    forms = np.tensordot(rows, forms + forms.swapaxes(1, 2), 1) * np.outer(units, units) / level
    # From a factor of minimum phase, Newton's steps keep to such factors (Wilson, 1969).
    found = least_squares(
        lambda x: forms @ x @ x / 2 - target / level,
        np.r_[readout, 1.0],
        lambda x: forms @ x,
        ftol=1e-4,
        gtol=1e-14,
        max_nfev=300,
    )
    factor = found.x * units * np.copysign(1, found.x[-1] + readout @ found.x[:-1])
    return factor[:-1], float(factor[-1]), float(np.linalg.norm(found.fun))
