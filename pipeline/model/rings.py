"""Refusing functions that do not fit a periodic boundary.

A grid takes one period of a function and repeats it. If f(x + L) ≠ f(x), that would silently put a
jump at the seam. So the two ends are compared, against the function's range round the ring.
"""

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.domain import Domain
from ...kernels.grid.phase_space import kronecker_points
from ..errors import FieldError
from ..expressions.formula import COORDINATES
from ..functions.function import Function
from .model import Model
from .scan import unlimited

_TURN_IN_DEGREES = (300, 361)  # the spans of scans in steps of up to 60°
_SHORT = 1e-3  # of a period, which may be written as 6.28
_MISMATCH = 1e-4  # of a function's range: what rounding the period to 3.1416 may leave
_FLAT_END = 0.05  # of a table's range: over a single row, an extremum would look flat too
_UNBOUNDED = "leave the boundary out, and follow the unbounded motion with solve"


def require_periodic(model: Model, is_lattice: bool = False) -> None:
    """A potential must join up unless it has steps anyway. A coupling must repeat, or if the ring
    is a cell of a lattice, its slope must."""
    for axis, (low, high, kind, _) in enumerate(model.domain.ends):
        if kind != "periodic":
            continue
        name, points = COORDINATES[axis], model.typical_points[:, :64].copy()
        points[axis] = low + (high - low) * kronecker_points(1, points.shape[1])[:, 0]
        first = np.where(np.arange(len(points))[:, None] == axis, low, points)
        shift = (high - low) * np.eye(len(points))[axis][:, None]
        potentials = [model.potential, *([model.steady.potential] if model.equilibrium else [])]
        couplings = [bath.coupling for bath in model.baths]
        for table in (each for each in (*potentials, *couplings) if each.domain):
            is_torn = table.smooth and _changes(table, first, shift, points, 0.0)
            _require_whole_turn(model, table, axis, points, is_torn)
        for function in (each for each in potentials if each.smooth):
            if any(_changes(function, first, shift, points, t) for t in model.drive.moments):
                raise FieldError(
                    function.field,
                    f"differs at the two ends of the ring in {name}, and so would jump there. Make "
                    "it periodic, or write the jump with step; for a tilted one, give transport "
                    f"the tilt as its force, or {_UNBOUNDED}",
                )
        for coupling in couplings if is_lattice else ():
            gains = coupling(points + shift) - coupling(points)
            if np.ptp(gains) > _MISMATCH * np.ptp(coupling(points)):
                reason = f"has a slope that differs from cell to cell; couple through {name}"
                raise FieldError(coupling.field, reason)
        for coupling in () if is_lattice else couplings:
            if _changes(coupling, first if coupling.domain else points, shift, points, 0.0):
                angle = name if np.isclose(high - low, 2 * np.pi) else f"2*pi*{name}/{high - low:g}"
                raise FieldError(
                    coupling.field,
                    f"is not periodic on the ring in {name}. Couple through cos({angle}) and "
                    f"sin({angle}), with a bath for each; or for linear friction, use transport, "
                    f"or {_UNBOUNDED}",
                )


def require_repeating(
    function: Function, domain: Domain, points: RealArray, is_potential: bool
) -> None:
    """Of one entry of a matrix. A potential with steps may have one more at the ring's ends."""
    for axis, ring in enumerate(domain.rings):
        if not ring or (is_potential and not function.smooth):
            continue
        around, first = points.copy(), points.copy()
        around[axis], first[axis] = np.linspace(*ring, points.shape[1], endpoint=False), ring[0]
        shift = (ring[1] - ring[0]) * np.eye(len(points))[axis][:, None]
        start = first if is_potential or function.domain else around
        if _changes(function, start, shift, around, 0.0):
            reason = f"is not periodic on the ring in {COORDINATES[axis]}; make it so"
            raise FieldError(function.field, reason + ", or couple through p" * (not is_potential))


def _require_whole_turn(
    model: Model, table: Function, axis: int, points: RealArray, is_torn: bool
) -> None:
    """Refuse a table that is used round a ring that it does not go round.

    ``points`` (d, n) lie all round the ring, and ``is_torn`` says that its two ends differ.
    """
    assert table.domain
    (first, last), (low, high) = table.domain[axis], model.domain.box[axis]
    span, period = last - first, high - low
    name = COORDINATES[axis]
    runs = f"its table runs from {name} = {first:.4g} to {name} = {last:.4g}"
    runs += f", and the ring from {name} = {low:.4g} to {name} = {high:.4g}"
    if np.isclose(period, 2 * np.pi, 1e-3) and _TURN_IN_DEGREES[0] <= span <= _TURN_IN_DEGREES[1]:
        raise FieldError(table.field, f"{runs}. If the table is in degrees, convert it to radians")
    if max(first - low, high - last) < _SHORT * period:
        return
    box = unlimited(model.dimension)
    box[axis] = first, last
    is_used = model.probability_beyond(box) > model.tolerance / 10
    # Where both of its ends are flat, it is rightly continued by a constant.
    shifts = np.eye(model.dimension)[axis][:, None] * span * _FLAT_END * np.array([[[1]], [[-1]]])
    ends = (np.where(shifts[0], end, points) for end in (first, last))
    is_flat = not any(
        _changes(table, *each, points, 0.0) for each in zip(ends, shifts, strict=True)
    )
    if is_torn or (is_used and not is_flat):
        raise FieldError(
            table.field,
            f"{runs}, so it does not go round the ring, or is not periodic. Give rows for one "
            "whole period, whose last lead on to the first",
        )


def _changes(
    function: Function, points: RealArray, shift: RealArray, others: RealArray, time: float
) -> bool:
    """Whether a shift from ``points`` changes it, against its range at the ``others``."""
    change = np.abs(function(points + shift, time) - function(points, time))
    values = np.nan_to_num(function(others, time))
    extent = np.ptp(values.real) + np.ptp(values.imag)
    return bool(np.nanmedian(change) > _MISMATCH * extent + 1e-300)
