"""Where absorbers begin, how wide they are, and when they cannot be trusted.

An absorber is an imaginary potential in a margin beyond an edge (`kernels/grid/domain.py`).
It reflects a wave whose wavelength is not well under its width, so all follows from the wavenumber
k = √(2m(E − V))/ε that the slower part of the state has there.
"""

from collections.abc import Iterator

import numpy as np

from ...kernels.arrays import RealArray
from ..errors import FieldError
from .model import Model

_WAVES = 18.0  # k × margin at first, which reflects about 1e-3 of an amplitude
_SLOWER = 0.1  # of the state's probability: the part whose speed counts
_SEMICLASSICAL = 0.1  # the most |dk/dx|/k² at which an absorber's onset reflects little
_OFFSETS = np.linspace(0, 1, 33)  # that are tried, as shares of the way from the state to the edge
_MOST_OUTSIDE = 0.05  # of the initial state: more than a tail, so the edge is surely misplaced
_UPHILL = 0.2  # of the kinetic energy: a rise beyond an edge that turns the slower part back


def require_inside(model: Model) -> None:
    if (outside := model.outside) > _MOST_OUTSIDE:
        raise FieldError(
            "boundary",
            f"{outside:.0%} of the initial state lies beyond the absorbing edges; move them out",
        )


def _kinetic_at(model: Model, places: RealArray) -> RealArray:
    """(d, 2): the kinetic energy that the slower part of the state would have at each end."""
    d, points, found = model.dimension, model.typical_points, np.zeros_like(places)
    for axis, side, _ in model.domain.edges:
        k, mass = model.initial.marginals[d + axis]
        order = np.argsort(np.abs(k))
        slow = np.abs(k[order])[np.searchsorted(np.cumsum(mass[order]), _SLOWER)]
        there = np.where(np.arange(d)[:, None] == axis, places[axis, side], points)
        with np.errstate(all="ignore"):
            drop = np.nanmedian(model.potential(points) - model.potential(there))
        found[axis, side] = (model.epsilon * slow) ** 2 / (2 * model.mass[axis]) + drop
    return np.nan_to_num(found)


def absorber_offsets(model: Model) -> tuple[float, ...]:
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


def first_margins(model: Model) -> RealArray:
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
    # In quarters of an octave, so that rounding in the state cannot change a stored grid.
    rounded = 2 ** (np.ceil(4 * np.log2(margins.clip(least, 4 * distances + least) + 1e-100)) / 4)
    return offsets + rounded * domain.where("absorbing")


def edge_cautions(model: Model, escaped: RealArray, corners: float) -> Iterator[str]:
    """For a run on a grid, from the most that has left by each edge, and by the corners."""
    domain, least = model.domain, 3 * model.tolerance
    box, depth = np.where(domain.where("absorbing"), domain.box, 0), first_margins(model) / 2
    at_edge, beyond = (_kinetic_at(model, box + far * depth * [-1, 1]) for far in (0, 1))
    heat = max((1 / bath.spectrum.beta for bath in model.baths), default=0.0)
    for edge, left in zip(domain.edges, escaped, strict=True):
        place, usual = edge[:2], model.mass[edge.axis] * model.speeds[edge.axis] ** 2 / 2
        drop, energy = beyond[place] - at_edge[place], max(at_edge[place], usual)
        speed = np.sqrt(2 * energy / model.mass[edge.axis])
        # Friction stops a particle within v/γ, and it then diffuses back unless the ground falls.
        is_slowed = model.damping / model.duration * depth[place] > speed / 2 and drop < 3 * heat
        distance = -edge.distance(model.typical_points).mean()
        arrives = at_edge[place] > 0 and distance < speed * model.duration
        if (left > least or arrives) and (drop < -_UPHILL * energy or is_slowed):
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
