"""An oscillator and a few bath modes as one quadratic Hamiltonian, solved by linear algebra."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

import inchworm_fga as ifga


class FiniteBath:
    """The coordinates are the particle's, then the modes'. F is slope · x + offset."""

    def __init__(self, mass, epsilon, beta, slope, offset=0.0, counter_term=True):
        self.epsilon, self.beta, self.d = epsilon, beta, len(mass)
        self.frequencies, self.couplings = np.array([0.6, 1.3, 2.9]), np.array([0.2, 0.35, 0.6])
        self.masses = np.r_[mass, np.ones(3)]
        self.slope, self.offset, self.counter_term = np.array(slope), offset, counter_term

    def bath(self, **fields):
        terms = [f"{slope}*{axis}" for slope, axis in zip(self.slope, "xyz", strict=False)]
        return ifga.Modes(
            frequencies=self.frequencies,
            couplings=self.couplings,
            beta=self.beta,
            coupling=" + ".join([*terms, str(self.offset)]),
            counter_term=self.counter_term,
            **fields,
        )

    def whole(self, hessian, gradient):
        """The same two for V + Σ (ω²q²/2 − cqF) + κF²."""
        twice = self.counter_term * np.sum((self.couplings / self.frequencies) ** 2)
        own, link = hessian + twice * np.outer(self.slope, self.slope), -self.couplings
        between = np.outer(self.slope, link)
        matrix = np.block([[own, between], [between.T, np.diag(self.frequencies**2)]])
        return matrix, np.r_[gradient + twice * self.offset * self.slope, link * self.offset]

    def gibbs(self, hessian, gradient):
        """The mean and covariance of all positions, then all momenta."""
        matrix, pull = self.whole(hessian, gradient)
        roots = np.sqrt(self.masses)
        squares, modes = np.linalg.eigh(matrix / np.outer(roots, roots))
        energies = self.epsilon * np.sqrt(squares) / 2
        energies /= np.tanh(self.beta * energies)
        x = (modes * energies / squares) @ modes.T / np.outer(roots, roots)
        p = (modes * energies) @ modes.T * np.outer(roots, roots)
        return np.r_[np.linalg.solve(matrix, -pull), 0 * pull], block_diag(x, p)

    def product(self, mean, covariance, is_relaxed):
        """The same for a particle with these moments, and the modes in their own equilibrium."""
        d, n = self.d, len(self.masses)
        energies = self.epsilon * self.frequencies / 2
        energies /= np.tanh(self.beta * energies)
        variances = np.r_[np.zeros(d), energies / self.frequencies**2, np.zeros(d), energies]
        placing, shifts = np.eye(2 * n)[:, self.own], is_relaxed * self.couplings
        placing[d:n, :d] = np.outer(shifts / self.frequencies**2, self.slope)
        whole = placing @ mean
        whole[d:n] += shifts / self.frequencies**2 * self.offset
        return whole, np.diag(variances) + placing @ covariance @ placing.T

    @property
    def own(self):
        return np.r_[: self.d, len(self.masses) : len(self.masses) + self.d]

    def evolve(self, start, potential, times, **options):
        """The particle's means, covariances and ⟨z(t) z(0)ᵀ⟩ about the means."""
        (mean, covariance), n, own = start, len(self.masses), self.own

        def rates(time, flat):
            matrix, pull = self.whole(*potential(time))
            x, p = flat.reshape(2, n, -1)
            force = -matrix @ x
            force[:, -1] -= pull
            return np.r_[p / self.masses[:, None], force].ravel()

        first = np.c_[np.eye(2 * n), mean].ravel()
        options |= {"rtol": 1e-11, "atol": 1e-12}
        path = solve_ivp(rates, (0, times[-1]), first, "DOP853", times, **options)
        rows = path.y.T.reshape(len(times), 2 * n, -1)[:, own]
        flow = rows[..., :-1]
        ordered = covariance + 0.5j * self.epsilon * np.kron([[0, 1], [-1, 0]], np.eye(n))
        return rows[..., -1], flow @ covariance @ flow.swapaxes(1, 2), flow @ ordered[:, own]
