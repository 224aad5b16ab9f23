"""The paper's bound on each term of the inchworm equation, as a guide to the order."""

from __future__ import annotations

import math
import warnings
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, field_validator

from ....kernels.baths.spectrum import Spectrum
from ....kernels.beams.diagrams import arc_integrals, linked_magnitude
from ...errors import AccuracyWarning, within
from ...physics.baths import Bath, as_bath
from ...physics.baths.bath import BathLike
from ...physics.problem import require_no_units
from ...spec.arguments import Takes
from ...spec.base import Spec
from ...spec.fields import Count, Named, NonNegative, Positive, Real

_CELLS = (64, 128, 256, 512, 1024)  # on each side of the contour; memory grows as the square
_CONVERGED = 1e-4  # relative change, at which the paper's printed digits are reproduced
_ACCEPTABLE = 1e-2  # relative change, above which the user is warned


def _one_bath(value: Any) -> Bath:
    if isinstance(value, list | tuple):
        raise ValueError("must be one bath; add those that share a coupling and temperature: a + b")
    return as_bath(value)


class _Arguments(Spec):
    """The arguments of `truncation_bound`, validated."""

    bath: Takes[BathLike, Annotated[Bath, BeforeValidator(_one_bath)]]
    epsilon: Positive
    time: NonNegative
    order: Count
    coupling_max: NonNegative
    propagator_max: Positive
    constants: Named[Real]

    @field_validator("order", mode="before")
    @classmethod
    def _is_a_term(cls, order: Any) -> Any:
        if not np.isscalar(order) or order not in (1, 3, 5):
            raise ValueError(f"must be 1, 3 or 5, the term to bound, but is {order!r:.60}")
        return order


def truncation_bound(
    bath: BathLike,
    epsilon: float,
    time: float,
    order: int,
    coupling_max: float,
    *,
    propagator_max: float = 1.0,
    constants: dict[str, float] | None = None,
) -> float:
    """Bound one term of the inchworm equation, without solving it.

    Stopping at an order is reasonable when the next order's bound is much smaller than its own.

    Parameters
    ----------
    bath : Bath
        The environment. Its ``coupling`` enters only through ``coupling_max``.
    epsilon : float
        The semiclassical parameter ε.
    time : float
        The last time of the run; the contour is [−time, time].
    order : {1, 3, 5}
        The term m to bound.
    coupling_max : float
        The largest |F(Q)| along the beams that matter: for F = x, how far they get from 0.
    propagator_max : float, optional
        The largest |G|. The exact propagator never exceeds the default, 1.
    constants : dict of str to float, optional
        The values of names in an expression for the spectral density.

    Returns
    -------
    float
        (``coupling_max`` × ``propagator_max``)^(m+1) ∫ Σ Π |B|, over m ordered points of the
        contour and the linked diagrams that join them and its end.

    Raises
    ------
    InputError
        If an argument is invalid. The message names it.

    Warns
    -----
    AccuracyWarning
        If the bath's correlation varies too fast over ``time`` to integrate it to 1%.

    Notes
    -----
    This is the estimate of Wang, Yang and Cai, Quantum 9, 1667 (2025). It bounds a term of
    ∂G/∂s, a rate, and not the error of the density. It ignores all cancellation, so an order can
    be accurate although the bounds do not fall: comparing with ``order="all"`` decides that.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.Ohmic(xi=1.6, omega_c=2.5, omega_max=10, modes=400, beta=5)
    >>> [round(ifga.truncation_bound(bath, 1 / 64, 5, order, 0.5), 4) for order in (1, 3)]
    [0.2367, 0.0363]
    """
    given = _Arguments(
        bath=bath,
        epsilon=epsilon,
        time=time,
        order=order,
        coupling_max=coupling_max,
        propagator_max=propagator_max,
        constants={} if constants is None else constants,
    )
    require_no_units(given)
    with within("bath"):
        spectrum = given.bath.spectrum(given.epsilon, given.constants)
    if given.time == 0 or given.coupling_max == 0:
        return 0.0
    vertices = math.prod([given.coupling_max * given.propagator_max] * (given.order + 1))
    return vertices * _converged_magnitude(spectrum, given.time, given.order)


def _converged_magnitude(spectrum: Spectrum, time: float, order: int) -> float:
    value = linked_magnitude(*arc_integrals(spectrum, time, _CELLS[0]), order)
    for cells in _CELLS[1:]:
        coarse, value = value, linked_magnitude(*arc_integrals(spectrum, time, cells), order)
        if abs(value - coarse) <= _CONVERGED * value:
            break
    if abs(value - coarse) > _ACCEPTABLE * value:
        warnings.warn(
            f"the bound is uncertain by about {abs(value - coarse) / value:.0%}, since the bath's "
            f"correlation varies too fast to follow up to t = {time:g}; try a shorter time",
            AccuracyWarning,
            stacklevel=3,
        )
        return value
    return value + (value - coarse) / 3  # Richardson's extrapolation
