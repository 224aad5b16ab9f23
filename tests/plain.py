"""The paper's scheme written plainly: the yardstick of the tests and the benchmarks' baseline."""

from itertools import combinations_with_replacement, pairwise
from math import prod

import numba
import numpy as np


@numba.njit(nogil=True)
def plain_first_order(ket, bra, correlation, dt):
    """G(−t, t) at every node for one pair: Heun's method and the trapezoid rule, as printed.

    ``ket`` and ``bra`` are F(Q(t)) at the nodes, ``correlation`` is B̃ at each lag.
    """
    nodes = len(ket)
    size = 2 * nodes  # time 0 is on the contour twice, once for each side
    index = np.concatenate((np.arange(nodes)[::-1], np.arange(nodes)))
    sign = np.concatenate((-np.ones(nodes), np.ones(nodes)))
    time = sign * index * dt
    vertex = -1j * sign * np.concatenate((bra[::-1], ket))

    line = np.empty((size, size), np.complex128)
    for s in range(size):
        for f in range(size):
            lag = index[s] - index[f]
            value = correlation[lag] if lag >= 0 else np.conj(correlation[-lag])
            line[s, f] = np.conj(value) if sign[s] == sign[f] else value

    g = np.ones((size, size), np.complex128)

    def slope(a, f):
        total = 0j
        for s in range(a, f + 1):
            weight = (time[min(s + 1, f)] - time[max(s - 1, a)]) / 2
            total += weight * vertex[s] * g[a, s] * vertex[f] * g[s, f] * line[s, f]
        return total

    for length in range(1, size):
        for a in range(size - length):
            f = a + length
            step = time[f] - time[f - 1]
            first = slope(a, f - 1)
            g[a, f] = g[a, f - 1] + step * first
            g[a, f] = g[a, f - 1] + step / 2 * (first + slope(a, f))
    return np.array([g[nodes - 1 - n, nodes + n] for n in range(nodes)])


def pairings(points):
    """Every way to join an even number of points in pairs."""
    if not points:
        return [[]]
    return [
        [(points[0], points[n]), *rest]
        for n in range(1, len(points))
        for rest in pairings(points[1:n] + points[n + 1 :])
    ]


def linked_pairings(count):
    """Pairings of ``count`` points in which no shorter run of neighbours pairs among itself."""
    runs = [(a, b) for a in range(count) for b in range(a + 1, count) if b - a < count - 1]
    return [
        pairing
        for pairing in pairings(list(range(count)))
        if all(any((a <= u <= b) != (a <= v <= b) for u, v in pairing) for a, b in runs)
    ]


def plain_contour(ket, bra, correlation, dt):
    """The contour's times (n,), and bath lines with their vertices (n, n), earlier point first.

    ``ket``, ``bra`` and ``correlation`` are (baths, nodes).
    """
    nodes = ket.shape[1]
    points = [(-1, n) for n in reversed(range(nodes))] + [(1, n) for n in range(nodes)]
    arc = np.zeros((2 * nodes, 2 * nodes), complex)
    for (s, (side_s, n)), (f, (side_f, m)) in combinations_with_replacement(enumerate(points), 2):
        line = correlation[:, abs(n - m)]
        if m > n:
            line = line.conj()
        if side_s == side_f:
            line = line.conj()
        first = -1j * side_s * (ket if side_s > 0 else bra)[:, n]
        second = -1j * side_f * (ket if side_f > 0 else bra)[:, m]
        arc[s, f] = np.sum(first * second * line)
    return np.array([side * n * dt for side, n in points]), arc


def plain_any_order(ket, bra, correlation, dt, order):
    """G(−t, t) at every node for one pair, visiting each diagram at each tuple of points.

    As in the kernel, crossed diagrams are evaluated once, with Heun's predictor.
    """
    time, arc = plain_contour(ket, bra, correlation, dt)
    size, nodes = len(time), ket.shape[1]
    g = np.ones((size, size), complex)
    crossed = np.zeros((size, size), complex)
    diagrams = {count: linked_pairings(count) for count in range(4, order + 2, 2)}

    def weight(s, first, last):
        return (time[min(s + 1, last)] - time[max(s - 1, first)]) / 2

    def crossed_diagrams(a, f):
        total = 0j
        for count, linked in diagrams.items():
            for inner in combinations_with_replacement(range(a, f + 1), count - 2):
                s = (a, *inner, f)
                term = sum(prod(arc[s[u], s[v]] for u, v in diagram) for diagram in linked)
                term *= prod(g[u, v] for u, v in pairwise(s))
                total += term * prod(weight(u, a, v) for u, v in pairwise(s[1:]))
        return total

    def slope(a, f):
        return sum(
            weight(s, a, f) * g[a, s] * (arc[s, f] * g[s, f] + crossed[s, f])
            for s in range(a, f + 1)
        )

    for length in range(1, size):
        for a in range(size - length):
            f = a + length
            step, first = time[f] - time[f - 1], slope(a, f - 1)
            g[a, f] = g[a, f - 1] + step * first
            crossed[a, f] = crossed_diagrams(a, f)
            g[a, f] = g[a, f - 1] + step / 2 * (first + slope(a, f))
    return np.array([g[nodes - 1 - n, nodes + n] for n in range(nodes)])
