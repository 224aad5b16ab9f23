"""What boundaries ask of a problem's functions, and how those go on beyond the ends."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ...kernels.arrays import Array, RealArray
from ...kernels.grid.axes import Grid
from ...kernels.grid.domain import Domain
from ...kernels.grid.phase_space import kronecker_points
from ..errors import FieldError
from ..expressions.formula import COORDINATES
from ..functions.function import Function

if TYPE_CHECKING:
    from .model import Model

_WAVES = 18.0  # k × margin, for the slower part of what leaves
_SEMICLASSICAL = 0.1  # the most |dk/dx|/k² at which an absorber's onset reflects little
_OFFSETS = np.linspace(0, 1, 33)  # that are tried, as shares of the way from the state to the edge
_MOST_OUTSIDE = 0.05
_TURN_IN_DEGREES = (300, 361)  # the spans of scans in steps of up to 60°
_SHORT = 1e-3  # of a period, which may be written as 6.28
_FLAT_END = 0.05  # of a table's range: over a single row, an extremum would look flat too
_UNBOUNDED = "leave the boundary out, and follow the unbounded motion by langevin"


class Continued(Function):
    """A function that levels off in ``margins``, and is even about the walls of a ``grid``."""

    def __init__(
        self, function: Function, domain: Domain, margins: RealArray, grid: Grid = ()
    ) -> None:
        self._function, self._range, self._margins, self._grid = function, domain, margins, grid
        for name in ("field", "time_dependent", "smooth", "symbolic", "domain"):
            setattr(self, name, getattr(function, name))

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        def at(points: list[Array]) -> Array:
            return self._function(self._range.levelled(points, self._margins), time)

        if not self._grid:
            return at(arrays)
        arrays = [axis.folded(x) for axis, x in zip(self._grid, arrays, strict=True)]
        values, is_plain = at(arrays), self.smooth and not self.time_dependent
        for along, side in np.argwhere(self._range.where("wall")) if is_plain else ():
            # A sum over the grid lacks a twelfth of the 1/x that a potential has at a wall.
            wall, step = self._range.box[along, side], (1 - 2 * side) * self._grid[along].step
            if (is_next := np.abs(arrays[along] - wall - step) < 1e-9 * abs(step)).any():
                rows = [[*arrays[:along], wall + n * step, *arrays[along + 1 :]] for n in (1, 2, 3)]
                first, second, third = map(at, rows)
                values = np.where(is_next, values + (first - 2 * second + third) / 4, values)
        return values

    def _differentiate(self, points: Array, time: float, step: Any) -> list[Any]:
        """The Hessian is left at zero, since only a coupling's slope is needed on a grid."""
        d, moves = len(points), np.diag(np.broadcast_to(step, len(points)) / 100)[..., None]
        slopes = [(self(points + e, time) - self(points - e, time)) / (2 * e.sum()) for e in moves]
        return [self(points, time), *slopes, *[0.0] * (d * (d + 1) // 2)]


def continued(function: Function, domain: Domain, grid: Grid) -> Function:
    """The function as it is to be sampled on a grid."""
    return Continued(function, domain, domain.margins(grid), grid) if domain else function


def require_periodic(model: "Model") -> None:
    """A potential must join up unless it has steps anyway; a coupling must repeat."""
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
                    f"it periodic, or write the jump with step; for a tilted one, {_UNBOUNDED}",
                )
        for coupling in couplings:
            if _changes(coupling, first if coupling.domain else points, shift, points, 0.0):
                angle = name if np.isclose(high - low, 2 * np.pi) else f"2*pi*{name}/{high - low:g}"
                raise FieldError(
                    coupling.field,
                    f"is not periodic on the ring in {name}. Couple through cos({angle}) and "
                    f"sin({angle}), with a bath for each; or for linear friction, {_UNBOUNDED}",
                )


def _require_whole_turn(
    model: "Model", table: Function, axis: int, points: RealArray, is_torn: bool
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
    box = np.tile([-np.inf, np.inf], (model.dimension, 1))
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
    """Whether a shift changes it by more than the rounding of a period, as in 3.1416."""
    change = np.abs(function(points + shift, time) - function(points, time))
    return bool(
        np.nanmedian(change) > 1e-4 * np.ptp(np.nan_to_num(function(others, time))) + 1e-300
    )


def require_inside(model: "Model") -> None:
    if (outside := model.outside) > _MOST_OUTSIDE:
        raise FieldError(
            "boundary",
            f"{outside:.0%} of the initial state lies beyond the absorbing edges; move them out",
        )


def _kinetic_at(model: "Model", places: RealArray) -> RealArray:
    """(d, 2): the kinetic energy that the slower part of the state would have at each end."""
    d, points, found = model.dimension, model.typical_points, np.zeros_like(places)
    for axis, side, _ in model.domain.edges:
        k, mass = model.initial.marginals[d + axis]
        order = np.argsort(np.abs(k))
        slow = np.abs(k[order])[np.searchsorted(np.cumsum(mass[order]), 0.1)]
        there = np.where(np.arange(d)[:, None] == axis, places[axis, side], points)
        with np.errstate(all="ignore"):
            drop = np.nanmedian(model.potential(points) - model.potential(there))
        found[axis, side] = (model.epsilon * slow) ** 2 / (2 * model.mass[axis]) + drop
    return np.nan_to_num(found)


def absorber_offsets(model: "Model") -> tuple[float, ...]:
    """For each edge, how far a potential that falls beyond it is followed before the absorber.

    Near a turning point, as at the foot of a barrier, a wave is too slow to be absorbed cleanly.
    """
    domain, found = model.domain, []
    box = np.where(domain.where("absorbing"), domain.box, 0)
    distances = np.abs(box - model.typical_points.mean(axis=1, keepdims=True))
    tried = np.multiply.outer(_OFFSETS, distances)
    energies = np.array([_kinetic_at(model, box + each * [-1, 1]) for each in tried])
    for axis, side, _ in domain.edges:
        offsets, kinetic = tried[:, axis, side], energies[:, axis, side]
        waves = np.sqrt(2 * model.mass[axis] * kinetic.clip(0)) / model.epsilon
        is_falling = np.logical_and.accumulate(np.diff(kinetic) >= 0)
        is_free = np.diff(waves) < _SEMICLASSICAL * waves[:-1] ** 2 * np.diff(offsets)
        found.append(float(f"{offsets[np.argmax(is_falling & is_free)]:.3g}"))
    return tuple(found)


def first_margins(model: "Model") -> RealArray:
    """(d, 2): a few wavelengths of what leaves. What is too slow to arrive in time needs none."""
    domain, mass = model.domain, model.mass[:, None]
    offsets = np.zeros_like(domain.box)
    offsets[domain.where("absorbing")] = domain.offsets or 0
    box = np.where(domain.where("absorbing"), domain.box + offsets * [-1, 1], 0)
    distances = np.abs(box - model.typical_points.mean(axis=1, keepdims=True))
    momenta = np.sqrt(2 * mass * np.abs(_kinetic_at(model, box)))
    momenta = np.maximum(momenta, mass * distances / (model.duration or 1e-100))
    margins = _WAVES * model.epsilon / momenta.clip(1e-100)
    least = np.minimum(2 * model.length[:, None], distances)
    rounded = 2 ** (np.ceil(4 * np.log2(margins.clip(least, 4 * distances + least) + 1e-100)) / 4)
    return offsets + rounded * domain.where("absorbing")


def edge_cautions(model: "Model", escaped: RealArray, corners: float) -> Iterator[str]:
    """For a run on a grid, from the most that has left by each edge, and by the corners."""
    domain, least = model.domain, 3 * model.tolerance
    box, reach = np.where(domain.where("absorbing"), domain.box, 0), first_margins(model) / 2
    at_edge, beyond = (_kinetic_at(model, box + far * reach * [-1, 1]) for far in (0, 1))
    heat = max((1 / bath.spectrum.beta for bath in model.baths), default=0.0)
    for edge, left in zip(domain.edges, escaped, strict=True):
        place, usual = edge[:2], model.mass[edge.axis] * model.speeds[edge.axis] ** 2 / 2
        drop, energy = beyond[place] - at_edge[place], max(at_edge[place], usual)
        speed, friction = (
            np.sqrt(2 * energy / model.mass[edge.axis]),
            model.damping / model.duration,
        )
        is_slowed = friction * reach[place] > speed / 2 and drop < 3 * heat
        distance = -edge.distance(model.typical_points).mean()
        arrives = at_edge[place] > 0 and distance < speed * model.duration
        if (left > least or (arrives)) and (drop < -0.2 * energy or is_slowed):
            cause = "friction stops the particle" if is_slowed else "the potential rises"
            yield (
                f"boundary: {cause} beyond {edge.name}, so that some of what leaves comes back "
                "before it is absorbed. Put the edge where the particle is leaving for good."
            )
    if corners > least:
        yield (
            f"boundary: a probability of {corners:.2g} has left near the corners, and counts for x "
            "even if it crossed y first. Only the sum of escaped is then within the estimate."
        )
