"""The inchworm equation to order 1, 3 or 5 on a whole contour, for several pairs at once.

With the self-energy Σ the equation is ∂G(a, f)/∂f = ∫ G(a, s) Σ(s, f) ds. Σ does not depend on
a, and its innermost integral depends on only three points, so order M costs O(N^(M+1)) at M = 3
and O(N^M) at M = 5. Integrals are nested trapezoid rules and the step is Heun's; the terms of Σ
beyond order 1 use the predictor for G(a, f), which they meet only with a weight of O(dt²).

Arrays end in the lanes' axes. ``arc`` is a bath line with its two vertices. It and the
propagator G are stored symmetrically, so that every inner loop runs along a row.
"""

from typing import Any

import numpy as np

from ..arrays import ComplexArray, IndexArray, RealArray
from ..jit import inlined, kernel
from .lanes import WIDTH, load, multiply_add, splat, store


@inlined
def _weight(half_steps: RealArray, node: int, first: int, last: int) -> float:
    """The trapezoid weight of a node in [first, last]; half_steps[n] lies just before node n."""
    before = half_steps[node] if node > first else 0.0
    return before + (half_steps[node + 1] if node < last else 0.0)


@kernel
def _innermost(
    inner: RealArray, propagator: RealArray, arc: RealArray, half_steps: RealArray, a: int, f: int
) -> None:
    """inner[f, a, s₃] = ∫ G(a, s₂) arc(s₂, f) G(s₂, s₃) ds₂, for every s₃ in [a, f]."""
    slot = f % len(inner)
    for s3 in range(a, f + 1):
        store(inner, (slot, a, s3), splat(0j))
    for s2 in range(a, f + 1):
        term = load(propagator, (a, s2)) * load(arc, (f, s2))
        at_end = _weight(half_steps, s2, a, s2) * term
        store(inner, (slot, a, s2), load(inner, (slot, a, s2)) + at_end)
        term = _weight(half_steps, s2, a, f) * term
        for s3 in range(s2 + 1, f + 1):
            total = multiply_add(load(inner, (slot, a, s3)), term, load(propagator, (s2, s3)))
            store(inner, (slot, a, s3), total)


@inlined
def _over_third_point(
    inner: RealArray,
    propagator: RealArray,
    arc: RealArray,
    half_steps: RealArray,
    a: int,
    s4: int,
    partner2: int,
    partner3: int,
) -> Any:
    """The integral over s₂ and s₃ in [a, s₄], given the points that their arcs end on."""
    slot = partner2 % len(inner)
    total = splat(0j)
    for s3 in range(a, s4 + 1):
        term = load(inner, (slot, a, s3)) * load(arc, (partner3, s3)) * load(propagator, (s4, s3))
        total = total + _weight(half_steps, s3, a, s4) * term
    return total


@inlined
def _crossed_diagrams(
    inner: RealArray,
    propagator: RealArray,
    arc: RealArray,
    half_steps: RealArray,
    two_arcs: IndexArray,
    three_arcs: IndexArray,
    a: int,
    f: int,
) -> Any:
    """Σ(a, f) beyond order 1. Neighbours are never joined, so s₂ and s₃ end on outer points."""
    energy = splat(0j)
    for diagram in range(len(two_arcs)):
        ends = (a, -1, -1, f)
        partner2, partner3 = ends[two_arcs[diagram, 1]], ends[two_arcs[diagram, 2]]
        energy = energy + _over_third_point(
            inner, propagator, arc, half_steps, a, f, partner2, partner3
        )
    for diagram in range(len(three_arcs)):
        free = 0  # a point on the one arc that touches neither s₂ nor s₃
        while free in (1, 2) or three_arcs[diagram, free] in (1, 2):
            free += 1
        for s5 in range(a, f + 1):
            for s4 in range(a, s5 + 1):
                points = (a, -1, -1, s4, s5, f)
                partner2, partner3 = points[three_arcs[diagram, 1]], points[three_arcs[diagram, 2]]
                term = _over_third_point(
                    inner, propagator, arc, half_steps, a, s4, partner2, partner3
                )
                term = term * load(arc, (points[free], points[three_arcs[diagram, free]]))
                term = term * load(propagator, (s5, s4)) * load(propagator, (f, s5))
                weight = _weight(half_steps, s5, a, f) * _weight(half_steps, s4, a, s5)
                energy = energy + weight * term
    return energy


@kernel
def solve_contour(
    paths: RealArray,
    lines: ComplexArray,
    half_steps: RealArray,
    two_arcs: IndexArray,
    three_arcs: IndexArray,
    propagator: RealArray,
) -> None:
    """Fill ``propagator`` (n, n, lanes) with G between all nodes of a contour.

    ``paths`` is (baths, n, lanes), ``lines`` (baths, n, n) the signed bath lines, ``half_steps``
    (n + 1,) half of the step before each node, and the last two the partner tables of the
    diagrams to keep beyond order 1.
    """
    size = len(propagator)
    arc = np.empty((size, size, 2, WIDTH))
    for a in range(size):
        for f in range(size):
            line = splat(0j)
            for bath in range(len(paths)):
                vertices = load(paths, (bath, a)) * load(paths, (bath, f))
                line = multiply_add(line, vertices, splat(lines[bath, a, f]))
            store(arc, (a, f), line)

    slope = np.zeros((size, 2, WIDTH))
    weighted_energy = np.empty((size, 2, WIDTH))
    # Only order 5 looks back at the innermost integrals of earlier end points.
    inner = np.empty((size if len(three_arcs) else 1, size, size, 2, WIDTH))
    for f in range(size):
        store(propagator, (f, f), splat(1 + 0j))
        store(inner, (f % len(inner), f, f), splat(0j))
        half = half_steps[f]
        for a in range(f - 1, -1, -1):
            start, start_slope = load(propagator, (a, f - 1)), load(slope, (a,))
            guess = start + (2 * half) * start_slope
            crossed = splat(0j)
            if len(two_arcs):
                store(propagator, (a, f), guess)
                store(propagator, (f, a), guess)
                _innermost(inner, propagator, arc, half_steps, a, f)
                crossed = _crossed_diagrams(
                    inner, propagator, arc, half_steps, two_arcs, three_arcs, a, f
                )
            history = half_steps[a + 1] * crossed
            for s in range(a + 1, f):
                history = history + load(propagator, (a, s)) * load(weighted_energy, (s,))
            ends = half_steps[a + 1] * load(arc, (a, f)) + half * load(arc, (f, f))
            value = start + half * (start_slope + multiply_add(history, ends, guess))
            store(propagator, (a, f), value)
            store(propagator, (f, a), value)
            store(slope, (a,), multiply_add(history, ends, value))
            energy = multiply_add(crossed, load(arc, (a, f)), value)
            store(weighted_energy, (a,), (half_steps[a] + half_steps[a + 1]) * energy)
            if len(three_arcs):
                _innermost(inner, propagator, arc, half_steps, a, f)
