"""The pure numbers that decide the physics, for users to check their input by."""

import numpy as np
from scipy.optimize import minimize
from scipy.signal import find_peaks

from ...kernels.arrays import RealArray
from ..physics.problem import Problem
from .model import Model
from .scan import Scan


def _well(model: Model) -> tuple[RealArray, float]:
    """The minimum that the particle starts near, and its lowest harmonic frequency, or else 0."""
    points, step = model.typical_points, model.length
    heights = np.nan_to_num(model.potential(points), nan=np.inf)
    start, unit = points[:, heights.argmin()], model.epsilon * model.frequencies.max()
    limits = [(-30, 30)] * model.dimension
    found = minimize(lambda u: model.potential(start + step * u) / unit, 0 * start, bounds=limits)
    place = start + step * found.x
    hessian = model.potential.derivatives(place[:, None], 0.0, step / 50)[2][..., 0]
    squares = np.linalg.eigvalsh(np.nan_to_num(hessian) / np.sqrt(np.outer(model.mass, model.mass)))
    is_well = squares[0] > 1e-6 * model.frequencies.min() ** 2 and np.abs(found.x).max() < 29
    return place, float(np.sqrt(squares[0])) if is_well else 0.0


def _barrier(model: Model, place: RealArray, quantum: float) -> float:
    """Above the well, of the lower of the tops beside it along x; infinite without one."""
    scan = Scan(model.potential, model.dimension, model.epsilon, model.domain.closed.box)
    heights = np.nan_to_num(scan.values, nan=1e100).clip(-1e100, 1e100)
    profile = heights.reshape(len(heights), -1).min(axis=1)
    peaks = find_peaks(profile, prominence=1e-3 * quantum)[0]
    after = np.searchsorted(scan.axes[0][peaks], place[0])
    tops = profile[peaks[max(after - 1, 0) : after + 1]]
    return float(tops[tops < 1e100].min(initial=np.inf) - model.potential(place))


@np.errstate(all="ignore")
def ratios(problem: Problem, model: Model) -> dict[str, float]:
    """βħω, γ/ω and the barrier over kT, for each bath. ω is that of the well at t = 0."""
    if not model.baths:
        return {}
    (place, omega), found = _well(model), {}
    barrier = _barrier(model, place, model.epsilon * omega) if omega else np.inf
    for bath in model.baths if omega else ():
        which, stated = f" ({bath.field})" * (len(model.baths) > 1), problem.named_baths[bath.field]
        slope = bath.coupling.derivatives(place[:, None], 0.0, model.length / 50)[1]
        is_plain = bath.coupling.degree() == 1 and np.isclose(np.linalg.norm(slope), 1)
        friction = getattr(stated, "friction", None) if is_plain else None
        found[f"βħω{which}"] = bath.spectrum.beta * model.epsilon * omega
        found[f"γ/ω{which}"] = (friction or model.friction(bath, omega)) / omega
        if 0 < barrier < np.inf:
            found[f"barrier/kT{which}"] = bath.spectrum.beta * barrier
    return found
