"""Replace many weighted frequencies by the few that give the same integrals.

Each rule is Gauss's for the weights themselves. So its weights are positive and keep their sum,
and gaps, narrow peaks and singularities of a spectrum cost no extra nodes.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import RealArray
from ..progress import checkpoint

Rule = tuple[RealArray, RealArray]  # nodes, ascending, and their positive weights
Factor = Callable[[RealArray], RealArray]

TOLERANCE = 2e-10  # of each integral: about that of the fit of J itself
_SAMPLES = 128  # of an integrand, to find its degree in Chebyshev's polynomials
MAX_DEGREE = 112  # of one rule, so that the last samples show that the series has ended
_BATCH = 4096  # nodes of a long table that are reduced at once
_CHEBYSHEV_POINTS = np.cos(np.pi * np.arange(2 * _SAMPLES) / _SAMPLES)


def gauss_rule(nodes: RealArray, weights: RealArray, count: int) -> Rule:
    """At most ``count`` nodes with the same first 2·count moments, by Lanczos iteration."""
    if nodes.size <= count:
        return nodes, weights
    centre, radius = (nodes[-1] + nodes[0]) / 2, (nodes[-1] - nodes[0]) / 2
    local, total = (nodes - centre) / (radius or 1), weights.sum()
    basis = np.empty((count, nodes.size))
    basis[0] = np.sqrt(weights / total)
    for k in range(1, count):
        vector = local * basis[k - 1]
        for _ in range(2):  # one pass loses orthogonality on clustered nodes
            vector -= (basis[:k] @ vector) @ basis[:k]
        norm = np.sqrt(vector @ vector)
        if norm < 1e-13:
            basis = basis[:k]
            break
        basis[k] = vector / norm
    roots, vectors = np.linalg.eigh((basis * local) @ basis.T)
    return (centre + radius * roots).clip(nodes[0], nodes[-1]), total * vectors[0] ** 2


def oscillatory_rules(
    nodes: RealArray, weights: RealArray, duration: float, factors: tuple[Factor, ...]
) -> Iterator[Rule]:
    """Rules that together keep Σ weight · factor(ω) exp(iωτ), for |τ| ≤ ``duration``."""
    allowed = [TOLERANCE * (weights @ factor(nodes)) for factor in factors]

    def degree(low: float, high: float, weight: float) -> int:
        """How many Chebyshev terms the integrands need between two frequencies."""
        phase = duration * (high - low) / 2
        if phase > MAX_DEGREE:
            return _SAMPLES
        omega = low + (high - low) * (1 + _CHEBYSHEV_POINTS) / 2
        integrands = np.array([f(omega) / a for f, a in zip(factors, allowed, strict=True)])
        series = np.fft.fft(integrands * np.exp(1j * phase * _CHEBYSHEV_POINTS)) / _SAMPLES
        remainders = np.abs(series[:, _SAMPLES::-1]).max(axis=0).cumsum()
        return int(np.count_nonzero(weight * remainders > 1))

    def cover(nodes: RealArray, weights: RealArray) -> Iterator[Rule]:
        checkpoint("choosing the bath's modes")
        terms = degree(nodes[0], nodes[-1], weights.sum())
        if terms <= MAX_DEGREE:
            if nodes.size > 2 * _BATCH:  # long tables: narrow batches first, as they need few steps
                batches = (slice(k, k + _BATCH) for k in range(0, nodes.size, _BATCH))
                nodes, weights = np.hstack(
                    [rule for batch in batches for rule in cover(nodes[batch], weights[batch])]
                )
            yield gauss_rule(nodes, weights, terms // 2 + 1)
        else:
            half = np.searchsorted(nodes, (nodes[0] + nodes[-1]) / 2)
            yield from cover(nodes[:half], weights[:half])
            yield from cover(nodes[half:], weights[half:])

    if nodes.size:
        yield from cover(nodes, weights)


def tail_rule(nodes: RealArray, weights: RealArray, factor: Factor) -> Rule:
    """A few nodes that keep Σ weight · factor(ω), for a factor that falls like a power of ω."""
    target = weights @ factor(nodes)
    for count in (1, 2, 4, 8, 16, 32):
        # A rule in 1/ω keeps its nodes near the start of even the slowest tail.
        periods, shares = gauss_rule(1 / nodes[::-1], weights[::-1], count)
        if abs(shares @ factor(1 / periods) - target) <= 1e-8 * target:
            break
    return 1 / periods[::-1], shares[::-1]
