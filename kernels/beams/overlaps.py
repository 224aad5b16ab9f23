"""The pair factor of a bath of independent parts, to all orders in its coupling:

    G_kl = Π_j tr(u_jk ρ_j u_jl†),        u_jk = T exp[−(i/ε) ∫ (h_j + F(Q_k(t)) δs_j) dt]

Each v = u √ρ is stepped in the eigenbasis of s, by Strang's splitting with the kicks at the path's
nodes. So weak parts give the harmonic bath's trapezoid rule. The cost is linear in the number of
parts and in time. A product of thousands of overlaps, none above 1, can only underflow to 0.
"""

import numpy as np

from ..arrays import ComplexArray, IndexArray, RealArray
from ..baths.parts import Parts
from ..jit import kernel
from ..progress import checkpoint

_EMPTY = 1e-10  # a population that adds nothing to a trace
_WORK = 2**22  # values that one call steps, between two checkpoints
_UNDERFLOW = 1e-150  # below which a product is set to 0, since subnormal numbers are slow


@kernel
def _evolve(
    paths: RealArray,
    kicks: RealArray,
    drift: ComplexArray,
    start: ComplexArray,
    nodes: IndexArray,
    out: RealArray,
) -> None:
    """One part along (nodes, beams) paths. ``out`` is (len(nodes), 2, d × rank, beams)."""
    (size, rank), beams = start.shape, paths.shape[1]
    now = np.empty((size, rank, beams), np.complex128)
    moved = np.empty_like(now)
    halves = np.empty((size, beams), np.complex128)
    for a in range(size):
        for r in range(rank):
            moved[a, r] = start[a, r]
    wanted = 0
    for node in range(nodes[-1] + 1):
        for a in range(size):
            for k in range(beams):
                angle = kicks[a] * paths[node, k] / 2
                halves[a, k] = complex(np.cos(angle), -np.sin(angle))
            for r in range(rank):
                for k in range(beams):
                    if node:
                        moved[a, r, k] *= halves[a, k]
                    now[a, r, k] = moved[a, r, k] * halves[a, k]
        if node == nodes[wanted]:
            for e in range(size * rank):
                for k in range(beams):
                    value = moved[e // rank, e % rank, k]
                    out[wanted, 0, e, k], out[wanted, 1, e, k] = value.real, value.imag
            wanted += 1
        moved[:] = 0
        for a in range(size):
            for b in range(size):
                for r in range(rank):
                    for k in range(beams):
                        moved[a, r, k] += drift[a, b] * now[b, r, k]


@kernel
def _multiply(kets: RealArray, bras: RealArray, product: RealArray) -> None:
    """(times, 2, kets, bras) by one part's overlaps."""
    count = bras.shape[3]
    real, imag = np.empty(count), np.empty(count)
    for time in range(len(kets)):
        for k in range(kets.shape[3]):
            real[:], imag[:] = 0.0, 0.0
            for e in range(kets.shape[2]):
                a, b = kets[time, 0, e, k], kets[time, 1, e, k]
                c, d = bras[time, 0, e], bras[time, 1, e]
                for j in range(count):
                    real[j] += a * c[j] + b * d[j]
                    imag[j] += b * c[j] - a * d[j]
            x, y = product[time, 0, k], product[time, 1, k]
            for j in range(count):
                kept = abs(x[j]) + abs(y[j]) > _UNDERFLOW
                x[j], y[j] = (
                    kept * (x[j] * real[j] - y[j] * imag[j]),
                    kept * (x[j] * imag[j] + y[j] * real[j]),
                )


@kernel
def _multiply_all(
    kets: RealArray,
    bras: RealArray,
    kicks: RealArray,
    drifts: ComplexArray,
    starts: ComplexArray,
    nodes: IndexArray,
    product: RealArray,
) -> None:
    """``bras`` is empty if they are the kets."""
    elements = starts.shape[1] * starts.shape[2]
    left = np.empty((len(nodes), 2, elements, kets.shape[1]))
    right = np.empty((len(nodes), 2, elements, bras.shape[1])) if bras.size else left
    for part in range(len(kicks)):
        _evolve(kets, kicks[part], drifts[part], starts[part], nodes, left)
        if bras.size:
            _evolve(bras, kicks[part], drifts[part], starts[part], nodes, right)
        _multiply(left, right, product)


def part_overlaps(
    kets: RealArray, bras: RealArray | None, parts: Parts, dt: float, nodes: IndexArray
) -> ComplexArray:
    """(len(nodes), kets, bras), from (beams, nodes) paths. Without ``bras``, they are the kets."""
    paths = [
        np.empty((0, 0)) if each is None else np.ascontiguousarray(each.T) for each in (kets, bras)
    ]
    product = np.zeros((len(nodes), 2, len(kets), len(kets if bras is None else bras)))
    product[:, 0] = 1
    for group in parts.groups:
        values, vectors = np.linalg.eigh(group.fluctuations + 0j)
        rows, rank = (
            vectors.conj().swapaxes(1, 2),
            int((group.populations > _EMPTY).sum(axis=1).max()),
        )
        drifts = rows * np.exp(-1j * dt / parts.epsilon * group.energies)[:, None] @ vectors
        starts = np.ascontiguousarray((rows * np.sqrt(group.populations)[:, None])[..., :rank])
        each = values.shape[1] * rank * (kets.size + product.size)
        for first in range(0, len(values), at_once := 1 + _WORK // each):
            checkpoint("overlapping the bath's parts")
            some = slice(first, first + at_once)
            kicks = values[some] * dt / parts.epsilon
            _multiply_all(*paths, kicks, drifts[some], starts[some], nodes, product)
    return product[:, 0] + 1j * product[:, 1]
