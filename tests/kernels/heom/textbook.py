"""The hierarchy as textbooks write it, with complex matrices and one exponential."""

import numpy as np

from inchworm_fga.kernels.baths.exponentials import Exponentials

FIT = Exponentials(np.array([1.3 + 0j]), np.array([0.2]), np.array([0.15]), 0.0)


def packed(matrix):
    return matrix.real + matrix.imag


def textbook_generator(frequencies, coupling, depth):
    """For B̃(τ) = (r − iνg) exp(−ντ), with the counter-term gF²."""
    one, rate, (r,), (g,) = np.eye(len(coupling)), FIT.poles[0].real, FIT.noise, FIT.friction
    left, right = (lambda a: np.kron(a, one)), (lambda a: np.kron(one, a.T))
    hamiltonian, weight = np.diag(frequencies) + g * coupling @ coupling, r - 1j * rate * g
    tiers = np.arange(depth + 1)
    return (
        np.kron(np.eye(depth + 1), -1j * (left(hamiltonian) - right(hamiltonian)))
        - np.kron(np.diag(rate * tiers), np.eye(one.size))
        - 1j * np.kron(np.eye(depth + 1, k=1), left(coupling) - right(coupling))
        - 1j * np.kron(np.diag(tiers[1:], -1), weight * left(coupling))
        + 1j * np.kron(np.diag(tiers[1:], -1), weight.conjugate() * right(coupling))
    )
