"""Tiles of beam pairs by the inchworm equation.

The contour runs from the bra's last node back to 0 and on to the ket's last. Time 0 appears
twice, with a step of zero between, which splits every integral where the path jumps.
"""

import numpy as np

from ..arrays import ComplexArray, IndexArray, RealArray
from ..progress import checkpoint
from .contour import solve_contour
from .diagrams import partner_table
from .first_order import ROWS, solve_across
from .influence import SampledBaths
from .lanes import WIDTH, pack, unpack


class _Contour:
    """A stretch of the contour: the time node of each point, and whether it is the ket's."""

    def __init__(self, baths: SampledBaths, bra_nodes: int, ket_nodes: int, order: int) -> None:
        times = np.concatenate([np.arange(bra_nodes)[::-1], np.arange(ket_nodes)])
        on_ket = np.arange(len(times)) >= bra_nodes
        same_side = on_ket[:, None] == on_ket
        lines = baths.between(times, times)
        lines = np.where(same_side, -lines.conj(), lines)
        self.lines = np.triu(lines) + np.triu(lines, 1).transpose(0, 2, 1)
        self.half_steps = baths.dt / 2 * np.abs(np.diff(times, prepend=times[0], append=times[-1]))
        self.diagrams = [
            partner_table(arcs)[: None if order >= 2 * arcs - 1 else 0] for arcs in (2, 3)
        ]

    def solve(self, paths: RealArray) -> RealArray:
        """(n, n, lanes) propagators from (baths, n, lanes) paths."""
        checkpoint()
        size = paths.shape[1]
        propagator = np.empty((size, size, 2, WIDTH))
        solve_contour(paths, self.lines, self.half_steps, *self.diagrams, propagator)
        return propagator


def _first_order(kets: RealArray, bras: RealArray, baths: SampledBaths) -> ComplexArray:
    nodes = kets.shape[-1]
    times = np.arange(nodes)
    ket_side, bra_side = _Contour(baths, 0, nodes, 1), _Contour(baths, nodes, 0, 1)

    packed = pack(kets)
    propagators = unpack(np.stack([ket_side.solve(group) for group in packed]), len(kets))
    arcs = np.einsum("kbf,bfs,kbs->kfs", kets, ket_side.lines, kets)
    memory = pack(arcs * propagators * baths.weights(nodes)[:-1])
    ends = pack(np.einsum("kff->kf", arcs) * ket_side.half_steps[:-1])

    solved = [bra_side.solve(group) for group in pack(bras[..., ::-1])]
    propagators = unpack(np.stack(solved), len(bras))[:, ::-1, ::-1]
    correlation = baths.between(times, times)
    rows = nodes + -nodes % ROWS
    lines = np.zeros((kets.shape[1], rows, nodes), complex)
    padded = np.zeros((rows, rows), complex)
    diagonals = np.empty((len(bras), len(packed), nodes, 2, WIDTH))
    for bra, propagator, diagonal in zip(bras, propagators, diagonals, strict=True):
        checkpoint()
        lines[:, :nodes], padded[:nodes, :nodes] = bra[:, :, None] * correlation, propagator
        solve_across(packed, memory, ends, lines, padded, baths.dt, diagonal)
    return unpack(diagonals.swapaxes(0, 1), len(kets)).transpose(2, 0, 1)


def _any_order(kets: RealArray, bras: RealArray, baths: SampledBaths, order: int) -> ComplexArray:
    nodes = kets.shape[-1]
    times = np.arange(nodes)
    contour = _Contour(baths, nodes, nodes, order)
    ket_index, bra_index = np.divmod(np.arange(len(kets) * len(bras)), len(bras))
    groups = pack(np.concatenate([bras[bra_index, :, ::-1], kets[ket_index]], axis=-1))
    solved = np.stack([contour.solve(group)[nodes - 1 - times, nodes + times] for group in groups])
    return unpack(solved, len(ket_index)).T.reshape(nodes, len(kets), len(bras))


def inchworm(
    kets: RealArray, bras: RealArray, baths: SampledBaths, nodes: IndexArray, order: int
) -> ComplexArray:
    """(nodes, kets, bras): ϱ_kl at order 1, 3 or 5, from (beams, baths, nodes) paths.

    Heun's step is Hermitian only to O(dt²): average with the conjugate of the mirrored tile.
    """
    if order == 1:
        return _first_order(kets, bras, baths)[nodes]
    return _any_order(kets, bras, baths, order)[nodes]
