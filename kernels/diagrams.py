"""Linked diagrams of the inchworm equation, and the paper's bound on their size."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np

from .arrays import IndexArray, RealArray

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


def linked_magnitude(arc: RealArray, step: float, order: int) -> float:
    """∫ Σ_diagrams Π |B| over ``order`` ordered points, with one more at the contour's end.

    ``arc`` is |B| between the (n, n) nodes of a uniform contour. The error is O(step²).
    """
    size = len(arc)
    weights = np.full(size, step)
    weights[[0, -1]] /= 2
    before = np.triu(np.ones((size, size)), 1) + np.eye(size) / 2
    total = 0.0
    for diagram in linked_diagrams((order + 1) // 2):
        operands: list[object] = []
        for point in range(order):
            operands += [weights, [point]]
        for point in range(order - 1):
            operands += [before, [point, point + 1]]
        for first, second in diagram:
            operands += [arc[:, -1], [first]] if second == order else [arc, [first, second]]
        total += float(
            np.einsum(
                *operands, [], optimize=("optimal", size**3) if order < 3 else ("greedy", size**3)
            )
        )  # type: ignore[call-overload]
    return total
