"""A density matrix on a window, as a mixture of its eigenvectors on a grid.

ρ(x, x′) = Σ wₘ ψₘ(x) ψₘ*(x′) goes in, as an earlier run gave it, and the √wₘ ψₘ come out. What the
window cuts off or aliases, and any negative weight, is their error, or is refused if it is large.
"""

import math
from dataclasses import replace

import numpy as np

from ...kernels.arrays import ComplexArray, RealArray
from ...kernels.grid.axes import Axis
from ...kernels.grid.domain import Domain
from ...kernels.grid.wavefunction import Wavefunction
from ..errors import InputError
from ..physics.matrices import MORE_POINTS
from ..physics.states import MOST_COMPONENTS, DensityMatrix
from .grids import moved, smallest_grid

_WORST = 0.02  # of each error, from which on the matrix is refused
_MOST_LOST = 1e-3  # of the trace, and at least the tolerance
_SAME_POINT = 1e-3  # of a step
_BAND_EDGE = 0.1  # of the wavenumbers that the window resolves, which must be all but empty
_TAIL = 0.02  # of a window, over which the density of a Gaussian that fills it falls by e
_WIDER = "solve again with a wider output.x, which on a ring or at a wall ends where the axis does"


def _within(state: DensityMatrix, domain: Domain) -> tuple[Axis, ComplexArray]:
    """The part between the walls, or one period of a ring; the axis is a ring if it is whole."""
    matrix, (low, high, *_) = state.matrix.unpacked(), domain.ends[0]
    x, step = np.linspace(*state.x, len(matrix), retstep=True)
    slack, form = _SAME_POINT * step, Axis.OPEN
    if domain.has("periodic"):
        low, high = x[0], x[0] + high - low
        if abs(x + step - high).min() < slack:
            high, form = high - step, Axis.RING
    kept = np.flatnonzero((low - slack < x) & (x < high + slack))
    if len(kept) < 4:
        raise InputError("the density matrix lies beyond the boundary; move that further out")
    return Axis(float(x[kept[0]]), float(step), len(kept), 0.0, form), matrix[np.ix_(kept, kept)]


def _components(matrix: ComplexArray, tail: float) -> tuple[ComplexArray, float]:
    """(components, n): √weight × eigenvector, for all but ``tail``; and the weight left out."""
    weights, vectors = np.linalg.eigh(matrix)
    negative = -weights[weights < 0].sum() / (np.abs(weights).sum() or 1)
    if negative > _WORST or not weights[-1] > 0:
        raise InputError(
            f"the density matrix is not positive: {negative:.0%} of its weight is in negative "
            "eigenvalues. Take it from a run with a tighter tolerance, or by an exact method"
        )
    # Positive eigenvalues no larger than the negative ones are as likely to be noise.
    shares = weights.clip(0) / weights.clip(0).sum()
    kept = np.cumsum(shares) > max(tail, negative)
    if kept.sum() > MOST_COMPONENTS:
        raise InputError(
            f"the density matrix mixes over {MOST_COMPONENTS} states; raise the tolerance"
        )
    return (vectors[:, kept] * np.sqrt(shares[kept])).T, float(negative + 2 * shares[~kept].sum())


def _as_sine_series(axis: Axis, components: ComplexArray) -> tuple[Axis, ComplexArray]:
    """Odd about both ends, which is smooth at a wall, and harmless where the state has decayed."""
    inner = np.pad(components[:, 1:-1], ((0, 0), (1, 0)))
    whole = np.c_[-np.roll(inner[:, ::-1], 1, axis=1), inner]
    start = axis.start - axis.step * (axis.size - 1)
    return Axis(start, axis.step, whole.shape[1], 0.0, Axis.MIRRORED), whole


def _cut_off(components: ComplexArray) -> float:
    """About the amplitude beyond the window, from that at its ends."""
    ends = np.linalg.norm(components[:, [0, -1]])
    return float(ends * math.sqrt(max(_TAIL * components.shape[1], 1)))


def _aliased(wavenumbers: RealArray, masses: RealArray) -> float:
    """The amplitude at the highest wavenumbers."""
    return math.sqrt(masses[abs(wavenumbers) >= (1 - _BAND_EDGE) * abs(wavenumbers).max()].sum())


def from_matrix(
    state: DensityMatrix, domain: Domain, accuracy: float, tolerance: float
) -> Wavefunction:
    """Its error adds up what the window cuts off or aliases, and the eigenvalues left out."""
    if len(domain.ends) > 1:
        raise InputError("a density matrix has one axis, but the problem has more; set dimension=1")
    closed = domain.closed
    axis, matrix = _within(state, closed)
    components, lost = _components(matrix, tolerance / 30)
    cut = 0.0
    if axis.form == Axis.OPEN:
        cut = _cut_off(components)
        if closed.has("wall"):
            axis, components = _as_sine_series(axis, components)
    trace = float(matrix.trace().real)
    is_partial = not domain.edges and 1 - trace > max(_MOST_LOST, tolerance)
    if cut > _WORST:
        raise InputError(f"the density matrix's window is too narrow, and cuts the state; {_WIDER}")
    found = Wavefunction.compress((axis,), components, 0.0)
    if (aliased := _aliased(*found.marginals[1])) > _WORST:
        raise InputError(f"the density matrix's window is too coarse for the state; {MORE_POINTS}")
    if is_partial:
        raise InputError(
            f"the density matrix has the trace {trace:.3g}, so its window may be too narrow; "
            f"{_WIDER}. If that part is what you want, divide it by its trace"
        )
    missing = 0.0 if domain.edges else max(1 - trace, 0.0)
    error = max(accuracy, math.hypot(cut, aliased, lost, 2 * missing))
    return _on_smallest_grid(replace(found, error=error), closed)


def _on_smallest_grid(state: Wavefunction, domain: Domain) -> Wavefunction:
    grid = smallest_grid(state, domain)
    if domain.has("periodic") and state.grid[0].form == Axis.OPEN:  # it may lie across the seam
        state = moved(state, (replace(grid[0], start=state.grid[0].start),))
    return moved(state, grid)
