"""The pure numbers that decide the physics, for users to check their input by.

For each bath they are βħω, γ/ω and the barrier over kT. Here ω is the lowest harmonic frequency of
the well in which the particle starts, at t = 0, and the barrier is the lower of the two beside it.
"""

import numpy as np

from ..physics.problem import Problem
from .landscape import HUGE, Landscape
from .model import Model
from .potentials import DIFFERENCE_STEP
from .wells import StationaryPoint

_FURTHEST = 30  # widths of the packet: a minimum further away is not the one that it starts in
_FLAT = 1e-6  # of the packet's own ω²: a smaller curvature, as that of x⁴, is no harmonic one
_RIPPLE = 1e-3  # of εω: a lower bump is no barrier


def _well(model: Model) -> tuple[StationaryPoint, float]:
    """The minimum that the particle starts near, and its lowest harmonic frequency, or else 0."""
    points = model.typical_points
    start = points[:, np.nan_to_num(model.potential(points), nan=np.inf).argmin()]
    bottom = StationaryPoint.minimum_near(model.potential, start, model.length, _FURTHEST)
    square = bottom.squared_frequencies(model.mass)[0]
    is_near = (np.abs(bottom.position - start) < (_FURTHEST - 1) * model.length).all()
    is_well = is_near and square > _FLAT * model.frequencies.min() ** 2
    return bottom, float(np.sqrt(square)) if is_well else 0.0


def _barrier(model: Model, bottom: StationaryPoint, quantum: float) -> float:
    """Above the bottom, of the lower of the tops beside it along x; infinite without one."""
    land = Landscape.everywhere(model.potential, model.epsilon, model.domain.closed.box)
    peaks, heights = land.barriers(_RIPPLE * quantum)[0], [np.inf]
    after = np.searchsorted(land.axes[0][peaks], bottom.position[0])
    for peak in peaks[max(after - 1, 0) : after + 1]:
        if land.profile[peak] < HUGE:
            saddle = StationaryPoint.saddle_near(land.function, land.lowest_at(peak), model.length)
            heights.append(saddle.energy if saddle else land.profile[peak])
    return float(min(heights) - bottom.energy)


@np.errstate(all="ignore")
def ratios(problem: Problem, model: Model) -> dict[str, float]:
    """By name; none if the particle has no bath, or does not start in a harmonic well."""
    if not model.baths:
        return {}
    (bottom, omega), found = _well(model), {}
    barrier = _barrier(model, bottom, model.epsilon * omega) if omega else np.inf
    for bath in model.baths if omega else ():
        which, stated = f" ({bath.field})" * (len(model.baths) > 1), problem.named_baths[bath.field]
        step = DIFFERENCE_STEP * model.length
        slope = bath.coupling.derivatives(bottom.position[:, None], 0.0, step)[1]
        is_plain = bath.coupling.degree() == 1 and np.isclose(np.linalg.norm(slope), 1)
        friction = getattr(stated, "friction", None) if is_plain else None
        found[f"βħω{which}"] = bath.spectrum.beta * model.epsilon * omega
        found[f"γ/ω{which}"] = (friction or model.friction(bath, omega)) / omega
        if 0 < barrier < np.inf:
            found[f"barrier/kT{which}"] = bath.spectrum.beta * barrier
    return found
