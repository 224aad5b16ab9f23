"""Operators that grow so fast with x that their means come from the far tails of the state.

The tolerance bounds ∫ |δρ| dx, and so says nothing of ∫ f δρ dx for an f such as exp(x²). Given
the user's operators and the model, this refuses those for which |f| ρ peaks in the tails at t = 0,
and warns of those for which it comes to do so.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.domain import real_mesh
from ..errors import FieldError, InputError
from ..functions.function import Function
from ..model.landscape import Landscape
from ..model.model import Model
from ..model.scan import Scan, unlimited, widened

CURE = "use a function that grows more slowly, or bound it, as in f/(1 + abs(f)/1000)"
_EXPONENTIAL = 1e100  # within a scan, which no power of x below the 20th reaches
_DEEPEST = 30.0  # −ln(density/peak) at 7.7σ of a Gaussian, beyond which no method knows the state
_WIDENING = 1.5  # of an equilibrium's box, so that it goes well beyond that depth
_FAINT = 1e-6, 1e-4  # of the peak: a density is mostly error below tolerance/100, within these
_MOST_SHARE = 0.01  # of a mean, that may come from there

Snapshot = tuple[float, list[RealArray], RealArray]
"""A time, a mesh, and the density on it."""


def grows_exponentially(function: Function, model: Model) -> bool:
    """Unlike a power, or a bounded function such as a smooth step, whose mean is safe."""
    if function.degree() is not None or function.domain:
        return False
    with suppress(InputError):  # a Python function may overflow with an exception
        return bool(
            np.any(
                abs(Scan.everywhere(function, model.epsilon, unlimited(model.dimension)).values)
                > _EXPONENTIAL
            )
        )
    return True


def _depths(model: Model) -> tuple[list[RealArray], RealArray]:
    """A mesh, and −ln(density/peak) on it at t = 0. An equilibrium is taken as Boltzmann's."""
    if steady := model.equilibrium:
        land = Landscape.over(steady.relaxed, widened(steady.box, _WIDENING))
        return land.mesh, np.maximum(land.heights - steady.floor, 0) / steady.temperature
    grid = model.initial.grid
    density = np.sum(np.abs(model.initial.on(grid)) ** 2, axis=0)
    return real_mesh(grid), -np.log(density / density.max())


def require_finite_means(functions: Iterable[Function], model: Model, power: int) -> None:
    """Refuse each f for which |f|^power × density at t = 0 overflows or peaks in the far tails."""
    for function in (each for each in functions if each.degree() is None):
        with np.errstate(all="ignore"):
            points, depths = _depths(model)
            terms = np.nan_to_num(power * np.log(abs(function(points))) - depths, nan=-np.inf)
        is_beyond = depths.flat[terms.argmax()] > _DEEPEST or terms.max() > np.log(_EXPONENTIAL)
        if is_beyond and grows_exponentially(function, model):
            raise FieldError(
                function.field,
                f"grows faster than the density falls, so its {('mean', 'variance')[power - 1]} "
                f"is infinite, or comes from tails too faint to compute; {CURE}",
            )


def mean_in_tails(
    function: Function, model: Model, snapshots: Iterable[Snapshot], tolerance: float
) -> Iterator[str]:
    """A warning if much of ∫ |f| ρ comes from where the density ρ is mostly error."""
    for time, points, density in snapshots if function.degree() is None else ():
        is_faint = density < np.clip(tolerance / 100, *_FAINT) * density.max()
        with np.errstate(all="ignore"):
            terms = np.nan_to_num(abs(function(points, time)) * density, posinf=_EXPONENTIAL)
            for x, (low, high) in zip(points, model.domain.box, strict=True):
                terms *= (low <= x) & (x <= high)
            share = terms[is_faint].sum() / terms.sum()
        if share > max(_MOST_SHARE, tolerance):
            if grows_exponentially(function, model):
                yield (
                    f"{function.field}: grows so fast that {share:.0%} of its mean comes from the "
                    "far tails, where the density is mostly error, which the error estimate "
                    f"leaves out. Do not trust that mean; {CURE}."
                )
            return
