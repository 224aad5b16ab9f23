"""A particle among a few small systems, by brute force: one matrix for all, diagonalised."""

from functools import reduce

import numpy as np

import inchworm_fga as ifga

TWO_PEAKS = "exp(-(x-1/2)^2/(4*epsilon)) + 0.8*exp(-(x+1/2)^2/(4*epsilon))"


def among(bath, epsilon, potential="x^2/2"):
    return ifga.Problem(potential=potential, initial=TWO_PEAKS, epsilon=epsilon, bath=bath)


def three_spins(epsilon, **fields):
    couplings = epsilon * np.array([1.2, 1, 0.8])
    return ifga.Spins(frequencies=[0.7, 1.3, 2.1], couplings=couplings, beta=5, **fields)


def many_spins(count):
    """Their harmonic limit is the paper's bath at ξ = 1.6."""
    density = "pi/2*1.6*epsilon^2*omega*exp(-omega/2.5)"
    return ifga.Spins(J=density, omega_max=10, count=count, beta=5, counter_term=True)


def spin_matrices(spins, epsilon):
    each = np.broadcast(spins.frequencies, spins.couplings, spins.angle)
    x, z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    return [(epsilon * w * z / 2, c * (np.sin(a) * x + np.cos(a) * z)) for w, c, a in each]


def brute_force(parts, epsilon, x, times, coupling=lambda x: x, beta=5):
    """(times, x): the density of `TWO_PEAKS` in x²/2, on a periodic grid."""
    waves = 2 * np.pi * np.fft.fftfreq(len(x), x[1] - x[0])
    kinetic = np.fft.ifft(
        (epsilon * waves[:, None]) ** 2 / 2 * np.fft.fft(np.eye(len(x)), axis=0), axis=0
    )

    def summed(a, b):
        return np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b)

    own, force = (reduce(summed, each) for each in zip(*parts, strict=True))
    whole = summed(own, kinetic.real + np.diag(x**2 / 2)) + np.kron(force, np.diag(coupling(x)))
    (levels, states), (energies, vectors) = np.linalg.eigh(own), np.linalg.eigh(whole)
    packet = np.exp(-((x - 0.5) ** 2) / (4 * epsilon)) + 0.8 * np.exp(
        -((x + 0.5) ** 2) / (4 * epsilon)
    )
    start = vectors.conj().T @ np.kron(states * np.exp(-beta * levels / 2), packet[:, None])
    found = [vectors @ (np.exp(-1j * energies * t / epsilon)[:, None] * start) for t in times]
    density = np.sum(
        np.abs(np.reshape(found, (len(times), len(own), len(x), -1))) ** 2, axis=(1, 3)
    )
    return density / (density.sum(axis=1, keepdims=True) * (x[1] - x[0]))


def distance(result, density):
    return abs(result.density - density).integrate("x").max().item()
