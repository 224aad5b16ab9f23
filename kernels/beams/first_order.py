"""The order-1 inchworm equation across t = 0, tuned: the only part that is per pair.

X(j, f) is G from time j on the bra's side of the contour to time f on the ket's. Its memory
integral is two sums, one over each side, whose other factors belong to a single beam. Lanes hold
different kets against one bra. Four rows j advance together, so that they stay in the first-level
cache and each loaded column feeds four running sums.
"""

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..jit import kernel
from .lanes import WIDTH, load, multiply_add, splat, store

ROWS = 4


@kernel
def _aligned(rows: int, columns: int) -> RealArray:
    """Zeros (rows, columns, lanes) in which no value straddles two cache lines."""
    count = rows * columns * 2 * WIDTH
    buffer = np.zeros(count + 8)
    skip = (-(np.int64(buffer.ctypes.data) // 8)) % 8
    return buffer[skip : skip + count].reshape(rows, columns, 2, WIDTH)


@kernel
def solve_across(
    kets: RealArray,
    ket_memory: RealArray,
    ket_ends: RealArray,
    bra_lines: ComplexArray,
    bra_propagator: ComplexArray,
    dt: float,
    diagonal: RealArray,
) -> None:
    """Fill ``diagonal`` (groups, nodes, lanes) with X(n, n) for groups of kets and one bra.

    kets: (groups, baths, nodes, lanes) paths.
    ket_memory: (groups, f, s, lanes), the weighted self-energy within the ket's side.
    ket_ends: (groups, nodes, lanes), the weighted arc from f to itself.
    bra_lines: (baths, rows, nodes), F(j) B̃(j − f); rows pads nodes to a multiple of ROWS.
    bra_propagator: (rows, rows), G between times on the bra's side.
    """
    baths, rows, nodes = bra_lines.shape
    across = _aligned(ROWS, nodes)
    bra_memory = _aligned(nodes, rows)
    slope = _aligned(1, ROWS)
    sums = _aligned(1, ROWS)
    for group in range(len(kets)):
        for top in range(0, rows, ROWS):
            for f in range(nodes):
                sum0 = sum1 = sum2 = sum3 = splat(0j)
                for s in range(top):
                    column = load(bra_memory, (f, s))
                    sum0 = multiply_add(sum0, splat(bra_propagator[top, s]), column)
                    sum1 = multiply_add(sum1, splat(bra_propagator[top + 1, s]), column)
                    sum2 = multiply_add(sum2, splat(bra_propagator[top + 2, s]), column)
                    sum3 = multiply_add(sum3, splat(bra_propagator[top + 3, s]), column)
                for s in range(f):
                    column = load(ket_memory, (group, f, s))
                    sum0 = multiply_add(sum0, load(across, (0, s)), column)
                    sum1 = multiply_add(sum1, load(across, (1, s)), column)
                    sum2 = multiply_add(sum2, load(across, (2, s)), column)
                    sum3 = multiply_add(sum3, load(across, (3, s)), column)
                store(sums, (0, 0), sum0)
                store(sums, (0, 1), sum1)
                store(sums, (0, 2), sum2)
                store(sums, (0, 3), sum3)

                for row in range(ROWS):
                    j = top + row
                    history = load(sums, (0, row))
                    for s in range(top, j):
                        column = load(bra_memory, (f, s))
                        history = multiply_add(history, splat(bra_propagator[j, s]), column)
                    arc = splat(0j)
                    for bath in range(baths):
                        line = splat(bra_lines[bath, j, f])
                        arc = multiply_add(arc, line, load(kets, (group, bath, f)))
                    ends = (dt / 2 if j else 0.0) * arc + load(ket_ends, (group, f))
                    if f:
                        start, start_slope = load(across, (row, f - 1)), load(slope, (0, row))
                        guess = start + dt * start_slope
                        value = multiply_add(start_slope, ends, guess) + history
                        value = start + (dt / 2) * value
                    else:
                        value = splat(bra_propagator[j, 0])
                    store(across, (row, f), value)
                    store(slope, (0, row), multiply_add(history, ends, value))
                    store(bra_memory, (f, j), ((dt if j else dt / 2) * arc) * value)
                    if j == f:
                        store(diagonal, (group, f), value)
