"""Linked diagrams of the inchworm equation, and the paper's bound on their size."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np

from ..arrays import IndexArray, RealArray
from ..baths.spectrum import Spectrum

_GAUSS_NODES = 4  # in a cell, over which |B| is smooth
_HALVINGS = 30  # of the first cell, which leaves 1e-9 of it unresolved

Diagram = tuple[tuple[int, int], ...]


def _pairings(points: tuple[int, ...]) -> Iterator[Diagram]:
    if not points:
        yield ()
    for partner in points[1:]:
        for rest in _pairings(tuple(point for point in points[1:] if point != partner)):
            yield ((points[0], partner), *rest)


def _is_linked(diagram: Diagram) -> bool:
    crossings = [{u, v} for u, v in combinations(diagram, 2) if u[0] < v[0] < u[1] < v[1]]
    reached = {diagram[0]}
    for _ in diagram:
        reached = reached.union(*(pair for pair in crossings if pair & reached))
    return len(reached) == len(diagram)


@cache
def linked_diagrams(arcs: int) -> tuple[Diagram, ...]:
    """The pairings of 2 × ``arcs`` ordered points in which crossings connect all arcs."""
    return tuple(filter(_is_linked, _pairings(tuple(range(2 * arcs)))))


def partner_table(arcs: int) -> IndexArray:
    """(diagrams, points): the point that each point is joined to."""
    table = np.empty((len(linked_diagrams(arcs)), 2 * arcs), np.int64)
    for row, diagram in zip(table, linked_diagrams(arcs), strict=True):
        for first, second in diagram:
            row[first], row[second] = second, first
    return table


def _up_to(values: RealArray) -> RealArray:
    """The sum along the first axis, from its start to the middle of each cell."""
    return np.cumsum(values, axis=0) - values / 2


def _onwards(values: RealArray) -> RealArray:
    """The sum along the second axis, from the middle of each cell to its end."""
    return _up_to(values[:, ::-1].T).T[:, ::-1]


def linked_magnitude(arc: RealArray, last_arc: RealArray, order: int) -> float:
    """∫ Σ_diagrams Π |B| over 1, 3 or 5 ordered points, with one more at the contour's end.

    The contour is cut into n cells. ``arc`` (n, n) is |B| integrated over two of them, and
    ``last_arc`` (n,) over one, with its other point at the end. All but two of a diagram's
    integrals are running sums, so the cost is O(n²); the error is O(1/n²).
    """
    if order == 1:
        return float(last_arc.sum())
    passed = _up_to(last_arc)
    between = passed - passed[:, None]
    if order == 3:
        integrand = arc * between
    else:
        # Each term names its arcs, among points 0 to 5, and the two points that are left.
        before, after = _up_to(arc), _onwards(arc)
        integrand = before * (_onwards(arc * passed) - after * passed)  # 02 14 35; 1 and 2
        integrand += before * after * between  # 03 14 25; 1 and 3
        integrand += _up_to(last_arc[:, None] * before) * after  # 03 15 24; 2 and 3
        integrand += _onwards(before) * arc * between  # 04 13 25; 1 and 3
    return float(np.triu(integrand).sum() - np.trace(integrand) / 2)


def arc_integrals(spectrum: Spectrum, time: float, cells: int) -> tuple[RealArray, RealArray]:
    """|B| integrated over pairs of the contour's cells, and over each against the contour's end."""
    step = time / cells
    # Panels shrink towards lag 0, where B̃ may be sharply peaked or diverge like a logarithm.
    edges = np.concatenate([[0], 0.5 ** np.arange(_HALVINGS, 0, -1), np.arange(1, cells + 1)])
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
    half = np.diff(edges)[:, None] / 2
    lags = (edges[:-1, None] + half * (1 + nodes)).ravel()
    mass = step * (half * weights).ravel() * np.abs(spectrum.correlation(step * lags))
    cell = lags.astype(int)
    # The lag between points of two cells is spread as a triangle, two cells wide.
    whole, rising = np.bincount(cell, mass), np.bincount(cell, mass * (lags - cell))
    falling = whole - rising
    by_distance = step * (falling + np.append(falling[0], rising[:-1]))
    times = np.concatenate([np.arange(cells)[::-1], np.arange(cells)])
    return by_distance[np.abs(times[:, None] - times)], whole[::-1][times]
