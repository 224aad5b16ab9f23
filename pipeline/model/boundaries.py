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
_MOST_OUTSIDE = 0.05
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
        potentials = [model.potential, *([model.settled.potential] if model.equilibrium else [])]
        for function in (each for each in potentials if each.smooth):
            if any(_changes(function, first, shift, points, t) for t in model.drive.moments):
                raise FieldError(
                    function.field,
                    f"differs at the two ends of the ring in {name}, and so would jump there. Make "
                    f"it periodic, or write the jump with step; for a tilted one, {_UNBOUNDED}",
                )
        for coupling in (bath.coupling for bath in model.baths):
            if _changes(coupling, first if coupling.domain else points, shift, points, 0.0):
                angle = name if np.isclose(high - low, 2 * np.pi) else f"2*pi*{name}/{high - low:g}"
                raise FieldError(
                    coupling.field,
                    f"is not periodic on the ring in {name}. Couple through cos({angle}) and "
                    f"sin({angle}), with a bath for each; or for linear friction, {_UNBOUNDED}",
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


def first_margins(model: "Model") -> RealArray:
    """(d, 2): a few wavelengths of what leaves. What is too slow to arrive in time needs none."""
    domain, mass = model.domain, model.mass[:, None]
    box = np.where(domain.where("absorbing"), domain.box, 0)
    distances = np.abs(box - model.typical_points.mean(axis=1, keepdims=True))
    momenta = np.sqrt(2 * mass * np.abs(_kinetic_at(model, box)))
    momenta = np.maximum(momenta, mass * distances / (model.duration or 1e-100))
    margins = _WAVES * model.epsilon / momenta.clip(1e-100)
    least = np.minimum(2 * model.length[:, None], distances)
    rounded = 2 ** (np.ceil(4 * np.log2(margins.clip(least, 4 * distances + least) + 1e-100)) / 4)
    return rounded * domain.where("absorbing")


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
