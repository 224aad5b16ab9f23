"""The paper's scheme written plainly: the yardstick of the tests and the benchmarks' baseline."""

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
