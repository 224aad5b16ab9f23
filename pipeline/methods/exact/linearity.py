"""Whether a model's equations of motion are linear, and their coefficients."""

from itertools import combinations_with_replacement

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.exact.modes import LinearBath
from ....kernels.grid.phase_space import kronecker_points
from ...errors import UnsuitableMethodError
from ...functions.function import Function
from ...model.drive import over_time
from ...model.features import suspects
from ...model.model import Model
from ...tasks import DEFAULT_TASK
from .. import method_class


def quadratic_forms(function: Function, model: Model, times: RealArray) -> RealArray:
    """(times, d + 1, d + 1): Q with f = (x, 1)·Q(x, 1)/2, from values where the state is."""
    d, centre = model.dimension, model.typical_points.mean(axis=1)
    spread = np.maximum(model.typical_points.std(axis=1), np.abs(centre) / 100)
    pairs = np.array(list(combinations_with_replacement(range(d + 1), 2))).T
    corners = np.eye(d, d + 1) - 1 / (d + 1)
    local = corners[:, pairs[0]] + corners[:, pairs[1]]
    values = over_time(function, centre[:, None] + spread[:, None] * local, times)
    local = np.vstack([local, np.ones(local.shape[1])])
    form = np.zeros((len(times), d + 1, d + 1))
    form[:, *pairs] = values @ np.linalg.inv(local[pairs[0]] * local[pairs[1]])
    to_local = np.eye(d + 1)
    to_local[:d] = np.c_[np.eye(d), -centre] / spread[:, None]
    return to_local.T @ (form + form.swapaxes(1, 2)) @ to_local


def expansion_of(
    function: Function, model: Model, time: float
) -> tuple[float, RealArray, RealArray]:
    """The value, gradient and Hessian at the origin, from those where the state is."""
    centre = model.typical_points.mean(axis=1)
    value, gradient, hessian = (
        part[..., 0] for part in function.derivatives(centre[:, None], time, model.length)
    )
    slope = gradient - hessian @ centre
    return float(value - slope @ centre - centre @ hessian @ centre / 2), slope, hessian


def has_degree(function: Function, degree: int, model: Model, duration: float) -> bool:
    """By its expression if that shows it, and otherwise by its values near and far."""
    if (written := function.degree()) is not None and written <= degree:
        return True
    held = model.equilibrium.box if model.equilibrium else model.initial.ranges()[: model.dimension]
    box = np.array(function.domain or held)
    offsets = (kronecker_points(model.dimension, 8192) - 0.5) * np.diff(box)[:, 0]
    times, moments = np.zeros(1), model.drive.moments
    if function.time_dependent:
        times = np.r_[moments, model.drive.pulses[:100, :2].mean(1), np.linspace(0, duration, 101)]
    for scale in (1,) if function.domain else (1, 4, 16, 64):
        x = box.mean(axis=1) + scale * offsets
        wide = np.c_[x.min(axis=0), x.max(axis=0)]
        x = np.r_[x, suspects(function, wide, moments, model.breakpoints)[1]].T
        for time in times:
            value, slope, hessian = expansion_of(function, model, time)
            bend = np.sum(x * (hessian @ x), axis=0) / 2 if degree == 2 else 0
            true = function(x, time)
            allowed = (1e-6 if function.domain else 1e-9) * np.ptp(true) + 1e-11 * abs(value)
            if not np.abs(value + slope @ x + bend - true).max() <= allowed < np.inf:
                return False
    return True


def other_methods(model: Model, task: str) -> str:
    """Those to name where the closed solution fails."""
    if task in method_class("split-step").solvers and not model.equilibrium:
        return ("split-step, heom" if model.dimension < 3 else "inchworm, langevin") + " or auto"
    return "heom, " * (model.dimension < 3) + "langevin or auto"


def obstacle(
    model: Model, duration: float, task: str = DEFAULT_TASK
) -> UnsuitableMethodError | None:
    """Why the model has no closed solution, if it has none."""
    demands = {model.potential: (2, duration)}
    demands |= {bath.coupling: (1, 0.0) for bath in model.baths}
    if model.equilibrium:
        demands.setdefault(model.equilibrium.potential, (2, 0.0))
    for function, (degree, until) in demands.items():
        with np.errstate(all="ignore"):
            if not has_degree(function, degree, model, until):
                return UnsuitableMethodError(
                    function.field,
                    f"is not {('linear', 'quadratic')[degree - 1]}, as the method 'exact' needs; "
                    f"use {other_methods(model, task)}",
                )
    return None


def linear_baths(model: Model, is_relaxed: bool | None = None) -> list[LinearBath]:
    """Each bath starts as it says, unless ``is_relaxed`` is given."""
    baths = []
    for bath in model.baths:
        offset, slope, _ = expansion_of(bath.coupling, model, 0.0)
        lowering = bath.spectrum.reorganisation - bath.kappa
        start = bath.is_relaxed if is_relaxed is None else is_relaxed
        baths.append(LinearBath(slope, offset, lowering, start))
    return baths
