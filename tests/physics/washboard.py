"""V = −cos x with unit mass, and its classical transport by means that are not the package's."""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import inchworm_fga as ifga


def ring(epsilon, friction=0.5, beta=2):
    bath, cell = ifga.DrudeLorentz(friction=friction, gamma=4, beta=beta), (0, "2*pi")
    return ifga.Problem(
        potential="-cos(x)", epsilon=epsilon, bath=bath, boundary=ifga.Periodic(x=cell)
    )


@cache
def drude_washboard(force, friction, cutoff, beta, waves=14, orders=(32, 6)):
    """The velocity and the diffusion coefficient, from the Fokker-Planck equation of

        dx = p dt    dp = (f − sin x + √(γω) z) dt    dz = −(ωz + √(γω) p) dt + √(2ωT) dW

    in Fourier modes of x and Hermite functions of p and z.
    """
    thermal, k = beta**-0.5, np.arange(-waves, waves + 1)
    b, c = (sparse.diags(np.sqrt(np.arange(1.0, n)), 1) for n in orders)
    ones = [sparse.eye(n) for n in (len(k), *orders)]

    def product(x=ones[0], p=ones[1], z=ones[2]):
        return sparse.kron(sparse.kron(p, x), z)  # in this order the matrix is banded

    sine = sparse.diags([-0.5j, 0.5j], [-1, 1], shape=(len(k),) * 2)
    generator = (
        product(sparse.diags(-1j * k), thermal * (b + b.T))
        + product(force * ones[0] - sine, b.T / thermal)
        + np.sqrt(friction * cutoff) * (product(p=b.T, z=c) - product(p=b, z=c.T))
        - cutoff * product(z=c.T @ c)
    )
    trace, momentum = np.zeros(generator.shape[0], complex), product(p=thermal * (b + b.T))
    trace[first := waves * orders[1]] = 1
    pinned = sparse.coo_array(([1.0], ([first], [first])), generator.shape) - generator
    solve = splu(sparse.csc_array(pinned), "NATURAL").solve
    steady = solve(trace)
    velocity = (momentum @ steady)[first].real
    weighted = solve(momentum @ steady - velocity * steady)
    return velocity, (momentum @ weighted)[first].real


def stratonovich(force, friction, beta, points=512):
    """The same two in the overdamped limit (Reimann et al., Phys. Rev. Lett. 87, 010602 (2001))."""
    x = 2 * np.pi * np.arange(points)[:, None] / points
    nodes, weights = np.polynomial.legendre.leggauss(100)
    y, free = np.pi * (1 + nodes), 1 / (beta * friction)
    ahead, behind = (
        np.exp(beta * (side * (np.cos(x - side * y) - np.cos(x)) - force * y)) @ weights * np.pi
        for side in (1, -1)
    )
    velocity = -np.expm1(-2 * np.pi * beta * force) * free / ahead.mean()
    return velocity, free * np.mean(ahead**2 * behind) / ahead.mean() ** 3
